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
  component <- new_component("function", check_function_parameters(params), fun = fun,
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

# The entry for a user's function. Its parameters have no default starting values, and if `params`
# was left out their names come from `start`.
kind_function <- function() {
  new_kind(
    is_sound_function, function(...) list(describe_function(...)),
    start = function(component, ...) component_values(component) * NA,
    roles = function(component) rep("function", length(component$parameters)),
    shape_by_start = function(component, labels) {
      if (length(component$parameters) == 0) component$parameters[labels] <- NA_real_
      component
    },
    user_defined = TRUE
  )
}

is_sound_function <- function(component) {
  is.function(component[["fun"]]) && all(lengths(component$parameters) == 1) &&
    (isTRUE(component[["takes_list"]]) || isFALSE(component[["takes_list"]]))
}

describe_function <- function(component, request, space, settings) {
  parameters <- component_values(component)
  # A power of two, so that the pieces are the same whatever the data.
  unit <- if (diameter_of(space) > 0) 2^ceiling(log2(diameter_of(space))) else 1
  f <- function_of_q(component, parameters, unit)
  variance <- f(0)
  if (variance <= 0) {
    abort("not_positive_definite", "The covariance function is ", format(variance),
          " at r = 0, but a variance must be positive.")
  }
  edges <- choose_edges(f, variance, settings$single)
  value <- tabulate_on(f, edges)
  part <- list(variance = variance, size = value$size, scale = rep(1 / unit, length(space$extent)),
               curves = list(value = value$curve), terms = list())
  for (index in which(request$wanted)) {
    name <- paste0("by", index)
    slope <- tabulate_on(derivative_of_q(component, parameters, index, unit), edges)
    part$curves[[name]] <- slope$curve
    part$terms[[name]] <- new_term(index, name, slope$size, slope$at_zero)
  }
  part
}
