gpgp_fit_format <- 1L

# nolint start: object_name_linter.

#' Fit a model as GpGp does
#'
#' Maximises Vecchia's likelihood plus the penalty of [get_penalty()], with each number of
#' neighbours in `m_seq` in turn. Rows with a missing or infinite value are dropped, with a message.
#' A fit that ends far from a maximum gives a warning of class `graphgp_warning_convergence`.
#'
#' @inheritParams vecchia_meanzero_loglik
#' @inheritParams fisher_scoring
#' @inheritParams predictions
#' @param X A numeric matrix of covariates with a row for each point and independent columns, or
#'   `NULL` for a constant mean.
#' @param NNarray `NULL`, or neighbours for the rows as they are given, as from [find_ordered_nn()].
#'   Each stage uses its first `m + 1` columns.
#' @param start_parms `NULL`, or a starting value for each of the covariance's `covparms`.
#' @param reorder `TRUE` for the max-min order, and `FALSE` for that of the rows.
#' @param group `TRUE` to end on the grouped likelihood of [group_obs()].
#' @param m_seq Whole numbers of neighbours.
#' @param max_iter A whole number: the most steps of scoring in each stage.
#' @param fixed_parms `NULL`, or the numbers of the parameters to hold at `start_parms`.
#' @param object A result of `fit_model()`.
#' @param ... Not used.
#' @return A list of class `GpGp_fit`: the fields of [fisher_scoring()], and `covfun_name`, `y`,
#'   `locs` and `X`. `covparms` includes the fixed parameters, and `logparms`, `grad` and `info` do
#'   not. `loglik` is without the penalty. `summary()` prints the estimates and returns `NULL`.
#' @seealso [predictions()], [as_gp_fit()], [gpgp-interface]
#' @examples
#' fit <- fit_model(quakes$depth, quakes[, c("long", "lat")], cbind(mean = 1, mag = quakes$mag),
#'                  "matern_sphere", silent = TRUE)
#' summary(fit)
#' @export
fit_model <- function(y, locs, X = NULL, covfun_name = "matern_isotropic", NNarray = NULL,
                      start_parms = NULL, reorder = TRUE, group = TRUE, m_seq = c(10, 30),
                      max_iter = 40, fixed_parms = NULL, silent = FALSE, st_scale = NULL,
                      convtol = 1e-4) {
  control <- c(scoring_control(silent, convtol, max_iter),
               list(reorder = check_flag(reorder, "reorder"), group = check_flag(group, "group"),
                    st_scale = st_scale))
  if (length(check_numeric(m_seq, "m_seq")) == 0) abort_argument("m_seq", "is empty.")
  m_seq <- vapply(m_seq, check_count, 0, "m_seq", 1)
  kept <- complete_gpgp_data(y, locs, X, droppable = is.null(NNarray))
  problem <- gpgp_problem(kept$y, kept$X, kept$locs, covfun_name)
  if (!is.null(NNarray)) {
    control$array <- check_neighbor_array(read_neighbor_array(NNarray, length(kept$y)),
                                          make_settings())
  }
  fit <- maximise_penalised(with_gpgp_start(problem, start_parms, fixed_parms), m_seq, control)
  warn_if_far(fit)
  fit$covparms <- unname(fit$covparms)
  fit$loglik <- fit$loglik - problem$penalty$pen(fit$covparms)
  structure(c(fit, covfun_name = problem$setting$name, kept), class = "GpGp_fit",
            format = gpgp_fit_format)
}

#' @rdname fit_model
#' @export summary.GpGp_fit
#' @export
summary.GpGp_fit <- function(object, ...) {
  check_gpgp_fit(object, "object")
  labels <- gpgp_labels_of(gpgp_layout(check_gpgp_name(object$covfun_name)),
                           length(object$covparms))
  cat("Covariance (", object$covfun_name, "; the nugget is a ratio to the variance):\n", sep = "")
  print(format_each(stats::setNames(object$covparms, labels), 4), quote = FALSE)
  cat(sprintf("\nLog-likelihood: %.4f\n\nMean:\n", object$loglik))
  variables <- colnames(object$X)
  print(data.frame(variable = if (is.null(variables)) seq_along(object$betahat) else variables,
                   estimate = object$betahat, std_error = object$sebeta, t_stat = object$tbeta),
        digits = 5, row.names = FALSE)
  invisible()
}

