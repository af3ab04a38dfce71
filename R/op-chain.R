# A chain is a list of linear maps, its links, which are applied to columns in turn. C takes a few
# columns at a time through each run of links that are not R functions.

# `kind` is in the order of gp_link_kind in src/indirect/indirect.h.
chain_link <- function(kind, height, ...) {
  list(list(kind = match(kind, c("sparse", "scale", "root", "covariance")) - 1L, height = height,
            ...))
}

# Multiplies each row by its one of the `values`.
scale_link <- function(values) {
  chain_link("scale", length(values), values = values)
}

# The "root" L of a system's prior, or its "covariance".
prior_link <- function(kind, system) {
  chain_link(kind, system$n, system = system)
}

# The chains that `apply` a matrix with these entries, and its `adjoint`. Rows that have columns in
# common should be near in the `sequence`, so that those are in the cache.
sparse_map <- function(rows, columns, values, shape, sequence = seq_len(shape[1])) {
  by_rows <- function(rows, columns, sequence) {
    rows <- order(sequence)[rows]
    own <- order(rows, method = "radix")
    chain_link("sparse", length(sequence), starts = c(0L, cumsum(tabulate(rows, length(sequence)))),
               rows = sequence - 1L, columns = columns[own] - 1L, values = values[own])
  }
  list(apply = by_rows(rows, columns, sequence),
       adjoint = by_rows(columns, rows, seq_len(shape[2])))
}

run_chain <- function(links, x, settings) {
  in_r <- vapply(links, is.function, NA)
  for (run in split(links, cumsum(in_r | c(TRUE, in_r[-length(in_r)])))) {
    x <- if (is.function(run[[1]])) run[[1]](x) else unwrap(.Call(C_chain, settings, run, x))
  }
  x
}

# colSums(x * y), with no temporary copy.
column_dots <- function(x, y = x) {
  .Call(C_column_dots, x, y)
}
