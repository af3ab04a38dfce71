# The last stage of a fit by `method = "bayes"`, which makes the mixture of R/fit-mixture.R.

# The result of maximise_by(), moved to the posterior's medians, with its `sample` and `members`.
integrate_parameters <- function(at, observed, how, cluster) {
  observed[c("approximation", "tolerance")] <- list(at$approximation, enough_log_density / 100)
  likelihood <- observed_likelihood(observed, at$engine, how, cluster, TRUE)
  on.exit(likelihood$release())
  likelihood$set_neighbors(covariance_plan(at$neighbors$k, at$order, at$scale$cov(at$par),
                                           observed$space, at$metric))
  result <- at$state$result
  known <- list(mean = result$mean, mode = c(result$mode, result$effects),
                stand_ins = result$stand_ins)
  evaluate <- likelihood$evaluate
  likelihood$evaluate <- function(parameters, ...) {
    evaluate(replace(parameters, names(known), known), ...)
  }
  # The restricted gradient of a table comes only with its information.
  whole <- any_user_defined(table_covariance(at$table))
  loss <- function(par) at$scale$loss(likelihood, par, information = whole)
  members <- at$sample <- list(par = matrix(0, 1, 0), weights = 1)
  if (length(at$par) > 0) {
    terms <- spectral_terms(at, observed)
    at$sample <- sample_posterior(function(par) or_null(loss(par)), at, terms)
    # The first term is the variance at the largest scale, if the first parameter is the field's.
    of_field <- at$table$free[1] && at$table$role[1] == "variance"
    members <- posterior_members(at$sample, (if (of_field) terms else identity)(at$sample$par)[, 1])
  }
  members$parameters <- lapply(seq_along(members$weights), function(index) {
    member <- function(share) {
      parameters <- at$scale$parameters(at$par + share * (members$par[index, ] - at$par))
      replace(parameters, "mean", list(with_root(likelihood$evaluate(parameters)$mean)))
    }
    # One that has no likelihood is moved towards the mode.
    or_else(member(1), function(error) or_else(member(0.5), function(error) member(0)))
  })
  if (length(at$par) > 0) {
    at$par[] <- members$median
    at$state <- loss(at$par)
  }
  replace(at, "members", list(members))
}

# A fit that has the estimates of integrate_parameters(), with its mixture. `effects` are as the
# search had them.
with_mixture <- function(fit, at, effects, design) {
  members <- at$members
  weights <- members$weights
  mean <- pooled_roots(lapply(members$parameters, function(own) {
    list(mean = as.double(own$mean$coefficients), root = own$mean$root)
  }), weights)
  fit$coefficients[!is.na(fit$coefficients)] <- mean$mean
  if (length(mean$mean) > 0) fit$beta_root <- lower_root(t(mean$root))
  values <- stated_values(fit, effects, at, at$sample$par)
  means <- colSums(at$sample$weights * values)
  gaps <- sweep(values, 2, means)
  fit[c("parameters", "vcov")] <- with_mean_rows(fit, at, gaps)
  quantiles <- function(values, weights) {
    apply(values, 2, function(own) sample_marginal(own, weights)$quantile(kept_scores))
  }
  free <- stated_free(fit, at$table)
  posterior <- prior <- matrix(NA_real_, length(kept_scores), length(free))
  if (any(free)) {
    posterior[, free] <- quantiles(values[, free, drop = FALSE], at$sample$weights)
    drawn <- at$prior$sample(stats::qnorm(quasi_random(1024, length(at$par))))
    prior[, free] <- quantiles(stated_values(fit, effects, at, drawn)[, free, drop = FALSE],
                               rep(1 / nrow(drawn), nrow(drawn)))
    prior[, which(at$table$free)[at$prior$given$places]] <-
      as.double(unlist(at$prior$given$quantiles))
  }
  own <- at$scale$parameters(at$par)$mixing
  fit$mixture <- list(
    weights = weights, posterior = posterior, prior = prior, means = unname(means),
    members = lapply(members$parameters, function(member) {
      c(parameter_blocks(member)[c("covariance", "response", "effects", "sills")],
        list(mixing = remaining_mixing(design, own, member$mixing), spread = member$spread,
             mean = list(coefficients = as.double(member$mean$coefficients),
                         root = if (is.null(member$mean)) diag(0) else member$mean$root)))
    })
  )
  fit
}

# list(parameters, vcov) with rows for the mean, from the sample's `gaps` from its means. The mean
# is taken to be linear in the parameters' normal scores.
with_mean_rows <- function(fit, at, gaps) {
  weights <- at$sample$weights
  count <- ncol(fit$beta_root)
  vcov <- diagonal_blocks(crossprod(sqrt(weights) * gaps), diag(count))
  others <- seq_len(ncol(gaps))
  if (count > 0 && length(at$par) > 0) {
    members <- at$members
    z <- solve(fit$beta_root, vapply(members$parameters, function(own) own$mean$coefficients,
                                     numeric(count)) - matrix(estimated_coefficients(fit), count,
                                                              length(members$weights)), tol = 0)
    slopes <- z %*% (members$weights * members$scores) %*%
      invert_information(crossprod(sqrt(members$weights) * members$scores))$inverse
    vcov[-others, others] <- slopes %*% crossprod(members$sample_scores, weights * gaps)
    vcov[others, -others] <- t(vcov[-others, others, drop = FALSE])
  }
  fixed <- which(!stated_free(fit, at$table))
  vcov[fixed, ] <- vcov[, fixed] <- NA
  labels <- as.character(names(fit$coefficients)[!is.na(fit$coefficients)])
  list(rbind(fit$parameters, data.frame(block = rep("mean", count), label = labels,
                                        estimated = rep(TRUE, count), logged = logical(count))),
       unname(vcov))
}

integration_warning <- function(at) {
  if (isTRUE(at$sample$error > most_log_density_error)) {
    paste("The parameters' posterior is too far from normal to be integrated well, so all",
          "intervals may be too narrow. Fix the parameters that the data say least about, or give",
          "`priors`.")
  }
}
