#' A covariance from a table
#'
#' Interpolates linearly between `values` at the distances `r`, and is constant before the first
#' and beyond the last. Each value is a parameter, and a gradient for thousands of them costs about
#' as much as for one. (The Fisher information does not: its cost grows with their square.)
#'
#' Interpolation puts a small kink at every `r`, so a table of a smooth covariance may need a
#' nugget to stay positive definite. [cov_function()] does not have this problem.
#'
#' @param r A numeric vector of at least two increasing distances, usually from 0.
#' @param values A numeric vector: the covariance at each distance. The first is the variance.
#' @inheritParams cov_matern
#' @return An object of class `gp_cov`, with the parameters `values1`, `values2`, ... and `nugget`.
#' @examples
#' r <- c(0, 10^seq(-3, 1, length.out = 999))
#' cov <- cov_table(r, exp(-r))
#' gp_covariance(cov, c(0, 0.5, 2))
#' @export
cov_table <- function(r, values = NULL, nugget = NULL) {
  r <- as.vector(check_finite(check_numeric(r, "r"), "r"))
  if (length(r) < 2 || r[1] < 0) {
    abort_argument("r", "must hold at least two distances, none of them negative.")
  }
  unsorted <- which(diff(r) <= 0) + 1
  if (length(unsorted) > 0) {
    abort_argument("r", "must be strictly increasing, but is not at ", format_rows(unsorted),
                   ". Sort `r` and `values` together, and drop repeats.", rows = unsorted)
  }
  if (is.null(values)) {
    values <- rep(NA_real_, length(r))
  } else {
    values <- as.vector(check_finite(check_numeric(values, "values"), "values"))
    if (length(values) != length(r)) {
      abort_argument("values", "has ", length(values), " numbers, but `r` has ", length(r), ".")
    }
    if (values[1] <= 0) {
      abort_argument("values", "must start with a positive variance, not ", values[1], ".")
    }
  }
  new_covariance(list(family = "table", parameters = list(values = values), r = r), nugget)
}

#' A covariance from any function of distance
#'
#' `fun` is called on a few thousand distances and replaced by piecewise polynomials, so it runs at
#' the speed of the built-in Matern. The pieces are halved until they match `fun` to within `1e-10`
#' of its value at 0, at every distance up to the diameter of the data. Kinks, as in the spherical
#' model, are allowed and cost a little speed. Derivatives for `params` come from fourth-order
#' differences of `fun`, in steps of `1e-4` of each parameter.
#'
#' Whether `fun` is positive definite is up to you; if it is not, the operators say where it failed.
#'
#' @param fun A function `fun(r, params)` that returns a finite covariance for each element of the
#'   numeric vector `r`, including 0.
#' @param params A named numeric vector or list of single numbers, passed to `fun` in that form. To
#'   have [gp_objective()] estimate one, make it `NA` and name it in `start`; to estimate them all,
#'   leave `params` out.
#' @inheritParams cov_matern
#' @return An object of class `gp_cov`, with the parameters of `params` and then `nugget`.
#' @examples
#' cauchy <- function(r, params) params[["variance"]] / (1 + (r / params[["range"]])^2)
#' graph <- gp_graph(quakes[, c("long", "lat")])
#' cov <- cov_function(cauchy, c(variance = 4e4, range = 2), nugget = 3000)
#' gp_loglik(graph, cov, quakes$depth, X = rep(1, 1000), gradient = TRUE)
#' @export
cov_function <- function(fun, params = NULL, nugget = NULL) {
  check_supplied(fun, "fun")
  if (!is.function(fun)) {
    abort_argument("fun", "must be a function of `r` and `params`, not ", describe_value(fun), ".")
  }
  component <- list(family = "function", parameters = check_function_parameters(params), fun = fun,
                    takes_list = is.list(params))
  new_covariance(component, nugget)
}

check_function_parameters <- function(params) {
  is_value <- function(x) identical(x, NA) || (is.numeric(x) && length(x) == 1 && !is.infinite(x))
  shaped <- is.null(params) || is.atomic(params) || is.list(params)
  if (!shaped || !all(vapply(params, is_value, logical(1)))) {
    abort_argument("params", "must be a named vector or list of single finite numbers, not ",
                   describe_value(params), ".")
  }
  usable <- setdiff(names(params), c("", NA, "nugget"))
  if (length(usable) != length(params)) {
    abort_argument("params", "must have a different name for each value, and none may be `nugget`.")
  }
  lapply(params, as.double)
}
