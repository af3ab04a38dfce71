# The outcomes of a model, as an effect. It has no unknowns: it says which outcome each row is of,
# and holds the nugget's matrix of sills. Each field's effect holds those of its own components.

effect_outcomes <- function() {
  new_effect_kind(
    "covariance", parse = function(...) list(), learn = NULL,
    read = function(effect, values, rows) {
      outcome <- read_input(factor(effect$levels, effect$levels), values[[effect$variables]],
                            effect$variables, rows)
      list(outcome = as.integer(outcome))
    },
    inputs = function(effect) list(outcome = effect$index),
    designer = function(effect) {
      function(inputs) outcome_part(effect, inputs$outcome, NA_integer_ * inputs$outcome)
    },
    fitted_part = function(effect) outcome_part(effect, effect$index, effect$sample),
    is_sound = function(effect, n) {
      has_shape(effect$index, "integer", n) && has_shape(effect$sample, "integer", n) &&
        setequal(effect$index, seq_along(effect$levels)) && all(effect$sample %in% seq_len(n)) &&
        is_nonnegative(effect$scales, length(effect$levels))
    }
  )
}

# It has the `label` of its variable, the `levels`, and each row's `index` among those and `sample`.
# `examples` has that variable's columns, with a row for each level. If the mean is `crossed`, each
# outcome has its own coefficients, groups and smooths. A response that was a matrix has the
# `row_names` of that; its rows are stacked by outcome, and those that were NA have no weight.
new_outcomes <- function(label, outcome, examples, crossed, row_names = NULL) {
  new_effect("outcomes", "outcomes", "outcomes", label, label = label, levels = levels(outcome),
             index = as.integer(outcome), sample = seq_along(outcome), examples = examples,
             crossed = crossed, row_names = row_names, scales = rep(1, nlevels(outcome)))
}

outcome_part <- function(effect, outcome, sample) {
  list(outcome = outcome, sample = sample, crossed = if (effect$crossed) length(effect$levels))
}

# NULL for a fit of one response.
outcomes_of <- function(fit) {
  fit$effects[["covariance.outcomes"]]
}

outcome_names <- function(fit) {
  outcomes_of(fit)$levels
}

row_outcomes <- function(fit) {
  outcomes_of(fit)$index
}

has_wide_response <- function(fit) {
  !is.null(outcomes_of(fit)$row_names)
}

# Those of the user's rows that were fitted.
fitted_names <- function(fit) {
  if (has_wide_response(fit)) as.character(outcomes_of(fit)$row_names) else row.names(fit$model)
}

# Whether each row is of one of these `outcomes`, by number. NULL stands for all.
is_of_outcome <- function(fit, outcomes) {
  if (is.null(row_outcomes(fit)) || is.null(outcomes)) rep(TRUE, nrow(fit$model)) else
    row_outcomes(fit) %in% outcomes
}

# As the copy of an effect that is one `outcome`'s, which has this `name`.
in_outcome <- function(effect, outcome, name) {
  effect[c("outcome", "suffix")] <- list(outcome, paste0(".", name))
  effect$name <- paste0(effect$name, effect$suffix)
  names(effect$variances) <- sprintf("%s%s", names(effect$variances), effect$suffix)
  effect
}

# The `parts` of some `effects`, in which only an outcome's own rows see its copies.
seen_by_outcomes <- function(parts, effects) {
  outcome <- parts[["covariance.outcomes"]]$outcome
  Map(function(part, effect) {
    for (name in if (!is.null(effect[["outcome"]])) c("fixed", "dense", "values")) {
      if (!is.null(part[[name]])) part[[name]] <- part[[name]] * (outcome == effect$outcome)
    }
    part
  }, parts, effects)
}

# With a copy of each column for each outcome, if the `part` of their effect asks for that.
crossed_columns <- function(columns, part) {
  count <- part[["crossed"]]
  if (is.null(count)) {
    return(columns)
  }
  crossed <- matrix(0, nrow(columns), count * ncol(columns))
  crossed[cbind(c(row(columns)), c(part$outcome + count * (col(columns) - 1)))] <- columns
  crossed
}

# The same for the `labels` of those columns, or with no `prefix` for anything else about them.
crossed_labels <- function(labels, fit, prefix = TRUE) {
  if (!isTRUE(outcomes_of(fit)$crossed)) {
    return(labels)
  }
  labels <- rep(labels, each = length(outcome_names(fit)))
  if (prefix) sprintf("%s:%s", outcome_names(fit), labels) else labels
}

# The code of each outcome's response, by its name.
response_codes <- function(fit) {
  code <- attr(fit$terms, "predvars")[[2]]
  names <- if (is.null(outcomes_of(fit))) names(fit$model)[1] else outcome_names(fit)
  # A cbind() of as many arguments gives way to each of them.
  pick <- function(code, index) {
    if (!is.call(code) || !has_wide_response(fit)) {
      return(code)
    }
    if (is_call_to(code, "cbind") && length(code) == length(names) + 1) code[[index + 1]] else
      as.call(lapply(code, pick, index))
  }
  lapply(stats::setNames(seq_along(names), names), pick, code = code)
}

# Those of the fields' components and then the nugget's, or NULL for a fit of one response.
fit_sills <- function(fit) {
  do.call(c, unname(lapply(fit$effects, `[[`, "sills")))
}

# The fit, with such a list.
with_fit_sills <- function(fit, sills) {
  counts <- lengths(lapply(fit$effects, `[[`, "sills"))
  for (own in which(counts > 0)) {
    fit$effects[[own]]$sills <- unname(sills[sum(counts[seq_len(own - 1)]) + seq_len(counts[own])])
  }
  fit
}
