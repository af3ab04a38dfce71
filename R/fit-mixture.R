# A fit by `method = "bayes"` has a `mixture`, over which its parameters are integrated out:
#
#   members           for each, the blocks of parameters that differ from the fit's own
#   weights           the members' shares
#   posterior, prior  each parameter's quantiles at the kept_scores, a column for each row of the
#                     fit's table but the mean's; NA for one that is fixed
#   means             their posterior means
#
# The fit's own parameters are the medians, and its coefficients the mixture's mean.

is_mixture <- function(fit) {
  !is.null(fit[["mixture"]])
}

# A fit for each member, whose fit_parameters() are that member's; or the fit alone.
member_fits <- function(fit) {
  if (!is_mixture(fit)) {
    return(list(fit))
  }
  lapply(fit$mixture$members, function(member) {
    own <- replace(fit, c("mixture", "member"), list(NULL, member))
    for (name in intersect(c("family", "shown_family"), names(fit))) {
      own[[name]] <- member_family(fit[[name]], own)
    }
    own
  })
}

mixture_weights <- function(fit) {
  if (is_mixture(fit)) fit$mixture$weights else 1
}

# A `family` of the fit, with the parameters of one of its member_fits().
member_family <- function(family, fit) {
  if (!is.null(fit[["member"]])) family$parameters[] <- fit$member$response[names(family$parameters)]
  family
}

with_member_values <- function(parameters, member) {
  if (is.null(member)) {
    return(parameters)
  }
  member$covariance <- with_parameters(parameters$covariance, c(member$covariance, 0))
  replace(parameters, names(member), member)
}

# The pooled_moments() of `moments(member)`.
over_members <- function(fit, moments) {
  pooled_moments(lapply(member_fits(fit), moments), mixture_weights(fit))
}

# The result of maximise_by(), moved to the posterior's medians, with its `sample` and `members`.
integrate_parameters <- function(at, observed, how, cluster) {
  observed$approximation <- at$approximation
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
  named <- function(par) stats::setNames(par, names(at$par))
  members$parameters <- lapply(seq_along(members$weights), function(index) {
    parameters <- at$scale$parameters(named(members$par[index, ]))
    replace(parameters, "mean", list(with_root(likelihood$evaluate(parameters)$mean)))
  })
  if (length(at$par) > 0) {
    at$par <- named(members$median)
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
  free <- at$table$free
  posterior <- prior <- matrix(NA_real_, length(kept_scores), length(free))
  if (any(free)) {
    posterior[, free] <- quantiles(values[, free, drop = FALSE], at$sample$weights)
    drawn <- at$prior$sample(stats::qnorm(quasi_random(1024, sum(free))))
    prior[, free] <- quantiles(stated_values(fit, effects, at, drawn)[, free, drop = FALSE],
                               rep(1 / nrow(drawn), nrow(drawn)))
    prior[, which(free)[at$prior$given$places]] <- as.double(unlist(at$prior$given$quantiles))
  }
  own <- at$scale$parameters(at$par)$mixing
  fit$mixture <- list(
    weights = weights, posterior = posterior, prior = prior, means = unname(means),
    members = lapply(members$parameters, function(member) {
      c(parameter_blocks(member)[c("covariance", "response", "effects")],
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
  vcov[which(!at$table$free), ] <- vcov[, which(!at$table$free)] <- NA
  labels <- as.character(names(fit$coefficients)[!is.na(fit$coefficients)])
  list(rbind(fit$parameters, data.frame(block = rep("mean", count), label = labels,
                                        estimated = rep(TRUE, count), logged = logical(count))),
       unname(vcov))
}

# For rows of par, the parameters as coef() states them, with a column for each row of the table.
stated_values <- function(fit, effects, at, par) {
  table <- at$table
  values <- matrix(table$value, nrow(table), nrow(par), dimnames = list(table$name, NULL))
  if (ncol(par) > 0) values[table$free, ] <- at$scale$natural_columns(t(par))
  values <- values / c(covariance_scales(fit, table_covariance(table)),
                       rep(1, nrow(table)))[seq_len(nrow(table))]
  # Angles repeat, and are taken to be within a right angle of the fit's.
  for (own in which(table$role == "angle" & table$free)) {
    centre <- flat_values(at$scale$parameters(at$par))[[own]]
    values[own, ] <- centre + (values[own, ] - centre + 90) %% 180 - 90
  }
  spread <- table$owner == "spread"
  if (any(spread)) values[spread, ] <- fit$spread$basis %*% values[spread, , drop = FALSE]
  for (effect in Filter(is_correlated, effects)) {
    own <- stated_names(effect)
    values[own, ] <- stated_columns(effect, values[own, , drop = FALSE])
  }
  t(values)
}

# The effect_estimates() of a correlated term, for columns of its variances and then its mixing.
stated_columns <- function(effect, searched) {
  width <- ncol(effect$axes)
  entries <- lower_entries(width)
  roots <- lapply(seq_len(width), function(axis) {
    below <- which(entries[, "to"] == axis)
    (effect$axes[, axis] + effect$axes[, entries[below, "from"], drop = FALSE] %*%
       searched[width + below, , drop = FALSE]) * rep(sqrt(searched[axis, ]), each = width)
  })
  products <- function(a, b) {
    Reduce(`+`, lapply(roots, function(root) take_rows(root, a) * take_rows(root, b)))
  }
  variances <- products(seq_len(width), seq_len(width))
  rbind(variances, products(entries[, "from"], entries[, "to"]) /
          sqrt(take_rows(variances, entries[, "from"]) * take_rows(variances, entries[, "to"])))
}

integration_warning <- function(at) {
  if (isTRUE(at$sample$error > most_log_density_error)) {
    paste("The parameters' posterior is too far from normal to be integrated well, so their",
          "intervals are rough. Fix those that the data say least about, or give `priors`.")
  }
}

has_sound_mixture <- function(fit) {
  mixture <- fit[["mixture"]]
  if (is.null(mixture)) {
    return(fit$method != "bayes")
  }
  sizes <- lengths(parameter_blocks(fit_parameters(fit)))[c("covariance", "response", "effects")]
  is_sound <- function(member) {
    identical(lengths(member[names(sizes)]), sizes) && all(is.finite(unlist(member))) &&
      has_shape(member$mean$root, "double", dim(fit$beta_root)) &&
      length(member$mean$coefficients) == ncol(fit$beta_root)
  }
  shape <- c(length(kept_scores), sum(fit$parameters$block != "mean"))
  length(mixture$members) > 0 && is_nonnegative(mixture$weights, length(mixture$members)) &&
    all(vapply(mixture$members, is_sound, NA)) && has_shape(mixture$posterior, "double", shape) &&
    has_shape(mixture$prior, "double", shape)
}
