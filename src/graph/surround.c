/* The observations that a new point is predicted from.
 *
 * Deep in a gap the nearest observations all lie on one edge, and say little about the others or
 * about the slope behind it. So the search goes outwards past the k nearest, and gives the places
 * of up to two thirds of them to
 *
 *   those that it can still see. An observation in view at distance r casts a shadow: at distance
 *   r' it hides the directions within `aperture` * r' / r of its own;
 *
 *   k / 4 of the hidden ones, spread evenly over the logarithm of their rank up to DEPTH * k. */
#include "graph/surround.h"

#include <math.h>

enum { QUEUE_CAPACITY = 1 << 15, DEPTH = 12, COMPASS_SIDE = 16 };

/* A subtree, or the one point `begin` if `node` is ONE_POINT. */
typedef struct {
  union {
    double distance; /* squared */
    uint64_t key;    /* in the same order, and quicker to compare */
  };
  int32_t node, begin, end;
} entry;

enum { ONE_POINT = INT32_MAX };

typedef struct {
  gp_context *context;
  const gp_surround_request *request;
  gp_box_tree tree;
  const int32_t *rows;
  int32_t *folds, *node_folds; /* by place in the tree; and each node's, if it has only one, or 0 */
  entry *queues;
  double *scratch;
} surround_job;

typedef struct {
  const gp_box_tree *tree;
  const double *x;
  const int32_t *folds, *node_folds; /* NULL unless the points of `own_fold` are left out */
  int32_t own_fold;
  double aperture;
  entry *queue; /* a binary heap, from index 1 */
  int32_t queued, shadow_count;
  double *shadows; /* for each: a unit vector, then aperture / r */
  double *direction;
  uint16_t last_to_hide[COMPASS_SIDE * COMPASS_SIDE]; /* a shadow for each cell of directions */
} search;

/* Among equals the deepest comes first, so that many copies of one location cost little. */
static inline bool comes_before(entry a, entry b) {
  return a.key < b.key + (a.node > b.node);
}

static inline bool is_left_out(const search *s, int32_t point) {
  return s->folds && s->folds[point] == s->own_fold;
}

static inline void push(search *s, entry item) {
  if (s->queued + 1 == QUEUE_CAPACITY) s->queued -= QUEUE_CAPACITY / 4; /* the heap's far end */
  int32_t slot = ++s->queued;
  for (; slot > 1 && comes_before(item, s->queue[slot / 2]); slot /= 2)
    s->queue[slot] = s->queue[slot / 2];
  s->queue[slot] = item;
}

static inline entry pop(search *s) {
  entry *const queue = s->queue;
  const int64_t last = --s->queued;
  const entry first = queue[1], item = queue[last + 1];
  queue[last + 1].key = UINT64_MAX; /* so that an only child is chosen */
  entry *slot = queue + 1;
  for (int64_t child = 2; child <= last; slot = queue + child, child *= 2) {
    child += queue[child + 1].key < queue[child].key;
    if (!comes_before(queue[child], item)) break;
    *slot = queue[child];
  }
  *slot = item;
  return first;
}

GP_ALWAYS_INLINE bool is_in_shadow(const search *s, int64_t index, double radius, double slack,
                                   int dimension) {
  const double *const shadow = s->shadows + index * (dimension + 1);
  const double width = shadow[dimension] * radius - slack;
  return gp_squared_distance(s->direction, shadow, dimension) < width * fabs(width);
}

GP_ALWAYS_INLINE int64_t compass_cell(double component) {
  return fabs(component) < 1 ? (int64_t)((component + 1) * (COMPASS_SIDE / 2.0 - 0.01)) : 0;
}

/* Whether all that is at least `radius` away and within `slack` of y's direction is in a shadow.
 * Leaves that direction in s->direction. */
GP_ALWAYS_INLINE bool is_hidden(search *s, const double *y, double radius, double slack,
                                int dimension) {
  const double inverse = 1 / sqrt(gp_squared_distance(s->x, y, dimension));
  for (int axis = 0; axis < dimension; axis++)
    s->direction[axis] = (y[axis] - s->x[axis]) * inverse;
  uint16_t *const likely = s->last_to_hide + compass_cell(s->direction[0]) * COMPASS_SIDE +
                           compass_cell(s->direction[dimension > 1]);
  if (*likely < s->shadow_count && is_in_shadow(s, *likely, radius, slack, dimension)) return true;
  for (int32_t i = 0; i < s->shadow_count; i++) {
    if (!is_in_shadow(s, i, radius, slack, dimension)) continue;
    *likely = (uint16_t)i;
    return true;
  }
  return false;
}

