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
  own <- fit[["member"]]
  shared <- intersect(names(family$parameters), names(own$response))
  family$parameters[shared] <- own$response[shared]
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

has_sound_mixture <- function(fit) {
  mixture <- fit[["mixture"]]
  if (is.null(mixture)) {
    return(fit$method != "bayes")
  }
  sizes <- c(covariance = length(parameter_vector(fields_covariance(fit))) - 1L,
             response = 1L + sum(!are_powers(fit$family)),
             effects = length(variances_of_effects(fit$effects)))
  is_sound <- function(member) {
    identical(lengths(member[names(sizes)]), sizes) && all(is.finite(unlist(member))) &&
      has_shape(member$mean$root, "double", dim(fit$beta_root)) &&
      length(member$mean$coefficients) == ncol(fit$beta_root) &&
      length(member[["sills"]]) == length(sill_values(fit_sills(fit)))
  }
  shape <- c(length(kept_scores), sum(fit$parameters$block != "mean"))
  length(mixture$members) > 0 && is_nonnegative(mixture$weights, length(mixture$members)) &&
    all(vapply(mixture$members, is_sound, NA)) && has_shape(mixture$posterior, "double", shape) &&
    has_shape(mixture$prior, "double", shape)
}
