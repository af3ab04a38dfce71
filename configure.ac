dnl Run autoconf after editing this file.
AC_INIT([graphgp], [0.1.3])
AC_CONFIG_SRCDIR([src/init.c])

: ${R_HOME=`R RHOME`}
AS_IF([test -z "${R_HOME}"], [AC_MSG_ERROR([cannot find R])])
CC=`"${R_HOME}/bin/R" CMD config CC`
CFLAGS=`"${R_HOME}/bin/R" CMD config CFLAGS`
CPPFLAGS=`"${R_HOME}/bin/R" CMD config CPPFLAGS`
LDFLAGS=`"${R_HOME}/bin/R" CMD config LDFLAGS`
AC_PROG_CC

dnl The threads are POSIX's. A compiler that refuses -pthread may need no flag.
kept_CFLAGS=${CFLAGS}
have_threads=no
AC_MSG_CHECKING([for POSIX threads])
for PTHREAD_FLAGS in -pthread ""; do
  CFLAGS="${kept_CFLAGS} ${PTHREAD_FLAGS}"
  AC_LINK_IFELSE([AC_LANG_PROGRAM([[#include <pthread.h>
static void *run(void *data) { return data; }]],
    [[pthread_t thread; return pthread_create(&thread, 0, run, 0);]])], [have_threads=yes; break])
done
AC_MSG_RESULT([${have_threads}])
AS_IF([test "${have_threads}" = no], [AC_MSG_ERROR([graphgp needs POSIX threads; see config.log])])

AC_ARG_ENABLE([openmp], [AS_HELP_STRING([--disable-openmp],
  [do not ask OpenMP which cores may be used; the threads do not need it])])

dnl Some compilers accept R's flag and have no run-time library, so the probe is run as well as built.
have_openmp=no
AS_IF([test "${enable_openmp}" != no], [
  CFLAGS="${kept_CFLAGS} `sed -n 's/^SHLIB_OPENMP_CFLAGS *= *//p' "${R_HOME}/etc${R_ARCH}/Makeconf"`"
  AC_MSG_CHECKING([whether OpenMP runs])
  AC_RUN_IFELSE([AC_LANG_PROGRAM([[#include <omp.h>]], [[
#ifndef _OPENMP
#error no OpenMP
#endif
    return omp_get_num_procs() < 1;]])],
    [have_openmp=yes; OPENMP_FLAGS='$(SHLIB_OPENMP_CFLAGS)'], [], [:])
  AC_MSG_RESULT([${have_openmp}])
])
CFLAGS=${kept_CFLAGS}

dnl Debugging information is most of the library. Compressed, and without the places of variables
dnl or the columns of optimized code, it keeps the package under 5 MB. Lines and types stay, for
dnl backtraces. The kernels, which are compiled many times, and the entry points, which repeat R's
dnl types, have only their functions' names, and lines under a sanitizer.
AS_CASE(["${CC} ${CFLAGS}"], [*-fsanitize=*], [kernel_debug=-g1], [kernel_debug=-g0])
for flag in -fno-var-tracking -gno-column-info -gno-statement-frontiers -gno-inline-points \
  ${kernel_debug}; do
  CFLAGS="${kept_CFLAGS} -Werror ${flag}"
  AC_MSG_CHECKING([whether the compiler takes ${flag}])
  AC_COMPILE_IFELSE([AC_LANG_SOURCE([[extern int probe;]])], [
    AC_MSG_RESULT([yes])
    AS_CASE([${flag}], [-g0|-g1], [KERNEL_DEBUG_FLAGS=${flag}],
      [DEBUG_FLAGS="${DEBUG_FLAGS} ${flag}"])
  ], [AC_MSG_RESULT([no])])
done
CFLAGS=${kept_CFLAGS}
kept_LDFLAGS=${LDFLAGS}
LDFLAGS="${LDFLAGS} -Wl,--compress-debug-sections=zlib"
AC_MSG_CHECKING([whether the linker compresses debugging information])
AC_LINK_IFELSE([AC_LANG_PROGRAM([], [])],
  [AC_MSG_RESULT([yes]); COMPRESS_LIBS=-Wl,--compress-debug-sections=zlib], [AC_MSG_RESULT([no])])
LDFLAGS=${kept_LDFLAGS}

AC_ARG_WITH([cuda], [AS_HELP_STRING([--with-cuda=auto|yes|no|host|PATH],
  [build the CUDA back end: if a toolkit works (the default), or fail, or never, or on the host
   for tests, or with the toolkit in PATH])], [], [with_cuda=auto])
