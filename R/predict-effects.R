# Which of a fit's effects and parts a prediction uses.

# The fit, with those that `groups` and `field` leave out marked as `hidden`, and a recipe that
# reads only what the others need of `newdata`.
with_used_effects <- function(fit, groups = TRUE, field = TRUE, newdata = NULL) {
  levels <- effects_of_kind(fit, "levels")
  labels <- vapply(levels, `[[`, "", "label")
  names <- vapply(levels, `[[`, "", "name")
  known <- union(labels, names)
  if (!isTRUE(groups) && !isFALSE(groups) && !(is.character(groups) && all(groups %in% known))) {
    abort_argument("groups", "must be TRUE, FALSE or some of the fit's grouping factors (",
                   if (length(known) > 0) format_names(known) else "it has none", "), not ",
                   describe_value(groups), ".")
  }
  fits <- c(list(fit), lapply(fit[["members"]], check_fit))
  fields <- unique(unlist(lapply(fits, function(own) names(effects_of_kind(own, "field")))))
  fit$hidden <- c(names(levels)[!(isTRUE(groups) | labels %in% groups | names %in% groups)],
                  if (!check_flag(field, "field")) fields)
  placed <- !all(fields %in% fit$hidden) || any(lengths(lapply(fits, `[[`, "local")) > 0)
  if (!placed && is.data.frame(newdata) && !is_sf(newdata)) {
    fit$recipe <- without_variables(without_variables(fit$recipe, "coords"), "time")
  }
  with_needed_variables(fit)
}

# The fit, for predictions of the `type` of one `part`, or of "both". It has their `shown_family`,
# and the `summed` predictors whose sum is that family's one, or NULL if it needs them apart.
with_shown_part <- function(fit, part, type) {
  part <- check_part(fit, part)
  family <- fit$family
  if (is.null(fit[["parts"]])) {
    return(fit)
  }
  linear <- !type %in% c("response", "mean")
  poisson <- family$zeros == "poisson"
  shown <- if (part == "both") {
    if (poisson && type == "mean") list(part_family(family, "amount"), 1:2) else list(family, NULL)
  } else if (part == "amount" && poisson && !linear) {
    list(replace(family, "part", part), NULL)
  } else {
    list(part_family(family, part), match(part, part_names))
  }
  replace(fit, c("shown_family", "summed", "whole_response"), c(shown, part == "both" && !linear))
}

shown_family <- function(fit) {
  if (is.null(fit[["shown_family"]])) fit$family else fit$shown_family
}

shown_targets <- function(fit, targets) {
  if (is.null(fit[["summed"]])) targets else with_summed_predictors(targets, fit$summed)
}

# Refuses `what` needs one linear predictor.
need_one_predictor <- function(fit, what) {
  if (!is.null(shown_family(fit)[["zeros"]])) {
    abort_argument("part", "must be \"zero\" or \"amount\" for ", what, ", since each has its own.")
  }
}

# The fit, with a recipe that reads only the sites and any `spread`.
without_covariates <- function(fit, spread = FALSE) {
  fit <- part_fit(fit, 1)
  dropped <- c("mean", "effects", if (!spread) "spread")
  recipe <- replace(fit$recipe, dropped, list(list()))
  recipe$columns <- recipe$columns[input_columns(recipe_variables(recipe), recipe$columns)]
  changes <- list(recipe = recipe, terms = stats::terms(y ~ 1), coefficients = 0, assign = 0L,
                  contrasts = NULL, separated = NULL, summed = NULL, effects = list(),
                  shown_outcomes = NULL, completes = NULL,
                  spread = if (spread) fit[["spread"]])
  replace(fit, names(changes), changes)
}
