# Reads a response of several outcomes: a matrix with a column for each, or rows with an `outcome`.

# From gp_fit()'s `family`: a list, of one unless it gave one for each outcome.
as_families <- function(family) {
  listed <- (is.list(family) && !is.object(family) && is.null(family[["link"]]) &&
               is.null(family[["family"]])) || (is.character(family) && length(family) > 1)
  if (listed && length(family) > 0) lapply(family, as_family) else list(as_family(family))
}

# What stands for them until the outcomes are known.
provisional_family <- function(families) {
  if (length(families) == 1) families[[1]] else
    joint_family(stats::setNames(families, seq_along(families)))
}

# The variable of `outcome`, as a list of one or none.
outcome_variable <- function(outcome, frame, learn) {
  if (is.null(outcome)) {
    return(list())
  }
  formula <- as_column_formula(outcome, "outcome", "~ species")
  if (is_call_to(formula[[2]], c("+", ":", "*"))) {
    abort_argument("outcome", "must be one column. Join several by interaction().")
  }
  learn(list(formula[[2]]), formula, "outcome")
}

# NULL unless the value `x` of the response's `code` is a matrix of outcomes. Then it is that, with
# a name for each column. Two columns of a binomial are its successes and failures. `value_of(code)`
# evaluates a part of the code.
wide_response <- function(x, code, request, value_of) {
  counts <- NCOL(x) == 2 && length(request$families) == 1 && has_trials(request$family)
  if (counts && is.logical(x) && any(x[, 1] == x[, 2], na.rm = TRUE)) {
    warn("data", "The response's two logical columns are taken as successes and failures. For two ",
         "responses, use `family = list(binomial, binomial)`.")
  }
  if (NCOL(x) == 1 || counts) {
    return(NULL)
  }
  if (!is.null(request$outcome)) {
    abort_argument("outcome", "says which response each row has, but the formula has a column for ",
                   "each. Use one or the other. For trials beside other families, give the share ",
                   "of successes, and the trials as `weights`.")
  }
  x <- as.matrix(x)
  `dimnames<-`(x, list(NULL, response_names(x, code, value_of)))
}

# The names of the columns of a matrix `x`, or else the code that gave each.
response_names <- function(x, code, value_of) {
  while (is.call(code) && !is_call_to(code, "cbind") && length(code) > 1) code <- code[[2]]
  codes <- if (is_call_to(code, "cbind")) as.list(code)[-1]
  for (own in codes) check_bound_column(quietly(value_of(own)), deparse1(own))
  written <- if (length(codes) == ncol(x)) vapply(codes, deparse1, "") else
    paste0("Y", seq_len(ncol(x)))
  names <- c(colnames(x), character(ncol(x)))[seq_len(ncol(x))]
  make.unique(ifelse(names %in% c("", NA), written, names))
}

outcome_inputs <- function(outcome) {
  if (is.character(outcome)) outcome else all.vars(outcome)
}

# What thinning keeps apart: the `wide` responses that a row has, or its outcome of this `label`.
outcome_strata <- function(model, wide, label) {
  if (!is.null(wide)) is.na(take_rows(wide, model[["(place)"]])) else
    if (length(label) > 0) xtfrm(factor(model[[sprintf("(effect %s)", label)]]))
}

# cbind() takes the numbers out of any class.
check_bound_column <- function(x, label) {
  if (inherits(x, "Surv")) {
    abort_argument("formula", "has `", label, "` inside cbind(), which loses its censoring. ",
                   "Give a row for each response, one Surv() for them all, and `outcome`.",
                   column = label)
  }
  if (is.factor(x) || is.character(x)) {
    abort_argument("data", "has the response `", label, "` as text or a factor, inside cbind(). ",
                   "Make it numbers, or a logical for presence.", column = label)
  }
}

# The rows of a `model` frame once for each column of its `responses`, with their `outcome`, a label
# for which is not among the `taken`.
stacked_model <- function(model, responses, taken) {
  rows <- rep(seq_len(nrow(model)), ncol(responses))
  stacked <- as_model_frame(slice_columns(model, rows), attr(model, "terms"),
                            .set_row_names(length(rows)))
  stacked[[1]] <- c(take_rows(responses, model[["(place)"]]))
  label <- utils::tail(make.unique(c(taken, "outcome")), 1)
  stacked[[sprintf("(effect %s)", label)]] <-
    factor(rep(seq_len(ncol(responses)), each = nrow(model)), labels = colnames(responses))
  list(model = structure(stacked, na.action = attr(model, "na.action")),
       variable = new_variable(label, as.name(label)), row_names = attr(model, "row.names"))
}

# A factor of the values of `outcome`.
read_outcomes <- function(x, label, rows) {
  if (NCOL(x) != 1) abort_argument("outcome", "must be one column.", column = label)
  if (is.character(x)) warn_of_near_levels(unique(x), label)
  outcome <- if (is.factor(x)) droplevels(x) else factor(bare_values(x))
  blank <- rows[trimws(levels(outcome))[outcome] %in% c("", NA)]
  if (length(blank) > 0) {
    abort_argument("outcome", "is blank in ", format_rows(blank), ". Name it, or make it NA to ",
                   "leave those rows out.", column = label, rows = blank)
  }
  if (nlevels(outcome) < 2) {
    abort_argument("outcome", "has only ", format_names(levels(outcome)), " in the complete rows. ",
                   "For one response, leave it out.", column = label)
  }
  if (nlevels(outcome) > length(rows) / 2) {
    abort_argument("outcome", "has ", format_count(nlevels(outcome)), " values in ",
                   format_count(length(rows)),
                   " rows. It should say which of a few responses each ",
                   "row has.", column = label)
  }
  outcome
}