#' GpGp's starting values, links and penalty
#'
#' What [fit_model()] uses for a covariance.
#'
#' The penalty is `pen_hi(variance / v, 1, 6)`, where `v` is the least-squares residuals' variance,
#' plus `pen_loglo(nugget, 0.1, log(0.001))` and `pen_loglo(smoothness, 0.1, log(0.2))`. The
#' isotropic, 3-d anisotropic and categorical Materns add `pen_hi(2 * smoothness, 3, 8)`.
#'
#' @inheritParams fit_model
#' @return `get_start_parms()`: a list of `start_parms`.
#'
#'   `get_linkfun()`: a list of the functions `link` (`exp`, but for parameters that can be
#'   negative), its derivative `dlink` and its inverse `invlink`; and of `lonlat` and `space_time`,
#'   which say whether the covariance is on the sphere and has time.
#'
#'   `get_penalty()`: a list of functions of `covparms`: the penalty `pen`, its gradient `dpen` and
#'   its Hessian `ddpen`.
#' @seealso [pen_hi()], [gpgp-interface]
#' @examples
#' locs <- quakes[, c("long", "lat")]
#' start <- get_start_parms(quakes$depth, NULL, locs, "matern_anisotropic2D")$start_parms
#' get_linkfun("matern_anisotropic2D")$invlink(start)
#' get_penalty(quakes$depth, NULL, locs, "matern_anisotropic2D")$pen(start)
#' @export
get_start_parms <- function(y, X, locs, covfun_name) {
  list(start_parms = unname(gpgp_start(gpgp_problem(y, X, locs, covfun_name))))
}

#' @rdname get_start_parms
#' @export
get_penalty <- function(y, X, locs, covfun_name) {
  gpgp_problem(y, X, locs, covfun_name)$penalty
}

# nolint end

#' @rdname get_start_parms
#' @export
get_linkfun <- function(covfun_name) {
  layout <- gpgp_layout(check_gpgp_name(covfun_name))
  logged <- function(x) gpgp_roles(gpgp_labels_of(layout, length(x)))[seq_along(x)] != "signed"
  where_logged <- function(x, f, otherwise = x) {
    own <- logged(check_numeric(x, "x")) %in% TRUE
    replace(otherwise, own, f(x[own]))
  }
  list(link = function(x) where_logged(x, exp), dlink = function(x) where_logged(x, exp, x^0),
       invlink = function(x) where_logged(x, log), lonlat = layout$sphere, space_time = layout$time)
}

check_gpgp_fit <- function(fit, name = "fit") {
  check_supplied(fit, name)
  if (!is.list(fit) || !all(c("covparms", "covfun_name") %in% names(fit))) {
    abort_argument(name, "must come from fit_model(), not be ", describe_value(fit), ".")
  }
  # Fits made by GpGp itself have no format version.
  if (!is.null(attr(fit, "format"))) check_format(attributes(fit), name, gpgp_fit_format)
}

# list(y, locs, X), without the rows that are not finite.
complete_gpgp_data <- function(y, locs, covariates, droppable) {
  locs <- as.matrix(read_locations(locs))
  y <- check_numeric(y, "y")
  if (is.null(covariates)) covariates <- rep(1, nrow(locs))
  covariates <- as.matrix(check_numeric(covariates, "X"))
  data <- list(y = if (NCOL(y) == 1) as.vector(y) else y, locs = locs, X = covariates)
  if (!droppable || any(vapply(data, NROW, 0) != length(y))) {
    return(data) # the checks that follow name the fault
  }
  complete <- is.finite(y) & is.finite(rowSums(locs) + rowSums(covariates))
  if (all(complete) || !any(complete)) {
    return(data)
  }
  message("Dropped ", format_count(sum(!complete)), " of ", format_count(length(y)),
          " rows, for missing or infinite values.")
  list(y = data$y[complete], locs = locs[complete, , drop = FALSE],
       X = covariates[complete, , drop = FALSE])
}
