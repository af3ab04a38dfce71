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
  shared <- all(k >= 30, size <= min(n, most_surrounding), ...length() == 0, is.null(known$rivals),
                is.null(model$loadings), ncol(known$points) - known$space$lonlat <= 2)
  if (shared) {
    return(shared_predictors(known, targets, size, settings))
  }
  k <- min(k, most_surrounding)
  # A map must be smooth, but the `crowded` cells of a sum may share their neighbours abruptly.
  groups <- if (isTRUE(known$crowded) && is.null(model$loadings) && k >= 30) {
    target_groups(known, targets, settings)
  }
  if (is.null(groups)) own_predictors(known, targets, k, model, settings, ...) else
    group_predictors(known, targets, groups, min(size, n - n %% 4), model, settings)
}

# Predictors in which each target has its own column of `neighbors`.
separate_predictors <- function(neighbors) {
  each <- seq_len(ncol(neighbors))
  list(neighbors = neighbors, sets = each, targets = each, shares = 1)
}

# Predictors with k neighbours for each target, from find_surroundings(). If the components have
# rival_metrics(), the k are chosen from those found in each metric and in their blend.
own_predictors <- function(known, targets, k, model, settings, ...) {
  separate_predictors(if (is.null(known$rivals)) {
    find_surroundings(known, targets, k, settings, known$metric, ...)$neighbors
  } else {
    choose_neighbors(model, t(known$points), t(targets),
                     target_candidates(known, targets, k, settings, ...), k, known$noise, settings)
  })
}

target_candidates <- function(known, targets, k, settings, ...) {
  around <- function(metric, count = k) {
    find_surroundings(known, targets, count, settings, metric, ...)$neighbors
  }
  # Many metrics overlap, so that each need give fewer.
  count <- min(k, max(ceiling(3 * k / length(known$rivals)), 20))
  do.call(rbind, c(lapply(known$rivals, around, count),
                   list(around(blended_metric(known$rivals, known$space)))))
}

# Targets that have the same time and the same nearest known point, at most 64 together: the
# `entries` in order, and where each group `ends`. NULL if that would save little.
target_groups <- function(known, targets, settings) {
  metric <- blended_metric(known$rivals, known$space)
  nearest <- c(find_surroundings(known, targets, 1, settings, metric)$neighbors)
  keys <- cbind(nearest, targets[, -spatial_axes(known$space), drop = FALSE])
  entries <- canonical_order(keys, targets)
  runs <- diff(c(0, which(!repeats_previous(keys, entries)), length(entries)))
  ends <- which(sequence(runs) %% 64 == 0 | sequence(runs) == rep(runs, runs))
  if (3 * length(ends) < length(entries)) list(entries = entries, ends = ends)
}

# As shared_predictors(), for the target_groups(). A few members of each, spread through it, choose
# among the candidates around their centre.
group_predictors <- function(known, targets, groups, k, model, settings, members = 8) {
  sizes <- diff(c(0L, groups$ends))
  sets <- rep(seq_along(sizes), sizes)
  places <- rep(groups$ends - sizes, each = members) +
    round(1 + outer((seq_len(members) - 1) / (members - 1), sizes - 1))
  choosers <- take_rows(targets, groups$entries[places])
  centres <- take_rows(targets, groups$entries[groups$ends])
  axes <- spatial_axes(known$space)
  centres[, axes] <- group_sums(targets[groups$entries, axes, drop = FALSE], sets) / sizes
  list(neighbors = choose_neighbors(model, t(known$points), t(choosers),
                                    target_candidates(known, centres, k, settings), k, known$noise,
                                    settings, members),
       ends = groups$ends, entries = groups$entries - 1L, sets = sets, targets = groups$entries,
       shares = 1)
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
