#' Predict from a fit
#'
#' Universal kriging: means, standard errors and normal intervals that include the uncertainty of
#' the mean's coefficients, though not that of the covariance parameters.
#'
#' Each new point is predicted from `k` observations: the nearest, the nearest in every direction
#' (which matters in a gap), and a thinning sample of those behind them. Its standard error is
#' exactly that of this predictor. The result depends neither on the other new points nor on random
#' numbers, and memory does not grow with their number, but for the result itself. Every observation
#' is used if there are at most 1,000 or if the fit was exact. Where points too close together make
#' a block singular, up to `1e-7` of the variance is added to its diagonal. Kriging runs on the CPU,
#' in double precision.
#'
#' @inheritParams gp_graph
#' @param object A fit from [gp_fit()].
#' @param newdata A data frame with the coordinates, time and covariates; `sf` points, which are
#'   transformed to the fit's CRS; or a `terra` or `stars` grid whose layers are the covariates and
#'   the time. A row with a missing value gets `NA`. By default, the fitted sites.
#' @param se.fit `TRUE` for standard errors.
#' @param interval A string: `"none"`; `"prediction"`, an interval for what `type` names; or
#'   `"confidence"`, an interval for the latent value whatever the `type`.
#' @param level A number between 0 and 1: the intervals' coverage.
#' @param type A string: `"response"`, a new observation, whose standard error includes the nugget
#'   (but no known `noise`); or `"latent"`, the mean plus the field. The means are the same.
#' @param ... Must be empty.
#' @param k A whole number of observations to predict each point from. A smooth field under heavy
#'   noise gains from more. Over 4,096 counts as that, unless it is all of them.
#' @param cluster `NULL`, or a cluster of the parallel package, whose workers each predict a region
#'   of the new points. See [graphgp-clusters].
#' @return As from [stats::predict.lm()]: a named vector or, with an `interval`, a matrix with the
#'   columns `fit`, `lwr` and `upr`. With `se.fit`, a list of that as `fit`, `se.fit`, `df` (which
#'   is `Inf`) and `residual.scale` (the square root of the nugget). For a grid, a grid with these
#'   as its layers.
#' @examples
#' heights <- data.frame(expand.grid(x = 1:87, y = 1:61), height = c(volcano))
#' hidden <- (heights$x - 55)^2 + (heights$y - 30)^2 < 100
#' fit <- gp_fit(height ~ 1, heights[!hidden, ], ~ x + y, k = 20)
#' map <- predict(fit, heights, se.fit = TRUE)
#' image(matrix(map$fit, 87))
#' contour(matrix(map$se.fit, 87), add = TRUE)
#' @export
predict.gp_fit <- function(object, newdata = NULL, se.fit = FALSE, # nolint: object_name_linter.
                           interval = "none", level = 0.95, type = "response", ..., k = 100,
                           cluster = NULL,
                           backend = getOption("graphgp.backend", "auto"),
                           threads = getOption("graphgp.threads"),
                           precision = getOption("graphgp.precision", "double")) {
  check_no_dots(...)
  check_fit(object)
  check_flag(se.fit, "se.fit")
  interval <- check_abbreviation(interval, "interval", c("none", "confidence", "prediction"))
  quantile <- stats::qnorm((1 + check_level(level)) / 2)
  nugget <- if (check_choice(type, "type", c("response", "latent")) == "response") object$cov$nugget
  targets <- read_targets(object, newdata)
  k <- check_count(k, "k", 1)
  likelihood <- fit_likelihood(object, check_kriging_how(backend, threads, precision, cluster),
                               cluster)
  on.exit(likelihood$release())
  latent <- predict_latent(object, likelihood$posterior(fit_parameters(object), k), targets)

  fit <- stats::setNames(latent$mean, targets$names)
  se <- stats::setNames(sqrt(latent$variance + sum(nugget)), targets$names)
  if (interval != "none") {
    reach <- quantile * if (interval == "confidence") sqrt(latent$variance) else se
    fit <- cbind(fit = fit, lwr = fit - reach, upr = fit + reach)
  }
  if (is_grid(newdata)) {
    return(values_on_grid(newdata, cbind(fit, se.fit = if (se.fit) se)))
  }
  pad <- function(x) if (is.null(newdata)) stats::napredict(object$na.action, x) else x
  if (!se.fit) {
    return(pad(fit))
  }
  list(fit = pad(fit), se.fit = pad(se), df = Inf, residual.scale = sqrt(object$cov$nugget))
}

# list(sites, names, design): `design(rows)` is the new_design() of some rows.
read_targets <- function(fit, newdata) {
  if (is.null(newdata)) {
    design <- function(rows) {
      frame <- fit$model[rows, , drop = FALSE]
      list(rows = rows, covariates = frame_covariates(fit, frame), offset = frame_offset(frame))
    }
    return(list(sites = fit$sites, names = row.names(fit$model), design = design))
  }
  if (is_grid(newdata)) newdata <- grid_as_points(newdata, fit$reader)
  if (inherits(newdata, c("sfc", "SpatVector"))) newdata <- as_sf(newdata)
  columns <- plain_frame(newdata, "newdata")
  sites <- read_sites(fit$reader, newdata, columns, "newdata")
  # Geometry stands in for coordinate columns, in the mean too.
  absent <- setdiff(intersect(fit$reader$coordinate_columns, fit$reader$axes), names(columns))
  for (axis in absent) columns[[axis]] <- sites[, match(axis, fit$reader$axes)]
  check_has_columns(columns, fit$reader$covariate_columns, "newdata")
  list(sites = sites, names = row.names(columns),
       design = function(rows) new_design(fit, columns, rows))
}

target_points <- function(fit, targets, rows) {
  embed_sites(targets$sites[rows, , drop = FALSE], fit$reader)
}

# list(mean, variance) of the mean plus the field; NA for incomplete rows.
predict_latent <- function(fit, posterior, targets) {
  mean <- variance <- rep(NA_real_, nrow(targets$sites))
  complete <- which(stats::complete.cases(targets$sites))
  for (piece in if (length(complete) > 0) tiles(length(complete), posterior$piece)) {
    design <- targets$design(complete[piece])
    if (length(design$rows) == 0) next
    moments <- posterior$moments(c(design, list(points = target_points(fit, targets, design$rows))))
    mean[design$rows] <- moments$mean
    variance[design$rows] <- moments$variance
  }
  list(mean = mean, variance = variance)
}
