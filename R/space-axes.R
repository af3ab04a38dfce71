# Which axis a column's name stands for.

axis_words <- list(
  c("x", "lon", "long", "lng", "longitude", "longitud", "east", "easting", "eastings"),
  c("y", "lat", "latitude", "latitud", "north", "northing", "northings")
)

# Words that may be run together with an axis's, as in `utmx` and `ycoord`.
axis_fillers <- "utm|coords?|coordinate|centroid|decimal|proj|pos|loc|dd|deg|km"

name_words <- function(name) {
  words <- tolower(gsub("([a-z])([A-Z])", "\\1 \\2", enc2utf8(name), useBytes = TRUE))
  words <- strsplit(words, "[^a-z]+", useBytes = TRUE)[[1]]
  c(words, gsub(sprintf("^(%s)|(%s)$", axis_fillers, axis_fillers), "", words))
}

# For each name: 1 for east, 2 for north, or NA if it does not say.
named_axis <- function(names) {
  vapply(names, USE.NAMES = FALSE, function(name) {
    words <- name_words(name)
    says <- vapply(axis_words, function(own) any(words %in% own), logical(1))
    # A lone E or N names an axis only if any other words are `axis_fillers` or "m".
    if (!any(says) && all(grepl(sprintf("^(%s|m|)[en]?$", axis_fillers), words))) {
      says <- c("e", "n") %in% words
    }
    if (sum(says) == 1) which(says) else NA_integer_
  }, integer(1))
}

is_longitude_name <- function(name) {
  any(grepl("^(lon|long|lng|longitude?)$", name_words(name)))
}

# Whether two names put north before east.
names_north_first <- function(names) {
  axes <- named_axis(names[1:2])
  any(axes == 2:1, na.rm = TRUE) && !any(axes == 1:2, na.rm = TRUE)
}

# Longitudes outside a `range` are moved by whole turns to be nearest to it.
wrap_longitudes <- function(x, range, turn = 360) {
  outside <- which(x < range[1] | x > range[2])
  x[outside] <- x[outside] + turn * round((mean(range) - x[outside]) / turn)
  x
}
