# Advice on data that can be fitted, but probably do not mean what they say.

# as.Date() reads "25/12/2020" as a day in the year 25.
warn_of_early_dates <- function(columns, name, rows) {
  dated <- Filter(function(x) inherits(x, c("Date", "POSIXct")), columns)
  for (column in unique(names(dated))) {
    days <- as.double(dated[[column]]) / if (inherits(dated[[column]], "Date")) 1 else 86400
    early <- rows[which(days < as.double(as.Date("0100-01-01")) & days > -Inf)]
    if (length(early) > 0) {
      warn("data", "`", name, "` has dates in the first century in `", column, "`, in ",
           format_rows(early), ". If the file has the day first or years of two digits, read it ",
           "with a `format` such as \"%d/%m/%Y\" or \"%d/%m/%y\".", column = column, rows = early)
    }
  }
}

# Words on which of some `columns` leave too few of their n rows complete, given how many are
# `missing` in each.
missing_advice <- function(missing, n) {
  missing <- sort(missing[missing > 0], decreasing = TRUE)
  if (length(missing) == 0) {
    return(NULL)
  }
  if (missing[1] == n) {
    own <- names(missing)[missing == n]
    return(paste0(" ", format_names(own), if (length(own) == 1) " is" else " are",
                  " missing in every row."))
  }
  missing <- utils::head(missing, 4)
  paste0(" Of the ", format_count(n), " rows, ",
         paste0(format_count(missing), " lack `", names(missing), "`", collapse = ", "), ".")
}

count_missing <- function(columns) {
  vapply(columns, function(x) sum(any_in_row(x)), 0)
}

# One range cannot serve coordinates whose units have nothing in common. Warns of that if asked to,
# and returns the words.
axes_note <- function(fit, space, warns) {
  axes <- if (!space$lonlat && has_field(fit)) spatial_axes(space)
  axes <- axes[space$extent[axes] > 0]
  cov <- fields_covariance(fit)
  estimated <- covariance_estimated(fit)[parameter_roles(cov) == "range"]
  extents <- space$extent[axes]
  if (length(axes) < 2 || max(extents) < 100 * min(extents) || !any(estimated) ||
        length(estimated) > length(cov$components) ||
        any(vapply(all_factors(cov), is_on_named, NA))) {
    return(NULL)
  }
  ends <- c(which.max(extents), which.min(extents))
  labels <- fit$recipe$axes[axes[ends]]
  note <- paste0("The coordinate `", labels[1], "` spans ", signif(extents[ends[1]], 3), " and `",
                 labels[2], "` only ", signif(extents[ends[2]], 3), ", so with one range the ",
                 "second hardly counts. Unless they are in the same units, give each axis its ",
                 "own, as by cov_matern(anisotropy = \"axes\").")
  if (warns) warn("data", note, column = labels)
  note
}

# Refuses, or warns of, an exposure that is in the offset without its logarithm.
check_offset <- function(observed, fit) {
  offset <- observed$offset
  if (observed$family$link == "identity" || length(offset) == 1) {
    return()
  }
  labels <- names(fit$model)[attr(fit$terms, "offset")]
  remedy <- paste("An offset is on the scale of the link, so an exposure needs its logarithm,",
                  "as in offset(log(area)).")
  if (diff(range(offset)) > 100) {
    abort_argument("formula", "has ", format_names(labels), ", which runs from ",
                   signif(min(offset), 3), " to ", signif(max(offset), 3), ". ", remedy,
                   column = labels)
  }
  unlogged <- observed$family$link %in% c("log", "cloglog") && min(offset) >= 0 &&
    !any(grepl("log|ln", labels, ignore.case = TRUE))
  if (unlogged && (min(offset) > 50 || prefers_logarithm(observed))) {
    warn("data", "The offset ", format_names(labels), " looks like an exposure: its logarithm ",
         "suits the response far better. ", remedy, column = labels)
  }
}

# By the quasi-likelihood of the mean alone, in units of the overdispersion.
prefers_logarithm <- function(observed) {
  rows <- which(observed$offset > 0)
  y <- observed$y[rows]
  if (length(rows) < 0.5 * length(observed$y) || sum(y) == 0) {
    return(FALSE)
  }
  columns <- take_rows(observed$covariates, rows)
  columns <- qr.Q(qr(if (ncol(columns) <= 50) cbind(1, columns) else 1 + 0 * y))
  kernel <- response_poisson()$kernel
  best <- function(offset) {
    offset <- offset - max(offset) + log(sum(y) / sum(exp(offset - max(offset))))
    coefficients <- regress(columns, function(eta) kernel(y, eta + offset), numeric(ncol(columns)))
    kernel(y, c(columns %*% coefficients$coefficients) + offset)
  }
  logged <- best(log(observed$offset[rows]))
  gain <- sum(logged$value - best(observed$offset[rows])$value)
  isTRUE(gain > max(5, 0.01 * length(y)) * mean(logged$score^2 / logged$curvature))
}
