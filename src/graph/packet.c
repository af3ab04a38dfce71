#include "graph/packet.h"

static int32_t count_leaves_within(const gp_box_tree *tree, int32_t node, const double *x,
                                   double radius) {
  if (!(gp_squared_distance_to_box(x, gp_box_of(tree, node), tree->dimension) < radius)) return 0;
  if (node >= tree->first_leaf) return 1;
  return count_leaves_within(tree, 2 * node, x, radius) +
         count_leaves_within(tree, 2 * node + 1, x, radius);
}

/* How many leaves a search meets that reaches about as far as its own leaf does: a few on a
 * surface, however many axes it has, and most of them in a cloud of 20 dimensions. It is a
 * geometric mean over some leaves, so that outliers count for little. */
static double leaves_met(const gp_box_tree *tree) {
  enum { SAMPLES = 23 };
  const int dimension = tree->dimension;
  double logarithms = 0;
  for (int64_t sample = 0; sample < SAMPLES; sample++) {
    const int64_t leaf = tree->first_leaf + (2 * sample + 1) * tree->first_leaf / SAMPLES / 2;
    int32_t begin = 0, end = 0;
    gp_node_range(tree->n, (int32_t)leaf, &begin, &end);
    const double *const x = tree->points + (int64_t)begin * dimension;
    double radius = 0;
    for (int64_t i = begin; i < end; i++)
      radius += gp_squared_distance(x, tree->points + i * dimension, dimension) / (end - begin);
    logarithms += log(fmax(count_leaves_within(tree, 1, x, radius), 1));
  }
  return exp(logarithms / SAMPLES);
}

static void round_points(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const gp_box_tree *const tree = data;
  const int64_t dimension = tree->dimension, quarter = tree->n / 4 * dimension;
  for (int64_t axis = 0; axis < dimension; axis++) {
    const double *const x = tree->points + axis;
    const double a = x[quarter], b = x[2 * quarter], c = x[3 * quarter];
    const double median = fmax(fmin(a, b), fmin(fmax(a, b), c));
    for (int64_t i = begin; i < end; i++)
      tree->rounded[i * dimension + axis] = (float)(x[i * dimension] - median);
  }
}

bool gp_use_packets(gp_context *context, gp_box_tree *tree, double most_leaves) {
  if (tree->dimension < 5 || gp_failed(context) || leaves_met(tree) <= most_leaves) return false;
  tree->rounded = gp_allocate(context, (int64_t)tree->n * tree->dimension, sizeof(float));
  gp_parallel_for(context, tree->n, 512, round_points, tree);
  return true;
}

void gp_place_in_packet(gp_packet *packet, int slot, const gp_box_tree *tree, int64_t index) {
  const int64_t dimension = tree->dimension;
  float *const rounded = (void *)(packet->coordinates + dimension * GP_PACKET_SIZE);
  double squares = 0;
  for (int64_t axis = 0; axis < dimension; axis++) {
    const float x = tree->rounded[index * dimension + axis];
    packet->coordinates[axis * GP_PACKET_SIZE + slot] = tree->points[index * dimension + axis];
    rounded[axis * GP_PACKET_SIZE + slot] = x;
    squares += (double)x * x;
  }
  packet->slack[slot] = 0x1p-22 * sqrt(squares) + 1e-18;
  packet->stretch = 1 + 0x1p-23 * (double)(dimension + 8);
}
