# lintr does not see the generics, which are only suggested.
# nolint start: object_name_linter.

#' Tidy a fit
#'
#' Methods for the generics of the broom and generics packages.
#'
#' @inheritParams coef.gp_fit
#' @param x A fit from [gp_fit()].
#' @param conf.int,conf.level `TRUE` for the intervals of [confint.gp_fit()], and their level.
#' @param exponentiate `TRUE` for the exponentials of the estimates and intervals, as suits a logged
#'   response or a log or logit link. Standard errors stay as they are.
#' @param data The data that were fitted, to carry their other columns along. By default, the model
#'   frame and the coordinates.
#' @param newdata A data frame or `sf` points to predict at instead.
#' @param se_fit,interval As `se.fit` and `interval` in [predict.gp_fit()].
#' @param ... For `augment()`, further arguments of [predict.gp_fit()]. Otherwise ignored.
#' @return A tibble, or a data frame without that package. `tidy()` has a row for each parameter,
#'   and `glance()` one row. `augment()` adds to the data the prediction `.fitted`, as asked
#'   `.se.fit`, `.lower` and `.upper`, and for the fitted rows `.mean`, `.resid` and `.std.resid`,
#'   which are [fitted.gp_fit()] and the plain and whitened residuals. It gives `sf` points for `sf`
#'   points.
#' @examples
#' fit <- gp_fit(depth ~ mag, quakes, ~ long + lat, cov_exponential())
#' if (requireNamespace("generics")) {
#'   print(generics::tidy(fit, "covariance", conf.int = TRUE))
#'   generics::augment(fit, newdata = quakes[1:3, ], interval = "prediction")
#' }
#' @exportS3Method generics::tidy
tidy.gp_fit <- function(x, which = "mean", conf.int = FALSE, conf.level = 0.95, ...,
                        exponentiate = FALSE) {
  estimate <- coef(x, which)
  table <- data.frame(term = as.character(names(estimate)), estimate = unname(estimate),
                      std.error = unname(sqrt(diag(stats::vcov(x, which)))))
  if (all(check_blocks(which) %in% mean_blocks) && !is_mixture(x)) {
    table$statistic <- table$estimate / table$std.error
    table$p.value <- 2 * stats::pnorm(-abs(table$statistic))
  }
  if (check_flag(conf.int, "conf.int")) {
    bounds <- unname(stats::confint(x, level = conf.level, which = which))
    table[c("conf.low", "conf.high")] <- list(bounds[, 1], bounds[, 2])
  }
  if (check_flag(exponentiate, "exponentiate")) {
    shown <- intersect(c("estimate", "conf.low", "conf.high"), names(table))
    table[shown] <- exp(table[shown])
  }
  as_tidy(table)
}

#' @rdname tidy.gp_fit
#' @exportS3Method generics::glance
glance.gp_fit <- function(x, ...) {
  x <- check_fit(x, "x")
  loglik <- stats::logLik(x) + if (is_mixture(x)) NA else 0
  as_tidy(data.frame(logLik = c(loglik), AIC = stats::AIC(loglik), BIC = stats::BIC(loglik),
                     df = attr(loglik, "df"), nobs = stats::nobs(x),
                     x[c("method", "k", "converged", "steps")]))
}

#' @rdname tidy.gp_fit
#' @exportS3Method generics::augment
augment.gp_fit <- function(x, data = NULL, newdata = NULL, se_fit = FALSE, interval = "none",
                           conf.level = 0.95, ...) {
  x <- check_fit(x, "x")
  if (is_grid(newdata)) abort_argument("newdata", "is a grid. Use predict() for those.")
  unpadded <- replace(x, "na.action", list(NULL))
  prediction <- stats::predict(unpadded, newdata, TRUE, interval, conf.level, ...)
  # Several responses give a matrix for each.
  added <- if (is.list(prediction) && NCOL(prediction$se.fit) > 1) {
    prediction[intersect(c("fit", "lwr", "upr"), names(prediction))]
  } else {
    as.list(as.data.frame(unname(cbind(prediction$fit))))
  }
  names(added) <- c(".fitted", ".lower", ".upper")[seq_along(added)]
  if (check_flag(se_fit, "se_fit")) added$.se.fit <- prediction$se.fit
  if (is.null(newdata)) {
    mean <- fitted_mean(x)
    added[c(".mean", ".resid", ".std.resid")] <-
      lapply(list(mean, x$model[[1]] - mean, whitened_residuals(x)), by_row, fit = unpadded)
  }
  added <- lapply(added, function(x) if (is.matrix(x)) `rownames<-`(x, NULL) else unname(x))
  table <- if (is.null(newdata)) fitted_rows(x, data) else newdata
  table <- as_sf_if_spatial(table)
  if (!is_sf(table)) table <- as_tidy(plain_frame(table, "newdata"))
  for (column in names(added)) table[[column]] <- added[[column]]
  table
}

# nolint end

as_tidy <- function(table) {
  if (!requireNamespace("tibble", quietly = TRUE)) {
    return(table)
  }
  tibble::as_tibble(table, .name_repair = "minimal")
}

fitted_rows <- function(fit, data) {
  if (has_wide_response(fit)) { # its rows are those of the first outcome
    rows <- which(is_of_outcome(fit, 1))
    responses <- by_row(replace(fit, "na.action", list(NULL)), fit$model[[1]])
    fit[c("rows", "sites", "model")] <- slice_columns(fit[c("rows", "sites", "model")], rows)
    fit$model[[1]] <- responses
    row.names(fit$model) <- rownames(responses)
  }
  if (!is.null(data)) {
    data <- fitted_table(fit, data)
    if (!is.data.frame(data) || nrow(data) < max(fit$rows)) {
      abort_argument("data", "must be the data frame that was fitted.")
    }
    if (!is_sf(data)) data <- plain_frame(data, "data")
    return(data[fit$rows, , drop = FALSE])
  }
  table <- plain_frame(fit$model, "x")
  if (!has_coordinates(fit$recipe)) {
    return(table)
  }
  sites <- as.data.frame(fit$sites)
  if (!uses_geometry(fit$recipe)) {
    return(cbind(table, sites[setdiff(names(sites), names(table))]))
  }
  axes <- seq_along(fit$recipe$axes)
  geometry <- sf_points(fit$sites[, axes, drop = FALSE] / fit$recipe$degrees, fit$recipe$crs)
  sf::st_set_geometry(cbind(table, sites[setdiff(names(sites)[-axes], names(table))]), geometry)
}
