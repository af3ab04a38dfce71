# Where the search for a fit's estimates starts.

# list(fit, start, from, near, steps), from a user's `start`: the fit with the axes of its
# correlated effects; the start of the search; parameters as for starting_table(); whether those are
# too good to explore from; and the steps that they took. `estimate(part, start, rough)` fits a
# part_fit() alone. A model `with_prior` has it on the logarithm of the nugget and along fixed axes.
# Any sills start from the `observed` data.
starting_point <- function(fit, start, estimate, with_prior, observed) {
  if (is_joint(fit$family)) {
    own <- split_start(start, fit)
    fit <- with_started_sills(fit, observed, own$stated)
    start <- own$start
  } else if (inherits(start, "gp_cov")) {
    check_covariance(start, "start", needs_field = FALSE)
  }
  apart <- isTRUE(fit$family[["zeros"]] != "inflated") &&
    !(inherits(start, "gp_fit") && identical(start$family[["zeros"]], fit$family$zeros))
  from <- NULL
  if (inherits(start, "gp_fit")) {
    from <- earlier_parameters(start, fit)
    start <- earlier_covariance(start, fit)
  } else if (!inherits(start, "gp_cov") && has_further_fields(fit) && !apart) {
    start <- read_start(start)
    scales <- covariance_scales(fit, fields_covariance(fit))[names(start)]
    start <- start * replace(scales, is.na(scales), 1)
  }
  if (apart) {
    parts <- fitted_parts(fit, part_starts(start), estimate)
    whole <- replace(fit, c("cov", "effects"), list(parts[[1]]$cov, c(
      parts[[1]]$effects, parts[[2]]$effects
    )[names(fit$effects)]))
    from <- joined_parameters(parts, whole, "dispersion" %in% names(start))
    start <- fields_covariance(whole)
    if (fit$family$zeros == "poisson") start <- with_revived_components(start)
  }
  begun <- starting_axes(fit$effects, start, with_some_noise(from, fit))
  if (with_prior) {
    correlated <- Filter(is_correlated, fit$effects)
    begun$effects[names(correlated)] <- starting_axes(correlated, NULL, NULL)$effects
    own <- names(begun$from$effects) %in% names(variances_of_effects(correlated))
    begun$from$effects <- begun$from$effects[!own]
    if (inherits(begun$start, "gp_cov") && isTRUE(begun$start$nugget == 0)) {
      values <- parameter_vector(begun$start)[parameter_roles(begun$start) == "variance"]
      begun$start$nugget <- 0.01 * max(values, 1e-8 * !any(values > 0), na.rm = TRUE)
    }
  }
  list(fit = replace(fit, "effects", list(begun$effects)), start = begun$start, from = begun$from,
       near = apart, steps = if (apart) parts[[1]]$steps + parts[[2]]$steps else 0)
}

# Those of an `earlier` fit of the same family that `fit` can start from.
earlier_parameters <- function(earlier, fit) {
  kind <- function(family) {
    lapply(outcome_families(family), function(own) c(own$name, own$link, own[["zeros"]]))
  }
  if (!identical(kind(earlier$family), kind(fit$family))) {
    return(NULL)
  }
  parameters <- replace(fit_parameters(earlier), c("effects", "sills"),
                        list(stated_effects(earlier$effects), NULL))
  if (!identical(earlier[["spread"]]$basis, fit[["spread"]]$basis)) parameters$spread <- NULL
  if (!identical(is.na(earlier$coefficients), is.na(fit$coefficients))) parameters$mean <- NULL
  parameters
}

# That of the earlier fit's main field, and of the others that `fit` has too.
earlier_covariance <- function(earlier, fit) {
  further <- lengths(lapply(earlier$effects, `[[`, "cov")) > 0
  earlier$effects <- earlier$effects[!further | names(earlier$effects) %in% names(fit$effects)]
  cov <- fields_covariance(earlier)
  # The sills of several outcomes are no start for one, nor its variances for them.
  if (!is_joint(earlier$family) || is_joint(fit$family)) cov else
    with_sills(cov, list(NA_real_), NA_real_)
}
