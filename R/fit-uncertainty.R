# What the data say about the estimated parameters, and what they leave open.

# The derivatives of the free parameters in par, by differences. Angles repeat after 180 degrees.
natural_jacobian <- function(scale, par, roles) {
  changes <- vapply(seq_along(par), function(index) {
    step <- replace(0 * par, index, 1e-6)
    change <- scale$natural(par + step) - scale$natural(par - step)
    ifelse(roles == "angle", (change + 90) %% 180 - 90, change) / 2e-6
  }, numeric(length(par)))
  matrix(changes, length(par))
}

limit_note <- function(name, role, upper, value) {
  cause <- if (role == "nugget" && value == 0) {
    "is 0, its bound: the data show no noise"
  } else if (role == "nugget") {
    "is as near 0 as keeps the covariance positive definite: the data show no noise"
  } else if (role == "smoothness") {
    paste("is at its", if (upper) "upper limit: try cov_gaussian()" else "lower limit, like noise")
  } else if (role %in% c("range", "time_range") && upper) {
    "is at its upper limit: the data cannot tell it from any longer one"
  } else if (role %in% rho_roles && upper) {
    "is as near 1 as the data can show: the field hardly changes"
  } else if (role == "df" && upper) {
    "is at its upper limit: the noise is as good as Gaussian"
  } else if (role %in% c("variance", "effect") && !upper) {
    "is at its lower limit: the data show no such component"
  } else {
    paste("is at its", if (upper) "upper" else "lower", "limit")
  }
  paste0("`", name, "` ", cause, ".")
}

# A range beyond the region trades off against the variance.
ridge_notes <- function(cov, free, space) {
  width <- spatial_width(space)
  on_ridge <- vapply(seq_along(cov$components), function(index) {
    own <- parameter_indices(cov)[[index]]
    shortest_ranges(cov)[index] > width && width > 0 && all(free[own[1:2]])
  }, logical(1))
  suffixes <- vapply(which(on_ridge), component_suffix, "", cov = cov)
  sprintf(paste("`range%s` is longer than the region, so it lies on a ridge with `variance%s`:",
                "neither is well determined alone. Predictions are little affected."),
          suffixes, suffixes)
}

# A component that dies away between neighbouring sites, of which there are `count`.
noise_notes <- function(cov, free, space, count) {
  ranges <- which(parameter_roles(cov) == "range")
  if (length(ranges) != length(cov$components) || spatial_width(space) == 0) {
    return(NULL)
  }
  variances <- parameter_vector(cov)[vapply(parameter_indices(cov), `[`, 0, 1)]
  own <- free[ranges] & variances > 0.1 * sum(variances, cov$nugget) &
    shortest_ranges(cov) < site_spacing(space, count) / 20
  sprintf(paste("`range%s` is far below the spacing of the sites, so that field has become noise",
                "of each site, and says nothing of the places between."),
          vapply(which(own), component_suffix, "", cov = cov))
}

# The curvature at the result of score_in_stages(), by differences of the gradient that `loss(par)`
# gives. The mean's own block is found so only if `with_mean`, and otherwise from its mean_bend().
observed_information <- function(at, loss, with_mean) {
  information <- at$state$information
  own <- with_mean | at$limits$roles != "mean"
  if (!all(own)) {
    information[!own, !own] <- information[!own, !own] +
      at$state$result$mean_bend() * tcrossprod(at$table$unit[at$table$owner == "mean"])
  }
  for (index in which(own)) {
    step <- min(0.1 / sqrt(information[index, index]), 0.005)
    if (at$par[index] + step > at$limits$upper[index]) step <- -step
    moved <- or_null(loss(replace(at$par, index, at$par[index] + step)))
    if (!is.null(moved)) information[, index] <- (moved$gradient - at$state$gradient) / step
  }
  information[own, !own] <- t(information[!own, own, drop = FALSE])
  (information + t(information)) / 2
}

# As invert_information(), where the block of the `mean` is known to be positive definite. So its
# variances are never lost with a flat direction of the others, and never below those given them.
invert_with_mean <- function(information, mean) {
  if (!any(mean)) {
    return(invert_information(information))
  }
  given <- chol2inv(chol.default(information[mean, mean]))
  slopes <- -given %*% information[mean, !mean, drop = FALSE]
  others <- invert_information(information[!mean, !mean, drop = FALSE] +
                                 information[!mean, mean, drop = FALSE] %*% slopes)
  to_all <- matrix(0, length(mean), sum(!mean))
  to_all[!mean, ] <- diag(sum(!mean))
  to_all[mean, ] <- slopes
  inverse <- to_all %*% tcrossprod(others$inverse, to_all)
  inverse[mean, mean] <- inverse[mean, mean] + given
  list(inverse = inverse, flat = replace(logical(length(mean)), !mean, others$flat))
}

# list(vcov, notes) for the rows of a fit's table, from the result of maximise_by(). A parameter
# that is fixed, at a limit or not determined has NA. `spread_basis` gives the spread's
# coefficients, and the rows that `collapsed` names count as at a limit.
parameter_uncertainty <- function(at, space, spread_basis, collapsed) {
  free <- at$table$free
  vcov <- matrix(NA_real_, length(free), length(free))
  if (!any(free)) {
    return(list(vcov = vcov, notes = character()))
  }
  roles <- at$limits$roles
  mean <- roles == "mean"
  upper <- at$par >= at$limits$upper
  held <- upper | at$par <= at$limits$lower | at$table$name[free] %in% collapsed
  information <- if (is.null(at$observed)) at$state$information else at$observed
  jacobian <- natural_jacobian(at$scale, at$par, roles)
  jacobian[roles == "spread", roles == "spread"] <- c(spread_basis, numeric())
  if (any(mean)) {
    jacobian[mean, mean] <- chol.default(at$state$information[mean, mean])
    if (is.null(quietly(chol.default(information[mean, mean])))) {
      information[mean, mean] <- at$state$information[mean, mean]
    }
  }
  inverted <- invert_with_mean(information * outer(!held, !held), mean)
  # A root may turn without changing its matrix.
  unknown <- rowSums(abs(jacobian[, inverted$flat, drop = FALSE])) > 0 & !roles %in% sill_roles
  vcov[free, free] <- jacobian %*% tcrossprod(inverted$inverse, jacobian)
  vcov[which(free)[unknown], ] <- vcov[, which(free)[unknown]] <- NA

  labels <- at$table$name[free]
  values <- at$scale$natural(at$par)
  open <- inverted$flat & !held & !roles %in% mixed_roles
  held <- held & !roles %in% mixed_roles
  notes <- c(unlist(Map(limit_note, labels[held], roles[held], upper[held], values[held])),
             if (any(open)) paste0("The data do not determine ", format_names(labels[open]), "."),
             ridge_notes(at$scale$cov(at$par), free, space),
             step_notes(at$scale$cov(at$par), space))
  list(vcov = vcov, notes = unname(notes))
}
