# A family with `zeros` has two parts, each with a linear predictor: see R/response-zeros.R.
#
# Such a fit has the amount's `terms` and `model`, and the coefficients and effects of both parts.
# Its `parts` have what else makes each a fit of one predictor: its `count` of coefficients and the
# structure_fields; and for the zeros, their `terms`, `model` and `effect_terms`, and whether their
# formula `follows` the amount's. Their variables are the recipe's `zero`.

part_names <- c("amount", "zero")
part_suffixes <- c("", ".zero")
structure_fields <- c("contrasts", "assign", "counted", "settled", "separated")

count_predictors <- function(fit) {
  max(length(fit[["parts"]]), 1L)
}

effect_predictor <- function(effect) {
  c(effect[["predictor"]], 1L)[1]
}

# With names that say which part it is of.
in_predictor <- function(effect, predictor) {
  if (predictor > 1) {
    effect$name <- paste0(effect$name, part_suffixes[predictor])
    names(effect$variances) <- sprintf("%s%s", names(effect$variances), part_suffixes[predictor])
    effect$predictor <- predictor
  }
  effect
}

term_title <- function(effect) {
  paste0(effect$term, part_suffixes[effect_predictor(effect)])
}

# The rows' `weights` in one part, or NULL. Those that scale the amount's precision are nothing to
# the zeros, and a hurdle's zeros say nothing of the amount.
part_weights <- function(family, y, weights, part) {
  if (part == "zero") {
    return(if (length(weighted_powers(family)) > 0 && !is.null(weights)) sign(weights) else weights)
  }
  if (family$zeros == "inflated") weights else (y > 0) * if (is.null(weights)) 1 else weights
}

# One part, by its number, as a fit of its own. The `parameters` and `vcov` stay those of the whole.
part_fit <- function(fit, predictor) {
  if (is.null(fit[["parts"]])) {
    return(fit)
  }
  part <- part_names[predictor]
  own <- fit$parts[[part]]
  weights <- part_weights(fit$family, fit$model[[1]], fit[["weights"]], part)
  unexposed <- frame_offset(fit$model) == -Inf
  if (part == "zero" && any(unexposed)) {
    weights <- (!unexposed) * if (is.null(weights)) 1 else weights
  }
  mine <- coefficient_predictors(fit) == predictor
  changes <- list(
    family = part_family(fit$family, part), weights = weights, parts = NULL,
    counted = if (any(weights == 0)) which(weights > 0), coefficients = fit$coefficients[mine],
    beta_root = fit[["beta_root"]][mine[!is.na(fit$coefficients)], , drop = FALSE],
    effects = Filter(function(effect) effect_predictor(effect) == predictor, fit$effects)
  )
  if (part == "zero") {
    changes[c("trials", "contrasts", "cov", "omitted")] <-
      list(NULL, NULL, replace(no_field(), "nugget", 0), if (own$follows) fit[["omitted"]])
    fit$recipe$mean <- fit$recipe$zero
  }
  fit$recipe$zero <- NULL
  replace(replace(fit, names(changes), changes), names(own), own)
}

# A list of `use(part)` for each part_fit().
by_part <- function(fit, use, ...) {
  lapply(seq_len(count_predictors(fit)), function(predictor) use(part_fit(fit, predictor), ...))
}

coefficient_predictors <- function(fit) {
  if (is.null(fit[["parts"]])) rep(1L, length(fit$coefficients)) else
    rep(1:2, c(sum(fit$parts$amount$count), sum(fit$parts$zero$count)))
}

# The parts' `offsets` in n rows, stacked. The Poisson link has the amount's in both through z.
# Nothing is present in rows that are `unexposed`.
stacked_offset <- function(family, offsets, n, unexposed) {
  if (length(offsets) == 1) {
    return(offsets[[1]])
  }
  offsets <- lapply(offsets, rep_len, n)
  if (family$zeros == "hurdle") offsets[[2]][unexposed] <- -Inf
  if (family$zeros == "poisson") c(numeric(n), offsets[[1]] + offsets[[2]]) else unlist(offsets)
}

check_part <- function(fit, part) {
  part <- check_choice(part, "part", c("both", part_names))
  if (part != "both" && is.null(fit[["parts"]])) {
    abort_argument("part", "is for a `family` that has `zeros`. Leave it out.")
  }
  part
}

has_sound_parts <- function(fit) {
  parts <- fit[["parts"]]
  if (is.null(parts)) {
    return(is.null(fit$family[["zeros"]]))
  }
  !is.null(fit$family[["zeros"]]) && identical(names(parts), part_names) &&
    length(coefficient_predictors(fit)) == length(fit$coefficients) &&
    inherits(parts$zero$terms, "terms") && is.data.frame(parts$zero$model) &&
    nrow(parts$zero$model) == nrow(fit$model)
}
