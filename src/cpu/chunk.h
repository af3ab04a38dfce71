/* Takes a chunk's points through the kernels, LANES at a time. */

enum { SLOW_BLOCK_SIZE = 256 };

/* Distant points give subnormal numbers, which x86 handles a hundred times slower than zeros. */
GP_KERNEL unsigned flush_subnormals(void) {
#ifdef __SSE2__
  const unsigned state = _mm_getcsr();
  _mm_setcsr(state | 0x8040U);
  return state;
#else
  return 0;
#endif
}

GP_KERNEL void restore_subnormals(unsigned state) {
#ifdef __SSE2__
  _mm_setcsr(state);
#else
  (void)state;
#endif
}

typedef struct {
  const gp_sweep *sweep;
  unsigned float_state;
  int32_t *members, *upcoming;
  int64_t slots[LANES], upcoming_slots[LANES];
  double *row; /* size: one point's weights */
} worker;

/* R, which is asked about interrupts, must have its own floating-point state. */
static bool stops_with_subnormals(gp_context *context, unsigned float_state) {
  restore_subnormals(float_state);
  const bool stop = gp_should_stop(context);
  flush_subnormals();
  return stop;
}

GP_KERNEL bool must_stop(const block *b) {
  const worker *const self = b->backend;
  return b->size >= SLOW_BLOCK_SIZE &&
         stops_with_subnormals(self->sweep->context, self->float_state);
}

static void *carve(char *memory, size_t *used, int64_t count, size_t size) {
  void *const start = memory ? memory + *used : NULL;
  *used += ((size_t)count * size + 63) / 64 * 64;
  return start;
}

/* Points a block's arrays into `memory`, which may be NULL, and returns the bytes they take. */
static size_t lay_out(const gp_sweep *sweep, char *memory, block *b, worker *self) {
  const gp_model *const model = sweep->model;
  const int size = sweep->graph->k + 1, dimension = sweep->graph->dimension;
  const int64_t components = model->component_count;
  *b = (block){.model = model,
               .points = sweep->graph->points,
               .noise = sweep->pass->noise,
               .may_shear = true,
               .may_multiply = true,
               .size = size,
               .dimension = dimension,
               .component_count = model->component_count,
               .curve_kind = -1,
               .backend = self};
  size_t used = 0;
  b->members = self->members = carve(memory, &used, (int64_t)size * LANES, sizeof(int32_t));
  self->upcoming = carve(memory, &used, (int64_t)size * LANES, sizeof(int32_t));
  self->row = carve(memory, &used, size, sizeof(double));
  b->coordinates = carve(memory, &used, components * size * dimension, sizeof(lane));
  b->reaches = carve(memory, &used, components, sizeof(lane));
  if (model->loadings)
    b->amplitudes = carve(memory, &used, (int64_t)GP_COUNT_AMPLITUDES(model) * size, sizeof(lane));
  b->lower = carve(memory, &used, row_start(size), sizeof(lane));
  b->diagonal = carve(memory, &used, size, sizeof(lane));
  b->weights = carve(memory, &used, size, sizeof(lane));
  b->vectors =
      carve(memory, &used, gp_count_vectors(sweep->pass, model->term_count) * size, sizeof(lane));
  b->whitened = carve(memory, &used, sweep->pass->columns, sizeof(wide));
  b->sums = carve(memory, &used, gp_count_sums(sweep->pass, model->term_count), sizeof(wide));
  b->strips = carve(memory, &used, (int64_t)STRIP_COUNT * STRIP_ROWS * size, sizeof(lane));
  choose_slopes(b);
  b->slopes = carve(memory, &used, b->slope_count * row_start(size), sizeof(lane));
#ifdef GP_FILLS_NEAR
  b->may_be_near = may_fill_near(sweep);
#endif
  return used + 4096; /* keeps one thread's prefetching out of the next one's memory */
}

static size_t scratch_bytes(const gp_sweep *sweep) {
  block b;
  worker self;
  return lay_out(sweep, NULL, &b, &self);
}

/* Lists the members of the blocks for the next points from *slot on, one block after another, and
 * returns how many points there were. */
GP_KERNEL_STAGE int list_upcoming(worker *self, int64_t *slot, int64_t end) {
  const gp_sweep *const sweep = self->sweep;
  const gp_graph *const graph = sweep->graph;
  const int32_t k = graph->k, known = sweep->pass->known;
  int count = 0;
  for (; count < LANES && *slot < end; ++*slot) {
    const int32_t position = gp_position_in_slot(sweep, *slot);
    if (known > 0 && graph->ranks[position] < known) continue;
    if (sweep->rows && sweep->rows->stencils[position - graph->n0] >= 0) continue;
    self->upcoming_slots[count] = *slot;
    int32_t *const members = self->upcoming + (int64_t)count++ * (k + 1);
    memcpy(members, gp_neighbors_of(graph, position), (size_t)k * sizeof(int32_t));
    members[k] = position;
  }
  return count;
}

