/* The Voronoi cells that lines cross, found without the diagram.
 *
 * Less t^2, the squared distance from a point to the line's place t is linear in t, so the cells
 * are the lower envelope of those lines. Where two known cells are equally near, either they meet
 * or the nearest point is a new cell between them. That is two searches of the tree for a cell. */
#include "graph/surround.h"
#include "indirect/indirect.h"

#include <string.h>

enum { MOST_PENDING = 64, CROSSINGS_IN_BATCH = 1 << 22, CELLS_OF_MARGIN = 8 };

typedef struct {
  int32_t index; /* in the tree */
  double distance;
} nearest;

/* R has checked the bound, which is here for the analyser. */
static int dimension_of(const gp_box_tree *tree) {
  return tree->dimension < GP_MOST_LINE_DIMENSIONS ? tree->dimension : GP_MOST_LINE_DIMENSIONS;
}

/* Replaces `best` by any point of the subtree that is nearer to x. Distances are squared. */
static void find_nearer(const gp_box_tree *tree, gp_subtree at, const double *x, nearest *best) {
  const int dimension = dimension_of(tree);
  const int32_t middle = gp_middle(at.begin, at.end);
  const bool is_leaf = at.node >= tree->first_leaf;
  if (gp_squared_distance_to_box(x, gp_box_of(tree, at.node), dimension) >= best->distance) return;
  for (int64_t i = is_leaf ? at.begin : middle; i < (is_leaf ? at.end : middle + 1); i++) {
    const double distance = gp_squared_distance(x, tree->points + i * dimension, dimension);
    if (distance < best->distance) *best = (nearest){(int32_t)i, distance};
  }
  if (is_leaf) return;
  const gp_subtree children[] = {{2 * at.node, at.begin, middle},
                                 {2 * at.node + 1, middle + 1, at.end}};
  const int32_t axis = tree->split_axis[at.node];
  const bool side = x[axis] > tree->points[(int64_t)middle * dimension + axis];
  find_nearer(tree, children[side], x, best);
  find_nearer(tree, children[!side], x, best);
}

typedef struct {
  int32_t index;        /* -1 if there is none */
  double along, across; /* its t, and its squared distance from the line */
} cell;

static void place_on_line(const gp_line *line, double t, double *x) {
  for (int axis = 0; axis < GP_MOST_LINE_DIMENSIONS; axis++)
    x[axis] = line->origin[axis] + t * line->direction[axis];
}

/* That of the point nearest to the place t, if it is nearer than the squared distance `bound`. */
static cell cell_at(const gp_box_tree *tree, const gp_line *line, double t, double bound) {
  double x[GP_MOST_LINE_DIMENSIONS];
  place_on_line(line, t, x);
  nearest best = {-1, bound};
  find_nearer(tree, (gp_subtree){1, 0, tree->n}, x, &best);
  if (best.index < 0) return (cell){.index = -1};
  const double *const point = tree->points + (int64_t)best.index * dimension_of(tree);
  double along = 0;
  for (int axis = 0; axis < dimension_of(tree); axis++)
    along += (point[axis] - line->origin[axis]) * line->direction[axis];
  place_on_line(line, along, x);
  return (cell){best.index, along, gp_squared_distance(x, point, dimension_of(tree))};
}

/* Fills in up to `room` of the crossings, and gives their number; or room + 1 if there are more.
 * `along` rises from each cell to the next, so none is met twice, whatever the ties. */
static int32_t cross(const gp_box_tree *tree, const gp_line *line, int32_t room, int32_t *indices,
                     double *exits) {
  cell here = cell_at(tree, line, line->begin, INFINITY), pending[MOST_PENDING];
  pending[0] = cell_at(tree, line, line->end, INFINITY);
  int32_t count = 0, waiting = pending[0].along > here.along;
  for (double entry = line->begin; entry < line->end;) {
    double exit = line->end;
    if (waiting > 0) {
      const cell next = pending[waiting - 1];
      exit =
          (here.along + next.along + (next.across - here.across) / (next.along - here.along)) / 2;
      exit = fmin(fmax(exit, entry), line->end);
      const double gap = exit - here.along;
      const cell between = cell_at(tree, line, exit, (gap * gap + here.across) * (1 - 1e-12));
      if (between.index >= 0 && between.along > here.along && between.along < next.along) {
        waiting -= waiting == MOST_PENDING; /* it will be found again */
        pending[waiting++] = between;
        continue;
      }
    }
    /* A corner that is only touched has no share. */
    if (exit - entry > 1e-12 * (line->end - line->begin) || exit == line->end) {
      if (count == room) return room + 1;
      indices[count] = here.index;
      exits[count++] = entry = exit;
    }
    if (waiting > 0) here = pending[--waiting];
  }
  return count;
}

