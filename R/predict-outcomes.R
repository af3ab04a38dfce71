# Predictions of several outcomes. Either each new row says which it is of, or every row is
# predicted for each of the fit's `shown_outcomes`. Targets are then stacked by outcome, as they are
# by predictor for a family of two parts, until a posterior is asked about them.

# The fit, for predictions of `newdata`, with the `shown_outcomes` that the argument `outcome` and
# the columns call for. It `completes` samples if they are of observations: see completed_samples().
with_shown_outcomes <- function(fit, outcome, newdata, type) {
  shown <- check_outcome(fit, outcome)
  if (is.null(shown)) {
    return(fit)
  }
  fit$completes <- identical(type, "response") && length(fit[["hidden"]]) == 0
  columns <- names(outcomes_of(fit)$examples)
  if (!has_wide_response(fit) && is.null(newdata)) {
    if (!is.null(outcome)) {
      abort_argument("outcome", "needs `newdata`: each of the fitted rows has its own.")
    }
    return(fit)
  }
  named <- !has_wide_response(fit) && !identical(type, "coefficients") &&
    all(columns %in% c(names(newdata), colnames(newdata), names(dim(newdata))))
  if (named && is.null(outcome)) {
    return(fit)
  }
  fit$recipe$columns[columns] <- NULL
  replace(fit, "shown_outcomes", list(shown))
}

# The numbers of those that the argument `outcome` names, by default all; NULL for one response.
check_outcome <- function(fit, outcome) {
  names <- outcome_names(fit)
  if (is.null(outcome)) {
    return(if (!is.null(names)) seq_along(names))
  }
  if (is.null(names)) abort_argument("outcome", "is for a fit of several responses. Leave it out.")
  shown <- if (is.atomic(outcome)) match(as.character(outcome), names)
  if (length(shown) == 0 || anyNA(shown) || anyDuplicated(shown)) {
    abort_argument("outcome", "must name some of ", format_names(names), ", not ",
                   describe_value(outcome), ".")
  }
  shown
}

count_shown <- function(fit) {
  max(length(fit[["shown_outcomes"]]), 1)
}

shown_names <- function(fit) {
  outcome_names(fit)[fit[["shown_outcomes"]]]
}

# Each of some `names` of results, for each outcome that is shown if there are several.
outcome_columns <- function(fit, names) {
  if (count_shown(fit) == 1) {
    return(names)
  }
  paste0(rep(ifelse(names == "fit", "", paste0(names, ".")), each = count_shown(fit)),
         shown_names(fit))
}

# `make(columns)` for n rows, as a list with one result for each outcome that is shown.
by_shown_outcome <- function(fit, columns, n, make) {
  if (is.null(fit[["shown_outcomes"]])) {
    return(list(make(columns)))
  }
  examples <- outcomes_of(fit)$examples
  lapply(fit$shown_outcomes, function(outcome) {
    make(replace(columns, names(examples), slice_columns(examples, rep(outcome, n))))
  })
}

# From the `copies` of some targets, one for each outcome, which each have the rows that the fit
# leaves `open`. A row is open if it is so in all; in the others, such a copy has an offset of NA.
stack_outcomes <- function(copies) {
  if (length(copies) == 1) {
    return(copies[[1]])
  }
  all <- function(name) lapply(copies, `[[`, name)
  offsets <- Map(function(offset, open) replace(rep_len(offset, length(open)), open, NA),
                 all("offset"), all("open"))
  replace(copies[[1]], c("covariates", "offset", "level", "design", "open"), list(
    stack_parts(all("covariates")), unlist(offsets), unlist(all("level")),
    replace(join_designs(all("design")), "predictors", length(copies)), Reduce(`&`, all("open"))
  ))
}

# Targets with one outcome each. Their `slots` say which of the stacked rows they were.
flat_outcomes <- function(fit, targets) {
  count <- count_shown(fit)
  slots <- seq_len(nrow(targets$points) * count)
  if (count > 1) {
    slots <- which(!is.na(targets$offset))
    own <- intersect(c("places", "weight", "numbers", "average"), names(targets))
    targets <- c(slice_targets(with_flat_predictors(targets), slots),
                 lapply(targets[own], function(x) rep(x, count)[slots]))
  }
  c(targets, list(slots = slots))
}

