# A start for the latent engine from very many noisy rows. A few neighbours say next to nothing of
# their field's smoothness, but rows that are moved to a few sites still average its noise away.

# The rows to a site.
coarse_site_rows <- 16

# The result of `maximise(observed)` for those moved to the centres of small cells, or NULL if the
# field changes too much within one. `at` has the estimates so far.
coarse_estimates <- function(at, observed, maximise) {
  n <- length(observed$y)
  if (!is.null(rival_metrics(at$scale$cov(at$par), observed$space))) {
    return(NULL)
  }
  points <- observed$points
  places <- in_metric(points, at$metric, points[observed$canonical[1], ])
  sites <- distinct_points(block_cells(places, cell_size(places, observed$canonical)))$index
  if (max(sites) > n / 4 || max(sites) < least_staged_rows) {
    return(NULL)
  }
  rows <- observed$canonical
  centres <- group_sums(take_rows(points, rows), sites[rows]) / tabulate(sites)
  observed$points <- take_rows(centres, sites)
  observed[c("canonical", "lattice")] <- list(rows[order(sites[rows])], NULL)
  coarse <- maximise(observed)
  if (!is.null(coarse) && is_unblurred(coarse, observed, points)) coarse
}

# The side of a cell that would usually hold coarse_site_rows of the points.
cell_size <- function(points, canonical) {
  sample <- points[canonical[scattered_rows(nrow(points), 20)], , drop = FALSE]
  radii <- apply(sample, 1, function(centre) {
    sqrt(sort(squared_distances_from(points, centre), partial = coarse_site_rows)[coarse_site_rows])
  })
  max(1.8 * stats::median(radii), 1e-6 * max(location_extent(points)), 1e-300)
}

# Whether the field at the `points` is much as it is where they were `moved` to.
is_unblurred <- function(at, moved, points) {
  settings <- make_settings("cpu", 1)
  model <- build_model(at$scale$cov(at$par), moved$space, settings)
  rows <- moved$canonical[scattered_rows(nrow(points), 200)]
  given <- t(take_rows(points, rows))
  across <- diag(covariance_matrix(model, given, t(take_rows(moved$points, rows)), settings))
  mean(across) > 0.9 * mean(signal_variances(model, given))
}
