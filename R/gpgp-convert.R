#' Convert a GpGp fit
#'
#' Makes a [gp_fit()] at the covariance parameters of a [fit_model()], for its standard errors,
#' plots, cross-validation and predictions with intervals. They are not estimated again; the
#' likelihood, the mean's coefficients and the information are those of a graph of `k` neighbours.
#'
#' New data for the result need the columns of `locs` and of `X`, by their names. Columns without
#' names are `loc1`, `loc2`, ... and `x1`, `x2`, ... A column of ones becomes the intercept.
#'
#' @inheritParams gp_fit
#' @param fit A result of [fit_model()], from this package or from GpGp.
#' @return An object of class `gp_fit`, whose `cov` is a [cov_gpgp()]: its nugget is a variance.
#' @seealso [gpgp-interface]
#' @examples
#' old <- fit_model(quakes$depth, quakes[, c("long", "lat")], silent = TRUE)
#' fit <- as_gp_fit(old)
#' confint(fit, which = "covariance")
#' predict(fit, data.frame(long = 181, lat = -20), interval = "prediction")
#' @export
as_gp_fit <- function(fit, k = 40) {
  check_gpgp_fit(fit)
  setting <- gpgp_setting(fit$covfun_name, fit$locs)
  covparms <- check_covparms(fit$covparms, setting$labels, setting$name)
  fitted <- new_gpgp_covariance(setting$name, covparms)
  free <- estimated_covparms(fit, covparms)
  free <- c(free[setting$labels != "nugget"], free[setting$labels == "nugget"])
  cov <- with_parameters(fitted, replace(parameter_vector(fitted), free, NA))

  frame <- gpgp_frame(fit, nrow(setting$points))
  result <- withCallingHandlers(
    gp_fit(frame$formula, frame$data, frame$coords, cov, k, start = fitted, max_steps = 0,
           verbose = FALSE, engine = "response"),
    graphgp_warning_convergence = function(warning) invokeRestart("muffleWarning")
  )
  result$call <- match.call()
  result$converged <- isTRUE(fit$conv) || isTRUE(fit$no_decrease)
  result
}

# A fit records which parameters were free only in having their `logparms`, in order.
estimated_covparms <- function(fit, covparms) {
  linked <- get_linkfun(fit$covfun_name)$invlink(covparms)
  free <- logical(length(covparms))
  for (index in seq_along(free)) {
    free[index] <- isTRUE(abs(linked[index] - fit$logparms[sum(free) + 1]) < 1e-9)
  }
  free
}

# list(data, formula, coords). A covariate that repeats a coordinate, name and all, is that column.
gpgp_frame <- function(fit, n) {
  named <- function(x, stem) {
    x <- as.matrix(x)
    labels <- c(colnames(x), character(ncol(x)))[seq_len(ncol(x))]
    blank <- is.na(labels) | labels == ""
    stats::setNames(as.data.frame(unname(x)), replace(labels, blank, paste0(stem, which(blank))))
  }
  locs <- named(fit$locs, "loc")
  names(locs) <- make.unique(names(locs))
  covariates <- named(check_point_values(fit$X, "fit$X", n), "x")
  ones <- vapply(covariates, function(x) all(x == 1), logical(1))
  covariates <- as.list(covariates)[!ones]
  shared <- vapply(seq_along(covariates), function(index) {
    isTRUE(all.equal(covariates[[index]], locs[[names(covariates)[index]]], tolerance = 0))
  }, logical(1))
  columns <- c(locs, covariates[!shared], list(y = c(check_point_values(fit$y, "fit$y", n))))
  names(columns) <- make.unique(names(columns))
  terms <- replace(names(covariates), !shared, names(columns)[ncol(locs) + seq_len(sum(!shared))])
  mean <- Reduce(function(sum, term) call("+", sum, as.name(term)), terms, as.double(any(ones)))
  list(data = list2DF(columns), coords = names(locs),
       formula = stats::as.formula(call("~", as.name(utils::tail(names(columns), 1)), mean),
                                   baseenv()))
}
