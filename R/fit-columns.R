# The classes that columns come in, and how new data are given those of the fitted data.

# A column with its values as they are meant: declared missing values are NA, and times are Date,
# POSIXct or difftime. Other classes are kept, since a formula's functions may need them.
standard_column <- function(x) {
  if (is.data.frame(x) && ncol(x) == 1) x <- x[[1]]
  if (length(dim(x)) == 1) dim(x) <- NULL
  if (!is.object(x)) {
    # A file's empty cells are NaN, of which factor() would make a level.
    return(if (is.double(x) && anyNA(x)) replace(x, is.nan(x), NA) else x)
  }
  if (inherits(x, "AsIs")) oldClass(x) <- setdiff(oldClass(x), "AsIs")
  for (class in intersect(class(x), names(class_packages))) {
    require_package(class_packages[[class]], paste("to read a column of class", class))
  }
  if (inherits(x, "integer64")) {
    numbers <- suppressWarnings(as.double(x))
    # Long identifiers differ beyond the digits of a double.
    if (length(unique(numbers)) == length(unique(x))) x <- numbers
  }
  if (inherits(x, "haven_labelled")) x <- without_declared_missing(x, x)
  standard_time(x)
}

# Those whose methods are needed, and may not be loaded.
class_packages <- c(integer64 = "bit64", units = "units", yearmon = "zoo", yearqtr = "zoo",
                    Surv = "survival")

standard_time <- function(x) {
  if (inherits(x, "POSIXlt")) {
    as.POSIXct(x)
  } else if (inherits(x, "IDate")) {
    .Date(as.double(x))
  } else if (inherits(x, c("hms", "ITime", "Duration", "Period"))) {
    .difftime(as.double(x), "secs")
  } else if (inherits(x, "dates")) { # chron's, in days from its origin
    origin <- c(attr(x, "origin"), month = 1, day = 1, year = 1970)
    .POSIXct(86400 * c(unclass(x)), "UTC") +
      as.double(ISOdate(origin[["year"]], origin[["month"]], origin[["day"]], 0))
  } else {
    x
  }
}

# SPSS declares some values to mean "missing", in attributes of the column `declaring`.
without_declared_missing <- function(x, declaring) {
  values <- c(unclass(x))
  range <- c(attr(declaring, "na_range"), NA, NA)
  missing <- values %in% attr(declaring, "na_values") | (values >= range[1] & values <= range[2])
  `attributes<-`(replace(values, which(missing), NA), attributes(x))
}

# Without the classes that only describe numbers or text.
bare_values <- function(x) {
  if (inherits(x, "integer64")) {
    return(suppressWarnings(as.double(x)))
  }
  if (!is.object(x) || is.factor(x) || !is.atomic(x)) {
    return(x)
  }
  `attributes<-`(unclass(x), attributes(x)[intersect(c("dim", "dimnames"), names(attributes(x)))])
}

is_clock <- function(x) {
  inherits(x, c("Date", "POSIXt", "yearmon", "yearqtr"))
}

# No rows of a column, with all its attributes.
column_prototype <- function(x) {
  prototype <- slice_column(x, 0)
  if (inherits(x, "haven_labelled")) attributes(prototype) <- attributes(unname(x))
  prototype
}

# A column of new data in the class and units of the fitted one, whose column_prototype() is `like`.
# `use` is list(column, role, categorical, raster, values): its name, what it is to the model,
# whether only factors are made from it, whether it is a raster's layer, and any fitted levels.
conform_column <- function(x, like, use) {
  x <- standard_column(x)
  if (is.null(like)) {
    return(x)
  }
  if (is.logical(x) && all(is.na(x)) && !is.factor(like)) {
    return(slice_column(like, rep(NA_integer_, NROW(x))))
  }
  if (NCOL(x) != NCOL(like)) {
    abort_column(use, "with ", NCOL(x), " columns, but it was fitted with ", NCOL(like), ".")
  }
  if (NCOL(like) > 1) {
    named <- !anyDuplicated(colnames(like)) && setequal(colnames(x), colnames(like))
    if (named && !is.null(colnames(like))) x <- x[, colnames(like), drop = FALSE]
    return(if (is.data.frame(like)) x else as.matrix(x))
  }
  if (!is.null(dim(x))) dim(x) <- NULL
  x <- conform_vector(x, like, use)
  if (is.matrix(like)) dim(x) <- c(length(x), 1)
  x
}

conform_vector <- function(x, like, use) {
  conform <- if (is.factor(like) || is.character(like)) {
    conform_labels
  } else if (is_clock(like)) {
    conform_clock
  } else if (inherits(like, c("units", "difftime"))) {
    conform_quantity
  } else if (is.logical(like)) {
    conform_logical
  } else if (is.numeric(unclass(like))) {
    conform_numbers
  }
  if (is.null(conform)) {
    return(x)
  }
  x <- with_fitted_levels(conform(x, like, use), use)
  if (!inherits(like, "haven_labelled")) {
    return(x)
  }
  without_declared_missing(`attributes<-`(x, attributes(like)), like)
}

abort_column <- function(use, ...) {
  abort_argument("newdata", "has the ", use$role, " `", use$column, "` ", ..., column = use$column)
}

conform_labels <- function(x, like, use) {
  known <- if (is.factor(like)) levels(like) else use$values
  # The fit may know a categorical layer, or a labelled column, by its codes or by its labels.
  if (!is.null(attr(x, "codes")) && !is.null(known) &&
        !any(as_level_text(levels(x), known) %in% known)) {
    x <- attr(x, "codes")
  }
  labels <- attr(x, "labels")
  if (any(names(labels) %in% known)) x <- names(labels)[match(bare_values(x), labels)]
  if (inherits(x, "integer64") || is_clock(x)) x <- level_text(x)
  if (is.numeric(x)) x[is.nan(x)] <- NA
  text <- as_level_text(x, as.character(known), is.factor(like) || is.numeric(x))
  if (!is.factor(like)) {
    return(text)
  }
  factor(text, union(known, text[!is.na(text)]), ordered = is.ordered(like), exclude = NULL)
}