/* If the point is in view, it casts a shadow. */
GP_ALWAYS_INLINE bool comes_into_view(search *s, entry at, int dimension) {
  const double radius = sqrt(at.distance);
  if (radius == 0 ||
      is_hidden(s, s->tree->points + (int64_t)at.begin * dimension, radius, 0, dimension))
    return false;
  double *const shadow = s->shadows + (int64_t)s->shadow_count++ * (dimension + 1);
  for (int axis = 0; axis < dimension; axis++)
    shadow[axis] = s->direction[axis];
  shadow[dimension] = s->aperture / radius;
  return true;
}

/* Judged by its median point and a third of its diagonal, which is enough to find an edge. */
GP_ALWAYS_INLINE bool subtree_is_hidden(search *s, entry at, int dimension) {
  const double *const box = gp_box_of(s->tree, at.node);
  const double *const median = s->tree->points + (int64_t)gp_middle(at.begin, at.end) * dimension;
  const double slack = sqrt(gp_squared_distance(box, box + dimension, dimension) / at.distance) / 3;
  return is_hidden(s, median, sqrt(at.distance), slack, dimension);
}

GP_ALWAYS_INLINE void push_subtree(search *s, int32_t node, int32_t begin, int32_t end,
                                   int dimension) {
  if (s->folds && s->node_folds[node] == s->own_fold) return;
  push(s, (entry){{gp_squared_distance_to_box(s->x, gp_box_of(s->tree, node), dimension)},
                  node,
                  begin,
                  end});
}

GP_ALWAYS_INLINE void open_subtree(search *s, entry at, int dimension) {
  const gp_box_tree *const tree = s->tree;
  if (at.node < tree->first_leaf) {
    const int32_t middle = gp_middle(at.begin, at.end), left = 2 * at.node;
    push_subtree(s, left, at.begin, middle, dimension);
    push_subtree(s, left + 1, middle + 1, at.end, dimension);
    at.begin = middle;
    at.end = middle + 1;
  }
  for (int32_t i = at.begin; i < at.end; i++) {
    const double *const y = tree->points + (int64_t)i * dimension;
    if (!is_left_out(s, i))
      push(s, (entry){{gp_squared_distance(s->x, y, dimension)}, ONE_POINT, i, i + 1});
  }
}

/* Lists the k nearest, with the indices of those in view complemented. */
GP_ALWAYS_INLINE void find_nearest(search *s, int32_t k, int32_t *taken, int dimension) {
  s->queued = s->shadow_count = 0;
  push(s, (entry){{0}, 1, 0, s->tree->n});
  for (int32_t count = 0; count < k;) {
    const entry at = pop(s);
    if (at.node == ONE_POINT)
      taken[count++] = comes_into_view(s, at, dimension) ? ~at.begin : at.begin;
    else
      open_subtree(s, at, dimension);
  }
}

/* Each further point replaces the farthest of the nearest that is hidden. */
GP_ALWAYS_INLINE void surround(search *s, int32_t k, int32_t *taken, int dimension) {
  find_nearest(s, k, taken, dimension);
  const double growth = pow(DEPTH, 4.0 / k), last_sample = (double)DEPTH * k;
  double passed = k, next_sample = k;
  for (int32_t slot = k - 1; s->queued > 0;) {
    while (slot > k / 3 && taken[slot] < 0)
      slot--;
    const entry at = pop(s);
    const bool sampling = next_sample < last_sample;
    /* No two directions are more than 2 apart, so the first shadow ends by hiding everything. */
    const bool dark = s->shadow_count == 0 || s->shadows[dimension] * sqrt(at.distance) > 2;
    if (slot <= k / 3 || (dark && !sampling)) break;
    const int32_t size = at.end - at.begin;
    if (at.node == ONE_POINT) {
      if (!dark && comes_into_view(s, at, dimension)) {
        taken[slot--] = at.begin;
        continue;
      }
    } else if ((sampling && size > 2 * (growth - 1) * passed) ||
               (!dark && !subtree_is_hidden(s, at, dimension))) {
      open_subtree(s, at, dimension);
      continue;
    }
    passed += size;
    if (!sampling || passed < next_sample || is_left_out(s, gp_middle(at.begin, at.end))) continue;
    taken[slot--] = gp_middle(at.begin, at.end);
    next_sample *= growth;
  }
}

