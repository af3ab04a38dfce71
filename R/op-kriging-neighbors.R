# What targets are kriged from, where that is not every known point.
#
# Predictors are sets of `neighbors`, one to a column and numbered from 0, and entries. An entry is
# one of the `targets` kriged from one of the `sets`, and has a share of that target's result.

# The predictors for some targets, or NULL if they are kriged from every known point. `...` are the
# folds of find_surroundings().
choose_predictors <- function(known, targets, k, model, settings, ...) {
  n <- nrow(known$points)
  if (kriges_densely(n, k, known$exact, isTRUE(known$hurried))) {
    return(NULL)
  }
  size <- 4 * (k %/% 3)
  # Targets share sets only in one or two dimensions: in more, few are near enough to one another.
  shared <- k >= 30 && size <= min(n, most_surrounding) && ...length() == 0 &&
    is.null(known$rivals) && is.null(model$loadings) &&
    ncol(known$points) - known$space$lonlat <= 2
  if (shared) shared_predictors(known, targets, size, settings) else
    own_predictors(known, targets, min(k, most_surrounding), model, settings, ...)
}

# Predictors in which each target has its own column of `neighbors`.
separate_predictors <- function(neighbors) {
  each <- seq_len(ncol(neighbors))
  list(neighbors = neighbors, sets = each, targets = each, shares = 1)
}

# Predictors with k neighbours for each target, from find_surroundings(). If the components have
# rival_metrics(), the k are chosen from those found in each metric and in their blend.
own_predictors <- function(known, targets, k, model, settings, ...) {
  around <- function(metric, count = k) {
    find_surroundings(known, targets, count, settings, metric, ...)$neighbors
  }
  if (is.null(known$rivals)) {
    return(separate_predictors(around(known$metric)))
  }
  # Many metrics overlap, so that each need give fewer.
  count <- min(k, max(ceiling(3 * k / length(known$rivals)), 20))
  candidates <- c(lapply(known$rivals, around, count),
                  list(around(blended_metric(known$rivals, known$space))))
  separate_predictors(choose_neighbors(model, t(known$points), t(targets),
                                       do.call(rbind, candidates), k, known$noise, settings))
}

# The surroundings of the tiles of src/graph/tiles.c, with the `ends` and `entries` of gp_kriging. A
# tile always has its nearest third, and so every point in and around it.
shared_predictors <- function(known, targets, size, settings) {
  tiles <- find_surroundings(known, targets, size, settings, known$metric, crowd = size %/% 3)
  c(tiles, list(sets = rep(seq_along(tiles$ends), diff(c(0L, tiles$ends))),
                targets = tiles$entries + 1L))
}

# The `rows` of the n known points that are neighbours, and each neighbour's place among them.
used_neighbors <- function(predictors, n) {
  used <- tabulate(predictors$neighbors + 1L, n) > 0
  list(rows = which(used), slots = cumsum(used)[predictors$neighbors + 1L])
}

# Finds known points that surround each target, as a list with `neighbors`: see
# src/graph/surround.c. The aperture divides the directions into about k / 2. `...` may be the
# `folds` of the known points and the `target_folds`, or the `crowd` of gp_cover_targets().
find_surroundings <- function(known, targets, k, settings, metric, ...) {
  dimension <- max(sum(known$space$extent[metric_axes(known$space)] > 0) - known$space$lonlat, 1)
  sphere_area <- 2 * pi^(dimension / 2) / gamma(dimension / 2)
  plan <- list(k = k, aperture = min((2 * sphere_area / k)^(1 / max(dimension - 1, 1)), 1), ...)
  searched <- function(points) t(in_metric(points, metric, known$points[1, ]))
  unwrap(.Call(C_surround, settings, searched(known$points), searched(targets), plan))
}
