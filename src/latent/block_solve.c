/* Triangular solves with the factor of several fields, in the notation of latent/blocks.h. */
#include "latent/blocks.h"

typedef struct {
  const gp_system *system;
  int64_t width;
  double *x;
} block_solve;

static inline double *unknown_at(const block_solve *job, int64_t field, int64_t point) {
  return job->x + (field * job->system->pattern.n + point) * job->width;
}

/* Takes from the `target` point a block, or its transpose, times the `source` point. */
GP_ALWAYS_INLINE void subtract(int64_t q, int64_t width, double *x, int64_t n, const double *block,
                               bool turned, int32_t source, int32_t target) {
#pragma GCC unroll 3
  for (int64_t f = 0; f < q; f++) {
    gp_pair sums[2] = {{0}};
#pragma GCC unroll 3
    for (int64_t g = 0; g < q; g++) {
      const double entry = block[turned ? f * q + g : g * q + f];
      const double *const values = x + (g * n + source) * width;
      if (width == 1) sums[0][0] -= entry * values[0];
      for (int64_t i = 0; width > 1 && i < 2; i++)
        sums[i] -= entry * gp_load_pair(values + 2 * i);
    }
    double *const result = x + (f * n + target) * width;
    if (width == 1) result[0] += sums[0][0];
    for (int64_t i = 0; width > 1 && i < 2; i++)
      gp_add_pair(result + 2 * i, sums[i]);
  }
}

/* Multiplies a point by solve(L), or by its transpose. They are triangular, so it is in place. */
static void scale_point(const block_solve *job, int32_t point, bool turned) {
  const gp_system *const system = job->system;
  const int64_t q = system->fields;
  const double *const inverse =
      system->factor + gp_block_offset(system, point) + system->pattern.k * q * q;
  for (int64_t done = 0; done < q; done++) {
    const int64_t f = turned ? done : q - 1 - done;
    for (int64_t column = 0; column < job->width; column++) {
      double sum = 0;
      for (int64_t g = 0; g < q; g++)
        sum += inverse[turned ? f * q + g : g * q + f] * unknown_at(job, g, point)[column];
      unknown_at(job, f, point)[column] = sum;
    }
  }
}

/* A segment's share of x[point] -= v x[neighbours], or of x[neighbours] -= v' x[point]. */
GP_ALWAYS_INLINE void subtract_segment(int64_t width, int64_t q, const block_solve *job,
                                       gp_segment segment, bool turned) {
  const int32_t *const row = gp_pattern_row(&job->system->pattern, segment.point);
  const double *const blocks = job->system->factor + gp_block_offset(job->system, segment.point);
  double *const x = job->x;
  const int64_t n = job->system->pattern.n;
  for (int64_t j = segment.begin; j < segment.end; j++)
    subtract(q, width, x, n, blocks + j * q * q, turned, turned ? segment.point : row[j],
             turned ? row[j] : segment.point);
}

GP_ALWAYS_INLINE void apply_segment(int64_t q, const block_solve *job, gp_segment segment,
                                    bool turned) {
  GP_WITH_WIDTH(job->width, subtract_segment, q, job, segment, turned);
}

static void solve_region(void *data, int32_t region, int thread) {
  (void)thread;
  const block_solve *const job = data;
  const gp_pattern *const pattern = &job->system->pattern;
  for (int32_t point = pattern->starts[region]; point < pattern->starts[region + 1]; point++) {
    const gp_segment whole = {point, 0, pattern->k};
    scale_point(job, point, true);
    GP_WITH_FIELDS(job->system, apply_segment, job, whole, false);
  }
}

static void solve_region_transposed(void *data, int32_t region, int thread) {
  (void)thread;
  const block_solve *const job = data;
  const gp_pattern *const pattern = &job->system->pattern;
  for (int32_t i = pattern->segment_starts[region]; i < pattern->segment_starts[region + 1]; i++)
    GP_WITH_FIELDS(job->system, apply_segment, job, pattern->segments[i], true);
  if (region == 0) return;
  for (int32_t point = pattern->starts[region + 1] - 1; point >= pattern->starts[region]; point--)
    GP_WITH_FIELDS(job->system, apply_segment, job, gp_own_segment(pattern, point), true);
}

void gp_solve_blocks(const gp_panels *panels, const gp_system *system, bool transposed, double *x) {
  const gp_pattern *const pattern = panels->pattern;
  const int64_t work = (int64_t)pattern->k * panels->width * system->fields * system->fields;
  block_solve job = {system, panels->width, x};
  gp_visit_regions(panels->context, pattern, work, transposed,
                   transposed ? solve_region_transposed : solve_region, &job);
  if (!transposed) return;
  solve_region_transposed(&job, 0, 0);
  /* Only now, since other regions have read the points as they were. */
  for (int32_t point = pattern->n0; point < pattern->n; point++)
    scale_point(&job, point, false);
}
