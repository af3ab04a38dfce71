/* The exact max-min order: each point is the one farthest from all that came before it.
 *
 * The greatest gap goes first, or the lower index of equals. If nothing within a point's gap would
 * go before it, nothing can narrow that gap any more, so it may be chosen at once, whatever happens
 * elsewhere. Sorting the final gaps gives the order. Choosing a point twice changes nothing, so
 * threads need no locks. Rounds take the gaps above a falling threshold, which keeps the work at
 * O(n log n) in bounded dimension. */
#include "graph/gaps.h"

#include <float.h>
#include <math.h>

#include "graph/packet.h"
#include "graph/subsets.h"

enum { CHAIN_LENGTH = 1024, ROUND_RATIO = 8, MOST_LEAVES_ALONE = 300 };

typedef struct {
  gp_context *context;
  gp_box_tree tree;
  double *gaps;
  double threshold;
  int64_t grain;
  int32_t first;
  double greatest[GP_MOST_PIECES]; /* bounds on the gaps in each piece */
  int32_t *by_rank;
} maxmin_job;

GP_ALWAYS_INLINE double gap_of(const maxmin_job *job, int64_t index) {
  return gp_read_gap(job->gaps + index);
}

/* With `best`, looks for what goes before it within `centre`'s gap; without, narrows those gaps. */
GP_ALWAYS_INLINE void visit_points(const maxmin_job *job, gp_contender centre, gp_contender *best,
                                   int32_t begin, int32_t end, int dimension) {
  const double *const points = job->tree.points;
  const double *const x = points + (int64_t)centre.index * dimension;
  for (int64_t i = begin; i < end; i++) {
    const gp_contender other = {gap_of(job, i), (int32_t)i};
    if (best && !gp_goes_before(other, *best)) continue;
    const double distance = gp_squared_distance(x, points + i * dimension, dimension);
    if (best && distance < centre.gap) *best = other;
    if (!best && distance < (other.gap < centre.gap ? other.gap : centre.gap) && i != centre.index)
      gp_narrow_gap(job->gaps + i, distance);
  }
}

GP_ALWAYS_INLINE void visit_ball(const maxmin_job *job, gp_contender centre, gp_contender *best,
                                 int dimension) {
  const gp_box_tree *const tree = &job->tree;
  const double *const x = tree->points + (int64_t)centre.index * dimension;
  gp_subtree pending[GP_MAX_TREE_DEPTH + 1];
  pending[0] = (gp_subtree){1, 0, tree->n};
  for (int depth = 1; depth > 0;) {
    gp_subtree at = pending[--depth];
    if (gp_squared_distance_to_box(x, gp_box_of(tree, at.node), dimension) >= centre.gap) continue;
    while (at.node < tree->first_leaf) {
      const int32_t middle = gp_middle(at.begin, at.end), axis = tree->split_axis[at.node];
      const double offset = x[axis] - tree->points[(int64_t)middle * dimension + axis];
      const gp_subtree left = {2 * at.node, at.begin, middle};
      const gp_subtree right = {2 * at.node + 1, middle + 1, at.end};
      if (offset * offset < centre.gap) {
        visit_points(job, centre, best, middle, middle + 1, dimension);
        pending[depth++] = offset < 0 ? right : left;
      }
      at = offset < 0 ? left : right;
    }
    visit_points(job, centre, best, at.begin, at.end, dimension);
  }
}

/* Chooses the point if it may be, and otherwise returns one that goes before it. */
GP_ALWAYS_INLINE int32_t try_to_choose(const maxmin_job *job, gp_contender own, int dimension) {
  gp_contender best = own;
  visit_ball(job, own, &best, dimension);
  /* Another thread may have narrowed this gap and then withdrawn its point. */
  if (best.index != own.index || gap_of(job, own.index) != own.gap) return best.index;
  visit_ball(job, own, NULL, dimension);
  double chosen = -own.gap;
  __atomic_store(job->gaps + own.index, &chosen, __ATOMIC_RELEASE);
  return own.index;
}

/* Works until the point is chosen or its gap is within the threshold. A chain too long to remember
 * is found again from its start. */
