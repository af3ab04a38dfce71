# Responses that are normal after a power transform.

# The engines never see this entry. They are given the transformed response, as Gaussian data.
response_boxcox <- function() {
  entry <- response_gaussian()
  entry$label <- "Box-Cox"
  entry$support <- "positive"
  entry$limits <- list(power = c(-3, 3))
  entry
}

# The family that the engines see.
untransformed_family <- function(family) {
  if (!any(each_family(family, is_box_cox))) {
    return(family)
  }
  map_families(family, function(own) {
    if (is_box_cox(own)) replace(own, c("name", "parameters"), list("gaussian", numeric())) else own
  })
}

# Which of a family's parameters are powers of Box and Cox.
are_powers <- function(family) {
  seq_along(family$parameters) > length(untransformed_family(family)$parameters)
}

# (y^power - 1) / power, which at a power of 0 is log(y).
box_cox <- function(y, power) {
  if (power == 0) log(y) else expm1(power * log(y)) / power
}

# A column of responses, or a matrix of their bounds, on the scale where each is of the
# untransformed_family().
transformed_response <- function(y, family, outcome) {
  if (is.null(y) || !any(each_family(family, is_box_cox))) {
    return(y)
  }
  by_family(family, outcome, NROW(y), function(own, rows) {
    y <- slice_column(y, rows)
    finite <- is.finite(y) & is_box_cox(own)
    if (any(finite)) y[finite] <- box_cox(y[finite], own$parameters[["power"]])
    y
  })
}

# From a Gaussian response eta to the y that it is a power of. See R/predict-transforms.R for the
# `transform`, whose `size` and `centre` here make the Box-Cox of y out of eta.
#
# A normal eta can go beyond the values that any y has. With a positive power y is there at its
# floor. With a negative one it is infinite, and has no mean, so it is held to its `ceiling`.
power_link <- function(transform) {
  power <- transform$power
  ceiling <- c(transform$ceiling, Inf)[1]
  inverse <- function(eta) {
    x <- (eta - transform$centre) / transform$size
    y <- exp(if (power == 0) x else log1p(pmax(power * x, -1)) / power)
    transform$floor + transform$scale * if (power < 0) pmin(y, ceiling) else y
  }
  link <- function(y) {
    y <- pmax((y - transform$floor) / transform$scale, 0)
    transform$centre + transform$size * ifelse(y < ceiling | power >= 0, box_cox(y, power), Inf)
  }
  end <- transform$centre - transform$size / power
  series <- function(mean, variance, orders) {
    sd <- sqrt(rep_len(variance, length(mean)))
    # The slope of log(y) tilts the normal, and the end of the range is a corner.
    tilt <- pmin(sd / pmax(abs(transform$size + power * (mean - transform$centre)), 1e-300), 10,
                 if (power > 0) sqrt(1 / power) else Inf)
    reach <- 6 + 2 * tilt
    near <- abs(mean - end) < (reach + 1) * sd
    by_normal_rule((sd > 0) * ifelse(near, 8, 1.2 + tilt / 2), reach,
                   function(rows, nodes, weights) {
      values <- matrix(inverse(mean[rows] + outer(sd[rows], nodes)), length(rows))
      median <- values[, nodes == 0]
      gaps <- values - median
      cbind(median + gaps %*% weights, gaps^2 %*% weights - (gaps %*% weights)^2,
            gaps %*% (weights * hermite_polynomials(nodes, orders)))
    })
  }
  new_link_function(link, inverse, expected = function(eta, nugget) {
    if (all(nugget == 0)) inverse(eta) else
      by_interpolation(eta, nugget, function(eta, nugget) series(eta, nugget, 0)[, 1])
  }, moments = function(mean, variance, nugget) {
    total <- variance + nugget
    moments <- series(mean, total, 8)
    # Averaging over the nugget shrinks each order of Mehler's series by a power of this share.
    share <- variance / pmax(total, 1e-300)
    squares <- moments[, -(1:2), drop = FALSE]^2
    squares <- cbind(squares, pmax(moments[, 2] - rowSums(squares), 0))
    list(mean = moments[, 1], variance = rowSums(squares * outer(rep_len(share, length(mean)),
                                                                 1:9, `^`)),
         slope = moments[, 3] / sqrt(pmax(total, 1e-300)))
  })
}

box_cox_link <- function(family) {
  power <- family$parameters[["power"]]
  if (isTRUE(power == 0)) {
    return(original_link(list(rate = 1, shift = 0, floor = 0, scale = 1)))
  }
  power_link(list(power = if (is.na(power)) 1 else power, centre = 0, size = 1, floor = 0,
                  scale = 1, ceiling = family[["ceiling"]]))
}

# A smooth, monotone `f(eta, nugget)`. Many values that share a nugget come from a spline.
by_interpolation <- function(eta, nugget, f) {
  ends <- range(eta)
  steps <- 6 * diff(ends) / sqrt(nugget[1])
  if (any(nugget != nugget[1]) || !isTRUE(length(eta) > 5 * (steps + 200) && steps > 0)) {
    return(shaped_like(f(c(eta), nugget), eta))
  }
  grid <- seq(ends[1], ends[2], length.out = steps + 200)
  shaped_like(stats::splinefun(grid, f(grid, nugget[1]))(eta), eta)
}

# Warns of rows of a new_predictive() whose mean owes much to the ceiling of their `family`.
warn_of_ceiling <- function(family, predictive) {
  if (!is_box_cox(family) || family$parameters[["power"]] >= 0) {
    return()
  }
  top <- box_cox(family$ceiling, family$parameters[["power"]])
  chance <- stats::pnorm(top, predictive$mean, sqrt(predictive$variance + predictive$nugget), FALSE)
  if (any(chance * family$ceiling > 0.01 * predictive$link$inverse(predictive$mean))) {
    warn("mean", "With a `power` below 0 the response has no mean. What is reported is that of ",
         "values held to ", signif(family$ceiling, 3), ", a hundred times the largest that was ",
         "fitted, and here that limit matters. Rely on intervals and exceedances, or give a ",
         "`power` of 0 or more.")
  }
}
