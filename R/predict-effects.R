# Which of a fit's effects a prediction uses.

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