# A function of a block for fill_targets(), from `compute(targets)` for its flat_outcomes().
for_each_outcome <- function(fit, compute) {
  function(block) {
    targets <- flat_outcomes(fit, block)
    values <- take_rows(compute(targets), match(seq_len(nrow(block$points) * count_shown(fit)),
                                                targets$slots))
    matrix(values, nrow(block$points))
  }
}

# Which of the fit's rows are the flat_outcomes() of fitted targets.
fitted_places <- function(fit, targets) {
  if (!has_wide_response(fit)) targets$places else
    targets$places + length(outcomes_of(fit)$row_names) * (targets$design$outcome - 1)
}

# For each of some `points`, the fit's sample at that very place, if it has just one; otherwise NA.
samples_at <- function(fit, points) {
  sites <- embed_sites(fit$sites, fit$recipe)
  found <- rep(NA_integer_, nrow(points))
  near <- which(points[, 1] %in% sites[, 1])
  if (length(near) > 0 && has_coordinates(fit$recipe)) {
    sample <- outcomes_of(fit)$sample
    rows <- which(has_weight(fit))
    rows <- rows[!duplicated(sample[rows])]
    index <- distinct_points(rbind(take_rows(sites, rows), take_rows(points, near)))$index
    own <- index[seq_along(rows)]
    found[near] <- replace(sample[rows], own %in% own[duplicated(own)], NA)[
      match(index[-seq_along(rows)], own)
    ]
  }
  found
}

# For each of some flat_outcomes(), a number that it shares with those of the same new sample.
target_samples <- function(fit, targets, fitted) {
  if (!is.null(fit[["shown_outcomes"]])) {
    return(targets$places)
  }
  if (fitted) outcomes_of(fit)$sample[targets$places] else
    row_samples(list(index = targets$design$outcome, levels = outcome_names(fit)), targets$points,
                rep(TRUE, nrow(targets$points)), list(targets$design$indices))
}

# The new_predictive() of some `rows` of a posterior's `moments`, which may have `trials`. They are
# of one `outcome` of the `family`, or that is NULL.
outcome_predictive <- function(family, moments, outcome, rows) {
  if (!is.null(outcome)) {
    family <- outcome_families(family)[[outcome]]
    moments <- slice_moments(moments, rows)
  }
  predictive <- new_predictive(family, moments, moments$nugget, moments[["trials"]])
  warn_of_ceiling(family, predictive)
  predictive
}

# For each of the fit's outcomes, a number that it shares with those whose expected responses are
# the same function of their predictors.
link_kinds <- function(family) {
  families <- outcome_families(family)
  keys <- vapply(seq_along(families), function(index) {
    own <- families[[index]]
    plain <- is.null(response_of(own)$expected) && !is_box_cox(own) && is.null(own[["transform"]])
    if (plain) own$link else as.character(index)
  }, "")
  match(keys, keys)
}

# The `cells` of `count` sums, with sums of their own for each outcome that is shown. One that
# lacks a cell which other outcomes have would cover less ground than theirs, so it is left empty.
outcome_cells <- function(fit, cells, count) {
  if (count_shown(fit) == 1 || length(cells$sum) == 0) {
    return(cells)
  }
  size <- length(cells$sum)
  sums <- cells$sum + rep(count * (seq_len(count_shown(fit)) - 1), each = size)
  cells$offset[sums %in% sums[is.na(cells$offset) & cells$weight != 0]] <- NA
  flat <- flat_outcomes(fit, cells)
  flat$sum <- sums[flat$slots]
  coarser <- function() {
    coarse <- cells$coarser()
    if (!is.null(coarse)) {
      own <- flat_outcomes(fit, coarse$targets)
      rows <- (own$slots - 1) %% length(coarse$anchor) + 1
      anchor <- match(coarse$anchor[rows] + size * ((own$slots - 1) %/% length(coarse$anchor)),
                      flat$slots)
      list(targets = slice_targets(own, !is.na(anchor)), anchor = stats::na.omit(anchor),
           ratio = coarse$ratio[rows][!is.na(anchor)],
           compared = rep(coarse$compared, count_shown(fit))[flat$slots])
    }
  }
  c(flat, noun = cells$noun, coarser = if (!is.null(cells$coarser)) coarser)
}
