# nolint start: object_name_linter.

#' GpGp's predictions and conditional draws
#'
#' The new points are ordered after the observations, and each is conditioned on the `m` nearest
#' among those and the earlier new points. `predictions()` gives the mean of that distribution and
#' `cond_sim()` draws from it, nugget included. The coefficients `beta` are taken as known.
#'
#' @inheritParams vecchia_meanzero_loglik
#' @param fit A result of [fit_model()], from this package or from GpGp; or `NULL` if the arguments
#'   that default to its fields are given.
#' @param locs_pred,locs_obs Numeric matrices with a row for each new and each observed point.
#' @param X_pred,X_obs Numeric matrices of their covariates.
#' @param y_obs A numeric vector of the observations.
#' @param beta A numeric vector with a coefficient for each covariate.
#' @param m A whole number of neighbours.
#' @param reorder `TRUE` to put the new points in the max-min order, and `FALSE` to keep theirs.
#' @param st_scale For a covariance with time, two positive numbers that divide space and time when
#'   neighbours are found. By default they are nearest in the covariance's own metric.
#' @param nsims A whole number of draws.
#' @return `predictions()`: a numeric vector. `cond_sim()`: a matrix with a column for each draw.
#' @seealso [gpgp-interface]. For standard errors, use [as_gp_fit()] and [predict.gp_fit()].
#' @examples
#' fit <- fit_model(quakes$depth, quakes[, c("long", "lat")], covfun_name = "exponential_sphere",
#'                  silent = TRUE)
#' new <- cbind(c(181, 182), -20)
#' predictions(fit, new, matrix(1, 2))
#' cond_sim(fit, new, matrix(1, 2), nsims = 3)
#' @export
predictions <- function(fit = NULL, locs_pred, X_pred, y_obs = fit$y, locs_obs = fit$locs,
                        X_obs = fit$X, beta = fit$betahat, covparms = fit$covparms,
                        covfun_name = fit$covfun_name, m = 60, reorder = TRUE, st_scale = NULL) {
  if (!is.null(fit)) check_gpgp_fit(fit)
  problem <- prediction_problem(locs_pred, X_pred, y_obs, locs_obs, X_obs, beta, covfun_name)
  c(continue_field(problem, covparms, matrix(0, length(problem$mean)), m, reorder, st_scale))
}

#' @rdname predictions
#' @export
cond_sim <- function(fit = NULL, locs_pred, X_pred, y_obs = fit$y, locs_obs = fit$locs,
                     X_obs = fit$X, beta = fit$betahat, covparms = fit$covparms,
                     covfun_name = fit$covfun_name, m = 60, reorder = TRUE, st_scale = NULL,
                     nsims = 1) {
  if (!is.null(fit)) check_gpgp_fit(fit)
  problem <- prediction_problem(locs_pred, X_pred, y_obs, locs_obs, X_obs, beta, covfun_name)
  need_memory(48 * check_count(nsims, "nsims", 1) * nrow(problem$setting$points), "The draws",
              "Use a smaller `nsims`.")
  xi <- matrix(stats::rnorm(length(problem$mean) * nsims), ncol = nsims)
  continue_field(problem, covparms, xi, m, reorder, st_scale)
}

# nolint end

# A vector stands for one row where it has as many numbers as there should be columns.
as_rows <- function(x, name, columns) {
  x <- check_numeric(x, name)
  if (!is.matrix(x) && length(x) == columns) x <- t(x)
  if (NCOL(x) != columns) {
    abort_argument(name, "has ", NCOL(x), " columns, but needs ", columns, ".")
  }
  as.matrix(x)
}

# list(setting, residual, mean): the observations come first in the setting.
prediction_problem <- function(locs, covariates, y, old_locs, old_covariates, beta, covfun_name) {
  old <- gpgp_setting(covfun_name, old_locs, "locs_obs")
  n <- nrow(old$points)
  new <- gpgp_setting(covfun_name, as_rows(locs, "locs_pred", NCOL(old_locs)), "locs_pred")
  beta <- c(check_finite(check_numeric(beta, "beta"), "beta"))
  mean_of <- function(covariates, name, count) {
    c(check_point_values(as_rows(covariates, name, length(beta)), name, count) %*% beta)
  }
  setting <- old
  setting$points <- rbind(old$points, new$points)
  setting$space$extent <- location_extent(setting$points, "locs_pred")
  y <- check_point_values(y, "y_obs", n, one_column = TRUE)
  list(setting = setting, residual = check_result(c(y) - mean_of(old_covariates, "X_obs", n)),
       mean = mean_of(covariates, "X_pred", nrow(new$points)))
}

# The mean plus the field at the new points, generated from each column of xi.
continue_field <- function(problem, covparms, xi, m, reorder, st_scale) {
  setting <- problem$setting
  cov <- setting_covariance(setting, covparms)
  settings <- make_settings()
  metric <- gpgp_metric(setting, cov, st_scale)
  known <- length(problem$residual)
  rows <- seq_len(nrow(xi))
  if (check_flag(reorder, "reorder")) {
    new <- in_metric(setting$points[known + rows, , drop = FALSE], metric, setting$points[1, ])
    rows <- order_points(new, new, "maxmin", settings)
  }
  # As dense points, the observations need no neighbours of their own.
  plan <- neighbor_plan(check_count(m, "m", 1), "given", metric, n0 = known)
  graph <- metric_graph(setting$points, setting$space, plan, settings,
                        c(seq_len(known), known + rows))
  if (graph$n0 == known) class(graph) <- "conditional_graph"
  least <- if (is_very_smooth(cov)) refining_jitter(graph, cov, known, settings) else 0
  field <- with_jitter(function(jitter) {
    refine(jittered_job(graph, cov, max(jitter, least), settings),
           matrix(problem$residual, known, ncol(xi)), xi)
  })
  check_result(problem$mean + matrix(field, ncol = ncol(xi))[-seq_len(known), , drop = FALSE])
}
