/* Tiles whose targets can share neighbours.
 *
 * Space is halved along each axis in turn, until a box is small beside the distance at which the
 * known points around it become a crowd. So tiles are small among dense data and large in a gap.
 * Each reaches a little way over those next to it, where its share of a target fades to 0. */
#include "graph/surround.h"

#include <math.h>
#include <string.h>

/* With 4 / 3 of the neighbours, these make a map at least as accurate as each target's own do. */
static const double OVERLAP = 0.35;  /* beyond each face, in half sides */
static const double CLEARANCE = 2.3; /* the radius that holds no crowd, in half diagonals */

enum { AXES = GP_MOST_TILE_DIMENSIONS };

/* In lattice units, where halving is exact. */
typedef struct {
  double centre[AXES], half[AXES];
} box;

typedef struct {
  gp_context *context;
  const gp_box_tree *known;
  int32_t crowd;
  double origin[AXES], unit[AXES]; /* of the lattice */
  double *places;                  /* count x dimension: the targets on the lattice */
  int32_t *order, count;           /* a box's targets come first */
  gp_tiles tiles;
  int64_t tile_room, entry_room;
} cover;

/* How many known points are within a squared radius of x, as far as just over `most`. */
static int32_t count_within(const gp_box_tree *tree, const double *x, double radius, int32_t most) {
  const int dimension = tree->dimension;
  gp_subtree pending[GP_MAX_TREE_DEPTH + 2];
  pending[0] = (gp_subtree){1, 0, tree->n};
  int32_t count = 0;
  for (int depth = 1; depth > 0 && count <= most;) {
    gp_subtree at = pending[--depth];
    if (gp_squared_distance_to_box(x, gp_box_of(tree, at.node), dimension) > radius) continue;
    if (at.node < tree->first_leaf) {
      const int32_t middle = gp_middle(at.begin, at.end);
      pending[depth++] = (gp_subtree){2 * at.node, at.begin, middle};
      pending[depth++] = (gp_subtree){2 * at.node + 1, middle + 1, at.end};
      at.begin = middle;
      at.end = middle + 1;
    }
    for (int64_t i = at.begin; i < at.end; i++)
      count += gp_squared_distance(x, tree->points + i * dimension, dimension) <= radius;
  }
  return count;
}

/* Also gives its `centre`. Around copies of one location, halving ends with the digits. */
static bool is_tile(const cover *c, const box *at, double *centre) {
  double diagonal = 0, size = 0;
  for (int axis = 0; axis < c->known->dimension; axis++) {
    const double offset = at->centre[axis] * c->unit[axis], half = at->half[axis] * c->unit[axis];
    centre[axis] = c->origin[axis] + offset;
    diagonal += half * half;
    size = fmax(size, fmax(fabs(offset), fabs(c->origin[axis])));
  }
  return sqrt(diagonal) <= 0x1p-48 * size || diagonal < 1e-300 ||
         count_within(c->known, centre, CLEARANCE * CLEARANCE * diagonal, c->crowd) <= c->crowd;
}

static void *enlarged(gp_context *context, void *old, int64_t used, int64_t room, size_t size) {
  void *const larger = gp_allocate(context, room, size);
  if (larger && used > 0) memcpy(larger, old, (size_t)used * size);
  gp_release(context, old);
  return larger;
}

static void make_room(cover *c, int32_t entries) {
  gp_tiles *const tiles = &c->tiles;
  const int64_t count = tiles->count, used = tiles->entry_count;
  if (used + entries > INT32_MAX) gp_fail(c->context, GP_OVERFLOW);
  if (count == c->tile_room) {
    const size_t point = (size_t)c->known->dimension * sizeof(double);
    c->tile_room = 2 * count + 256;
    tiles->centres = enlarged(c->context, tiles->centres, count, c->tile_room, point);
    tiles->ends = enlarged(c->context, tiles->ends, count, c->tile_room, sizeof(int32_t));
  }
  if (!tiles->targets || used + entries > c->entry_room) {
    c->entry_room = 2 * (used + c->count);
    tiles->targets = enlarged(c->context, tiles->targets, used, c->entry_room, sizeof(int32_t));
    tiles->shares = enlarged(c->context, tiles->shares, used, c->entry_room, sizeof(double));
  }
}

static const double *places_on(const cover *c, int axis) {
  return c->places + (int64_t)axis * c->count;
}

