# Tests of the types and sizes of saved objects, and helpers for rows and pieces.

has_shape <- function(x, type, shape) {
  typeof(x) == type && !is.object(x) &&
    identical(as.double(if (length(shape) == 2) dim(x) else length(x)), as.double(shape))
}

is_integer_within <- function(x, least, most) {
  has_shape(x, "integer", 1) && isTRUE(x >= least && x <= most)
}

is_nonnegative <- function(x, length) {
  has_shape(x, "double", length) && isTRUE(all(x >= 0))
}

# Saved objects carry the version of their layout.
check_format <- function(x, name, current) {
  format <- if (is.list(x)) x[["format"]]
  if (!is_number(format) || format < 1) {
    abort("damaged", "`", name, "` is damaged: it has no format version. Build it again.")
  }
  if (format > current) {
    abort("format", "`", name, "` has format ", format, ", but this version of graphgp reads ",
          "formats up to ", current, ". Update graphgp.")
  }
}

take_rows <- function(x, rows) {
  if (is.matrix(x)) x[rows, , drop = FALSE] else matrix(x[rows])
}

take_columns <- function(x, columns) {
  x[, columns, drop = FALSE]
}

shaped_like <- function(result, input) {
  attributes(result) <- attributes(input)[intersect(c("dim", "dimnames", "names"),
                                                    names(attributes(input)))]
  result
}

# 1 to n, in runs of `size`.
tiles <- function(n, size) {
  lapply(seq.int(1, n, by = size), function(first) first:min(first + size - 1, n))
}

# Numbers that fill (0, 1) evenly, and leave R's generator alone.
quasi_random <- function(n, columns) {
  numbers <- 2:(30 + 8 * columns)
  primes <- numbers[rowSums(outer(numbers, numbers, "%%") == 0) == 1]
  outer(seq_len(n), sqrt(primes[seq_len(columns)])) %% 1
}

# An order of the rows that depends only on what they hold.
canonical_order <- function(...) {
  keys <- unname(cbind(...))
  do.call(order, c(lapply(seq_len(ncol(keys)), function(key) keys[, key]), method = "radix"))
}

# The given rows of a data frame's column, which may be a vector of any class or a matrix.
slice_column <- function(x, rows) {
  if (length(dim(x)) == 2) x[rows, , drop = FALSE] else x[rows]
}

slice_columns <- function(columns, rows) {
  lapply(columns, slice_column, rows)
}

# For each row of a column, whether `test` holds for any of its values.
any_in_row <- function(x, test = is.na) {
  found <- test(x)
  if (length(dim(found)) == 2) rowSums(found) > 0 else as.vector(found)
}

# Whether each of n rows has a value in every column.
complete_rows <- function(columns, n) {
  Reduce(function(complete, x) if (anyNA(x)) complete & !any_in_row(x) else complete, columns,
         rep(TRUE, n))
}

# Up to `most` of 1 to n, without the period that an even step would share with a grid.
scattered_rows <- function(n, most) {
  if (n <= most) seq_len(n) else sort(unique(ceiling(n * quasi_random(most, 1))))
}

# The least and the greatest of each column.
outline_of <- function(points) {
  ends <- function(x) suppressWarnings(c(min(x, na.rm = TRUE), max(x, na.rm = TRUE)))
  outline <- vapply(seq_len(ncol(points)), function(axis) ends(points[, axis]), c(0, 0))
  `colnames<-`(outline, colnames(points))
}

# rowsum() for groups that are numbered from 1 to `count`, some of which may be empty.
group_sums <- function(x, groups, count = max(groups)) {
  sums <- .Call(C_group_sums, x, as.integer(groups), count)
  if (is.matrix(x)) dim(sums) <- c(count, ncol(x))
  sums
}

# Whole numbers that look random, and leave R's generator alone.
scrambled_numbers <- function(n) {
  hash <- seq_len(n) %% 67108859
  for (round in 1:4) hash <- (hash * (hash + 40503) + 9973) %% 67108859
  hash
}

scrambled_signs <- function(n) {
  2 * (scrambled_numbers(n) %% 2) - 1
}

# The first `count` of order(x), without sorting the rest.
least_few <- function(x, count) {
  count <- floor(count)
  few <- which(x <= sort.int(x, partial = count)[count])
  few[order(x[few])[seq_len(count)]]
}
