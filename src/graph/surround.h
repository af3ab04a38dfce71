/* What new points, the targets, are predicted from. */
#ifndef GRAPHGP_SURROUND_H
#define GRAPHGP_SURROUND_H

#include "graph/tree.h"

typedef struct {
  gp_box_tree tree;
  const int32_t *rows; /* of the tree's points */
} gp_known_points;

/* `points` is dimension x n. */
gp_known_points gp_arrange_known(gp_context *context, const double *points, int32_t n,
                                 int dimension);

typedef struct {
  const double *targets; /* dimension x count */
  int32_t count;
  int32_t k;       /* no more than the known points, and at most 4,096 */
  double aperture; /* in radians; see surround.c */
  /* Unless NULL, numbers from 1: a target takes no point of its own fold, and must have k others.
   */
  const int32_t *folds, *target_folds;
  int32_t *neighbors; /* k x count: rows of the known points */
} gp_surround_request;

/* For each target, k points that lie all around it. The nearest k / 3 are always among them. */
void gp_find_surroundings(gp_context *context, const gp_known_points *known,
                          const gp_surround_request *request);

enum { GP_MOST_TILE_DIMENSIONS = 3 };

/* Overlapping boxes. A target has an entry in each tile that covers it. */
typedef struct {
  int32_t count, entry_count;
  double *centres;  /* dimension x count */
  int32_t *ends;    /* count: where each tile's entries end */
  int32_t *targets; /* entry_count */
  double *shares;   /* entry_count: a target's add up to 1, and change smoothly as it moves */
} gp_tiles;

/* Those that cover the targets, of tiles that depend on the known points alone. There are at most
 * `crowd` of those in and around a tile, which must be fewer than all. The context owns the result.
 */
gp_tiles gp_cover_targets(gp_context *context, const gp_box_tree *known, const double *targets,
                          int32_t count, int32_t crowd);

#endif
