# Multiplying covariances, and the entry of their product: see R/cov-factors.R for its layout.

#' Products of covariances
#'
#' `cov_a * cov_b` is the product of two covariances, usually each `on` its own coordinates.
#' `cov_matern() * cov_ar1()` is a field in space that persists from one time to the next, and
#' `cov_matern(on = "space") + cov_matern() * cov_ar1()` adds one that never changes. The factors
#' may be any of [cov_matern()], [cov_exponential()], [cov_gaussian()], [cov_spherical()],
#' [cov_ar1()] and [cov_periodic()], and there may be more than two.
#'
#' Only the first factor has a variance. The nugget is the sum of those given. A sum cannot be a
#' factor: write `a * c + b * c`, in which each `c` has parameters of its own.
#'
#' @section Coordinates:
#' `on` is `"space"`, `"time"`, or the names or numbers of some coordinates. A factor without it
#' takes the coordinates that the others leave, so beside a factor on time it is on space. If none
#' has it, each is on them all. Longitude and latitude go together, with ranges in km.
#'
#' In [gp_fit()], time is its argument `time`, and dates count in days. Elsewhere it is the last
#' column of the locations, if any part of the covariance is on time or has a `time_range`. A graph
#' has no names, so give numbers there; a covariance from a fit remembers its columns.
#'
#' @section Parameters:
#' They are those of the factors in turn. In a product, the range and smoothness of a factor on time
#' are `time_range` and `time_smoothness`, and those of a factor on named coordinates begin with
#' the names, as in `depth_range`. A periodic factor has `period` and `periodic_range`.
#'
#' @section Neighbours:
#' [gp_fit()] and [predict.gp_fit()] choose each point's neighbours for what they explain of it,
#' among those near it in space, in time and in both. The operators use the graph that they are
#' given.
#'
#' @param e1,e2 Covariances.
#' @return An object of class `gp_cov`.
#' @examples
#' separable <- cov_exponential(2, 1) * cov_ar1(0.5)
#' gp_covariance(separable, cbind(x = c(0, 1, 0, 1), year = c(1, 1, 2, 2)))
#'
#' survey <- data.frame(x = runif(300), y = runif(300), year = rep(2001:2005, 60))
#' truth <- cov_exponential(1, 0.3, nugget = 0.1) * cov_ar1(0.7)
#' survey$z <- c(rnorm(300) %*% chol(gp_covariance(truth, survey)))
#' fit <- gp_fit(z ~ 1, survey, ~ x + y, cov_exponential() * cov_ar1(), time = ~ year)
#' coef(fit, "covariance")
#' predict(fit, data.frame(x = 0.5, y = 0.5, year = 2006:2008), se.fit = TRUE)
#' @name cov_product
#' @export
`*.gp_cov` <- function(e1, e2) {
  factors <- list(as_factors(e1, "e1"), as_factors(e2, "e2"))
  variance <- factors[[2]][[1]]$parameters$variance
  if (is.matrix(variance) || !variance %in% c(NA, 1)) {
    abort_argument("e2", "has a variance of ", describe_value(variance),
                   ", but only the first factor of a product has one. Give it there.")
  }
  factors <- do.call(c, factors)
  if (sum(vapply(factors, is_rotated, NA)) > 1) {
    abort_argument("e2", "has an `angle`, which only one factor of a product may have. Use ",
                   "`anisotropy = \"axes\"`.")
  }
  if (any(vapply(factors, function(factor) identical(factor[["on"]], "space"), NA))) {
    open <- vapply(factors, function(own) is.null(own[["on"]]) && !has_time(own$parameters), NA)
    factors[open] <- lapply(factors[open], replace, "on", "time")
  }
  as_covariance(list(new_product(factors)), joint_nugget(e1, e2))
}

as_factors <- function(cov, name) {
  if (is.numeric(cov)) {
    abort_argument(name, "is a number, but only covariances can be multiplied. Give it as the ",
                   "`variance`.")
  }
  check_covariance(cov, name, several = TRUE)
  if (length(cov$components) > 1) {
    abort_argument(name, "is a sum, which cannot be a factor. Write (a + b) * c as a * c + b * c.")
  }
  factors <- factors_of(cov$components[[1]])
  if (is.null(kind_of(factors[[1]])$range_metric)) {
    abort_argument(name, "is a table, a function or one of GpGp's, which cannot be a factor. Use ",
                   "cov_matern() and its relatives.")
  }
  lapply(factors, function(factor) factor[!names(factor) %in% placement_fields])
}

