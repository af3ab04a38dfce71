# Validation of forecasts: each period is predicted from those before it.

# By default each time is a period if there are at most this many, and otherwise there are half as
# many periods.
most_forward_periods <- 20

# A design, as fold_design() makes. `folds` is NULL or a label for each of the fit's rows, and
# `size` NULL or the length of a period.
forward_design <- function(fit, folds, size) {
  periods <- if (is.null(folds)) time_periods(fit, size) else ordered_periods(fit, folds)
  period <- periods$index
  counted <- rep_len(row_weights(fit) > 0, length(period))
  scored <- counted & period > min(period[counted])
  if (!any(scored)) {
    abort_argument("method", "\"forward\" has only one period here, so there is no past to ",
                   "predict from. It needs several times, and a `size` below their span.")
  }
  unknown <- rests_on_future(fit, period)
  report_unscored(fit, scored & unknown$rows, any(scored & !unknown$rows), unknown$terms,
                  "no earlier period")
  scored <- scored & !unknown$rows
  lapply(unname(split(which(scored), period[scored])), function(rows) {
    own <- period[rows[1]]
    list(label = periods$labels[own], without = fit$rows[period >= own], rows = rows, weights = 1)
  })
}

# NULL if it has none.
fitted_times <- function(fit) {
  if (length(fit$recipe$time) > 0) unname(fit$sites[, ncol(fit$sites)])
}

# Each row's period as an `index`, and the periods' `labels`, which are their first times.
time_periods <- function(fit, size) {
  times <- fitted_times(fit)
  if (is.null(times)) {
    abort_argument("method", "\"forward\" needs a fit that has a `time`, or `folds` that sort in ",
                   "the order of time.")
  }
  distinct <- sort(unique(times))
  groups <- if (!is.null(size)) {
    floor((distinct - distinct[1]) / check_lag(size, "size") + 1e-6)
  } else if (length(distinct) > most_forward_periods) {
    ceiling(seq_along(distinct) * most_forward_periods / 2 / length(distinct))
  } else {
    distinct
  }
  starts <- distinct[!duplicated(groups)]
  list(index = findInterval(times, starts),
       labels = if (fit$recipe$clock) format(.POSIXct(round(86400 * starts), "UTC")) else starts)
}

# The same for the user's `folds`, in the order of their times or else of their labels.
ordered_periods <- function(fit, folds) {
  labels <- sort(unique(folds))
  times <- fitted_times(fit)
  if (!is.null(times)) {
    spans <- vapply(split(times, match(folds, labels)), range, numeric(2))
    labels <- labels[order(spans[1, ])]
    spans <- spans[, order(spans[1, ])]
    overlap <- which(spans[1, -1] <= spans[2, -ncol(spans)])[1]
    if (!is.na(overlap)) {
      abort_argument("folds", "must follow one another in time for \"forward\", but ",
                     format_names(as.character(labels[overlap + 0:1])), " overlap.")
    }
  }
  list(index = match(folds, labels), labels = if (is.object(labels)) format(labels) else labels)
}

# As rests_on_own_fold(): the rows that need a coefficient which the periods before theirs leave
# open, since they have a length in a direction in which those have none.
rests_on_future <- function(fit, period) {
  if (!is.null(fit[["parts"]])) {
    return(in_any_part(fit, rests_on_future, period))
  }
  unknown <- logical(length(period))
  covariates <- in_likelihood(estimated_columns(fit), fit)
  if (ncol(covariates) == 0) {
    return(list(rows = unknown))
  }
  decomposition <- qr(covariates, tol = 0)
  basis <- qr.Q(decomposition)
  periods <- split(seq_len(nrow(basis)), rep_len(in_likelihood(period, fit), nrow(basis)))
  fit_rows <- rep_len(likelihood_rows(fit), nrow(basis))
  open <- diag(ncol(basis))
  directions <- open[, 0, drop = FALSE]
  for (index in seq_along(periods)) {
    if (ncol(open) == 0) break
    rows <- periods[[index]]
    seen <- take_rows(basis, rows) %*% open
    unknown[fit_rows[rows][rowSums(seen^2) > 1e-14]] <- TRUE
    parts <- svd(seen, nu = 0, nv = ncol(seen))
    settled <- seq_len(ncol(open)) <= sum(parts$d^2 > 1e-14)
    if (index > 1) directions <- cbind(directions, open %*% parts$v[, settled, drop = FALSE])
    open <- open %*% parts$v[, !settled, drop = FALSE]
  }
  list(rows = unknown, terms = terms_along(fit, directions, decomposition, covariates))
}
