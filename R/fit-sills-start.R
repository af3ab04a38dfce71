# Where the search for a fit's matrices of sills starts.

# The `fit`, whose sills have their units and starting values. Some variances and correlations may
# be `stated`, by name. The others come from the `observed` data.
with_started_sills <- function(fit, observed, stated) {
  data <- latent_data(observed)
  guess <- guess_outcomes(data)
  count <- length(guess$scales)
  regions <- split_regions(data$sites, min(max(nrow(data$sites) %/% 6, 1), 1024),
                           rep(1, ncol(data$sites)))
  regions <- rep(seq_along(regions), lengths(regions))[order(unlist(regions))][data$site]
  correlations <- lapply(list(regions, data$design$sample), function(groups) {
    residual_correlation(guess$residuals, data$design$outcome, groups, count)
  })
  all <- fit_sills(fit)
  noisy <- each_family(fit$family, nugget_is_noise)
  weights <- vapply(guess$parts, `[[`, 0, "weight")^noisy
  fit$effects$covariance.outcomes$scales <- guess$scales
  with_fit_sills(fit, lapply(all, function(sills) {
    if (is_nugget_sills(sills)) {
      sills$unit <- guess$scales * sqrt(weights * if (length(all) > 1) 0.25 else 1)
      sills$floor <- least_shared_noise * weights * guess$scales^2 * noisy * needs_floor(sills, fit)
    } else {
      sills$unit <- guess$scales * sqrt(0.75 / (length(all) - 1)) / sills$loading
    }
    with_sill_matrix(sills, started_matrix(sills, correlations[[1 + is_nugget_sills(sills)]],
                                           stated))
  }))
}

# For each outcome, whether its noise could vanish, which the latent engine does not allow.
needs_floor <- function(sills, fit) {
  variances <- diag(sills$given)
  bare <- group_sums((row_noise(fit) == 0 & has_weight(fit)) + 0, row_outcomes(fit)) > 0
  singular <- seq_along(variances) %in% sills$joint & sills$rank < length(sills$joint)
  unname(is.na(variances) | (variances == 0 | singular) & bare)
}

# The matrix that was given, and for the rest what is `stated`, or else the units and a guess of the
# `correlation`.
started_matrix <- function(sills, correlation, stated) {
  joint <- sort(sills$joint)
  pairs <- matrix(joint[lower_entries(length(joint))], ncol = 2)
  variances <- sills$unit^2
  values <- c(variances[c(joint, sills$alone)], correlation[pairs])
  own <- sills$names %in% names(stated) & sills$free
  values[own] <- stated[sills$names[own]]
  diagonal <- seq_along(values) <= length(c(joint, sills$alone))
  variances[c(joint, sills$alone)] <- values[diagonal]
  correlation[rbind(pairs, pairs[, 2:1])] <- values[!diagonal]
  if (any(variances < 0) || max(abs(correlation)) > 1 + 1e-8) {
    abort_argument("start", "must have variances of 0 or more, and correlations from -1 to 1.")
  }
  ifelse(is.na(sills$given), correlation * tcrossprod(sqrt(variances)) - diag(sills$floor),
         sills$given)
}

# The `sills`, with the root of a matrix. One of less than full rank takes its outcomes in the order
# that makes the triangle best conditioned. A free axis is kept from 0, where it has no slope.
with_sill_matrix <- function(sills, x) {
  joint <- sort(sills$joint)
  least <- (1e-3 * sills$unit^2 * is.na(diag(sills$given)))[sills$alone]
  alone <- unname(sqrt(pmax(diag(x)[sills$alone], least)))
  if (length(joint) == 0) {
    return(replace(sills, "values", list(alone)))
  }
  unit <- if (sills$free[1]) sills$unit[joint] else sqrt(diag(x)[joint])
  parts <- eigen(x[joint, joint] / tcrossprod(unit), symmetric = TRUE)
  principal <- function(axes) {
    sqrt(pmax(parts$values[axes], 1e-3 * sills$free[1])) * t(parts$vectors[, axes])
  }
  reduced <- sills$rank < length(joint)
  pivot <- qr(principal(seq_len(sills$rank)), tol = 0, LAPACK = reduced)$pivot
  values <- function(axes) {
    upper <- qr.R(qr(principal(axes)[, pivot, drop = FALSE], tol = 0))
    root <- cbind(unit[pivot] * t(upper * ifelse(diag(upper) < 0, -1, 1)),
                  matrix(0, length(joint), length(joint) - sills$rank))
    unname(c(diag(root), alone, root[lower.tri(root)]))
  }
  sills[c("joint", "values")] <- list(joint[pivot], values(seq_len(sills$rank)))
  # The last field may do better to serve the outcomes of the next axis.
  sills$rival <- if (reduced && sills$free[1]) values(seq_len(sills$rank + 1)[-sills$rank])
  sills
}

# list(stated, start): the variances and correlations in a user's `start` that are of a fit's sills,
# and the rest of it. `start` may be a fit.
split_start <- function(start, fit) {
  if (inherits(start, "gp_fit")) {
    return(list(stated = stated_sills(fit_sills(start)), start = start))
  }
  if (inherits(start, "gp_cov")) {
    stated <- if (has_sills(start)) stated_covariance(start, outcome_names(fit))
    return(list(stated = stated[!is.na(stated)], start = unit_covariance(start)))
  }
  start <- read_start(start)
  known <- names(sill_values(fit_sills(fit)))
  turned <- sub("^(cor[^(]*[(])(.*), (.*)[)]$", "\\1\\3, \\2)", names(start))
  names(start)[turned %in% known] <- turned[turned %in% known]
  own <- names(start) %in% known
  list(stated = start[own], start = start[!own])
}

# The fit, with each outcome's deviations multiplied by its one of the `gains`.
with_rescaled_sills <- function(fit, gains) {
  with_fit_sills(fit, lapply(fit_sills(fit), function(sills) {
    replace(sills, c("values", "floor"),
            list(sills$values * gains[sill_entries(sills)[, "outcome"]], sills$floor * gains^2))
  }))
}
