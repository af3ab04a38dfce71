# A design whose `values` depend on parameters. Effects with the covariance L D t(L), where L is a
# unit lower triangle, are independent ones with the variances D whose values are multiplied by L.
#
# The design's `mixing` has a named row for each such parameter, which adds that multiple of the
# column `from` of the values to the column `to`.

# The matrix that multiplies `count` columns.
mixing_matrix <- function(entries, mixing, count) {
  replace(diag(count), entries, mixing)
}

# With no parameters, the design stays as it is.
mixed_design <- function(design, mixing) {
  if (length(mixing) > 0) {
    design$values <- design$values %*% mixing_matrix(design$mixing, mixing, ncol(design$values))
  }
  design
}

# The derivative of that in each parameter, as a design of one column.
mixing_slopes <- function(design) {
  lapply(seq_len(sum(nrow(design$mixing))), function(entry) {
    list(indices = design$indices[, design$mixing[entry, "to"], drop = FALSE],
         values = design$values[, design$mixing[entry, "from"], drop = FALSE])
  })
}

# What takes a design that has had the mixing `first` to one that has had `whole`.
remaining_mixing <- function(design, first, whole) {
  if (length(whole) > 0) {
    as_matrix <- function(mixing) mixing_matrix(design$mixing, mixing, ncol(design$values))
    whole[] <- solve(as_matrix(first), as_matrix(whole))[design$mixing]
  }
  whole
}
