# Levels match by value, and not by how they are printed, encoded or rounded in a file.

# Text in UTF-8. Bytes of no declared encoding are taken as that, or failing it as Latin-1.
as_utf8 <- function(text) {
  open <- which(Encoding(text) == "unknown" & grepl("[^\001-\177]", text, useBytes = TRUE))
  if (length(open) > 0 && !isTRUE(l10n_info()$`Latin-1`)) {
    Encoding(text[open]) <- ifelse(validUTF8(text[open]), "UTF-8", "latin1")
  }
  enc2utf8(text)
}

# Text that is equal for equal values. R prints midnight's time of day or not, by its version and by
# the other times in the vector.
comparable_text <- function(text) {
  text <- as_utf8(text)
  midnight <- grep(" 00:00:00", text, fixed = TRUE, useBytes = TRUE)
  replace(text, midnight, gsub("([0-9]-[0-9]{2}-[0-9]{2}) 00:00:00(?![.][0-9])", "\\1",
                               text[midnight], perl = TRUE))
}

# Text for each value of a factor, which depends on that value alone. A number has all its digits,
# and no exponent below 1e15.
level_text <- function(x) {
  if (inherits(x, "POSIXct")) {
    return(time_text(x))
  }
  if (is.factor(x) || inherits(x, "integer64") || is_clock(x) || !is.numeric(unclass(x))) {
    return(as_utf8(as.character(if (inherits(x, "haven_labelled")) bare_values(x) else x)))
  }
  x <- as.double(bare_values(x)) + 0
  distinct <- unique(x)
  text <- sprintf("%.15g", distinct)
  rounded <- which(suppressWarnings(as.double(text)) != distinct)
  replace(text, rounded, sprintf("%.17g", distinct[rounded]))[match(x, distinct)]
}

# To a ten-thousandth of a second. The hour that comes again when clocks go back names its zone.
time_text <- function(x) {
  ticks <- round(1e4 * as.double(x))
  distinct <- unique(ticks)
  at <- function(shift, format = "%Y-%m-%d %H:%M:%S") {
    format(.POSIXct(distinct %/% 1e4 - shift, attr(x, "tzone")), format)
  }
  text <- at(0)
  again <- which(text == at(3600) | text == at(1800))
  text <- paste0(text, sub("[.]?0+$", "", sprintf(".%04.0f", distinct %% 1e4)))
  text[again] <- paste(text[again], at(0, "%Z")[again])
  replace(text, is.na(distinct), NA)[match(ticks, distinct)]
}

# Text for each value, spelt as the one of `levels` that equals it. If `by_number`, text that reads
# as the same number is equal.
as_level_text <- function(x, levels, by_number = TRUE) {
  text <- if (is.double(x) && !is.object(x)) replace(level_text(x), is.na(x), NA) else
    as.character(bare_values(x))
  unseen <- unique(text[!text %in% levels & !is.na(text)])
  equal <- match(comparable_text(unseen), comparable_text(levels))
  if (by_number && anyNA(equal)) {
    numbers <- function(text) suppressWarnings(as.double(comparable_text(text)))
    known <- numbers(levels)
    equal[is.na(equal)] <- match(nearest_levels(numbers(unseen[is.na(equal)]), known), known,
                                 incomparables = NA)
  }
  own <- equal[match(text, unseen)]
  replace(text, !is.na(own), levels[own[!is.na(own)]])
}

in_single_precision <- function(x) {
  readBin(writeBin(as.double(x), raw(), size = 4), "double", length(x), size = 4)
}

# Numbers, with each that is one of the `levels` but for rounding made that one. Either may have
# been through single precision; but from a million up, only the numbers of a `raster`.
nearest_levels <- function(x, levels, raster = FALSE) {
  unseen <- unique(x[!x %in% levels & is.finite(x)])
  if (length(unseen) == 0) {
    return(x)
  }
  single <- in_single_precision(levels)
  own <- in_single_precision(unseen)
  nearest <- levels[match(own, replace(single, single %in% single[duplicated(single)], NA))]
  small <- abs(unseen) < 1e6
  same <- (own == unseen & (small | raster)) | (own == nearest & small) |
    abs(unseen - nearest) <= 1e-14 * abs(unseen) * (abs(unseen) < 1e13)
  same <- which(same & !is.na(nearest))
  place <- match(x, unseen[same])
  replace(x, !is.na(place), nearest[same][place[!is.na(place)]])
}

# A conformed column, with numbers or times that differ from the `values` of its `use` only by
# rounding made those.
with_fitted_levels <- function(x, use) {
  if (!is.numeric(use$values) || !is.double(x) || inherits(x, "integer64")) {
    return(x)
  }
  numbers <- c(unclass(x))
  if (use$raster) {
    single <- in_single_precision(use$values)
    if (any(numbers %in% single[duplicated(single)]) &&
          all(in_single_precision(numbers) == numbers, na.rm = TRUE)) {
      warn("data", "`newdata` has codes of `", use$column, "` that single precision cannot tell ",
           "apart. If that is what the layer holds, write it as integers or doubles.",
           column = use$column)
    }
  }
  `attributes<-`(nearest_levels(numbers, use$values, use$raster), attributes(x))
}

# Without case, spaces or the accents of Latin letters, however those are composed.
plain_spelling <- function(text) {
  accented <- intToUtf8(c(0xe0:0xe5, 0xe7:0xef, 0xf1:0xf6, 0xf9:0xfd))
  chartr(accented, "aaaaaaceeeeiiiinooooouuuuy",
         tolower(gsub("[[:space:]\u00a0\u0300-\u036f]", "", as_utf8(text))))
}