/* Whether some point of the subtree lies behind the line's origin. */
static bool has_point_behind(const gp_box_tree *tree, gp_subtree at, const gp_line *line) {
  const int dimension = dimension_of(tree);
  const double *const box = gp_box_of(tree, at.node);
  const int32_t middle = gp_middle(at.begin, at.end);
  const bool is_leaf = at.node >= tree->first_leaf;
  double least = 0;
  for (int axis = 0; axis < dimension; axis++)
    least += (box[axis + (line->direction[axis] < 0) * dimension] - line->origin[axis]) *
             line->direction[axis];
  if (least >= 0) return false;
  for (int64_t i = is_leaf ? at.begin : middle; i < (is_leaf ? at.end : middle + 1); i++) {
    double along = 0;
    for (int axis = 0; axis < dimension; axis++)
      along += (tree->points[i * dimension + axis] - line->origin[axis]) * line->direction[axis];
    if (along < 0) return true;
  }
  return !is_leaf &&
         (has_point_behind(tree, (gp_subtree){2 * at.node, at.begin, middle}, line) ||
          has_point_behind(tree, (gp_subtree){2 * at.node + 1, middle + 1, at.end}, line));
}

/* Whether the place t is outside the points' convex hull, and farther from the nearest of them than
 * the next few cells are deep. */
static bool is_far_outside(const gp_box_tree *tree, const gp_line *line, double t) {
  const int dimension = dimension_of(tree);
  const double *const point =
      tree->points + (int64_t)cell_at(tree, line, t, INFINITY).index * dimension;
  gp_line inwards = {0};
  place_on_line(line, t, inwards.origin);
  const double gap = sqrt(gp_squared_distance(point, inwards.origin, dimension));
  for (int axis = 0; gap > 0 && axis < dimension; axis++)
    inwards.direction[axis] = (point[axis] - inwards.origin[axis]) / gap;
  if (gap == 0 || has_point_behind(tree, (gp_subtree){1, 0, tree->n}, &inwards)) return false;
  int32_t indices[CELLS_OF_MARGIN];
  double exits[CELLS_OF_MARGIN];
  inwards.begin = gap;
  inwards.end = 2 * gap;
  const double *const box = gp_box_of(tree, 1);
  return gap * gap > gp_squared_distance(box, box + dimension, dimension) / 4 ||
         cross(tree, &inwards, CELLS_OF_MARGIN, indices, exits) > CELLS_OF_MARGIN;
}

typedef struct {
  const gp_lines_request *request;
  gp_known_points known;
  gp_crossings *results;
  int64_t first, room; /* the batch's first line, and the crossings that each may have */
  int32_t *indices;
  double *exits;
} batch;

static void cross_lines(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const batch *const job = data;
  const gp_box_tree *const tree = &job->known.tree;
  for (int64_t i = begin; i < end; i++) {
    const gp_line *const line = job->request->lines + job->first + i;
    const double far_end = job->request->nominal_ends[job->first + i];
    gp_crossings *const result = job->results + job->first + i;
    *result =
        (gp_crossings){.rows = job->indices + i * job->room, .exits = job->exits + i * job->room};
    if (!(line->begin < line->end)) continue;
    result->count = cross(tree, line, (int32_t)job->room, result->rows, result->exits);
    result->outside =
        is_far_outside(tree, line, line->begin) || is_far_outside(tree, line, far_end);
  }
}

/* Moves a batch's crossings to memory of their own size. */
static void keep_batch(gp_context *context, const batch *job, int64_t lines, int64_t total) {
  int32_t *rows = gp_allocate(context, total + 1, sizeof(int32_t));
  double *exits = gp_allocate(context, total + 1, sizeof(double));
  for (int64_t i = 0; i < lines && !gp_failed(context); i++) {
    gp_crossings *const result = job->results + job->first + i;
    for (int32_t at = 0; at < result->count; at++)
      rows[at] = job->known.rows[result->rows[at]];
    result->exits = memcpy(exits, result->exits, (size_t)result->count * sizeof(double));
    result->rows = rows;
    rows += result->count;
    exits += result->count;
  }
}

gp_crossings *gp_cross_cells(gp_context *context, const gp_lines_request *request) {
  batch job = {request, gp_arrange_known(context, request->points, request->n, request->dimension),
               gp_allocate(context, request->count, sizeof(gp_crossings)), .room = 256};
  gp_begin_stage(context, "Tracing", request->count);
  while (job.first < request->count && !gp_failed(context)) {
    const int64_t lines =
        gp_min(request->count - job.first, gp_ceil_div(CROSSINGS_IN_BATCH, job.room));
    job.indices = gp_allocate(context, lines * job.room, sizeof(int32_t));
    job.exits = gp_allocate(context, lines * job.room, sizeof(double));
    gp_parallel_for(context, lines, 16, cross_lines, &job);
    int64_t total = 0, most = 0;
    for (int64_t i = 0; i < lines && !gp_failed(context); i++) {
      total += job.results[job.first + i].count;
      most = gp_max(most, job.results[job.first + i].count);
    }
    if (most > job.room) {
      job.room = gp_min(4 * job.room, request->n);
    } else {
      keep_batch(context, &job, lines, total);
      job.first += lines;
      gp_advance(context, lines);
    }
    gp_release(context, job.indices);
    gp_release(context, job.exits);
  }
  return job.results;
}
