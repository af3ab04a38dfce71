# Fits a fit's model again, or a smaller one, by the same stages and within the same limits.

# `change(fit)` gives the model to fit, from one whose covariances have NA for what was estimated.
# `...` change the control. The result has no standard errors but the mean's, and no estimate of its
# own error.
refit <- function(fit, change = identity, start = fit, ...) {
  model <- change(with_unestimated_fields(fit))
  model$family$parameters[block_column(fit, "family")] <- NA
  model[c("members", "member_weights", "selection", "local", "mixture")] <- NULL
  control <- list(k = fit$k, order = fit$order, method = fit$method, engine = fit$engine,
                  max_steps = max(fit$max_steps, 100), least_range = fit[["least_range"]],
                  verbose = FALSE, single = FALSE, default_k = FALSE, local = FALSE,
                  no_errors = TRUE, approximation = fit$approximation,
                  default_approximation = FALSE, fallbacks = FALSE)
  changes <- list(...)
  estimate_model(model, model$cov, start, replace(control, names(changes), changes),
                 check_how(getOption("graphgp.backend", "auto"), getOption("graphgp.threads"),
                           "double"), NULL)
}

# The fit, with NA for each parameter of its fields that was estimated.
with_unestimated_fields <- function(fit) {
  cov <- fields_covariance(fit)
  with_fields_covariance(fit, with_parameters(cov, replace(parameter_vector(cov),
                                                           covariance_estimated(fit), NA)))
}

# Without the term of this `label`, whether that is the mean's or an effect's. A zero part loses it
# only if its formula follows the amount's.
without_term <- function(fit, label) {
  affected <- seq_len(1 + isTRUE(fit[["parts"]]$zero$follows))
  fit$effects <- Filter(function(own) {
    (own$kind %in% c("field", "outcomes") && !is_coefficient(own)) || own$term != label ||
      !effect_predictor(own) %in% affected
  }, fit$effects)
  others <- Filter(function(own) own$kind != "smooth", fit$effects)
  effects <- ordered_effects(c(others, do.call(c, by_part(fit, rebuilt_smooths))))
  with_needed_variables(replace(fit, c("effects", "omitted"), list(effects, label)))
}

# The fit of the covariates alone, as by lm(), glm() or gam(): with no field, groups, spread or
# known noise. NULL if there is none.
baseline_fit <- function(fit) {
  plain <- function(fit) {
    fit$recipe$spread <- list()
    fit <- with_needed_variables(replace(fit, c("noise", "spread", "effects", "cov"), list(
      NULL, NULL, c(effects_of_kind(fit, "smooth"), effects_of_kind(fit, "outcomes")),
      with_family_nugget(no_field(), fit$family, NULL)
    )))
    if (!is_joint(fit$family)) {
      return(fit)
    }
    # A rank of 1 leaves each outcome a nugget of its own.
    replace(with_learnt_sills(fit, fit$cov, 1), "cov", list(unit_covariance(fit$cov)))
  }
  tryCatch(suppressWarnings(refit(
    fit, plain, NULL, engine = "latent", order = "maxmin", least_range = NULL,
    approximation = "laplace",
    method = if (is_quadratic(fit$family)) "reml" else "ml"
  )), graphgp_error = function(error) NULL)
}
