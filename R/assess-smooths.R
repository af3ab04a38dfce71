# How much each smooth bends, and whether it is there at all.

# A matrix with a row for each smooth: its effective degrees of freedom `edf`, and the test of Wood
# (2013), Biometrika 100, 221-228, with a whole number of degrees of freedom.
smooth_table <- function(fit) {
  table <- weighted_total(lapply(member_fits(fit), smooth_statistics), mixture_weights(fit))
  cbind(table, `Pr(>Chisq)` = stats::pchisq(table[, "Chisq"], table[, "Df"], lower.tail = FALSE))
}

smooth_statistics <- function(fit) {
  smooths <- effects_of_kind(fit, "smooth")
  estimates <- if (length(smooths) > 0) linear_estimates(fit)
  variances <- fit_parameters(fit)$effects
  table <- vapply(names(smooths), function(name) {
    effect <- smooths[[name]]
    own <- effect_coefficients(fit, name)
    columns <- cbind(effect$part$fixed[, own$kept, drop = FALSE], effect$part$dense)
    covariance <- tcrossprod(take_rows(estimates$root, own$places))
    # What the data, and not the prior, contribute to each coefficient.
    precisions <- c(numeric(sum(own$kept)),
                    effect$penalties %*% (1 / variances[names(variances_of_effects(list(effect)))]))
    influence <- diag(length(precisions)) - covariance * rep(precisions, each = length(precisions))
    edf <- sum(diag(influence))
    # Where the null hypothesis is a variance of 0, the posterior's covariance is far too wide for
    # it, and that of the estimates over repeated data is used.
    if (!any(own$kept) && length(precisions) > 0) covariance <- influence %*% covariance
    c(edf, smooth_test(in_likelihood(columns, fit), estimates$mean[own$places], covariance,
                       2 * edf - sum(influence * t(influence))))
  }, c(edf = 0, Df = 0, Chisq = 0))
  matrix(t(table), ncol = 3, dimnames = list(unname(vapply(smooths, `[[`, "", "name")),
                                             c("edf", "Df", "Chisq")))
}

# The degrees of freedom and Wald's statistic of the fitted values, along their `rank` leading
# directions.
smooth_test <- function(columns, coefficients, covariance, rank) {
  if (length(coefficients) == 0) {
    return(c(0, NA))
  }
  upper <- qr.R(qr(columns, tol = 0))
  parts <- eigen(upper %*% tcrossprod(covariance, upper), symmetric = TRUE)
  used <- seq_len(min(max(ceiling(rank - 0.05), 1), sum(parts$values > 1e-12 * parts$values[1])))
  c(length(used),
    sum(crossprod(parts$vectors[, used], upper %*% coefficients)^2 / parts$values[used]))
}

# The posterior's effects(): the mean's coefficients and then the effects. Correlated effects are
# along the fit's own axes.
linear_estimates <- function(fit) {
  likelihood <- fit_likelihood(fit)
  pooled_roots(lapply(member_fits(fit), function(member) {
    parameters <- fit_parameters(member)
    estimates <- likelihood$posterior(parameters, 1)$effects()
    mixed <- with_mixing(fit$effects, parameters$mixing)
    for (name in if (length(parameters$mixing) > 0) names(Filter(is_correlated, mixed))) {
      rows <- effect_coefficients(fit, name)$places
      turn <- solve(fit$effects[[name]]$axes, mixed[[name]]$axes, tol = 0)
      estimates$mean[rows] <- turn %*% matrix(estimates$mean[rows], nrow(turn))
      estimates$root[rows, ] <- turn %*% matrix(estimates$root[rows, ], nrow(turn))
    }
    estimates
  }), mixture_weights(fit))
}

# Which of an effect's fixed columns are `kept`, and the `places` of those and of its own
# coefficients among the linear_estimates().
effect_coefficients <- function(fit, name) {
  estimated <- !is.na(fit$coefficients)
  terms <- coefficient_terms(fit)
  counts <- vapply(by_effect(fit$effects, "penalties"), nrow, 0L)
  list(kept = estimated[terms == name],
       places = which(c(terms[estimated], rep(names(counts), counts)) == name))
}