# A list of the `families` for the outcomes of these `names`, by name or in their order.
matched_families <- function(families, names) {
  labels <- names(families)
  if (length(families) == 1 && is.null(labels)) families <- rep(families, length(names))
  if (if (is.null(labels)) length(families) != length(names) else !all(names %in% labels)) {
    abort_argument("family", "must be one family, or a list with one for each of ",
                   format_names(names), ".")
  }
  families <- stats::setNames(if (is.null(labels)) families else families[names], names)
  if (any(lengths(lapply(families, `[[`, "zeros")) > 0)) {
    abort_argument("family",
                   "has `zeros`, which does not go with several responses. Give presence ",
                   "and the positive amounts as two outcomes, or use \"tweedie\".")
  }
  families
}

# As read_response(), for rows that each have an `outcome`. Those whose x is NA get no weight.
read_responses <- function(x, outcome, families, rows, weights, bounds) {
  n <- length(rows)
  seen <- !any_in_row(x)
  whole <- list(y = rep(NA_real_, n), weights = seen + 0, trials = rep(1, n), bounds = bounds)
  families <- matched_families(families, levels(outcome))
  members <- split(which(seen), outcome[seen])
  for (name in levels(outcome)) {
    own <- members[[match(name, levels(outcome))]]
    check_seen(length(own) - sum(weights[own] == 0), name)
    response <- read_response(slice_column(x, own), families[[name]], name, rows[own], weights[own],
                              slice_column(bounds, own))
    check_not_constant(response, name)
    for (part in names(Filter(length, response[c("y", "weights", "trials")]))) {
      whole[[part]][own] <- response[[part]]
    }
    if (!is.null(bounds)) {
      whole$bounds[own, ] <- if (is.null(response$bounds)) response$y else response$bounds
    }
    families[[name]] <- response$family
  }
  c(whole["y"], Filter(function(x) any(x != 1), whole[c("weights", "trials")]),
    list(bounds = if (any(vapply(families, is_censored, NA))) whole$bounds,
         family = joint_family(families)))
}

check_seen <- function(count, name) {
  if (count < 2) {
    abort_argument("data", "has the response `", name, "` in ",
                   if (count == 0) "no" else "only one",
                   " complete row that has any weight. Leave that response out.", column = name)
  }
}

check_not_constant <- function(response, name) {
  if (diff(range(response$y[row_weights(response) > 0])) == 0) {
    abort_argument("data", "has a constant response `", name, "`, which says nothing of the ",
                   "others. Leave it out.", column = name)
  }
}

# Each row's sample. In a matrix that is its row. Otherwise it is its site, among the rows that have
# the same `keys` of any groups; but where an outcome is repeated there, each row is its own.
row_samples <- function(outcomes, sites, counted, keys) {
  n <- length(outcomes$index)
  if (!is.null(outcomes$row_names)) {
    return(rep_len(seq_along(outcomes$row_names), n))
  }
  site <- distinct_points(do.call(cbind, c(list(sites), keys)))$index
  cells <- (site - 1) * as.double(length(outcomes$levels)) + outcomes$index
  lone <- !counted | site %in% site[counted][duplicated(cells[counted])]
  sample <- replace(site, lone, n + which(lone))
  match(sample, unique(sample))
}

# Refuses Gaussian responses of which one follows from others in the samples that have them all.
# `values` has a row for each sample, with NA where one is not seen.
check_distinct_responses <- function(values) {
  sets <- unique(c(asplit(lower_entries(ncol(values)), 1), list(seq_len(ncol(values)))))
  for (set in lapply(sets, sort)) {
    own <- values[rowSums(is.na(values[, set])) == 0, set, drop = FALSE]
    if (nrow(own) < length(set) + 3 || any(apply(own, 2, stats::sd) == 0)) next
    parts <- svd(scale(own), 0)
    if (parts$d[length(set)] < 1e-6 * parts$d[1]) {
      names <- colnames(values)[set][abs(parts$v[, length(set)]) > 1e-3]
      abort_argument("data", "has responses ", format_names(names), " that ",
                     if (length(names) == 2) "are proportional, up to a constant" else
                       "add up to a constant, with some weights", ", so one adds nothing to the ",
                     "rest. Leave one out, and work it out from the others' predictions.",
                     column = names)
    }
  }
}

# As read_response(), for the first column of a `model` frame, whose rows may have an `outcome`.
read_any_response <- function(model, outcome, request, rows, bounds, weights) {
  if (!is.null(outcome)) {
    if (!is.null(request$spread)) {
      abort_argument("spread", "does not go with several responses. Leave it out.")
    }
    return(read_responses(model[[1]], outcome, request$families, rows, weights, bounds))
  }
  if (length(request$families) > 1) {
    abort_argument("family", "is a list, but there is one response. Give a column for each, as in ",
                   "cbind(a, b), or say which each row has by `outcome`.")
  }
  read_response(model[[1]], request$family, names(model), rows, weights, bounds)
}

# `columns` are those of the mean that are the outcome's as well.
warn_of_coded_outcomes <- function(columns) {
  for (label in names(Filter(is.numeric, columns))) {
    warn("data", "The formula takes the outcomes' `", label,
         "` as a number, with one slope. For a ",
         "mean of each, write factor(", label, ").", column = label)
  }
}
