# The covariances of all a fit's fields as one, which is what likelihoods take.
#
# The main field's is the fit's `cov`, and any other's is in its effect. Their components follow one
# another. A varying coefficient's variances are for its scaled loadings.

# A covariance for each field.
field_covariances <- function(fit) {
  lapply(effects_of_kind(fit, "field"), function(effect) {
    if (is.null(effect[["cov"]])) fit$cov else effect$cov
  })
}

has_further_fields <- function(fit) {
  any(lengths(lapply(effects_of_kind(fit, "field"), `[[`, "cov")) > 0)
}

# What the names of a field's parameters end with.
field_suffix <- function(effect) {
  paste0("", if (is_coefficient(effect)) paste0(".", effect$coefficient),
         part_suffixes[effect_predictor(effect)])
}

# For each of the components, the field that it is of.
component_fields <- function(fit) {
  counts <- lengths(lapply(field_covariances(fit), `[[`, "components"))
  rep(seq_along(counts), counts)
}

# For each of the engine's fields, the numbers of its components. With several outcomes, each
# component has fields of its own.
engine_components <- function(fit) {
  fields <- component_fields(fit)
  sills <- utils::head(fit_sills(fit), -1)
  if (is.null(sills)) unname(split(seq_along(fields), fields)) else
    as.list(rep(seq_along(sills), vapply(sills, count_axes, 0)))
}

# With the variances as users see them, unless they are `scaled`. With several outcomes they are 1.
fields_covariance <- function(fit, scaled = TRUE) {
  if (has_sills(fit$cov)) fit$cov <- unit_covariance(fit$cov)
  if (!has_further_fields(fit)) {
    return(fit$cov)
  }
  own <- unname(field_covariances(fit))
  suffixes <- Map(function(cov, effect) {
    paste0(vapply(seq_along(cov$components), component_suffix, "", cov = cov), field_suffix(effect))
  }, own, effects_of_kind(fit, "field"))
  cov <- structure(as_covariance(do.call(c, lapply(own, `[[`, "components")), fit$cov$nugget),
                   suffixes = make.unique(unlist(suffixes)))
  if (scaled) with_parameters(cov, parameter_vector(cov) * covariance_scales(fit, cov)) else cov
}

# What the scaling multiplies each parameter of such a covariance by.
covariance_scales <- function(fit, cov) {
  scales <- vapply(effects_of_kind(fit, "field"), function(effect) c(effect$scale, 1)[1], 0)
  scales <- c(rep(scales[component_fields(fit)], lengths(parameter_indices(cov))), 1)
  stats::setNames(ifelse(parameter_roles(cov) == "variance", scales^2, 1),
                  names(parameter_vector(cov)))
}

# The fit, with the parameters of a scaled fields_covariance().
with_fields_covariance <- function(fit, cov) {
  if (!has_further_fields(fit)) {
    return(replace(fit, "cov", list(cov)))
  }
  cov <- with_parameters(cov, parameter_vector(cov) / covariance_scales(fit, cov))
  components <- split(cov$components, component_fields(fit))
  fit$cov$nugget <- cov$nugget
  names <- names(effects_of_kind(fit, "field"))
  for (field in seq_along(names)) {
    if (is.null(fit$effects[[names[field]]][["cov"]])) {
      fit$cov$components <- components[[field]]
    } else {
      fit$effects[[names[field]]]$cov <- as_covariance(components[[field]], NA_real_)
    }
  }
  fit
}

check_fields <- function(fit) {
  own <- field_covariances(fit)
  if (length(own) > most_fields) {
    abort_argument("formula", "asks for ", length(own), " fields, and at most ", most_fields,
                   " can be fitted. For a field in each of many years use `time`, as in ",
                   "cov_matern() * cov_ar1(0); for many levels of a group, (1 + x | g).")
  }
  components <- do.call(c, lapply(own, `[[`, "components"))
  summable <- vapply(components, function(component) kind_of(component)$summable, NA)
  if (has_further_fields(fit) && !all(summable)) {
    abort_argument("cov", "is one of GpGp's, which cannot go with other fields. Use cov_matern() ",
                   "and its relatives.")
  }
}

describe_fields <- function(fit) {
  if (!has_further_fields(fit)) {
    return(describe_components(fit$cov))
  }
  suffixes <- substring(vapply(effects_of_kind(fit, "field"), field_suffix, ""), 2)
  paste0(ifelse(nzchar(suffixes), paste0(suffixes, ": "), ""),
         vapply(field_covariances(fit), describe_components, ""), collapse = "; ")
}

# The prior covariance that the fields give to the rows of a `design` at some `points`, or unless it
# is `joint` their variances. It is before any spread.
field_priors <- function(fit, design, points, joint = FALSE) {
  cov <- replace(fields_covariance(fit), "nugget", 0)
  space <- site_space(embed_sites(fit$sites, fit$recipe), fit$recipe)
  design <- loaded_design(design)
  rows <- rep(seq_len(nrow(points)), design$predictors)
  none <- if (joint) matrix(0, length(rows), length(rows)) else numeric(length(rows))
  components <- field_components(design, cov)
  Reduce(`+`, init = none, lapply(seq_along(components), function(field) {
    model <- build_model(with_components(cov, components[[field]]), space, make_settings())
    loadings <- times_loadings(design, field, rep(model$deviation, length(rows)))
    if (!joint) signal_variances(model, t(points))[rows] * loadings^2 else
      covariance_matrix(model, t(points), NULL, make_settings())[rows, rows] * tcrossprod(loadings)
  }))
}