AC_ARG_WITH([cuda-arch], [AS_HELP_STRING([--with-cuda-arch=LIST],
  [compute capabilities, as in 80,90; the default is this machine's, or else PTX for 75])])
AC_ARG_VAR([CUDA_HOME], [the CUDA toolkit's folder])
AC_ARG_VAR([NVCC], [the CUDA compiler])
AC_ARG_VAR([NVCCFLAGS], [further flags for it, such as -ccbin])

AS_CASE([${with_cuda}], [auto|yes|no|host], [],
  [AS_IF([test -x "${with_cuda}/bin/nvcc"], [],
     [AC_MSG_ERROR([--with-cuda must be auto, yes, no, host or a folder that holds bin/nvcc])])
   CUDA_HOME=${with_cuda} NVCC=${with_cuda}/bin/nvcc with_cuda=yes])
AS_IF([test "${with_cuda}" != no], [
  AS_IF([test -z "${NVCC}" && test -x "${CUDA_HOME}/bin/nvcc"], [NVCC=${CUDA_HOME}/bin/nvcc])
  AS_IF([test -z "${NVCC}"],
    [AC_PATH_PROG([NVCC], [nvcc], [], [${PATH}${PATH_SEPARATOR}/usr/local/cuda/bin])])
  dnl The compiler knows its own toolkit, even when it is reached by a link or a wrapper.
  toolkit=`${NVCC:-false} --dryrun -c probe.cu 2>&1 | sed -n 's/^[[^ ]]* TOP=//p'`
  : ${toolkit:=${CUDA_HOME:-/usr}}
])

dnl GRAPHGP_TRY_CUDA(compile command, libraries): compiles the probe and links it as R would.
AC_DEFUN([GRAPHGP_TRY_CUDA], [
  AS_ECHO(["$1 -c conftest.cu; $2"]) >&AS_MESSAGE_LOG_FD
  AS_IF([(eval "$1 -c conftest.cu -o conftest.o" &&
          eval "${CC} ${CFLAGS} ${LDFLAGS} conftest.o $2 -o conftest") >&AS_MESSAGE_LOG_FD 2>&1],
    [have_cuda=yes])
  rm -f conftest conftest.o])

cat >conftest.cu <<PROBE
#ifdef __CUDACC__
#if __CUDACC_VER_MAJOR__ < 12
#error graphgp needs CUDA 12 or later
#endif
__global__ void kernel() {}
void launch() { kernel<<<1, 1>>>(); }
#endif
#include <thrust/version.h>
int main() { try { throw THRUST_VERSION; } catch (...) { return 0; } }
PROBE
have_cuda=no
cuda_summary="no, as asked"
cuda_sources="registers_double registers_single teams_double teams_single sorting batches build
  device entry pass permute plan resident search transfer tree"

AS_IF([test "${with_cuda}" = host], [
  AC_MSG_CHECKING([whether the CUDA sources can be built for the host])
  cxx=
  for part in CXX17 CXX17STD CXX17FLAGS CXX17PICFLAGS; do
    cxx="${cxx} `"${R_HOME}/bin/R" CMD config ${part}`"
  done
  for folder in "${toolkit}/include/cccl" "${toolkit}/include"; do
    AS_IF([test "${folder}" != /usr/include && test -d "${folder}"],
      [cxx="${cxx} -isystem '${folder}'"])
  done
  for CUDA_LIBS in -lstdc++ -lc++; do
    GRAPHGP_TRY_CUDA([${cxx} -x c++], [${CUDA_LIBS}])
    test "${have_cuda}" = yes && break
  done
  AC_MSG_RESULT([${have_cuda}])
  CUDA_COMPILE="${cxx} \$(CXX_VISIBILITY) -x c++"
  cuda_sources="${cuda_sources} emulator"
  cuda_summary="on the host, for tests"
  cuda_problem="it needs a C++17 compiler and Thrust; see config.log"
], [test "${with_cuda}" != no && test -z "${NVCC}"], [
  cuda_problem="nvcc was not found; set CUDA_HOME or NVCC"
], [test "${with_cuda}" != no], [
  AS_IF([test -z "${with_cuda_arch}"],
    [with_cuda_arch=`nvidia-smi --query-gpu=compute_cap --format=csv,noheader 2>/dev/null |
       grep '^[[0-9]][[0-9.]]*$' | sort -u`])
  architectures=`echo ${with_cuda_arch:-75} | sed 's/sm_//g; s/[[.]]//g; s/[[,;]]/ /g'`
  CUDA_COMPILE="${NVCC} -std=c++17 -O2 -Xcompiler -fPIC,-fvisibility=hidden ${NVCCFLAGS}"
  dnl PTX, which any later GPU's driver can compile; and machine code only for GPUs that are known.
  for arch in ${architectures}; do
    AS_IF([test -n "${with_cuda_arch}"],
      [CUDA_COMPILE="${CUDA_COMPILE} -gencode arch=compute_${arch},code=sm_${arch}"])
    CUDA_COMPILE="${CUDA_COMPILE} -gencode arch=compute_${arch},code=compute_${arch}"
  done
  CUDA_LIBS="-lcudart_static -ldl -lrt -lpthread -lstdc++"
  for folder in "${toolkit}/lib" "${toolkit}/lib64"; do
    AS_IF([test -f "${folder}/libcudart_static.a"], [CUDA_LIBS="-L'${folder}' ${CUDA_LIBS}"])
  done
  AC_MSG_CHECKING([whether ${NVCC} compiles and links])
  dnl Compressing the kernels and the debugging information shrinks the installed package. The mode
  dnl is left alone: --compress-mode=size needs a driver for CUDA 12.4 or later.
  packing="-Xfatbin -compress-all"
  GRAPHGP_TRY_CUDA([${CUDA_COMPILE} ${packing}], [${CUDA_LIBS} -gz])
  AS_IF([test "${have_cuda}" = yes],
    [CUDA_COMPILE="${CUDA_COMPILE} ${packing}" CUDA_LIBS="${CUDA_LIBS} -gz"],
    [GRAPHGP_TRY_CUDA([${CUDA_COMPILE}], [${CUDA_LIBS}])])
  AC_MSG_RESULT([${have_cuda}])
  cuda_release=`${NVCC} --version 2>/dev/null | sed -n 's/.*release \([[0-9.]]*\).*/\1/p'`
  cuda_summary="${cuda_release} by ${NVCC}, for compute capability ${architectures}"
  AS_IF([test -z "${with_cuda_arch}"], [only_ptx=${have_cuda} cuda_summary="${cuda_summary}, as PTX"])
  cuda_problem="${NVCC} cannot build for compute capability ${architectures}; see config.log"
])
rm -f conftest.cu

dnl R's makefiles know no suffix .cu, and pattern rules are not portable.
CUDA_RULES=src/cuda/rules.mk
: >${CUDA_RULES}
AS_IF([test "${have_cuda}" = yes], [
  for name in ${cuda_sources}; do
    CUDA_OBJECTS="${CUDA_OBJECTS} cuda/${name}.o"
    printf 'cuda/%s.o: cuda/%s.cu\n\t$(CUDA_COMPILE) -I. -c cuda/%s.cu -o $@\n' \
      ${name} ${name} ${name} >>${CUDA_RULES}
  done
], [test "${with_cuda}" = yes || test "${with_cuda}" = host], [
  AC_MSG_ERROR([cannot build the CUDA back end: ${cuda_problem}])
], [
  CUDA_OBJECTS=cuda/absent.o CUDA_COMPILE= CUDA_LIBS=
  AS_IF([test "${with_cuda}" = auto], [cuda_summary="no: ${cuda_problem}"])
])

dnl Objects left by a build with other options must not be linked.
AS_IF([test -f src/Makevars && grep -Fqx "CUDA_COMPILE = ${CUDA_COMPILE}" src/Makevars], [],
  [rm -f src/cuda/*.o src/*.so])

AC_SUBST([HEADERS], [`cd src && echo */*.h`])
AC_SUBST([CUDA_HEADERS], [`cd src && echo cuda/*.cuh`])
AC_SUBST([PTHREAD_FLAGS])
AC_SUBST([OPENMP_FLAGS])
AC_SUBST([DEBUG_FLAGS])
AC_SUBST([KERNEL_DEBUG_FLAGS])
AC_SUBST([COMPRESS_LIBS])
AC_SUBST([CUDA_COMPILE])
AC_SUBST([CUDA_OBJECTS])
AC_SUBST([CUDA_LIBS])
AC_SUBST_FILE([CUDA_RULES])
AC_CONFIG_FILES([src/Makevars])
AC_OUTPUT
rm -f src/cuda/rules.mk

AC_MSG_NOTICE([graphgp: POSIX threads; OpenMP ${have_openmp}; CUDA ${cuda_summary}])
AS_IF([test "${only_ptx}" = yes], [AC_MSG_NOTICE([No GPU is in sight, so only PTX is built.
  It runs only where the driver is for CUDA ${cuda_release} or later, as nvidia-smi shows.
  For any driver of this major version, name the card's compute capability, which is given by
    nvidia-smi --query-gpu=compute_cap --format=csv
  as in
    R CMD INSTALL --configure-args=--with-cuda-arch=90 ...])])
