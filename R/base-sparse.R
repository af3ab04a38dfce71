# Matrices that are mostly zero.

# The `rows`, `columns` and `values` of a matrix's entries that are not 0. NULL if there are too
# many for gp_cpu_products() to beat BLAS, with 40 neighbours.
sparse_entries <- function(x) {
  width <- ncol(x)
  filled <- colMeans(x[scattered_rows(nrow(x), 500), , drop = FALSE] != 0)
  if (sum(1 - (1 - filled)^41)^2 > width^2 / 12 + 100 * width || sum(filled) > width / 3 ||
        (sum(filled) + 2) * nrow(x) > 1e9) {
    return(NULL)
  }
  entries_at(x, .Call(C_nonzero, x))
}

# Those at some `places`, which index a matrix as a vector.
entries_at <- function(x, places) {
  list(rows = as.integer((places - 1) %% nrow(x)) + 1L,
       columns = as.integer((places - 1) %/% nrow(x)) + 1L, values = as.double(x[places]))
}

with_dense_entries <- function(entries, values, columns) {
  n <- NROW(values)
  Map(c, entries, list(rep(seq_len(n), length(columns)), rep(columns, each = n), values))
}

# As gp_sparse_rows in src/cpu/cpu.h, with each entry's row from 1.
sparse_rows <- function(entries, height, width) {
  entries <- slice_columns(entries, order(entries$rows))
  list(starts = c(0L, cumsum(tabulate(entries$rows, height))), columns = entries$columns - 1L,
       values = entries$values, rows = entries$rows, width = width)
}

take_sparse_rows <- function(x, rows) {
  counts <- x$starts[rows + 1] - x$starts[rows]
  own <- sequence(counts, x$starts[rows] + 1L)
  taken <- matrix(0, length(rows), x$width)
  taken[cbind(rep(seq_along(rows), counts), x$columns[own] + 1L)] <- x$values[own]
  taken
}

# crossprod() of a matrix of the shape of x, from its `entries` unless they are NULL.
column_products <- function(x, entries) {
  if (is.null(entries)) crossprod(x) else
    unwrap(.Call(C_products, make_settings("cpu"), NULL, sparse_rows(entries, nrow(x), ncol(x)),
                 list()))
}