/* Makes the upcoming points current, repeating the last to fill the lane. */
GP_KERNEL_STAGE void load_members(worker *self, block *b, int count) {
  const int64_t size = b->size;
  int32_t *const members = self->members;
  const int32_t *const uses = self->sweep->uses;
  b->live = wide_of(1);
  for (int i = 0; i < LANES; i++) {
    const int32_t *const listed = self->upcoming + gp_min(i, count - 1) * size;
    self->slots[i] = self->upcoming_slots[i];
    if (i >= count || uses)
      b->live.part[i / PART_LANES][i % PART_LANES] = i < count ? uses[self->slots[i]] : 0;
#pragma GCC unroll 4
    for (int64_t j = 0; j < size; j++)
      members[j * LANES + i] = listed[j];
  }
}

/* One of three parts of the lane's worth of slots from `first` on. It must be inlined: GCC drops
 * a call that only prefetches. */
GP_KERNEL void prefetch_neighbor_lists(const gp_sweep *sweep, int64_t first, int64_t end,
                                       int part) {
  if (!sweep->schedule || sweep->rows) return;
  end = gp_min(first + LANES * (part + 1) / 3, end);
  for (int64_t slot = first + LANES * part / 3; slot < end; slot++) {
    const int32_t *const neighbors = gp_neighbors_of(sweep->graph, sweep->schedule[slot]);
    __builtin_prefetch(neighbors, 0, 2);
    __builtin_prefetch(neighbors + sweep->graph->k - 1, 0, 2);
  }
}

static bool blocks_are_sound(const worker *self, const block *b, lane least_pivot) {
  const real floor = pivot_floor(b->model);
  for (int i = 0; i < LANES; i++) {
    if (least_pivot[i] > floor) continue;
    gp_report_block(self->sweep->context, own_position(b)[i]);
    return false;
  }
  return !must_stop(b);
}

static void copy_weights(const block *b, int slot, double *row) {
  const double scale = 1 / b->model->deviation;
  for (int j = 0; j < b->size; j++)
    row[j] = b->weights[j][slot] * scale;
}

static void store_slopes(const worker *self, const block *b, int count) {
  const gp_sweep *const sweep = self->sweep;
  const int64_t size = b->size, slots = sweep->graph->n - sweep->graph->n0;
  const double scale = -1 / b->model->deviation;
  if (sweep->pass->operation == GP_LIKELIHOOD) differentiate_weights(b);
  for (int t = 0; t < b->model->term_count; t++) {
    const lane *const slopes = vector_of(b, t);
    for (int i = 0; i < count; i++) {
      double *const row = sweep->pass->slopes + (t * slots + self->slots[i]) * size;
      for (int64_t j = 0; j < size; j++)
        row[j] = slopes[j][i] * scale;
    }
  }
}

static void run_chunk(const gp_sweep *sweep, gp_chunk *chunk) {
  const gp_pass *const pass = sweep->pass;
  const int64_t sum_count = gp_count_sums(pass, sweep->model->term_count);
  worker self = {.sweep = sweep, .float_state = flush_subnormals()};
  block b;
  lay_out(sweep, sweep->scratch + (size_t)chunk->thread * sweep->scratch_bytes, &b, &self);
  b.bins = chunk->sums + sum_count;
  for (int64_t i = 0; i < sum_count; i++)
    b.sums[i] = wide_of(0);

  lookahead ahead = {.points = (const char *)b.points,
                     .result = (const char *)(pass->result ? pass->result : b.points),
                     .values = (const char *)pass->values,
                     .point_bytes = b.dimension * (int64_t)sizeof(double),
                     .result_bytes =
                         (pass->result ? pass->columns : b.dimension) * (int64_t)sizeof(double)};
  b.ahead = &ahead;
  const int64_t end = chunk->first_slot + chunk->count;
  int64_t slot = chunk->first_slot;
  int upcoming = list_upcoming(&self, &slot, end);
  while (upcoming > 0) {
    const int count = upcoming;
    load_members(&self, &b, count);
    upcoming = list_upcoming(&self, &slot, end);
    ahead.next = self.upcoming;
    ahead.end = self.upcoming + (sweep->schedule ? upcoming * b.size : 0);
    prefetch_neighbor_lists(sweep, slot + LANES, end, 0);
    const lane least_pivot = condition(&b);
    prefetch_neighbor_lists(sweep, slot + LANES, end, 1);
    if (!blocks_are_sound(&self, &b, least_pivot)) break;
    take_step(&b, pass, pass->operation);
    prefetch_neighbor_lists(sweep, slot + LANES, end, 2);
    for (int i = 0; pass->weights && i < count; i++)
      copy_weights(&b, i, pass->weights + self.slots[i] * b.size);
    if (pass->slopes && sweep->model->term_count > 0) store_slopes(&self, &b, count);
    for (int i = 0; gp_scatters(pass) && i < count; i++) {
      copy_weights(&b, i, self.row);
      gp_scatter_point(sweep, chunk, own_position(&b)[i], self.row);
    }
  }
  for (int64_t i = 0; i < sum_count; i++)
    for (int j = 0; j < LANES; j++)
      chunk->sums[i] += wide_slot(b.sums + i, j);
  restore_subnormals(self.float_state);
}
