# The arguments are named as in stats.
# nolint start: object_name_linter.

#' Predict from a fit
#'
#' Universal kriging: means, standard errors and intervals that include the uncertainty of the
#' mean's coefficients, and after [`method = "bayes"`][graphgp-bayes] of all the parameters. Through
#' a link, they are those of the response over all that the field could be, not the inverse link of
#' its mean.
#'
#' Each new point is predicted from `k` observations: the nearest, the nearest in every direction
#' (which matters in a gap), and a thinning sample of those behind them. Its standard error is that
#' of this predictor. The result depends neither on the other new points nor on random numbers, and
#' memory does not grow with their number, but for the result itself. Every observation is used if
#' there are at most 1,000 or if the fit was exact. Where points too close together make a block
#' singular, up to `1e-7` of the variance is added to its diagonal. Kriging runs on the CPU, in
#' double precision. For a sum of different shapes, the `k` are chosen as in [gp_fit()].
#'
#' Otherwise, on a line, a plane or the sphere, with a stationary covariance and `k` of 30 or more,
#' the points of a small tile share `4 k / 3` observations. Tiles overlap and their results are
#' blended, so a map has no seams. The variances are blended too, which can only overstate them.
#'
#' After a fit by the latent engine, the `k` are sites, whose field is known from all the data. Its
#' errors are carried along by the engine's incomplete factor. For a smooth field their standard
#' deviations may be off by a few percent. For a very smooth one they may be a tenth too small
#' throughout, and with precise data a third off at the worst points, which a fit with a larger `k`
#' lessens. Such a fit predicts on one machine.
#'
#' @section Terms:
#' `type = "terms"` gives a matrix with a column for each term of the mean, each smooth, each term
#' of groups, and the `field`. With its attribute `constant` and any offset they add up to the link.
#' If there is an intercept, the mean's terms have an average of 0 over the fitted rows, as in
#' [stats::predict.lm()]. With `se.fit` or a confidence `interval` the result is a list of such
#' matrices; for a grid, layers such as `se.fit.field`. The terms' errors are correlated, so they do
#' not add up to that of the link.
#'
#' @section Polygons:
#' Each gets the average of the expected response over its area (block kriging), or of the
#' `"latent"` value, with its error as in [gp_total()]. Sampling noise and the nugget average away.
#' The average is over evenly spread points: at least 400, about ten for each fitted site inside and
#' four for each cell of the `covariates`, up to a million. They may have holes, parts and arcs.
#' Edges are straight in the polygons' own coordinates; in longitude they go the short way round,
#' and points are weighted by their true area. A polygon's columns hold all over it, but for the
#' coordinates. Where covariates are missing, the average is of the rest. The standard error leaves
#' out the error of having only so many points. That is estimated from a quarter as many, and if it
#' is over half a standard error there is a warning of class `graphgp_warning_approximation`.
#'
#' @section Masks:
#' Cells are left `NA` whose centres lie outside the polygons or the extent, or where the layer is
#' `NA` or `FALSE`. The layer may be a grid of any class, size or CRS. A file has no logical values,
#' so in a layer of only 0 and 1 the 0 is `FALSE`, with a warning if it has `NA` as well; elsewhere
#' 0 is a value. Longitudes match by whole turns, and a polygon's edges go the short way round. A
#' mask that keeps no cell gives a warning.
#'
#' @section Large grids:
#' Grids are read, predicted and written in blocks of about 100,000 cells, so with a `filename` a
#' map may be larger than memory. The file is written under a hidden name and takes its own only
#' when it is complete: a call that fails or is interrupted leaves any earlier file as it was. A
#' stars proxy with pending operations is read whole. Progress is shown as
#' `options(graphgp.progress)` says.
#'
#' @inheritParams gp_graph
#' @param object A fit from [gp_fit()].
#' @param newdata A data frame with the coordinates, time and covariates; points of sf, sp or terra;
#'   a grid of terra, raster, stars or sp whose layers are the covariates; or polygons. See
#'   [graphgp-data] for how they are read. A row with a missing value gets `NA`. By default, the
#'   fitted sites.
#' @param se.fit `TRUE` for standard errors.
#' @param interval A string: `"none"`; `"prediction"`, an interval for what `type` names; or
#'   `"confidence"`, the same without a new observation's noise.
#' @param level A number between 0 and 1: the intervals' coverage.
#' @param type A string: `"response"`, a new observation of weight 1, whose standard error includes
#'   the family's noise and the nugget (but no known `noise`); `"mean"`, its expected value; or
#'   `"latent"` or `"link"`, the mean plus the field. `"spread"` maps the factor by which the fit's
#'   `spread` multiplies the standard deviation. `"terms"` takes the link apart: see below.
#'   `"coefficients"` gives a column for each [varying()] coefficient, in the same form.
#' @param ... Must be empty.
#' @param k A whole number of observations to predict each point from. Over 4,096 counts as that,
#'   unless it is all of them.
#' @param cluster `NULL`, or a cluster of the parallel package, whose workers each predict a region
#'   of the new points. See [graphgp-clusters].
#' @param filename `NULL`, or a file to write a terra or stars grid's results to, as doubles, in the
#'   format that its extension names. This needs terra. A format that cannot hold doubles, such as
#'   PNG, is refused. NetCDF gets a variable for each layer, which needs sf.
#' @param overwrite `TRUE` to replace an existing file.
#' @param mask For a grid: `NULL`, polygons, an extent, a layer, or the name of a layer of
#'   `newdata`. See below.
#' @param trials For a binomial response, how many trials a new proportion is of: a whole number, or
#'   one for each row. By default 1, or with no `newdata` those that were fitted.
#' @param groups `TRUE` to use the [group effects][ranef.gp_fit], `FALSE` to leave them out, or the
#'   names of the grouping factors to use.
#' @param field `FALSE` to take every field as 0, with no variance. Under a log link that is below
#'   [fitted()], which averages over the field. A data frame then needs no coordinates.
#' @param part For a family with [zeros][graphgp-zeros]: `"both"`, `"zero"` or `"amount"`.
#' @param outcome For [several responses][graphgp-outcomes]: `NULL`, or the names of those to give.
#'   That page describes their results.
#' @param cov.fit `TRUE` for the joint covariance of the predictions as well. It is refused at once
#'   if it would not fit in memory.
#' @param back_transform `TRUE` for the scale of `y`, if a Gaussian response is a logarithm or a
#'   root of `y` with any scales and shifts, such as `log(y)`, `-log10(y)`, `log(y - min(y) + 1)`,
#'   `sqrt(y)` or `y^(1/3)`. The result is the mean of `y`, which is not the exponential of the mean
#'   of its logarithm. A root below 0 counts as 0. If more is left inside, as in `log(y / area)`,
#'   the result is of that, with a warning.
#' @param threshold `NULL`, or a number: the probability is given that what `type` names exceeds it.
#' @param covariates For polygons: `NULL`, or a terra raster whose layers are covariates.
#' @return As from [stats::predict.lm()]: a named vector, or a matrix with the columns `fit`, then
#'   `lwr` and `upr` for an `interval` and `exceedance` for a `threshold`. With `se.fit` or
#'   `cov.fit`, a list of that as `fit`, `se.fit`, `df` (which is `Inf`), `residual.scale` (the
#'   square root of the nugget) and any `cov.fit`. For a grid, a grid with these as its layers; a
#'   stars object that was written to a file comes back as a proxy, with them as its bands.
#' @examples
#' heights <- data.frame(expand.grid(x = 1:87, y = 1:61), height = c(volcano))
#' hidden <- (heights$x - 55)^2 + (heights$y - 30)^2 < 100
#' fit <- gp_fit(height ~ 1, heights[!hidden, ], ~ x + y, k = 20)
#' map <- predict(fit, heights, se.fit = TRUE)
#' image(matrix(map$fit, 87))
#' contour(matrix(map$se.fit, 87), add = TRUE)
#' @export
predict.gp_fit <- function(object, newdata = NULL, se.fit = FALSE, interval = "none", level = 0.95,
                           type = "response", ..., k = 100, cluster = NULL,
                           backend = getOption("graphgp.backend", "auto"),
                           threads = getOption("graphgp.threads"),
                           precision = getOption("graphgp.precision", "double"),
                           filename = NULL, overwrite = FALSE, mask = NULL, trials = NULL,
                           groups = TRUE, cov.fit = FALSE, back_transform = FALSE, threshold = NULL,
                           covariates = NULL, field = TRUE, part = "both", outcome = NULL) {
  # nolint end
  check_no_dots(...)
  fit <- with_used_effects(check_fit(object), groups, field, newdata)
  fit <- with_shown_part(fit, part, c(as.character(type), "")[1])
  fit <- with_shown_outcomes(fit, outcome, newdata, if (!has_polygons(newdata)) type)
  joint <- check_flag(cov.fit, "cov.fit")
  quantity <- check_quantity(fit, type, check_flag(se.fit, "se.fit") || joint, interval, level,
                             back_transform, threshold)
  request <- list(k = check_count(k, "k", 1), cluster = cluster, trials = trials, joint = joint,
                  how = check_kriging_how(backend, threads, precision, cluster),
                  filename = check_map_file(filename, overwrite, newdata))
  whole <- has_polygons(newdata) || joint || !is.null(trials)
  if (quantity$type == "latent" && !type %in% c("terms", "coefficients")) {
    if (whole || !is.null(threshold)) need_one_predictor(fit, "this use of the link")
    type <- if (is.null(quantity$family[["zeros"]])) "latent" else "parts"
  }
  if (type %in% names(term_listers)) {
    if (whole) {
      abort_argument("type", "\"", type, "\" is for points and grids, with no `cov.fit` or ",
                     "`trials`.")
    }
    return(predict_terms(fit, type, newdata, check_no_covariates(covariates, mask), quantity,
                         request))
  }
  if (has_polygons(newdata)) {
    check_area_arguments(mask, trials)
    if (quantity$type == "spread") abort_argument("type", "\"spread\" is for points and grids.")
    results <- predict_areas(fit, as_sf_if_spatial(newdata), covariates, quantity,
                             if (!missing(k)) k, request$how, joint)
  } else {
    results <- predict_points(fit, newdata, check_no_covariates(covariates, mask), quantity,
                              request)
  }
  if (is_grid(newdata)) results$result else
    as_lm_prediction(results$result, quantity$names, fit, target_names(fit, newdata),
                     is.null(newdata), results$covariance)
}