static int64_t scratch_length(const surround_job *job) {
  return ((int64_t)job->request->k + 1) * (job->tree.dimension + 1) + 16;
}

static void surround_range(void *data, int64_t begin, int64_t end, int thread) {
  const surround_job *const job = data;
  const gp_surround_request *const request = job->request;
  const int dimension = job->tree.dimension;
  const int32_t k = request->k;
  search s = {.tree = &job->tree,
              .folds = job->folds,
              .node_folds = job->node_folds,
              .aperture = request->aperture,
              .queue = job->queues + (int64_t)thread * QUEUE_CAPACITY,
              .direction = job->scratch + thread * scratch_length(job)};
  s.shadows = s.direction + dimension;
  for (int64_t target = begin; target < end; target++) {
    int32_t *const taken = request->neighbors + target * k;
    s.x = request->targets + target * dimension;
    if (s.folds) s.own_fold = request->target_folds[target];
    if (dimension == 2)
      surround(&s, k, taken, 2);
    else if (dimension == 3)
      surround(&s, k, taken, 3);
    else
      surround(&s, k, taken, dimension);
    for (int32_t j = 0; j < k; j++)
      taken[j] = job->rows[taken[j] < 0 ? ~taken[j] : taken[j]];
  }
  gp_advance(job->context, end - begin);
}

static int32_t mark_folds(surround_job *job, int32_t node, int32_t begin, int32_t end) {
  int32_t fold = begin < end ? job->folds[begin] : 0;
  if (node < job->tree.first_leaf) {
    const int32_t middle = gp_middle(begin, end);
    const int32_t left = mark_folds(job, 2 * node, begin, middle);
    const int32_t right = mark_folds(job, 2 * node + 1, middle + 1, end);
    if (left != fold || right != fold || job->folds[middle] != fold) fold = 0;
  } else {
    for (int32_t i = begin; i < end; i++)
      if (job->folds[i] != fold) fold = 0;
  }
  return job->node_folds[node] = fold;
}

static void arrange_folds(surround_job *job) {
  job->folds = gp_allocate(job->context, job->tree.n, sizeof(int32_t));
  job->node_folds = gp_allocate(job->context, 2 * (int64_t)job->tree.first_leaf, sizeof(int32_t));
  if (gp_failed(job->context)) return;
  for (int32_t i = 0; i < job->tree.n; i++)
    job->folds[i] = job->request->folds[job->rows[i]];
  mark_folds(job, 1, 0, job->tree.n);
}

gp_known_points gp_arrange_known(gp_context *context, const double *points, int32_t n,
                                 int dimension) {
  const int64_t length = (int64_t)n * dimension;
  double *const arranged = gp_allocate(context, length, sizeof(double));
  int32_t *const rows = gp_allocate(context, n, sizeof(int32_t));
  if (gp_failed(context)) return (gp_known_points){.tree.dimension = dimension};
  for (int64_t i = 0; i < length; i++)
    arranged[i] = points[i] + 0.0;
  for (int32_t row = 0; row < n; row++)
    rows[row] = row;
  gp_arrange_tree(context, arranged, rows, n, dimension, true);
  return (gp_known_points){gp_build_boxes(context, arranged, NULL, n, dimension), rows};
}

void gp_find_surroundings(gp_context *context, const gp_known_points *known,
                          const gp_surround_request *request) {
  surround_job job = {context, request, known->tree, .rows = known->rows};
  job.queues = gp_allocate(context, (int64_t)context->threads * QUEUE_CAPACITY, sizeof(entry));
  job.scratch = gp_allocate(context, context->threads * scratch_length(&job), sizeof(double));
  if (request->folds) arrange_folds(&job);
  gp_begin_stage(context, "Finding the observations to predict from", request->count);
  gp_parallel_for(context, request->count, 16, surround_range, &job);
}
