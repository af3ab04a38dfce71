# Checks of the values in a column. Messages name the column, its role and the user's own rows.

# A double vector or matrix.
check_numbers <- function(x, column, role, name, rows = seq_len(NROW(x))) {
  values <- bare_values(x)
  if (is.logical(values) && all(is.na(values))) values <- values + 0
  if (!is.numeric(values) || is_clock(x)) {
    remedy <- if (is_clock(x)) "Give a date as `time`." else text_advice(x, rows)
    abort_argument(name, "has the ", role, " `", column, "` as ",
                   if (is.character(x)) "text" else paste("a", class(x)[1]), ", not numbers. ",
                   remedy, column = column)
  }
  if (is.matrix(values)) `storage.mode<-`(values, "double") else as.double(values)
}

check_not_infinite <- function(x, column, role, name, rows) {
  infinite <- if (is.double(x) && !.Call(C_all_finite, x)) rows[any_in_row(unclass(x), is.infinite)]
  if (length(infinite) > 0) {
    abort_argument(name, "has infinite values of the ", role, " `", column, "` in ",
                   format_rows(infinite), ". Make them NA to drop them.", column = column,
                   rows = infinite)
  }
}

reads_as_number <- function(text) {
  !is.na(suppressWarnings(as.double(text)))
}

# Whether the commas in some numbers are "decimal", mark "thousands", or could be "either".
comma_style <- function(text) {
  text <- trimws(text[grepl("^ *[-+]?[0-9.]*,[0-9.,]+ *$", text)])
  if (length(text) == 0) {
    return("none")
  }
  thousands <- all(grepl("^[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+([.][0-9]*)?$", text))
  decimal <- all(grepl("^[-+]?([0-9]*|[0-9]{1,3}([.][0-9]{3})+),[0-9]+$", text))
  c("none", "thousands", "decimal", "either")[1 + thousands + 2 * decimal]
}

# How to make numbers of text without losing any.
text_advice <- function(x, rows) {
  if (!is.character(x) && !is.factor(x)) {
    return("Convert it to numbers.")
  }
  text <- as.character(x)
  style <- comma_style(text)
  unread <- which(!is.na(text) & nzchar(trimws(text)) & !reads_as_number(text) &
                    (style == "none" | !grepl("^[-+0-9., ]+$", text)))
  paste(c(
    switch(style,
      decimal = paste0("It seems to have decimal commas: read it with `dec = \",\"`",
                       if (any(grepl(".", text, fixed = TRUE))) ", once the points are removed",
                       "."),
      thousands = "It seems to have commas between thousands: remove them before converting it.",
      either = "Its commas may be decimal commas or mark thousands: see which before converting it."
    ),
    if (length(unread) > 0) {
      paste0("It holds ", format_names(unique(text[unread]), 4), " in ", format_rows(rows[unread]),
             ", which a conversion would turn into NA. Decide first what they stand for.")
    } else if (style == "none") {
      "Convert it with as.numeric(as.character())."
    }
  ), collapse = " ")
}

# A covariate of text or a factor, which becomes a coefficient for each value.
check_categories <- function(x, column, rows, from_column) {
  values <- as_utf8(unique(as.character(x)))
  count <- length(values)
  if (from_column && mean(grepl("^ *[-+<>]? *[0-9.,]*[0-9]([eE][-+]?[0-9]+)? *$", values)) >= 0.8) {
    check_numeric_labels(x, values, column, rows)
  }
  if (count == 1 || count == length(x)) {
    abort_argument("data", "has ", if (count == 1) "one value" else "a new value in each row",
                   " of the factor `", column, "`. Take it out of the formula.", column = column)
  }
  warn_of_near_levels(values, column)
}

# Labels that look like numbers may be codes, or numbers that were read as text.
check_numeric_labels <- function(x, values, column, rows) {
  if (length(values) == length(x) || (is.character(x) && comma_style(values) != "none")) {
    check_numbers(x, column, "covariate", "data", rows)
  }
  codes <- all(grepl("^[0-9]+$", values)) && (is.factor(x) || length(values) <= length(x) / 4)
  if (length(values) > 10 && !codes) {
    warn("data", "The covariate `", column, "` is text that looks like numbers, and gets a ",
         "coefficient for each of its ", length(values), " values. If that is meant, write factor(",
         column, "). If not: ", text_advice(x, rows), column = column)
  }
}

warn_of_near_levels <- function(levels, column) {
  levels <- as_utf8(levels[!is.na(levels)])
  plain <- plain_spelling(levels)
  alike <- levels[plain %in% plain[duplicated(plain)]]
  if (length(alike) > 0) {
    warn("data", "The factor `", column, "` has levels that differ only by case or spaces, or by ",
         "accents, and are fitted as different: ",
         format_names(alike[order(plain[match(alike, levels)])]),
         ". If they are the same, use tolower(trimws()).", column = column)
  }
}

# Copies of a row, as a join leaves them, look like proof that there is no noise. `used` are the
# model's columns for the fitted `rows`, the response first, and `columns` all those of the data.
warn_of_repeated_rows <- function(used, columns, rows) {
  if (anyNA(used[[1]])) {
    seen <- which(!is.na(used[[1]]))
    used <- slice_columns(used, seen)
    rows <- rows[seen]
  }
  # Not by BLAS, whose rounding depends on a row's place.
  sites <- used[["(sites)"]]
  key <- used[[1]]
  for (axis in seq_len(ncol(sites))) key <- key + sites[, axis] * sqrt(axis + 1.1)
  if (!anyDuplicated(key)) {
    return()
  }
  suspects <- which(key %in% key[duplicated(key)])
  # A response of few values repeats by chance, so the other columns must then agree too.
  few <- length(unique(used[[1]])) < 0.9 * length(unique(key)) || length(unique(key)) < 10
  compared <- c(slice_columns(used, suspects), if (few) slice_columns(columns, rows[suspects]))
  group <- numeric(length(suspects))
  for (x in Filter(is.atomic, compared)) {
    for (part in if (is.matrix(x)) asplit(x, 2) else list(x)) {
      pairs <- complex(real = group, imaginary = match(unclass(part), unclass(part)))
      group <- match(pairs, pairs)
    }
  }
  copies <- which(duplicated(group))
  if (length(copies) > 0) {
    warn("data", "`data` has repeated rows: ", format_rows(rows[suspects[copies]]),
         if (length(copies) == 1) " is" else " are", " identical to ",
         format_rows(rows[suspects[group[copies]]]), ". Copies make the noise seem smaller than ",
         "it is. Unless they are separate measurements, drop them with unique().",
         rows = rows[suspects[copies]])
  }
}
