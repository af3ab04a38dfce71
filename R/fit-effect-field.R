# The field of gp_fit()'s `cov`, as an effect. Its parameters are the covariance's.

effect_field <- function() {
  new_effect_kind(
    "covariance",
    learn = function(plans, values, data) {
      if (length(data$cov$components) > 0) list(new_effect("field", "field", "field"))
    },
    designer = function(effect) function(inputs) list(loading = 1),
    fitted_part = function(effect) list(loading = 1)
  )
}

has_field <- function(fit) {
  length(effects_of_kind(fit, "field")) > 0
}

# How many sites the latent engine's field has, or 0.
count_latent_sites <- function(fit) {
  max(lengths(lapply(effects_of_kind(fit, "field"), `[[`, "mode")), 0)
}

# What `cov = NULL` stands for.
no_field <- function() {
  as_covariance(list(), NA_real_)
}
