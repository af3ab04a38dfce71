# Makes code independent of the rows that it is given, and checks that it is.

# list(code, value, lost): the frozen code, its value at the chosen rows, and how many complete rows
# it has none for. NULL if it gives no value for each row. As in lm(), its constants come from every
# row, unless rows that are to be left out would spoil them.
best_freeze <- function(code, scope, sample) {
  columns <- scope$columns[names(scope$columns) %in% all.names(code)]
  chosen <- slice_columns(columns, sample$chosen)
  count <- length(sample$chosen)
  sound <- sample$complete & complete_rows(chosen, count)
  best <- NULL
  for (rows in unique(list(seq_len(scope$n), sample$chosen, sample$chosen[sound]))) {
    own <- slice_columns(columns, rows)
    if (is.null(quietly(eval(code, own, baseenv())))) next
    frozen <- freeze_code(code, own, length(rows))
    value <- quietly(evaluate_code(frozen, chosen, count))
    if (!is.atomic(value) || NROW(value) != count) next
    lost <- sum(sound & any_in_row(bare_values(value), function(x) is.na(x) | is.infinite(x)))
    if (is.null(best) || lost < best$lost) best <- list(code = frozen, value = value, lost = lost)
    if (lost == 0) break
  }
  best
}

# Replaces what code draws from n rows as a whole, such as a mean or a basis, by its value.
freeze_code <- function(code, columns, n, outermost = TRUE) {
  if (!is.call(code) || !uses_columns(code, columns) || is_call_to(code, c("::", ":::"))) {
    return(code)
  }
  code <- as.call(lapply(code, freeze_code, columns, n, FALSE))
  value <- quietly(eval(code, columns, baseenv()))
  if (!has_row_values(value, n)) {
    return(if (outermost || !is_summary(value, n)) code else constant_code(value))
  }
  code <- c(quietly(freeze_arguments(code, value, columns)), code)[[1]]
  if (inherits(value, "difftime")) {
    call("units<-", code, units(value))
  } else if (is.factor(value) && !outermost) {
    call("factor", code, levels = levels(value), ordered = is.ordered(value), exclude = NULL)
  } else {
    code
  }
}

# Whether a value says something of n rows, and does not just hold them in another shape.
is_summary <- function(value, n) {
  holds_rows <- if (is.list(value) && !is.object(value)) {
    any(vapply(value, has_row_values, logical(1), n))
  } else {
    length(value) %% n == 0
  }
  !holds_rows && !is.language(value)
}

# The call with the arguments that its function chose from the data.
freeze_arguments <- function(code, value, columns) {
  called <- if (is_call_to(code[[1]], "::")) code[[1]][[3]] else code[[1]]
  argument <- function(name) eval(code[[name]], columns, baseenv())
  used <- function(name) if (is.null(attr(value, name))) FALSE else attr(value, name)
  switch(if (is.name(called)) as.character(called) else "other",
    scale = {
      code <- match.call(scale, code)
      code$center <- used("scaled:center")
      code$scale <- used("scaled:scale")
    },
    cut = {
      code <- match.call(cut.default, code)
      if (is_number(argument("breaks"))) {
        code$breaks <- cut_breaks(argument("x"), argument("breaks"))
      }
    },
    factor = {
      code <- match.call(factor, code)
      if (!is.null(code$labels) && is.null(code$levels)) code$levels <- sort(unique(argument("x")))
    },
    polym = code$coefs <- attr(value, "coefs"),
    code <- stats::makepredictcall(value, code)
  )
  code
}

# Those that cut() takes for a number of intervals.
cut_breaks <- function(x, count) {
  ends <- range(x, na.rm = TRUE)
  breaks <- seq.int(ends[1], ends[2], length.out = count + 1)
  replace(breaks, c(1, count + 1), ends + c(-1, 1) * diff(ends) / 1000)
}

same_values <- function(a, b) {
  plain <- function(x) {
    unname(if (is.factor(x) || is.character(x)) comparable_text(as.character(x)) else
      c(bare_values(x)))
  }
  a <- plain(a)
  b <- plain(b)
  if (length(a) != length(b) || !identical(is.na(a), is.na(b))) {
    return(FALSE)
  }
  close <- if (is.numeric(a) && is.numeric(b)) abs(a - b) <= 1e-9 * max(abs(a[is.finite(a)]), 0)
  all(a == b | if (is.null(close)) FALSE else close, na.rm = TRUE)
}

# Whether code gives the same for a few rows as it gave among all, as `value`. It is tried on the
# extreme rows alone, and on others out of order.
is_rowwise <- function(code, columns, value) {
  n <- NROW(value)
  columns <- columns[columns_in(code, columns)]
  agrees <- function(rows) {
    same_values(slice_column(value, rows),
                quietly(evaluate_code(code, slice_columns(columns, rows), length(rows))))
  }
  numbers <- Filter(is.numeric, lapply(c(columns, list(value)), function(x) c(unclass(x))))
  extremes <- (unlist(lapply(numbers, function(x) c(which.min(x), which.max(x)))) - 1) %% n + 1
  missing <- utils::head(which(!complete_rows(columns, n)), 1)
  scattered <- rev(scattered_rows(n, min(ceiling(n / 2), 200)))
  all(vapply(c(as.list(unique(c(extremes, missing, 1, n))), list(scattered)), agrees, NA)) ||
    !agrees(seq_len(n)) # it is random, as jitter() is
}
