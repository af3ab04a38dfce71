/* Nearest preceding neighbours on a lattice, by looking in the cells around a point in turn. */
#include "graph/search.h"

typedef struct {
  int32_t rank, position; /* the rank is INT32_MAX in a cell that has no point */
} occupant;

typedef struct {
  int64_t key; /* the shell and then the rank */
  int32_t position;
} candidate;

typedef struct {
  gp_context *context;
  const gp_graph *graph;
  const gp_offset_lists *lattice;
  gp_ranked_tree tree;
  occupant *cells;
  int64_t *steps;   /* for each offset: how far it moves in `cells` */
  int32_t *reaches; /* dimension x list_count: the longest offset along each axis */
  char *scratch;    /* for each thread: candidates, and then a ball */
  size_t candidate_bytes, scratch_bytes;
} offset_search;

/* The place in a dense array of the cell whose axes are `stride` apart in `cell`. */
static int64_t place_of(const offset_search *search, const int32_t *cell, int64_t stride) {
  int64_t place = 0;
  for (int axis = search->graph->dimension - 1; axis >= 0; axis--)
    place = place * search->lattice->sizes[axis] + cell[axis * stride];
  return place;
}

static bool stays_inside(const offset_search *search, const int32_t *cell, const int32_t *offset,
                         int sign) {
  bool inside = true;
  for (int64_t axis = 0; axis < search->graph->dimension; axis++) {
    const int64_t moved = (int64_t)cell[axis * search->graph->n] + (int64_t)sign * offset[axis];
    inside &= moved >= 0 && moved < search->lattice->sizes[axis];
  }
  return inside;
}

/* Lists the preceding points, up to the end of the shell in which there come to be k. */
static int32_t list_candidates(const offset_search *search, int32_t index, candidate *found) {
  const gp_offset_lists *const lattice = search->lattice;
  const int64_t row = search->graph->rows[index], dimension = search->graph->dimension;
  const int32_t list = lattice->lists[row], *const cell = lattice->cells + row;
  if (list >= lattice->list_count) return 0;
  const int32_t k = search->graph->k, rank = search->graph->ranks[index];
  const int32_t *const reach = search->reaches + list * dimension, *const shells = lattice->shells;
  const bool inner = stays_inside(search, cell, reach, 1) && stays_inside(search, cell, reach, -1);
  const occupant *const own = search->cells + place_of(search, cell, search->graph->n);
  const int64_t *const steps = search->steps;
  int32_t count = 0;
  for (int32_t i = lattice->starts[list], end = lattice->starts[list + 1]; i < end; i++) {
    if (count >= k && shells[i] != shells[i - 1]) break;
    if (!inner && !stays_inside(search, cell, lattice->offsets + i * dimension, 1)) continue;
    const occupant other = own[steps[i]];
    found[count] = (candidate){(int64_t)shells[i] << 32 | other.rank, other.position};
    count += other.rank < rank;
  }
  return count;
}

static void search_points(void *data, int64_t begin, int64_t end, int thread) {
  const offset_search *const search = data;
  const gp_graph *const graph = search->graph;
  char *const scratch = search->scratch + (size_t)thread * search->scratch_bytes;
  candidate *const found = (void *)scratch;
  for (int32_t index = (int32_t)begin; index < end; index++) {
    const int64_t slot = search->tree.positions[index] - graph->n0;
    if (slot < 0) continue;
    int32_t *const neighbors = graph->neighbors + slot * graph->k;
    const int32_t count = list_candidates(search, index, found);
    if (count < graph->k) {
      gp_search_ball(&search->tree, scratch + search->candidate_bytes,
                     &(gp_query){index, graph->k, INFINITY, neighbors});
      continue;
    }
    for (int32_t j = 1; j < count; j++) {
      const candidate item = found[j];
      int32_t place = j;
      for (; place > 0 && found[place - 1].key > item.key; place--)
        found[place] = found[place - 1];
      found[place] = item;
    }
    for (int32_t j = 0; j < graph->k; j++)
      neighbors[j] = found[j].position;
  }
  gp_advance(search->context, end - begin);
}

static void measure_offsets(const offset_search *search) {
  const gp_offset_lists *const lattice = search->lattice;
  const int64_t dimension = search->graph->dimension;
  for (int64_t list = 0; list < lattice->list_count; list++) {
    int32_t *const reach = search->reaches + list * dimension;
    for (int64_t i = lattice->starts[list]; i < lattice->starts[list + 1]; i++) {
      const int32_t *const offset = lattice->offsets + i * dimension;
      search->steps[i] = place_of(search, offset, 1);
      for (int64_t axis = 0; axis < dimension; axis++)
        reach[axis] = (int32_t)gp_max(reach[axis], gp_max(offset[axis], -offset[axis]));
    }
  }
}

void gp_find_by_offsets(gp_context *context, const gp_graph *graph, const int32_t *positions,
                        const gp_offset_lists *lattice) {
  gp_begin_stage(context, "Finding neighbours", graph->n);
  const int64_t offset_count = lattice->starts[lattice->list_count];
  int64_t cell_count = 1;
  for (int axis = 0; axis < graph->dimension; axis++)
    cell_count *= lattice->sizes[axis];
  offset_search search = {
      .context = context,
      .graph = graph,
      .lattice = lattice,
      .tree = {.tree =
                   gp_build_boxes(context, graph->points, graph->ranks, graph->n, graph->dimension),
               .ranks = graph->ranks,
               .positions = positions},
      .cells = gp_allocate(context, cell_count, sizeof(occupant)),
      .steps = gp_allocate(context, offset_count, sizeof(int64_t)),
      .reaches = gp_allocate_zeros(context, (int64_t)lattice->list_count * graph->dimension,
                                   sizeof(int32_t)),
      .candidate_bytes = (size_t)(offset_count / 4 + 1) * 4 * sizeof(candidate)};
  search.scratch_bytes = (search.candidate_bytes + gp_ball_bytes(graph->k) + 127) / 64 * 64;
  search.scratch = gp_allocate_zeros(context, context->threads, search.scratch_bytes);
  if (gp_failed(context)) return;

  measure_offsets(&search);
  for (int64_t place = 0; place < cell_count; place++)
    search.cells[place] = (occupant){INT32_MAX, 0};
  for (int32_t i = 0; i < graph->n && !gp_should_stop_at(context, i); i++)
    search.cells[place_of(&search, lattice->cells + graph->rows[i], graph->n)] =
        (occupant){graph->ranks[i], positions[i]};
  gp_parallel_for(context, graph->n, 1024, search_points, &search);
  gp_release_boxes(context, &search.tree.tree);
  gp_release(context, search.cells);
  gp_release(context, search.scratch);
}