static void settle_point(const maxmin_job *job, int32_t point) {
  const int dimension = job->tree.dimension;
  int32_t chain[CHAIN_LENGTH];
  chain[0] = point;
  for (int top = 0, steps = 1; top >= 0; steps = (steps + 1) % 16) {
    const gp_contender own = {gap_of(job, chain[top]), chain[top]};
    if (own.gap <= job->threshold) {
      top--;
      continue;
    }
    if (steps == 0 && gp_should_stop(job->context)) return;
    const int32_t next = dimension == 2   ? try_to_choose(job, own, 2)
                         : dimension == 3 ? try_to_choose(job, own, 3)
                                          : try_to_choose(job, own, dimension);
    if (next == own.index) continue;
    top = top + 1 < CHAIN_LENGTH ? top + 1 : 1;
    chain[top] = next;
  }
}

static void settle_piece(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  maxmin_job *const job = data;
  if (job->greatest[begin / job->grain] <= job->threshold) return;
  for (int64_t i = begin, settled = 0; i < end; i++) {
    if (gap_of(job, i) <= job->threshold) continue;
    if (++settled % 16 == 0 && gp_should_stop(job->context)) return;
    settle_point(job, (int32_t)i);
  }
  double greatest = 0;
  int64_t chosen = 0;
  for (int64_t i = begin; i < end; i++) {
    const double gap = gap_of(job, i);
    greatest = gap > greatest ? gap : greatest;
    chosen += gap < -job->threshold && gap >= -ROUND_RATIO * job->threshold;
  }
  job->greatest[begin / job->grain] = greatest;
  gp_advance(job->context, chosen);
}

static void settle_in_rounds(maxmin_job *job) {
  do {
    job->threshold = 0;
    for (int piece = 0; piece < GP_MOST_PIECES; piece++)
      job->threshold = fmax(job->threshold, job->greatest[piece] / ROUND_RATIO);
    gp_parallel_for(job->context, job->tree.n, job->grain, settle_piece, job);
  } while (job->threshold > 0 && !gp_failed(job->context));
}

static void open_gaps(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  maxmin_job *const job = data;
  const int64_t dimension = job->tree.dimension;
  double greatest = 0;
  for (int64_t i = begin; i < end; i++) {
    job->by_rank[i] = (int32_t)i;
    job->gaps[i] = gp_squared_distance(job->tree.points + job->first * dimension,
                                       job->tree.points + i * dimension, (int)dimension);
    greatest = fmax(greatest, job->gaps[i]);
  }
  job->greatest[begin / job->grain] = greatest;
}

static int32_t nearest_to_centroid(const double *points, int32_t n, int dimension,
                                   double *centroid) {
  for (int64_t i = 0; i < n; i++)
    for (int axis = 0; axis < dimension; axis++)
      centroid[axis] += points[i * dimension + axis] - points[axis];
  for (int axis = 0; axis < dimension; axis++)
    centroid[axis] = points[axis] + centroid[axis] / n;

  int32_t nearest = 0;
  double least = INFINITY;
  for (int32_t i = 0; i < n; i++) {
    const double distance =
        gp_squared_distance(centroid, points + (int64_t)i * dimension, dimension);
    if (distance < least) {
      least = distance;
      nearest = i;
    }
  }
  return nearest;
}

void gp_maxmin_ranks(gp_context *context, const double *points, int32_t n, int dimension,
                     int32_t *ranks) {
  maxmin_job job = {context, gp_build_boxes(context, points, NULL, n, dimension),
                    .grain = gp_grain_for(n)};
  job.gaps = gp_allocate(context, n, sizeof(double));
  job.by_rank = gp_allocate(context, n, sizeof(int32_t));
  double *const centroid = gp_allocate_zeros(context, dimension, sizeof(double));
  if (gp_failed(context)) return;
  job.first = nearest_to_centroid(points, n, dimension, centroid);
  gp_parallel_for(context, n, job.grain, open_gaps, &job);
  job.gaps[job.first] = -DBL_MAX;

  gp_begin_stage(context, "Choosing the farthest points", n);
  if (gp_use_packets(context, &job.tree, MOST_LEAVES_ALONE))
    gp_choose_in_batches(context, &job.tree, job.gaps);
  else
    settle_in_rounds(&job);
  gp_release_boxes(context, &job.tree);
  if (gp_failed(context)) return;

  gp_arrange_tree(context, job.gaps, job.by_rank, n, 1, false); /* a tree on a line is sorted */
  gp_scatter(context, job.by_rank, NULL, 0, n, ranks);
  gp_release(context, job.gaps);
  gp_release(context, job.by_rank);
}
