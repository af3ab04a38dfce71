# The order of a fit to gridded data. A large grid's coordinates are snapped onto equal steps, which
# is right if they were rounded. But if they were exact it adds noise, so its effect is checked.

# What snapping adds to a value's variance may be this share of what its neighbours leave unknown.
most_snapping_share <- 0.05

# The `order` that was given, or else the one that suits the points, and any large `lattice`. If the
# points are `moved`, that has some of them as they were `given` and `snapped`, and a `patch` of
# neighbours, each as columns. A refit's rows may be too few to show their lattice.
fit_order <- function(order, observed, refitting) {
  points <- observed$points
  snaps <- nrow(points) >= least_snapped_points
  lattice <- if (is.null(order)) {
    suitable_lattice(points, observed$space, snaps, observed$canonical)
  } else if (order == "lattice" && !refitting) {
    check_lattice(points, observed$space$lonlat, "order")
  }
  moved <- if (snaps && any(vapply(lattice$axes, `[[`, NA, "moved"))) {
    rows <- observed$canonical[scattered_rows(nrow(points), 200)]
    steps <- vapply(lattice$axes, `[[`, 0, "step")
    if (lattice$lonlat) steps <- c(steps[2], steps[2], steps[-1])
    in_steps <- sweep(points, 2, steps, "/")
    patch <- least_few(squared_distances_from(in_steps, in_steps[rows[1], ]), 200)
    list(given = t(points[rows, ]), snapped = t(lattice$points[rows, ]),
         patch = t(unique(lattice$points[patch, , drop = FALSE])))
  }
  list(order = c(order, if (is.null(lattice)) "maxmin" else "lattice")[1], moved = moved,
       lattice = if (snaps) lattice)
}

# Whether snapping matters at the estimates of maximise_by(). A family without a nugget is taken to
# have noise of a hundredth of the variance.
snapping_matters <- function(moved, at, observed) {
  cov <- at$scale$cov(at$par)
  if (is.null(moved) || length(cov$components) == 0) {
    return(FALSE)
  }
  settings <- make_settings("cpu", 1)
  model <- build_model(cov, observed$space, settings)
  across <- diag(covariance_matrix(model, moved$given, moved$snapped, settings))
  added <- 2 * mean(signal_variances(model, moved$given) - across)
  noise <- if (!nugget_is_noise(observed$family)) 0.01 * model$diagonal else
    stats::median(c(observed$noise, 0)) / model$deviation^2
  patch <- covariance_matrix(model, moved$patch, NULL, settings)
  upper <- tiled_cholesky(patch + diag(noise + 1e-12 * model$diagonal, nrow(patch)), 0)
  !is.matrix(upper) || added > most_snapping_share * stats::median(1 / diag(chol2inv(upper)))
}

# Goes on from the points as given if snapping matters, unless the lattice was `asked` for.
with_true_places <- function(at, moved, observed, asked, go_on_in) {
  if (!snapping_matters(moved, at, observed)) {
    return(at)
  }
  exact <- if (!asked) go_on_in("maxmin")
  if (is.null(exact)) {
    warn("approximation", "The coordinates were moved onto equal steps, which is right only if ",
         "they were rounded, and these data are precise enough for that to matter. If they are ",
         "exact, use `order = \"maxmin\"`.")
  }
  if (is.null(exact)) at else exact
}