static void add_tile(cover *c, const box *at, const double *centre, int32_t count) {
  make_room(c, count);
  if (gp_should_stop_at(c->context, c->tiles.count) || gp_failed(c->context)) return;
  gp_tiles *const tiles = &c->tiles;
  const int dimension = c->known->dimension;
  double *const shares = tiles->shares + tiles->entry_count;
  memcpy(tiles->centres + (int64_t)tiles->count * dimension, centre,
         (size_t)dimension * sizeof(double));
  memcpy(tiles->targets + tiles->entry_count, c->order, (size_t)count * sizeof(int32_t));
  for (int axis = 0; axis < dimension; axis++) {
    const double *const x = places_on(c, axis), slope = 1 / (2 * OVERLAP * at->half[axis]);
    for (int32_t i = 0; i < count; i++) {
      const double rise = 0.5 + (at->half[axis] - fabs(x[c->order[i]] - at->centre[axis])) * slope;
      const double t = rise < 1 ? rise : 1;
      shares[i] = (axis > 0 ? shares[i] : 1) * t * t * (3 - 2 * t);
    }
  }
  tiles->ends[tiles->count++] = tiles->entry_count += count;
}

/* Moves those of the first `count` targets that the box reaches along an axis to the front. */
static int32_t select_targets(const cover *c, const box *at, int axis, int32_t count) {
  const double *const x = places_on(c, axis);
  const double centre = at->centre[axis], reach = (1 + OVERLAP) * at->half[axis];
  int32_t *const order = c->order, kept = 0;
  for (int32_t i = 0; i < count; i++) {
    const int32_t target = order[i];
    order[i] = order[kept];
    order[kept] = target;
    kept += fabs(x[target] - centre) < reach;
  }
  return kept;
}

/* The box reaches the first `count` targets, and would next be halved along `axis`. */
static void cover_box(cover *c, const box *at, int axis, int32_t count) {
  if (count == 0 || gp_failed(c->context)) return;
  double centre[AXES] = {0};
  if (is_tile(c, at, centre)) {
    add_tile(c, at, centre, count);
    return;
  }
  box part = *at;
  part.half[axis] /= 2;
  for (int side = -1; side <= 1; side += 2) {
    part.centre[axis] = at->centre[axis] + side * part.half[axis];
    cover_box(c, &part, (axis + 1) % c->known->dimension, select_targets(c, &part, axis, count));
  }
}

/* Its origin and sides are in no simple ratio to the region, so that gridded data give no ties.
 * Each side is the one before over 2^(1 / dimension), so that halving keeps a box's shape. */
static void lay_lattice(cover *c) {
  const int dimension = c->known->dimension;
  const double *const bounds = gp_box_of(c->known, 1);
  const double width = sqrt(gp_squared_distance(bounds, bounds + dimension, dimension));
  for (int axis = 0; axis < dimension; axis++) {
    c->origin[axis] = bounds[axis] + 0.3819660112501051 * (bounds[dimension + axis] - bounds[axis]);
    c->unit[axis] = 0.7853981633974483 * (width > 0 ? width : 1) * exp2(-(double)axis / dimension);
  }
}

/* A box about the origin that is far larger than any tile that the targets are in. Tiles are then
 * the same whatever its size. */
static box place_targets(const cover *c, const double *targets) {
  const int dimension = c->known->dimension;
  double half = 8;
  for (int axis = 0; axis < dimension; axis++) {
    double *const x = c->places + (int64_t)axis * c->count;
    for (int64_t i = 0; i < c->count; i++) {
      x[i] = (targets[i * dimension + axis] - c->origin[axis]) / c->unit[axis];
      x[i] = x[i] > 0x1p200 ? 0x1p200 : x[i] > -0x1p200 ? x[i] : -0x1p200;
      while (half < 4 * fabs(x[i]))
        half *= 2;
    }
  }
  return (box){{0}, {half, half, half}};
}

static void normalise_shares(const cover *c) {
  const gp_tiles *const tiles = &c->tiles;
  double *const totals = memset(c->places, 0, (size_t)c->count * sizeof(double));
  for (int32_t i = 0; i < tiles->entry_count; i++)
    totals[tiles->targets[i]] += tiles->shares[i];
  for (int32_t i = 0; i < tiles->entry_count; i++)
    tiles->shares[i] /= totals[tiles->targets[i]];
}

gp_tiles gp_cover_targets(gp_context *context, const gp_box_tree *known, const double *targets,
                          int32_t count, int32_t crowd) {
  cover c = {.context = context, .known = known, .crowd = crowd, .count = count};
  c.places = gp_allocate(context, (int64_t)count * known->dimension, sizeof(double));
  c.order = gp_allocate(context, count, sizeof(int32_t));
  if (gp_failed(context)) return c.tiles;
  for (int32_t i = 0; i < count; i++)
    c.order[i] = i;
  lay_lattice(&c);
  const box all = place_targets(&c, targets);
  cover_box(&c, &all, 0, count);
  if (!gp_failed(context)) normalise_shares(&c);
  gp_release(context, c.places);
  gp_release(context, c.order);
  return c.tiles;
}
