#' GpGp's interface to Fisher scoring
#'
#' Minimises a function from its gradient and expected curvature, by the scoring of [gp_fit()]: in a
#' trust region, with secant corrections. A step to where the function is not finite, or is not
#' positive definite, is taken back.
#'
#' `test_likelihood_object()` says whether the value, gradient and information are all finite.
#' `condition_number()` is the ratio of a symmetric matrix's greatest eigenvalue to its least.
#'
#' @param likfun A function of the unconstrained parameters. It returns a list of the *negative*
#'   log-likelihood `loglik`, its gradient `grad` and the information `info`; and, if there is a
#'   mean, its `betahat` and `betainfo`.
#' @param start_parms A numeric vector of unconstrained parameters.
#' @param link A function that takes them to their natural scale.
#' @param silent `FALSE` to report each step as a message.
#' @param convtol A positive number. Scoring has converged when the step times the gradient is
#'   below it, and goes on a step or two further.
#' @param max_iter A whole number: the most steps.
#' @param likobj A result of `likfun`.
#' @param info A symmetric numeric matrix.
#' @return `fisher_scoring()`: a list of
#' * `covparms`, `logparms`: the estimates, on the natural and the unconstrained scale;
#' * `betahat`, `sebeta`, `betacov`, `tbeta`: the coefficients, their standard errors and covariance
#'   matrix, and the first over the second;
#' * `loglik`, `grad`, `info`: the log-likelihood, and its gradient and information in `logparms`;
#' * `conv`: `TRUE` if `convtol` was met; `no_decrease`: `TRUE` if no step could improve on it.
#' @seealso [gpgp-interface]
#' @examples
#' counts <- c(3, 7, 4)
#' poisson <- function(p) {
#'   list(loglik = sum(exp(p) - counts * p), grad = sum(exp(p) - counts), info = 3 * exp(p))
#' }
#' test_likelihood_object(poisson(0))
#' fisher_scoring(poisson, 0, exp, silent = TRUE)$covparms
#' condition_number(diag(c(1, 20)))
#' @export
fisher_scoring <- function(likfun, start_parms, link, silent = FALSE, convtol = 1e-4,
                           max_iter = 40) {
  check_function(likfun, "likfun")
  check_function(link, "link")
  start <- c(check_finite(check_numeric(start_parms, "start_parms"), "start_parms"))
  unchanged <- function(x) identical(length(link(x)), length(x)) & link(x)[seq_along(x)] == x
  linear <- (unchanged(start) & unchanged(start + 1)) %in% TRUE
  control <- scoring_control(silent, convtol, max_iter)
  loss <- function(par) {
    state <- scoring_state(likfun(par), length(par))
    if (is.null(state) && identical(par, start)) {
      abort_argument("start_parms", "give a likelihood that is not finite.")
    }
    state
  }
  at <- score_from(list(par = start, limits = new_limits(linear)), loss, control,
                   scoring_reporter(link, control$verbose))
  scoring_result(at, link, control$enough)
}

scoring_reporter <- function(link, verbose) {
  function(state, par) {
    if (verbose) {
      message(sprintf("log-likelihood %.4f at %s", -state$value, toString(signif(link(par), 4))))
    }
  }
}

# GpGp's list, from the result of minimise_by_scoring().
scoring_result <- function(at, link, tolerance) {
  result <- at$state$result
  beta <- c(numeric(), result$betahat)
  betacov <- diag(0, 0)
  if (length(beta) > 0) betacov <- in_argument("likfun", chol2inv(chol.default(result$betainfo)))
  converged <- at$remaining < tolerance
  list(covparms = link(at$par), logparms = at$par, betahat = beta, sebeta = sqrt(diag(betacov)),
       betacov = betacov, tbeta = beta / sqrt(diag(betacov)), loglik = -at$state$value,
       no_decrease = !converged && !at$out_of_steps, grad = -at$state$gradient,
       info = matrix(result$info, length(at$par), length(at$par)), conv = converged)
}

check_function <- function(x, name) {
  check_supplied(x, name)
  if (!is.function(x)) abort_argument(name, "must be a function, not ", describe_value(x), ".")
}

scoring_control <- function(silent, convtol, max_iter) {
  if (!is_number(convtol) || convtol < 0) {
    abort_argument("convtol", "must be a number of 0 or more, not ", describe_value(convtol), ".")
  }
  # A step times the gradient is twice the gain that it promises, which is `enough` to converge.
  # GpGp then takes that step too, so scoring aims for a gradient a hundredth of the size.
  list(verbose = !check_flag(silent, "silent"), enough = max(convtol / 2, 1e-14),
       tolerance = max(convtol / 2e4, 1e-14), max_steps = check_count(max_iter, "max_iter", 0))
}

#' @rdname fisher_scoring
#' @export
test_likelihood_object <- function(likobj) {
  check_supplied(likobj, "likobj")
  if (!is.list(likobj)) {
    abort_argument("likobj", "must be a list, not ", describe_value(likobj), ".")
  }
  numbers <- unlist(likobj[c("loglik", "grad", "info")])
  is.numeric(numbers) && all(is.finite(numbers))
}

#' @rdname fisher_scoring
#' @export
condition_number <- function(info) {
  info <- as.matrix(check_finite(check_numeric(info, "info"), "info"))
  if (nrow(info) != ncol(info) || nrow(info) == 0) {
    abort_argument("info", "must be a square matrix.")
  }
  values <- eigen(info, symmetric = TRUE, only.values = TRUE)$values
  if (min(values) == 0) Inf else max(values) / min(values)
}

# A state of minimise_by_scoring() from a result of `likfun`, or NULL if that is not finite.
scoring_state <- function(result, count) {
  if (!is.list(result) ||
        any(lengths(result[c("loglik", "grad", "info")]) != c(1, count, count^2))) {
    abort_argument("likfun", "must return a list of `loglik`, `grad` and `info`, for ", count,
                   " parameters.")
  }
  if (!test_likelihood_object(result)) {
    return(NULL)
  }
  information <- matrix(result$info, count, count)
  if (count > 0) { # a Hessian in place of the information may have negative directions
    unit <- sqrt(pmax(abs(diag(information)), 1e-300))
    parts <- eigen(information / outer(unit, unit), symmetric = TRUE)
    information <- parts$vectors %*% (abs(parts$values) * t(parts$vectors)) * outer(unit, unit)
  }
  list(value = c(result$loglik), gradient = c(result$grad), information = information,
       result = result)
}
