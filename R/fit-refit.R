# Fits a fit's model again, or a smaller one, by the same stages and within the same limits.

# `model` is the fit with other parts, and `cov` has NA for what is to be estimated. `...` change
# the control. The result has no standard errors but the mean's, and no estimate of its own error.
refit <- function(fit, model = fit, cov = unestimated_covariance(fit), start = fit, ...) {
  model$family$parameters[block_column(fit, "family")] <- NA
  model[c("members", "member_weights", "selection", "local")] <- NULL
  control <- list(k = fit$k, order = fit$order, method = fit$method, engine = fit$engine,
                  max_steps = max(fit$max_steps, 100), least_range = fit[["least_range"]],
                  verbose = FALSE, single = FALSE, default_k = FALSE, local = FALSE,
                  no_errors = TRUE)
  changes <- list(...)
  estimate_model(model, cov, start, replace(control, names(changes), changes),
                 check_how(getOption("graphgp.backend", "auto"), getOption("graphgp.threads"),
                           "double"), NULL)
}

unestimated_covariance <- function(fit) {
  with_parameters(fit$cov, replace(parameter_vector(fit$cov), block_column(fit, "covariance"), NA))
}

# Without the term of this `label`, whether that is the mean's or an effect's.
without_term <- function(fit, label) {
  fit$effects <- Filter(function(own) own$kind == "field" || own$term != label, fit$effects)
  with_needed_variables(replace(fit, c("effects", "omitted"),
                                list(with_rebuilt_smooths(fit), label)))
}

# The fit of the covariates alone, as by lm(), glm() or gam(): with no field, groups, spread or
# known noise. NULL if there is none.
baseline_fit <- function(fit) {
  model <- replace(fit, c("noise", "spread", "effects"),
                   list(NULL, NULL, effects_of_kind(fit, "smooth")))
  model$recipe$spread <- list()
  tryCatch(suppressWarnings(refit(
    fit, with_needed_variables(model), with_family_nugget(no_field(), fit$family, NULL), NULL,
    engine = "latent", order = "maxmin", least_range = NULL,
    method = if (is_quadratic(fit$family)) "reml" else "ml"
  )), graphgp_error = function(error) NULL)
}
