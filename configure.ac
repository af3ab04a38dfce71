dnl Run autoconf after editing this file.
AC_INIT([graphgp], [0.1.0])
AC_CONFIG_SRCDIR([src/init.c])

: ${R_HOME=`R RHOME`}
AS_IF([test -z "${R_HOME}"], [AC_MSG_ERROR([cannot find R])])
CC=`"${R_HOME}/bin/R" CMD config CC`
CFLAGS=`"${R_HOME}/bin/R" CMD config CFLAGS`
CPPFLAGS=`"${R_HOME}/bin/R" CMD config CPPFLAGS`
LDFLAGS=`"${R_HOME}/bin/R" CMD config LDFLAGS`
AC_PROG_CC

AC_ARG_ENABLE([openmp], [AS_HELP_STRING([--disable-openmp], [build for one thread])])

dnl GRAPHGP_TRY_OPENMP(compiler flags, linker flags): some compilers accept the flag and have no
dnl run-time library, so the probe is run as well as built.
AC_DEFUN([GRAPHGP_TRY_OPENMP], [
AS_IF([test "${have_openmp}" = no && test "${enable_openmp}" != no], [
  kept_CFLAGS=${CFLAGS}
  CFLAGS="${CFLAGS} $1"
  LIBS="$2"
  AC_MSG_CHECKING([whether OpenMP runs with '$1'])
  AC_RUN_IFELSE([AC_LANG_PROGRAM([[#include <omp.h>]], [[
#ifndef _OPENMP
#error no OpenMP
#endif
    int threads = 0;
#pragma omp parallel num_threads(2) reduction(+ : threads)
    threads += omp_get_num_threads() > 0;
    return threads == 0;]])],
    [have_openmp=yes; OPENMP_CFLAGS="$1"; OPENMP_LIBS="$2"], [], [:])
  AC_MSG_RESULT([${have_openmp}])
  CFLAGS=${kept_CFLAGS}
  LIBS=
])])

have_openmp=no
r_openmp=`sed -n 's/^SHLIB_OPENMP_CFLAGS *= *//p' "${R_HOME}/etc${R_ARCH}/Makeconf"`
GRAPHGP_TRY_OPENMP([${r_openmp}], [${r_openmp}])
AS_IF([test "${have_openmp}" = yes],
  [OPENMP_CFLAGS='$(SHLIB_OPENMP_CFLAGS)'; OPENMP_LIBS=${OPENMP_CFLAGS}])
GRAPHGP_TRY_OPENMP([-Xclang -fopenmp], [-lomp])

AC_SUBST([OPENMP_CFLAGS])
AC_SUBST([OPENMP_LIBS])
AC_CONFIG_FILES([src/Makevars])
AC_OUTPUT

AC_MSG_NOTICE([graphgp: OpenMP ${have_openmp}])
