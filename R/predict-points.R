#' Predict from a fit
#'
#' Universal kriging: means, standard errors and intervals that include the uncertainty of the
#' mean's coefficients, though not that of the covariance parameters. Through a link, they are those
#' of the response over all that the field could be, not the inverse link of its mean.
#'
#' Each new point is predicted from `k` observations: the nearest, the nearest in every direction
#' (which matters in a gap), and a thinning sample of those behind them. Its standard error is
#' exactly that of this predictor. The result depends neither on the other new points nor on random
#' numbers, and memory does not grow with their number, but for the result itself. Every observation
#' is used if there are at most 1,000 or if the fit was exact. Where points too close together make
#' a block singular, up to `1e-7` of the variance is added to its diagonal. Kriging runs on the CPU,
#' in double precision. For a sum of different shapes, the `k` are chosen as in [gp_fit()].
#'
#' After a fit by the latent engine, the `k` are sites, whose field is known from all the data. Its
#' errors are carried along by the engine's incomplete factor, and for a smooth field their standard
#' deviations may be off by a few percent. Such a fit predicts on one machine.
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
#'   or a grid of terra, stars or sp whose layers are the covariates. See [graphgp-data] for how
#'   they are read. A row with a missing value gets `NA`. By default, the fitted sites.
#' @param se.fit `TRUE` for standard errors.
#' @param interval A string: `"none"`; `"prediction"`, an interval for what `type` names; or
#'   `"confidence"`, the same without a new observation's noise.
#' @param level A number between 0 and 1: the intervals' coverage.
#' @param type A string: `"response"`, a new observation of weight 1, whose standard error includes
#'   the family's noise and the nugget (but no known `noise`); `"mean"`, its expected value; or
#'   `"latent"` or `"link"`, the mean plus the field.
#' @param ... Must be empty.
#' @param k A whole number of observations to predict each point from. Over 4,096 counts as that,
#'   unless it is all of them.
#' @param cluster `NULL`, or a cluster of the parallel package, whose workers each predict a region
#'   of the new points. See [graphgp-clusters].
#' @param filename `NULL`, or a file to write a terra or stars grid's results to, as doubles, in the
#'   format that its extension names. This needs terra.
#' @param overwrite `TRUE` to replace an existing file.
#' @param mask For a grid: `NULL`, polygons, a layer, or the name of a layer of `newdata`. Cells are
#'   left `NA` whose centres lie outside the polygons, or where the layer is `NA` or `FALSE`.
#' @param trials For a binomial response, how many trials a new proportion is of: a whole number, or
#'   one for each row. By default 1, or with no `newdata` those that were fitted.
#' @return As from [stats::predict.lm()]: a named vector or, with an `interval`, a matrix with the
#'   columns `fit`, `lwr` and `upr`. With `se.fit`, a list of that as `fit`, `se.fit`, `df` (which
#'   is `Inf`) and `residual.scale` (the square root of the nugget). For a grid, a grid with these
#'   as its layers; a stars object that was written to a file comes back as a proxy, with them as
#'   its bands.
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
                           precision = getOption("graphgp.precision", "double"),
                           filename = NULL, overwrite = FALSE, mask = NULL, trials = NULL,
                           groups = TRUE) {
  check_no_dots(...)
  fit <- with_used_groups(check_fit(object), groups)
  check_flag(se.fit, "se.fit")
  interval <- check_abbreviation(interval, "interval", c("none", "confidence", "prediction"))
  tails <- ((1 + c(-1, 1) * check_level(level)) / 2)[interval != "none"]
  type <- check_type(type)
  bounded <- if (interval == "confidence" && type == "response") "mean" else type
  k <- check_count(k, "k", 1)
  how <- check_kriging_how(backend, threads, precision, cluster)
  filename <- check_map_file(filename, overwrite, newdata)
  names <- c("fit", if (interval != "none") c("lwr", "upr"), if (se.fit) "se.fit")
  targets <- open_targets(fit, newdata, mask, function(source) {
    check_map_size(source, length(names), filename)
    if (is.null(mask)) need_kriging_time(fit, source, k, how, max(length(cluster), 1))
  })
  trials <- target_trials(fit, trials, newdata, targets)
  likelihood <- fit_likelihood(fit, how, cluster)
  on.exit(likelihood$release())
  posterior <- likelihood$posterior(fit_parameters(fit), k)
  result <- fill_targets(targets, posterior$piece, names, filename, function(block) {
    predictive <- new_predictive(fit$family, posterior$moments(block), fit$cov$nugget,
                                 trials(block))
    moments <- predictive_moments(predictive, type)
    bounds <- lapply(tails, predictive_quantile, predictive = predictive, type = bounded)
    cbind(check_expected(moments$mean), do.call(cbind, bounds), if (se.fit) sqrt(moments$variance))
  })
  if (is_grid(newdata)) result else as_lm_prediction(result, fit, newdata)
}

check_type <- function(type) {
  type <- check_choice(type, "type", c("response", "mean", "latent", "link"))
  if (type == "link") "latent" else type
}

check_expected <- function(mean) {
  if (!.Call(C_all_finite, mean)) {
    abort("overflow", "An expected response is too large for a double. Check the units of the ",
          "covariates and the offset in `newdata`, or use `type = \"latent\"`.")
  }
  mean
}

# A function from a block of the `targets` to its numbers of trials.
target_trials <- function(fit, trials, newdata, targets) {
  if (is.null(trials)) {
    trials <- if (is.null(newdata) && !is.null(fit$trials)) fit$trials else 1
  } else if (fit$family$name != "binomial") {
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

as_lm_prediction <- function(result, fit, newdata) {
  names <- target_names(fit, newdata)
  part <- function(columns) {
    x <- if (length(columns) > 1) `rownames<-`(result[, columns, drop = FALSE], names) else
      stats::setNames(result[, columns], names)
    if (is.null(newdata)) stats::napredict(fit$na.action, x) else x
  }
  means <- part(setdiff(colnames(result), "se.fit"))
  if (!"se.fit" %in% colnames(result)) {
    return(means)
  }
  list(fit = means, se.fit = part("se.fit"), df = Inf, residual.scale = sqrt(fit$cov$nugget))
}