conform_logical <- function(x, like, use) {
  values <- if (is.factor(x)) as.character(x) else bare_values(x)
  if (!all(values %in% c(0, 1, "TRUE", "FALSE") | is.na(values))) {
    abort_column(use, "with values other than TRUE and FALSE, or 1 and 0.")
  }
  replace(values %in% c(1, "TRUE"), is.na(values), NA)
}

# The numbers of a categorical layer: its labels if those are numbers that may be the `fitted` ones,
# and otherwise its codes.
class_numbers <- function(x, fitted) {
  labels <- suppressWarnings(as.double(levels(x)))
  plausible <- !anyNA(labels) && (is.null(fitted) || any(labels %in% fitted))
  if (plausible) labels[x] else attr(x, "codes")
}

conform_numbers <- function(x, like, use) {
  if (!is.null(attr(x, "codes"))) x <- class_numbers(x, use$values)
  if (inherits(like, "integer64")) {
    return(bit64::as.integer64(x))
  }
  if (inherits(x, c("units", "difftime"))) {
    warn("data", "`newdata` has `", use$column, "` in ", format(units(x)), ", but the fitted data ",
         "had no units. Its numbers are used as they are.", column = use$column)
  }
  if (is.factor(x) || is.character(x)) {
    numbers <- suppressWarnings(as.double(as.character(x)))
    if (use$categorical && identical(is.na(numbers), is.na(as.character(x)))) x <- numbers
  }
  if (is_clock(x)) abort_column(use, "as dates, but it was fitted as numbers.")
  if (is.logical(x)) x <- as.integer(x)
  numbers <- check_numbers(x, use$column, use$role, "newdata")
  if (is.integer(x) && is.integer(like)) as.integer(numbers) else numbers
}

# Plain numbers are taken to be in the fitted units, unless a raster says what its layer's are.
conform_quantity <- function(x, like, use) {
  if (!inherits(x, c("units", "difftime"))) {
    unit <- attr(x, "unit", exact = TRUE)
    x <- check_numbers(x, use$column, use$role, "newdata")
    if (inherits(like, "difftime")) x <- .difftime(x, units(like)) else units(x) <- units(like)
    declared <- if (!is.null(unit)) quietly(units::as_units(as.double(x), unit))
    if (!is.null(declared)) x <- declared
  }
  converted <- in_units_of(x, like)
  if (is.null(converted)) {
    abort_column(use, "in ", format(units(x)), ", which cannot be converted to the fitted ",
                 format(units(like)), ".")
  }
  converted
}

# NULL if the quantity cannot be converted.
in_units_of <- function(x, like) {
  quietly({
    if (inherits(like, "difftime")) {
      if (inherits(x, "units")) x <- .difftime(as.double(`units<-`(x, "s")), "secs")
      x <- .difftime(as.double(x, units = units(like)), units(like))
    } else {
      if (inherits(x, "difftime")) x <- units::as_units(as.double(x, units = "secs"), "s")
      units(x) <- units(like)
    }
    x
  })
}

# A date is the start of that day, in the zone of the times that it is compared with.
conform_clock <- function(x, like, use) {
  if (use$raster && is.numeric(x) && !is.object(x)) {
    return(`attributes<-`(as.double(x), attributes(like)))
  }
  if (!is_clock(x)) {
    abort_argument("newdata", "must have the ", use$role, " `", use$column, "` as a Date or ",
                   "POSIXct, as the fitted data did.", column = use$column)
  }
  if (inherits(x, c("yearmon", "yearqtr"))) x <- zoo::as.Date(x)
  zone <- c(attr(like, "tzone"), "")[1]
  if (inherits(like, "POSIXct")) {
    if (inherits(x, "Date")) x <- in_zone(.POSIXct(86400 * as.double(x), "UTC"), zone)
    return(.POSIXct(as.double(x), attr(like, "tzone")))
  }
  if (inherits(x, "POSIXct")) x <- .Date(local_days(x))
  switch(class(like)[1], yearmon = zoo::as.yearmon(x), yearqtr = zoo::as.yearqtr(x), x)
}

# The instants at which clocks in `zone` read what they read at `x` in its own.
in_zone <- function(x, zone) {
  at <- unclass(as.POSIXlt(x))
  ISOdatetime(at$year + 1900, at$mon + 1, at$mday, at$hour, at$min, 0, zone) + at$sec
}

local_days <- function(x) {
  # as.POSIXct() of a Date names no zone, and is midnight in UTC.
  if (!nzchar(c(attr(x, "tzone"), "")[1]) && all(as.double(x) %% 86400 == 0, na.rm = TRUE)) {
    return(as.double(x) / 86400)
  }
  as.double(in_zone(x, "UTC")) / 86400
}

# A variable's values in complete rows, with the levels of the `fitted` ones.
check_new_values <- function(x, fitted, label, rows) {
  if (!is.factor(fitted)) {
    return(x)
  }
  unseen <- which(as.integer(x) > nlevels(fitted))
  if (length(unseen) > 0) {
    abort_argument("newdata", "has levels of `", label, "` that the fit has not seen: ",
                   format_names(unique(as.character(x[unseen]))), ", in ",
                   format_rows(rows[unseen]),
                   ". The fit has ", format_names(levels(fitted)), ".", column = label,
                   rows = rows[unseen])
  }
  structure(as.integer(x), levels = levels(fitted), class = "factor")
}
