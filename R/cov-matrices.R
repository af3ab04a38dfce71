# Dense matrices of a model and its terms. Points are the columns of `from` and `to`.

# Applies a component's shear to the points, so that only its `scales` remain to be applied.
sheared_points <- function(points, origin, shear, scales) {
  axes <- seq_len(min(nrow(points), 3))
  upper <- diag(3)
  upper[upper.tri(upper)] <- shear
  points <- points - origin
  scales[scales == 0] <- 1 # no shear involves an axis that the component is not on
  points[axes, ] <- upper[axes, axes] %*% (points[axes, , drop = FALSE] * scales[axes]) /
    scales[axes]
  points
}

amplitudes <- function(model, component, points) {
  if (is.null(model$loadings)) {
    return(rep(1, ncol(points)))
  }
  check_result(exp(colSums(points * model$loadings[, component])))
}

# The variance at each point, without the nugget.
signal_variances <- function(model, points) {
  Reduce(`+`, lapply(seq_along(model$components), function(index) {
    model$components[[index]]$variance * amplitudes(model, index, points)^2
  }))
}

# The term that is a component's own curve.
value_term <- function(model, index) {
  c(new_term(NA, model$components[[index]]$curve, 1), component = index)
}

# `factor` times a term's curve at every pair of points, times its component's other factors.
curve_matrix <- function(model, term, from, to, settings, factor = 1) {
  own <- model$components[[term$component]]
  matrix <- lone_curve_matrix(model, term, from, to, settings, factor)
  for (other in term$component + setdiff(seq(-own$earlier_factors, own$later_factors), 0)) {
    matrix <- matrix * lone_curve_matrix(model, value_term(model, other), from, to, settings)
  }
  matrix
}

lone_curve_matrix <- function(model, term, from, to, settings, factor = 1) {
  pairs <- list(rows = from, columns = to)
  loading <- term$kind == term_kinds[["loading"]]
  component <- model$components[[term$component]]
  alone <- list(
    scales = model$scales[, term$component, drop = FALSE], terms = list(), loadings = NULL,
    curves = list(scale_curve(model$curves[[term$curve]], factor)),
    components = list(replace(component, c("curve", "first_basis"), list(1L, 0L)))
  )
  if (!is.null(component$shear)) {
    pairs <- lapply(pairs, sheared_points, from[, 1], component$shear, alone$scales)
  }
  axes <- if (loading) list(axis = 0L, other_axis = 0L) else term[c("axis", "other_axis")]
  matrix <- unwrap(.Call(C_curve_matrix, settings, replace(model, names(alone), alone),
                         c(pairs, axes)))
  if (component$first_basis > 0) {
    matrix <- matrix * outer(amplitudes(model, term$component, from),
                             amplitudes(model, term$component, to))
  }
  if (loading) matrix * outer(from[term$axis, ], to[term$axis, ], "+") else matrix
}

# `factor` times the model's covariance; with the nugget if `to` is NULL.
covariance_matrix <- function(model, from, to, settings, factor = 1) {
  part <- function(index) {
    curve_matrix(model, value_term(model, index), from, if (is.null(to)) from else to, settings,
                 factor)
  }
  total <- part(1)
  leading <- which(vapply(model$components, `[[`, 0, "earlier_factors") == 0)
  for (index in leading[-1]) total <- total + part(index)
  if (is.null(to)) {
    total[seq.int(1, length(total), by = nrow(total) + 1)] <-
      factor * (signal_variances(model, from) + model$nugget)
  }
  total
}

# A term's change in the covariance, in the units of the data.
term_matrix <- function(model, term, points, settings) {
  unit <- model$deviation^2
  if (term$kind == term_kinds[["nugget"]]) {
    return(diag(unit, ncol(points)))
  }
  curve_matrix(model, term, points, points, settings, unit)
}

#' The dense covariance matrix
#'
#' The exact covariance between two sets of points, with no approximation by a graph.
#'
#' @inheritParams gp_graph
#' @param cov A covariance with every parameter given, such as `cov_matern(1, 0.1, 1.5)`.
#' @param locs2 A second set of locations, or `NULL` for `locs` itself. The nugget is on the
#'   diagonal only when this is `NULL`.
#' @return A matrix with a row for each row of `locs` and a column for each row of `locs2`.
#' @examples
#' gp_covariance(cov_exponential(2, 1, nugget = 0.1), c(0, 1, 1))
#' r <- seq(0, 5, by = 0.05)
#' plot(r, gp_covariance(cov_matern(1, 1, 0.8), r, 0), type = "l", ylab = "covariance")
#' @export
gp_covariance <- function(cov, locs, locs2 = NULL, lonlat = FALSE,
                          backend = getOption("graphgp.backend", "auto"),
                          threads = getOption("graphgp.threads"),
                          precision = getOption("graphgp.precision", "double")) {
  settings <- make_settings(backend, threads, precision)
  settings$single <- FALSE
  lonlat <- resolve_lonlat(locs, lonlat, missing(lonlat))
  first <- read_locations(locs)
  second <- if (is.null(locs2)) first else read_locations(locs2, "locs2")
  if (NCOL(second) != NCOL(first)) {
    abort_argument("locs2", "has ", NCOL(second), " coordinates, but `locs` has ", NCOL(first), ".")
  }
  cov <- complete_covariance(cov)
  need_memory(8 * NROW(first) * NROW(second) * min(length(all_factors(cov)), 3),
              "The dense matrix", "Use fewer points, or the operators on a graph.")
  first <- embed_locations(first, lonlat)
  second <- embed_locations(second, lonlat, "locs2")
  space <- new_space(location_extent(rbind(first, second)), lonlat)
  named <- any(setdiff(unlist(lapply(all_factors(cov), `[[`, "on")), "time") %in% colnames(locs))
  model <- build_model(placed_covariance(cov, space, if (named) colnames(locs)), space, settings)
  check_model_steps(model, t(first), t(second))
  covariance_matrix(model, t(first), if (!is.null(locs2)) t(second), settings, model$deviation^2)
}
