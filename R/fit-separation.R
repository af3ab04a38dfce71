# Rows whose mean is at a limit of the link: those with no exposure, and those of a level whose
# responses are all the least or all the greatest, such as a year with no catch. They add nothing to
# the likelihood, which is that of the other rows.
#
# A fit that has any keeps for each row its `settled` linear predictor, which is 0 if it is not. It
# may have the `separated` levels' `terms` and `labels`; their `directions`, along which the
# coefficients grow without end; and the `count` of coefficients that only their rows have.

# Whether each row of a fit has any weight, though it may be settled.
has_weight <- function(fit) {
  rep_len(row_weights(fit[c("weights", "trials")]) > 0, nrow(fit$model))
}

# For each term of the mean that has only factors and indicators, the level of each row, as text.
# If there are `outcomes` that each have their own coefficients, each has its own levels.
term_levels <- function(fit, outcomes = NULL) {
  factors <- attr(fit$terms, "factors")
  is_discrete <- function(x) {
    is.factor(x) || is.logical(x) || (is.numeric(x) && NCOL(x) == 1 && all(unclass(x) %in% 0:1))
  }
  labels <- setdiff(attr(fit$terms, "term.labels"), fit[["omitted"]])
  Filter(length, lapply(stats::setNames(nm = labels), function(label) {
    columns <- as.list(fit$model)[which(factors[, label] > 0)]
    if (all(vapply(columns, is_discrete, NA))) {
      columns <- lapply(unname(columns), function(x) if (is.factor(x)) x else c(unclass(x)))
      if (isTRUE(outcomes$crossed)) {
        columns <- c(list(factor(outcomes$index, labels = outcomes$levels)), columns)
      }
      Reduce(function(a, b) {
        pairs <- as.double(a) * nlevels(b) + as.integer(b)
        first <- !duplicated(pairs)
        labels <- make.unique(paste(a[first], b[first], sep = ":"))
        factor(match(pairs, pairs[first]), labels = labels)
      }, lapply(columns, function(x) if (is.factor(x)) x else factor(x)))
    }
  }))
}

# The row_edges() of a fit's response.
response_edges <- function(fit) {
  edges <- row_edges(list(family = fit$family, y = fit$model[[1]],
                          design = list(outcome = row_outcomes(fit))))
  replace(edges, is.na(edges), 0)
}

# For each of some `levels`: -1 or 1 if all its `open` rows have that `edge`, and otherwise 0.
level_edges <- function(levels, edge, open) {
  sums <- group_sums(cbind(edge, 1) * open, levels, nlevels(levels))
  sign(sums[, 1]) * (abs(sums[, 1]) == sums[, 2])
}

# The fit, without what an earlier one had settled, and with what its offset does.
with_exposures <- function(fit) {
  if (!is.null(fit[["settled"]])) fit <- with_settled(fit, 0)
  fit$separated <- NULL
  unexposed <- rep_len(frame_offset(fit$model) == -Inf, nrow(fit$model))
  rows <- fit$rows[unexposed & has_weight(fit) & response_edges(fit) >= 0]
  if (length(rows) > 0) {
    abort_argument("data", "has a response above ", edge_values(fit$family)[1], " in ",
                   format_rows(rows), ", whose offset is -Inf and so allows none. Correct the ",
                   "exposure, or drop those rows.", rows = rows)
  }
  if (any(unexposed)) with_settled(fit, ifelse(unexposed, -Inf, 0)) else fit
}

with_settled <- function(fit, settled) {
  fit$settled <- if (any(settled != 0)) settled
  counted <- rep_len(row_weights(fit) > 0, nrow(fit$model))
  if (sum(counted) < 2) abort_argument("data", "has fewer than two rows with any exposure.")
  replace(fit, "counted", list(if (!all(counted)) which(counted)))
}

# Treatment contrasts are from a level that has a finite mean.
finite_baselines <- function(fit, levels) {
  edge <- response_edges(fit)
  contrasts <- fit$contrasts
  for (label in intersect(names(levels), names(Filter(Negate(is.numeric), fit$model)))) {
    edges <- level_edges(levels[[label]], edge, row_weights(fit) > 0)
    x <- fit$model[[label]]
    plain <- is.null(attr(x, "contrasts")) && !is.ordered(x) && !isTRUE(outcomes_of(fit)$crossed) &&
      getOption("contrasts")[[1]] == "contr.treatment"
    if (plain && edges[1] != 0 && any(edges == 0)) {
      contrasts[[label]] <- stats::contr.treatment(levels(levels[[label]]), which(edges == 0)[1])
    }
  }
  contrasts
}

