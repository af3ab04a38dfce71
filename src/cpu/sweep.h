/* Divides a pass into chunks of points for the threads, and puts their results together in an
 * order that does not depend on the threads. */
#ifndef GRAPHGP_SWEEP_H
#define GRAPHGP_SWEEP_H

#include "cpu/cpu.h"

/* result[target] += weight * source[source], put off because another chunk owns the target. */
typedef struct {
  int32_t target, source;
  double weight;
} gp_spill;

/* Rows of W that are known: a stored factor's, or those of a lattice's stencils. */
typedef struct {
  const int32_t *stencils;        /* as in gp_graph; or NULL, and there is a row for each slot */
  int64_t count, lacking;         /* of the rows, and of the points that have none */
  int terms;                      /* those that have slopes */
  const double *weights, *slopes; /* laid out as in gp_pass */
  /* For a likelihood: each entry of w beside its slopes, padded to an even `width`. */
  const double *bundles;
  int64_t width;
} gp_known_rows;

typedef struct gp_sweep gp_sweep;

typedef struct {
  int64_t first_slot;
  int32_t count;
  int thread;
  double *sums;
  int32_t first_owned, owned_count; /* the positions that this chunk alone may add to */
  gp_spill *spills;
  int64_t spill_count;
} gp_chunk;

typedef void gp_chunk_task(const gp_sweep *sweep, gp_chunk *chunk);

struct gp_sweep {
  gp_context *context;
  const gp_graph *graph;
  const gp_model *model; /* NULL for a stored factor */
  const gp_pass *pass;
  const gp_known_rows *rows; /* or NULL */
  gp_chunk_task *run_chunk;  /* conditions the points that have no known row */
  const int32_t *uses;       /* unless NULL, how many points each slot stands for in the sums */
  const int32_t *schedule;   /* the position in each slot; NULL for storage order */
  int64_t sum_count;         /* bins included */
  char *scratch;
  size_t scratch_bytes; /* for each thread */
};

void gp_run_sweep(gp_sweep *sweep, bool by_schedule);

/* Takes the step of each point of the chunk that has a known row. Returns whether all have. */
bool gp_apply_known_rows(const gp_sweep *sweep, gp_chunk *chunk);
bool gp_add_shared_likelihood(const gp_sweep *sweep, gp_chunk *chunk);
size_t gp_known_scratch_bytes(const gp_sweep *sweep);

/* Conditions one point of each of the graph's stencils, for this sweep's pass. Of a likelihood's
 * sums, it adds those that do not depend on the values. The context owns the rows. */
gp_known_rows gp_condition_stencils(gp_sweep sweep, size_t (*scratch_bytes)(const gp_sweep *));

/* Records a block that is not positive definite; the lowest position is the one reported. */
void gp_report_block(gp_context *context, int32_t position);

static inline int32_t gp_position_in_slot(const gp_sweep *sweep, int64_t slot) {
  return sweep->schedule ? sweep->schedule[slot] : sweep->graph->n0 + (int32_t)slot;
}

static inline const double *gp_scatter_source(const gp_pass *pass) {
  return pass->operation == GP_GENERATE_VJP ? pass->result : pass->seed;
}

GP_ALWAYS_INLINE void gp_add_row(double *result, const double *source, int64_t columns,
                                 gp_spill edge) {
  if (columns == 1) {
    result[edge.target] += edge.weight * source[edge.source];
    return;
  }
  for (int64_t column = 0; column < columns; column++)
    result[edge.target * columns + column] += edge.weight * source[edge.source * columns + column];
}

/* The reverse passes' addition to a point's neighbours; `weights` are the point's row of W. */
void gp_scatter_point(const gp_sweep *sweep, gp_chunk *chunk, int32_t position,
                      const double *weights);

/* A thread's memory for choosing neighbours. */
typedef struct {
  double *numbers;
  int32_t *list; /* a target's different candidates */
  bool *taken;   /* for each of those */
  bool *listed;  /* for every point */
} gp_choice_scratch;

/* One instruction set in one precision. */
typedef struct {
  size_t (*scratch_bytes)(const gp_sweep *sweep);
  gp_chunk_task *run_chunk;

  /* The rest are in double precision only. */
  /* In place, on whole vectors aligned to 64 bytes. */
  void (*map_first_curve)(const gp_model *model, double reach, double *values, int count);
  /* Among the `count` candidates in the scratch's list. */
  void (*choose_for)(const gp_model *model, const gp_choice *choice, int64_t target,
                     const gp_choice_scratch *scratch, int count);
  size_t (*tile_bytes)(const gp_model *model, const gp_kriging *request);
  void (*krige_tile)(gp_context *context, const gp_model *model, const gp_kriging *request,
                     int64_t tile, char *scratch);
} gp_kernels;

const gp_kernels *gp_kernels_for(int instructions, bool single);

#endif
