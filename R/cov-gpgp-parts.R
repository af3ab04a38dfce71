# GpGp's covariance functions as the parts of a model.

# As describe_geometry(). With u the kernels' coordinates, the derivative of q in a parameter is
# 2 u' F u; the multiple of the identity in F is the cheapest kind of term, so it is taken out.
gpgp_geometry <- function(transform, values, own, axes, dimension) {
  metric <- transform(values[own], axes)
  changes <- lapply(seq_along(own), function(index) {
    step <- 1e-20 * max(abs(values[own[index]]), 1e-100)
    Im(transform(values[own] + 1i * step * (seq_along(own) == index), axes)) / step
  })
  parts <- triangular_metric(check_result(metric))
  if (any(diag(parts$upper) == 0)) abort("overflow", "The parameters flatten the locations.")
  inverse <- backsolve(parts$upper, diag(axes))
  forms <- lapply(changes, function(change) crossprod(parts$q, change) %*% inverse)
  whole <- vapply(forms, `[`, 0, 1, 1)
  pairs <- which(upper.tri(metric, diag = TRUE), arr.ind = TRUE)
  terms <- Map(function(a, b) {
    sizes <- vapply(forms, function(form) form[a, b] + form[b, a], 0)
    if (a == b) sizes <- sizes / 2 - whole
    new_term(own[sizes != 0], "by_log_range", -sizes[sizes != 0], axis = a, other_axis = b)
  }, pairs[, 1], pairs[, 2])
  list(scale = c(diag(parts$upper), numeric(dimension - axes)),
       shear = if (axes > 1 && any(parts$shear != 0)) parts$shear,
       terms = c(list(new_term(own[whole != 0], "by_log_range", -whole[whole != 0])), terms))
}

# Categories are a coordinate, scaled by this so that labels a millionth apart are uncorrelated.
category_scale <- 1e11

describe_gpgp <- function(component, request, space, settings) {
  layout <- gpgp_layout(component$name)
  values <- component_values(shape_gpgp(component, space))
  dimension <- length(space$extent)
  axes <- gpgp_axes(layout, dimension)
  field <- function(prefix, smoothness) {
    labels <- c(variance = "variance", smoothness = "smoothness")
    numbers <- stats::na.omit(stats::setNames(match(paste0(prefix, labels), names(values)), labels))
    own <- transform_parameters(names(values), prefix)
    geometry <- list(scale = numeric(dimension))
    if (length(own) > 0) geometry <- gpgp_geometry(layout$transform, values, own, axes, dimension)
    if (prefix != "") geometry$scale[dimension] <- category_scale
    if (length(numbers) == 2) smoothness <- values[[numbers[2]]]
    scaled_part(geometry, values[[numbers[1]]], c(numbers), request,
                matern_curves(smoothness, isTRUE(request$wanted[numbers[2]]), settings))
  }
  part <- field("", layout$smoothness)
  loadings <- which(startsWith(names(values), "loading"))
  part$loadings <- unname(values[loadings])
  by_loading <- lapply(which(request$wanted[loadings]), function(index) {
    new_term(loadings[index], "value", part$variance, 1, axes + index, kind = "loading")
  })
  part$terms <- c(by_loading, part$terms)
  c(list(part), if (length(layout$category) > 0) list(field("category_", 0.5)))
}