# Adds the `levels` that are separated, given the model matrix. Leaving one out may separate
# another. If no rows would be left, check_separation() has the last word.
with_separated <- function(fit, levels, covariates) {
  edge <- response_edges(fit)
  open <- counted <- rep_len(row_weights(fit) > 0, length(edge))
  discrete <- coefficient_terms(fit) %in% c("(Intercept)", names(levels))
  delayedAssign("first", !duplicated(do.call(paste, lapply(unname(levels), as.integer))))
  delayedAssign("decomposition", qr(covariates[first, discrete, drop = FALSE]))
  found <- list(terms = NULL, labels = NULL, directions = NULL)
  repeat {
    before <- sum(open)
    for (term in names(levels)) {
      edges <- level_edges(levels[[term]], edge, open)
      if (all(edges == 0)) next
      pulls <- outer(as.integer(levels[[term]])[first], which(edges != 0), "==") *
        rep(edges[edges != 0], each = sum(first))
      own <- colSums(abs(qr.resid(decomposition, pulls))) < 1e-6
      directions <- matrix(0, ncol(covariates), sum(own))
      directions[discrete, ] <- qr.coef(decomposition, pulls[, own, drop = FALSE])
      directions[is.na(directions) | abs(directions) < 1e-9] <- 0
      found <- list(terms = c(found$terms, rep(term, sum(own))),
                    labels = c(found$labels, levels(levels[[term]])[edges != 0][own]),
                    directions = cbind(found$directions, directions))
      open <- open & !as.integer(levels[[term]]) %in% which(edges != 0)[own]
    }
    if (sum(open) == before) break
  }
  if (length(found$terms) == 0 || sum(open) < 2) {
    return(fit)
  }
  rank <- function(rows) qr(covariates[rows, , drop = FALSE])$rank
  fit$separated <- c(found, count = rank(counted) - rank(open))
  with_settled(fit, limit_offset(ifelse(frame_offset(fit$model) == -Inf, -Inf, 0),
                                 separated_level(fit, covariates)))
}

# For each row of a model matrix, the number of the first separated level that it is in, with the
# sign of its limit; or 0.
separated_level <- function(fit, covariates) {
  if (is.null(fit[["separated"]])) {
    return(numeric(nrow(covariates)))
  }
  pulls <- covariates %*% fit$separated$directions
  first <- max.col(abs(pulls) > 1e-6, "first")
  pulls <- pulls[cbind(seq_along(first), first)]
  first * sign(pulls) * (abs(pulls) > 1e-6)
}

# An `offset` that is infinite for rows in a separated `level`. No exposure comes first.
limit_offset <- function(offset, level) {
  offset <- rep_len(offset, length(level))
  own <- level != 0 & is.finite(offset)
  replace(offset, own, Inf * level[own])
}

# That of the fitted rows.
settled_offset <- function(fit) {
  offsets <- by_part(fit, function(part) {
    if (is.null(part[["settled"]])) frame_offset(part$model) else
      limit_offset(frame_offset(part$model), part$settled)
  })
  stacked_offset(fit$family, offsets, nrow(fit$model), frame_offset(fit$model) == -Inf)
}

# The coefficients, with those that are a separated level's own at their limits.
limit_coefficients <- function(fit) {
  if (!is.null(fit[["parts"]])) {
    return(unlist(by_part(fit, limit_coefficients)))
  }
  directions <- fit[["separated"]]$directions
  if (is.null(directions)) {
    return(fit$coefficients)
  }
  pulls <- rowSums(directions[, colSums(directions != 0) == 1, drop = FALSE])
  own <- pulls != 0 & is.na(fit$coefficients)
  replace(fit$coefficients, own, Inf * pulls[own])
}

# Warns of any, if asked to, and returns the words. `ends` may say what the two limits are.
separation_note <- function(fit, warns, ends = NULL) {
  separated <- fit[["separated"]]
  if (is.null(separated)) {
    return(NULL)
  }
  if (is.null(ends)) ends <- paste("always", edge_values(fit$family))
  levels <- split(separated$labels, factor(separated$terms, unique(separated$terms)))
  level <- separated_level(fit, fitted_matrix(fit))
  rows <- fit$rows[level != 0]
  note <- paste0(
    "The response `", names(fit$model)[1], "` is ",
    paste(ends[c(any(level < 0), any(level > 0))], collapse = " or "),
    " where ", paste0("`", names(levels), "` is ", vapply(levels, format_names, ""),
                      collapse = ", and where "),
    " (", format_rows(rows), "). No finite coefficient fits that, so the mean there is taken at ",
    "its limit, with no error, and the rest is fitted to the other rows. For an estimate that has ",
    "an error, merge levels or make them groups."
  )
  if (warns) warn("design", note, column = names(levels), rows = rows)
  note
}
