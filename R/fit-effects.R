# An effect is a part of a model that has a prior: a field, the levels of a group, or a smooth. It
# is plain data. All that is particular to a kind is in its entry, which the function
# `effect_<kind>()` returns: see R/fit-effect-field.R for a short one.

# In the order of a design's unknowns.
effect_kinds <- c("field", "smooth", "levels", "outcomes")

# An effect's `inputs` are its variables in some rows, as a list of plain columns. They mean the
# same to every fit of the same formula, and each fit makes its own design from them.
#
# claims(code, columns, environment):
#   whether a term of a formula is of this kind.
# parse(codes, environment):
#   a list of plans for such terms, each with the `expressions` of the variables that it needs.
# learn(plans, values, data):
#   a list of new_effect()s, from the fitted `values` of those by their labels. `data` has the
#   `rows` for messages, the numbers of those that are `counted`, the covariance `cov`, any `knots`,
#   and whether the mean has an `intercept`.
# read(effect, values, rows), inputs(effect):
#   the inputs of complete new rows, and of the fitted ones.
# designer(effect):
#   a function from inputs to the effect's part of a design. That has a field's `loading`; or
#   `dense` columns; or an `index` among its unknowns and their `values`, in a column for each of
#   its variances. It may also have `fixed` columns, which join the mean's.
# fitted_part(effect):
#   the same for the fitted rows.
# penalties(effect):
#   as in new_design(), for its own coefficients and variances.
# numbers(effect):
#   the labels of the variables that it reads as numbers.
# recognises(effect, inputs):
#   whether any new row has a level that it knows, if it has a `label` for such levels.
# is_sound(effect, n):
#   whether one that may have been altered can be used with n rows.
#
# `block` is what coef() calls its variances. The levels of its factors are `open` if new rows may
# have others.
new_effect_kind <- function(block, learn, designer, fitted_part, claims = function(...) FALSE,
                            parse = function(...) list(list()), read = function(...) list(),
                            inputs = function(effect) list(), penalties = function(effect) diag(0),
                            numbers = function(effect) character(),
                            recognises = function(effect, inputs) TRUE,
                            is_sound = function(effect, n) TRUE, open = FALSE) {
  environment()
}

# `term` is the formula's term that it comes from, as text, and `variables` are the labels of those
# that it needs. A fit fills in its `variances`, whose names it has now, and the `mode` of its
# unknowns. `...` are fields of the kind's own. One of a zero part has the `predictor` 2.
new_effect <- function(kind, name, term, variables = character(), variance_names = character(),
                       ...) {
  list(kind = kind, name = name, term = term, variables = variables,
       variances = stats::setNames(rep(NA_real_, length(variance_names)), variance_names),
       mode = numeric(), ...)
}

effect_entry <- function(kind) {
  get(paste0("effect_", kind), environment(effect_entry), inherits = FALSE)()
}

# Calls one function of each effect's entry, and returns a list of the results.
by_effect <- function(effects, question, ...) {
  lapply(effects, function(effect) effect_entry(effect$kind)[[question]](effect, ...))
}

# The parts of a design for the fitted rows.
effect_parts <- function(effects) {
  seen_by_outcomes(by_effect(effects, "fitted_part"), effects)
}

effects_of_kind <- function(fit, kind) {
  Filter(function(effect) effect$kind == kind, fit$effects)
}

effect_blocks <- function(effects) {
  vapply(effects, function(effect) effect_entry(effect$kind)$block, "")
}

# With names that no two share, whatever the user's columns are called.
named_effects <- function(effects) {
  names <- vapply(effects, `[[`, "", "name")
  stats::setNames(effects, sprintf("%s.%s", effect_blocks(effects), names))
}

# All their variances, by the names that `start` knows.
variances_of_effects <- function(effects) {
  variances <- lapply(effects, `[[`, "variances")
  stats::setNames(as.double(unlist(variances)),
                  sprintf("%s.%s", rep(effect_blocks(effects), lengths(variances)),
                          unlist(lapply(variances, names))))
}

# The `effects` with these `variances`, and with the modes of a likelihood's `result`.
with_effect_estimates <- function(effects, variances, result) {
  shares <- function(x, sizes) {
    split(as.double(x), factor(rep(seq_along(sizes), sizes), seq_along(sizes)))
  }
  counts <- vapply(by_effect(effects, "penalties"), nrow, 0L)
  fields <- vapply(effects, `[[`, "", "kind") == "field"
  widths <- field_widths(effects[fields])
  counts[fields] <- length(result[["mode"]]) * widths / sum(widths)
  Map(function(effect, variances, mode) {
    effect$variances[] <- variances
    replace(effect, "mode", list(mode))
  }, effects, shares(variances, lengths(lapply(effects, `[[`, "variances"))),
  shares(c(result[["mode"]], result[["effects"]]), counts))
}

has_sound_effects <- function(fit) {
  is_sound <- function(effect) {
    isTRUE(effect$kind %in% effect_kinds) && is.double(effect$mode) &&
      .Call(C_all_finite, effect$mode) &&
      effect_entry(effect$kind)$is_sound(effect, nrow(fit$model)) &&
      has_sound_prior(effect, effect_entry(effect$kind)$penalties(effect))
  }
  has_sound_prior <- function(effect, penalties) {
    is_nonnegative(effect$variances, ncol(penalties)) && all(effect$variances > 0) &&
      (length(penalties) == 0 || (fit$engine == "latent" && length(effect$mode) == nrow(penalties)))
  }
  is.list(fit[["effects"]]) && all(vapply(fit$effects, is_sound, NA)) &&
    ("covariance.field" %in% names(fit$effects)) == (length(fit$cov$components) > 0) &&
    setequal(unlist(lapply(fit$effects, `[[`, "variables")), variable_labels(fit$recipe$effects))
}

# Those that a prediction has not marked as `hidden`.
shown_effects <- function(fit) {
  fit$effects[!names(fit$effects) %in% fit[["hidden"]]]
}

# The fit, with a recipe that reads only their variables.
with_needed_variables <- function(fit) {
  needed <- unlist(lapply(shown_effects(fit), `[[`, "variables"))
  dropped <- !variable_labels(fit$recipe$effects) %in% needed
  replace(fit, "recipe", list(without_variables(fit$recipe, "effects", dropped)))
}
