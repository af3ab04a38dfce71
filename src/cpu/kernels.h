/* Runs the shared kernels on a chunk of points. Included by one source file for each instruction
 * set and precision, which defines GP_LANE_BYTES, GP_SINGLE and the name GP_KERNELS. */
#include "cpu/sweep.h"

#if GP_LANE_BYTES == 16 || GP_HAVE_AVX

#include <float.h>
#include <math.h>
#include <string.h>
#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#if GP_LANE_BYTES == 64 && defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,avx512vl,avx2,fma"))),        \
                             apply_to = function)
#elif GP_LANE_BYTES == 64
#pragma GCC target("avx512f,avx512dq,avx512vl,avx2,fma")
#elif GP_LANE_BYTES == 32 && defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#elif GP_LANE_BYTES == 32
#pragma GCC target("avx2,fma")
#endif

#define GP_MAPS_OCTAVES
#define GP_MAPS_DAMPED
#define GP_KEEPS_SLOPES
#if GP_LANE_BYTES < 64 && !GP_SINGLE
#define GP_FILLS_NEAR
#endif

#include "cpu/lanes.h"

#include "kernel/steps.h"

#include "cpu/damped_groups.h"
#if GP_LANE_BYTES == 64
#include "cpu/octave_window.h"
#else
#include "cpu/octave_parts.h"
#endif
#include "cpu/slopes.h"

#ifdef GP_FILLS_NEAR
#include "cpu/damped_near.h"
#endif

#include "cpu/chunk.h"

#if !GP_SINGLE
#include "cpu/places.h"

#include "cpu/bands.h"
#include "cpu/choose.h"
#include "cpu/krige.h"

static void map_first_curve(const gp_model *model, double reach, double *values, int count) {
  lane *const lanes = (void *)values;
  map_curve(model, model->curves, model->curves->kind, lane_of(reach), lanes, lanes, count / LANES,
            &(lookahead){0});
}
#endif

#if GP_LANE_BYTES > 16 && defined(__clang__)
#pragma clang attribute pop
#endif

#if GP_SINGLE
const gp_kernels GP_KERNELS = {.scratch_bytes = scratch_bytes, .run_chunk = run_chunk};
#else
const gp_kernels GP_KERNELS = {scratch_bytes, run_chunk,  map_first_curve,
                               choose_for,    tile_bytes, krige_tile};
#endif

#endif
