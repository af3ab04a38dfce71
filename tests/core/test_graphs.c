/* Orders and neighbours against brute force, and the same graph on every platform. */
#include "harness.h"

#include <math.h>

enum { SIDE = 40, POINTS = SIDE * SIDE };

typedef struct {
  const char *name;
  int32_t dimension;
  bool lattice;
  gp_order_method method;
  double checksum; /* part of the saved format */
} graph_case;

static const graph_case cases[] = {
    {"a line in tree order", 1, false, GP_ORDER_TREE, 3961521233117042.0},
    {"a plane in tree order", 2, false, GP_ORDER_TREE, 2761184263816263.0},
    {"a cube in level order", 3, false, GP_ORDER_LEVEL, 3309650516911724.0},
    {"five dimensions in max-min order", 5, false, GP_ORDER_MAXMIN, 2147287603133470.0},
    {"twelve dimensions in tree order", 12, false, GP_ORDER_TREE, 4053936332658947.0},
    {"a lattice in tree order", 2, true, GP_ORDER_TREE, 1701725004209250.0},
    {"a lattice in max-min order", 2, true, GP_ORDER_MAXMIN, 3917707344711514.0}};

/* Its distances tie or nearly tie, so a fused multiply-add would choose other neighbours. */
static double *lattice(gp_context *context) {
  double *const locations = new_doubles(context, (int64_t)2 * POINTS);
  for (int row = 0; row < POINTS; row++) {
    const int across = row % SIDE, up = row / SIDE;
    locations[row] = across * 0.1;
    locations[POINTS + row] = up * 0.1;
  }
  return locations;
}

static double squared_distance(const gp_graph *graph, int64_t a, int64_t b) {
  const int64_t dimension = graph->dimension;
  double sum = 0;
  for (int axis = 0; axis < dimension; axis++) {
    const double step = graph->points[a * dimension + axis] - graph->points[b * dimension + axis];
    const volatile double square = step * step; /* rounded before it is added */
    sum += square;
  }
  return sum;
}

static void expect_points_of_rows(const gp_graph *graph, const double *locations) {
  for (int64_t position = 0; position < graph->n; position++)
    for (int64_t axis = 0; axis < graph->dimension; axis++)
      expect(graph->points[position * graph->dimension + axis] ==
                 locations[axis * graph->n + graph->rows[position]],
             "a position holds the location of its row");
}

/* Equal distances go to the lower rank. */
static int32_t take_nearest(const gp_graph *graph, double *distances) {
  int32_t best = 0;
  for (int32_t other = 1; other < graph->n; other++)
    if (distances[other] < distances[best] ||
        (distances[other] == distances[best] && graph->ranks[other] < graph->ranks[best]))
      best = other;
  distances[best] = INFINITY;
  return best;
}

static void expect_nearest_neighbors(gp_context *context, const gp_graph *graph) {
  double *const distances = new_doubles(context, graph->n);
  for (int32_t position = graph->n0; position < graph->n; position++) {
    for (int32_t other = 0; other < graph->n; other++) {
      const bool precedes = graph->ranks[other] < graph->ranks[position];
      distances[other] = precedes ? squared_distance(graph, position, other) : INFINITY;
    }
    for (int32_t j = 0; j < graph->k; j++)
      expect(gp_neighbors_of(graph, position)[j] == take_nearest(graph, distances),
             "a neighbour is the nearest preceding point that is left");
  }
}

static void expect_maxmin_order(gp_context *context, const gp_graph *graph) {
  int32_t *const position_of_rank = new_integers(context, graph->n);
  double *const gaps = new_doubles(context, graph->n);
  for (int32_t position = 0; position < graph->n; position++) {
    position_of_rank[graph->ranks[position]] = position;
    gaps[position] = INFINITY;
  }
  for (int32_t rank = 1; rank < graph->n; rank++) {
    double widest = 0;
    for (int32_t other = 0; other < graph->n; other++) {
      gaps[other] = fmin(gaps[other], squared_distance(graph, other, position_of_rank[rank - 1]));
      widest = fmax(widest, gaps[other]);
    }
    expect(gaps[position_of_rank[rank]] == widest, "a point is the farthest from those before it");
  }
}

static void test_graph(const graph_case *test) {
  begin_case("%s", test->name);
  gp_context context = new_context(1, GP_BASELINE);
  const gp_graph sizes = {.n = POINTS, .n0 = 20, .k = 11, .dimension = test->dimension};
  const double *const locations =
      test->lattice ? lattice(&context)
                    : random_doubles(&context, (int64_t)POINTS * test->dimension, 1);
  const gp_graph graph = new_graph(&context, locations, test->method, sizes);
  expect(gp_check_graph(&context, &graph) == GP_INTACT, "the invariants hold");
  expect_points_of_rows(&graph, locations);
  expect_nearest_neighbors(&context, &graph);
  if (test->method == GP_ORDER_MAXMIN) expect_maxmin_order(&context, &graph);
  expect_close(graph.checksum, test->checksum, 0, "the checksum");
  end_case(&context);
}

/* Large enough for every stage to have several pieces. */
static void test_large_graph(int threads) {
  begin_case("a large graph on %d threads", threads);
  gp_context context = new_context(threads, GP_BASELINE);
  const gp_graph sizes = {.n = 100000, .n0 = 8, .k = 5, .dimension = 2};
  const double *const locations = random_doubles(&context, (int64_t)sizes.n * sizes.dimension, 2);
  const gp_graph graph = new_graph(&context, locations, GP_ORDER_TREE, sizes);
  expect(gp_check_graph(&context, &graph) == GP_INTACT, "the invariants hold");
  expect_close(graph.checksum, 1674300370501056.0, 0, "the checksum");
  end_case(&context);
}

void test_graphs(void) {
  for (int i = 0; i < COUNT_OF(cases); i++)
    test_graph(cases + i);
  test_large_graph(1);
  test_large_graph(2);
}