kind_product <- function() {
  each <- function(component, question, ...) {
    lapply(factors_of(component), function(factor) kind_of(factor)[[question]](factor, ...))
  }
  new_kind(
    is_sound_product, describe_product,
    start = function(component, space, variance, fraction) {
      by_parameter(component, function(factor) {
        # As for a `time_range`, a larger share of the time than of the region.
        kind_of(factor)$start(factor, factor_space(factor, space), variance,
                              fraction * (1 + is_on_time(factor)))
      })
    },
    roles = function(component) {
      by_parameter(component, function(factor) {
        roles <- kind_of(factor)$roles(factor)
        replace(roles, roles == "range" & is_on_time(factor), "time_range")
      })
    },
    shape = function(component, space) {
      new_product(lapply(factors_of(component), function(factor) {
        kind_of(factor)$shape(factor, factor_space(factor, space))
      }))
    },
    shape_by_start = function(component, labels) {
      factors <- factors_of(component)
      factors[[1]] <- kind_of(factors[[1]])$shape_by_start(factors[[1]], labels)
      new_product(factors)
    },
    metric = function(component, dimension) product_metric(component), rivals = product_rivals,
    variation = function(component, distance) {
      if (ignores_axes(component)) {
        return(0)
      }
      spatial <- !vapply(factors_of(component), is_on_time, NA)
      shares <- unlist(each(component, "variation", distance))
      variance <- component$parameters$variance
      variance * min(sum(pmax(shares / c(variance, rep(1, length(shares) - 1)), 0)[spatial]), 1)
    },
    smoothness = function(component) max(unlist(each(component, "smoothness"))),
    with_anisotropy = product_with_anisotropy,
    label = function(component) {
      paste(vapply(factors_of(component), factor_label, ""), collapse = " * ")
    }
  )
}

is_sound_product <- function(component) {
  factors <- component[["factors"]]
  is_outline <- function(factor) {
    is.list(factor) && is.character(factor[["parameters"]]) && length(factor$parameters) > 0
  }
  is.list(factors) && length(factors) > 0 && all(vapply(factors, is_outline, NA)) &&
    sum(lengths(lapply(factors, `[[`, "parameters"))) == length(component$parameters) &&
    all(vapply(factors_of(component), function(factor) {
      !is_product(factor) && is_sound_component(factor) &&
        !is.null(kind_of(factor)$range_metric) && is_sound_placement(factor)
    }, NA))
}

# A part for each factor, on all the axes.
describe_product <- function(component, request, space, settings) {
  factors <- factors_of(component)
  variance <- component$parameters$variance
  Map(function(factor, own, index) {
    asked <- replace(request, c("wanted", "direction"),
                     list(request$wanted[own] %in% TRUE, request$direction[own]))
    part <- kind_of(factor)$describe(factor, asked, factor_space(factor, space), settings)[[1]]
    axes <- which(factor$along)
    part$scale <- replace(numeric(length(factor$along)), axes, part$scale)
    part$terms <- lapply(part$terms, function(term) {
      replace(term, c("parameter", "axis", "other_axis"),
              list(own[term$parameter], c(0L, axes)[term$axis + 1],
                   c(0L, axes)[term$other_axis + 1]))
    })
    part$shear <- shear_on_axes(part$shear, axes[seq_along(factor$parameters$range)])
    part[c("earlier_factors", "later_factors", "variance")] <-
      list(index - 1L, length(factors) - index, if (index == 1) variance else 0)
    part
  }, factors, factor_indices(component), seq_along(factors))
}

# The kernels shear only the first three axes.
shear_on_axes <- function(shear, axes) {
  if (is.null(shear) || length(axes) == 3 && max(axes) == 3) {
    return(shear)
  }
  if (max(axes) > 3) {
    abort_argument("cov", "has an `angle` on a coordinate after the third. Put its coordinates ",
                   "first.")
  }
  replace(numeric(3), sum(axes) - 2, shear[1])
}

# With that of its first factor, if that is the only one on space and is on all its `axes`.
product_with_anisotropy <- function(component, axes) {
  factors <- factors_of(component)
  first <- factors[[1]]
  if (sum(first$along) - first$timed != axes || !all(vapply(factors[-1], is_on_time, NA))) {
    return(NULL)
  }
  first <- kind_of(first)$with_anisotropy(first, axes)
  if (!is.null(first)) new_product(c(list(first), factors[-1]))
}