# list(result, covariance). `request` has the other arguments of predict(), checked.
predict_points <- function(fit, newdata, mask, quantity, request) {
  if (request$joint && is_grid(newdata)) {
    abort_argument("cov.fit", "is for rows, points or polygons. For a grid use gp_total() or ",
                   "simulate(), or make its cells a data frame.")
  }
  names <- outcome_columns(fit, quantity$names)
  targets <- open_targets(fit, newdata, mask, function(source) {
    if (request$joint) {
      need_joint_resources(fit, source$rows * count_shown(fit), request$k, request$how)
    }
    check_map_size(source, length(names), request$filename)
    if (is.null(mask)) {
      need_kriging_time(fit, source, request$k, request$how, max(length(request$cluster), 1))
    }
  })
  trials <- target_trials(fit, request$trials, newdata, targets)
  if (quantity$type == "spread") {
    return(list(result = fill_targets(targets, 1e5, names, request$filename,
                                      for_each_outcome(fit, spread_mapper(fit, request$how)))))
  }
  predictor <- fit_predictor(fit, request$how, request$cluster)
  on.exit(predictor$release())
  posteriors <- warning_once(predictor$posteriors(request$k))
  families <- lapply(member_fits(fit), member_family, family = quantity$family)
  weights <- mixture_weights(fit)
  covariance <- if (request$joint) diag(NA_real_, targets$rows * count_shown(fit)) * NA
  report <- function(block) {
    moments <- lapply(posteriors, function(posterior) {
      c(posterior$moments(block, means_only = !needs_variance(quantity)),
        list(trials = trials(block)))
    })
    if (request$joint) {
      cells <- block$places + targets$rows * if (count_shown(fit) == 1) 0 else
        match(block$design$outcome, fit$shown_outcomes) - 1
      samples <- if (is_joint(fit$family)) target_samples(fit, block, is.null(newdata))
      parts <- Map(joint_covariance, posteriors, list(block), families, moments, quantity$type,
                   list(samples))
      covariance[cells, cells] <<- pooled_covariance(lapply(parts, `[[`, "covariance"),
                                                     lapply(parts, `[[`, "mean"), weights)
    }
    outcome <- block$design$outcome
    by_family(quantity$family, outcome, nrow(block$points), function(family, rows) {
      own <- outcome[rows[1]]
      report_quantity(quantity_of(quantity, own), weights = weights,
                      Map(outcome_predictive, families, moments, list(own), list(rows)))
    })
  }
  piece <- if (request$joint) Inf else posteriors[[1]]$piece %/% count_shown(fit)
  result <- fill_targets(targets, piece, names, request$filename, for_each_outcome(fit, report))
  list(result = result, covariance = covariance)
}

# A function from a block of targets to the spread there.
spread_mapper <- function(fit, how) {
  local <- if (!is.null(fit[["local"]])) local_spread(fit$local, make_settings("cpu", how$threads))
  function(block) {
    if (is.null(local)) spread_of(fit, block[["spread"]], nrow(block$points)) else
      local(block$points)
  }
}

# A function from a block of the `targets` to its numbers of trials.
target_trials <- function(fit, trials, newdata, targets) {
  if (is.null(trials)) {
    fitted <- is.null(newdata) && !identical(fit[["summed"]], 2L)
    return(function(block) if (fitted) fit$trials[fitted_places(fit, block)])
  }
  if (!any(each_family(fit$family, has_trials))) {
    abort_argument("trials", "is for a binomial response.")
  }
  lengths <- c(1, if (!is_grid(newdata)) targets$rows)
  if (!is.numeric(trials) || !length(trials) %in% lengths ||
        !isTRUE(all(trials >= 1 & trials == round(trials) & trials < Inf))) {
    abort_argument("trials", "must be a whole number of at least 1, or one for each row of a ",
                   "table of points.")
  }
  function(block) as.double(if (length(trials) == 1) trials else trials[block$places])
}
