# A covariance is a sum of components, each of one kind. All that is particular to a kind is in its
# entry, which the function `kind_<name>()` returns: see R/cov-kind-spherical.R for a short one.

# The functions of an entry take a component first.
#
# is_sound(component):
#   whether a component that may have been altered can be used.
# describe(component, request, space, settings):
#   a list of parts, which add up. Each has
#     variance  the covariance at distance 0
#     scale     what each coordinate is multiplied by
#     shear     NULL, or that of gp_component in src/kernel/model.h
#     curves    a named list; `value` times `size` is the covariance
#     size
#     terms     new_term()s for the parameters in request$wanted
#     bins      instead of terms, for a table: its scaled distances
#     loadings  NULL, or those of gp_model for the last coordinates
#     step      NULL, or what all distances must be whole multiples of
#   The parts of a product multiply instead, and say how many `earlier_factors` and `later_factors`
#   they have.
# start(component, space, variance, fraction):
#   a guess of each parameter, for this variance and ranges near this fraction of the region.
# roles(component):
#   what each parameter is, which sets its scale and its limits.
# shape(component, space), shape_by_start(component, labels):
#   the component with as many parameters as a space, or the names in a user's `start`, call for.
# metric(component, dimension):
#   the metric of its neighbours: see R/space-metric.R.
# rivals(component):
#   NULL if that metric is enough, and otherwise those in which to seek candidates for neighbours.
# variation(component, distance):
#   roughly how much of its variance it loses over a distance, or -1 if that is not known.
# smoothness(component):
#   that of a Matern that is as smooth, or Inf if that is not known.
# with_anisotropy(component, axes):
#   an isotropic component with a range for each axis and angles of 0, or NULL if it can have none.
# coordinates(component, count, has_time):
#   what `count` coordinates of a fit are: list(lonlat, timed, extra), where the last `extra` are
#   not space and `timed` says that the first of those is time. NULL if all are space.
# label(component), range_unit(component):
#   its name in print, and one unit of its ranges in the units of the points.
#
# A kind that can be a factor of a product also has these, and may have a `usual_on`.
#
# range_metric(component, dimension):
#   the matrix that takes a difference of its coordinates to one in ranges.
# at_sites(component, points):
#   the component with what it needs to know of a fit's points, one to a row.
# prefix(component):
#   what the names of its range and smoothness begin with in a product.
#
# A kind that is `user_defined` may be invalid, and may need objects that only this process has.
new_kind <- function(is_sound, describe, start, roles = parameter_names,
                     shape = without_time, shape_by_start = function(component, labels) component,
                     metric = function(component, dimension) NULL,
                     rivals = function(component) NULL,
                     variation = function(component, distance) -1,
                     smoothness = function(component) Inf,
                     with_anisotropy = function(component, axes) NULL,
                     coordinates = function(component, count, has_time) NULL,
                     label = kind_name, range_unit = function(component) 1,
                     range_metric = NULL, at_sites = function(component, points) component,
                     prefix = on_prefix, usual_on = NULL, user_defined = FALSE, summable = TRUE) {
  environment()
}

# `parameters` is a named list of numeric vectors, and `...` are fields of the kind's own. The saved
# format keeps the kind's name as `family`.
new_component <- function(kind, parameters, ...) {
  list(family = kind, parameters = parameters, ...)
}

kind_name <- function(component) {
  component[["family"]]
}

# NULL if there is no such kind.
kind_of <- function(component) {
  entry <- get0(paste0("kind_", kind_name(component)), environment(kind_of), inherits = FALSE)
  if (is.function(entry) && is.null(formals(entry))) entry()
}

# Calls one function of each component's entry, and returns a list of the results.
by_component <- function(cov, question, ...) {
  lapply(cov$components, function(component) kind_of(component)[[question]](component, ...))
}

any_user_defined <- function(cov) {
  any(vapply(cov$components, function(component) kind_of(component)$user_defined, logical(1)))
}

is_very_smooth <- function(cov) {
  !all(unlist(by_component(cov, "smoothness")) <= stable_smoothness)
}

parameter_names <- function(component) {
  rep(as.character(names(component$parameters)), lengths(component$parameters))
}

# What the names of a factor's range and smoothness begin with.
on_prefix <- function(factor) {
  on <- factor[["on"]]
  if (is.character(on) && !"space" %in% on) paste0(on, "_", collapse = "") else ""
}

without_time <- function(component, space) {
  if (space$time) abort_argument("cov", "has a table or function, which has no range for `time`.")
  component
}

# Widths on which to base starting ranges. A width of 0 is replaced so that `fraction` of it is 1.
nonzero_width <- function(width, fraction = 1 / 20) {
  replace(width, width == 0, 1 / fraction)
}

# The derivative of a covariance in a parameter is a sum of terms. Each is `size` times the named
# curve, whose value at distance 0 is `diagonal`. `parameter` is the parameter's number in its
# component; several can share a term, each with its own `size`.
#
# A term with an `axis` is further multiplied by u[axis] u[other_axis] / q, where u is the scaled
# difference of two points and q = sum(u^2). If its `kind` is "loading", the factor is instead the
# sum of the two points' coordinates on that axis.
new_term <- function(parameter, curve, size, diagonal = 0, axis = 0L, other_axis = axis,
                     kind = "curve") {
  list(parameter = parameter, curve = curve, size = size, diagonal = diagonal, axis = axis,
       other_axis = other_axis, kind = term_kinds[[kind]])
}

# `variance` times a correlation with the given `curves` and `geometry`. `numbers` are those of the
# parameters for the variance and, if there is one, the smoothness.
scaled_part <- function(geometry, variance, numbers, request, curves) {
  terms <- c(geometry$terms, list(new_term(numbers[names(numbers) == "smoothness"],
                                           "by_smoothness", 1)))
  terms <- lapply(terms, function(term) replace(term, "size", list(term$size * variance)))
  by_variance <- new_term(numbers[["variance"]], "value", 1, diagonal = 1)
  terms <- lapply(c(list(by_variance), terms), function(term) {
    kept <- request$wanted[term$parameter]
    replace(term, c("parameter", "size"), list(term$parameter[kept], term$size[kept]))
  })
  list(variance = variance, size = variance, scale = geometry$scale, shear = geometry$shear,
       curves = curves, terms = Filter(function(term) length(term$parameter) > 0, terms))
}

# In the order of gp_term_kind in src/kernel/model.h.
term_kinds <- c(curve = 0L, nugget = 1L, signal = 2L, loading = 3L)

component_values <- function(component) {
  c(numeric(), unlist(component$parameters))
}
