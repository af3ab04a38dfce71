/* Many standard normal numbers, far quicker than by R's inversion: Marsaglia and Tsang's
 * ziggurat (2000), on the bits of Steele, Lea and Flood's SplitMix (2014). */
#include "r/bridge.h"

#include <math.h>

enum { LAYERS = 256 };

/* Where the lowest layer's tail starts, and the area of every layer under exp(-x^2 / 2). */
static const double TAIL = 3.6541528853610088, AREA = 4.92867323399e-3;

typedef struct {
  uint64_t state;
  double widths[LAYERS + 1], heights[LAYERS + 1]; /* at each layer's floor, from the lowest */
} ziggurat;

static inline uint64_t next_bits(ziggurat *source) {
  uint64_t bits = source->state += 0x9e3779b97f4a7c15;
  bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
  return bits ^ (bits >> 31);
}

/* In (0, 1]. */
static double next_uniform(ziggurat *source) {
  return (double)((int64_t)(next_bits(source) >> 11) + 1) * 0x1p-53;
}

static void stack_layers(ziggurat *source) {
  source->widths[1] = TAIL;
  source->heights[1] = exp(-TAIL * TAIL / 2);
  source->widths[0] = AREA / source->heights[1];
  source->heights[0] = 0;
  for (int layer = 2; layer < LAYERS; layer++) {
    source->heights[layer] = source->heights[layer - 1] + AREA / source->widths[layer - 1];
    source->widths[layer] = sqrt(-2 * log(source->heights[layer]));
  }
  source->widths[LAYERS] = 0;
  source->heights[LAYERS] = 1;
}

static double beyond_tail(ziggurat *source) {
  for (;;) {
    const double excess = -log(next_uniform(source)) / TAIL;
    if (-2 * log(next_uniform(source)) > excess * excess) return TAIL + excess;
  }
}

static inline double next_normal(ziggurat *source) {
  for (;;) {
    const uint64_t bits = next_bits(source), layer = bits % LAYERS;
    const double x = ((double)(int64_t)(bits >> 11) * 0x1p-52 - 1) * source->widths[layer];
    if (fabs(x) < source->widths[layer + 1]) return x;
    if (layer == 0) return copysign(beyond_tail(source), x);
    const double low = source->heights[layer], high = source->heights[layer + 1];
    if (low + next_uniform(source) * (high - low) < exp(-x * x / 2)) return x;
  }
}

/* A matrix of this `shape`. The `seed` is two numbers between 0 and 1. */
SEXP graphgp_normals(SEXP shape, SEXP seed) {
  SEXP result = gp_new_matrix(INTEGER_RO(shape)[0], INTEGER_RO(shape)[1]);
  ziggurat source = {.state = (uint64_t)(REAL_RO(seed)[0] * 0x1p32) << 32 |
                              (uint64_t)(REAL_RO(seed)[1] * 0x1p32)};
  stack_layers(&source);
  double *const numbers = REAL(result);
  for (int64_t i = 0, count = Rf_xlength(result); i < count; i++)
    numbers[i] = next_normal(&source);
  return result;
}
