# A small symmetric matrix for each of n rows. Such "blocks" are a matrix with a column for each
# entry, or a vector if they are 1 x 1. They multiply stacked columns, which have n numbers for each
# row of a block in turn.

block_side <- function(blocks) {
  round(sqrt(NCOL(blocks)))
}

# The places of some of n `rows` in a stacked column of so many `parts`.
stacked_rows <- function(rows, n, parts) {
  if (parts == 1) rows else c(outer(rows, n * (seq_len(parts) - 1L), "+"))
}

# One part of a stacked vector, or of each column.
stacked_part <- function(x, part, parts) {
  n <- NROW(x) / parts
  if (parts == 1) x else slice_column(x, n * (part - 1) + seq_len(n))
}

stack_parts <- function(parts) {
  if (length(parts) == 1) parts[[1]] else do.call(if (is.matrix(parts[[1]])) rbind else c, parts)
}

# For each row, the sum of a stacked vector's parts.
sum_parts <- function(x, parts) {
  if (parts == 1) x else rowSums(matrix(x, ncol = parts))
}

# The rows of several `columns` in turn, each of which is stacked.
join_stacked <- function(columns, parts) {
  stack_parts(lapply(seq_len(parts), function(part) {
    stack_parts(lapply(columns, stacked_part, part, parts))
  }))
}

# Blocks with this `side`, from `entry(a, b)`.
new_blocks <- function(side, entry) {
  entries <- Map(entry, rep(seq_len(side), side), rep(seq_len(side), each = side))
  if (side > 1) do.call(cbind, entries) else as.double(unlist(entries))
}

block_entry <- function(blocks, a, b) {
  if (is.matrix(blocks)) blocks[, a + block_side(blocks) * (b - 1)] else blocks
}

# Where the entries of n blocks are in the matrix that multiplies stacked columns as they do.
block_places <- function(n, side) {
  rows <- matrix(seq_len(n * side), n)
  cbind(rep(c(rows), side), c(rows[, rep(seq_len(side), each = side)]))
}

# As a stacked vector.
block_diagonal <- function(blocks) {
  stack_parts(lapply(seq_len(block_side(blocks)), function(a) block_entry(blocks, a, a)))
}

times_blocks <- function(blocks, x) {
  side <- block_side(blocks)
  stack_parts(lapply(seq_len(side), function(a) {
    Reduce(`+`, lapply(seq_len(side), function(b) {
      block_entry(blocks, a, b) * stacked_part(x, b, side)
    }))
  }))
}

# For each row, the sum of x t(y) over the stacked columns.
outer_blocks <- function(side, x, y = x) {
  new_blocks(side, function(a, b) rowSums(stacked_part(x, a, side) * stacked_part(y, b, side)))
}

# For each row, the trace of the product.
block_traces <- function(x, y) {
  if (is.matrix(x)) rowSums(x * y) else x * y
}

# The same for the derivatives of some blocks in each of their own rows, which are in the columns of
# `slopes` with the derivative's index first. The result is stacked.
slope_traces <- function(slopes, blocks) {
  side <- block_side(blocks)
  if (side == 1) slopes * blocks else unlist(lapply(seq_len(side), function(a) {
    block_traces(slopes[, seq(a, side^3, side)], blocks)
  }))
}

# Whether each is positive semi-definite, by its pivots.
is_positive <- function(blocks) {
  side <- block_side(blocks)
  if (side == 1) {
    return(blocks >= 0)
  }
  pivot <- blocks[, 1]
  rest <- new_blocks(side - 1, function(a, b) {
    (1 + 1e-12 * (a == b)) * block_entry(blocks, a + 1, b + 1) -
      blocks[, a + 1] * (blocks[, b + 1] / pmax(pivot, 1e-300))
  })
  (pivot >= 0 & is_positive(rest)) %in% TRUE
}

# Of the others, those of side 2 lose their negative eigenvalues, and larger ones keep only what is
# positive on their diagonals.
positive_blocks <- function(blocks) {
  if (!is.matrix(blocks)) {
    return(pmax(blocks, 0))
  }
  positive <- is_positive(blocks)
  if (block_side(blocks) == 2) {
    own <- take_rows(blocks, !positive)
    centre <- (own[, 1] + own[, 4]) / 2
    gap <- sqrt((own[, 1] - centre)^2 + own[, 2]^2)
    blocks[!positive, ] <- (own + outer(gap - centre, c(1, 0, 0, 1))) *
      pmax(centre + gap, 0) / pmax(2 * gap, 1e-300)
    return(blocks)
  }
  new_blocks(block_side(blocks), function(a, b) {
    if (a == b) pmax(block_entry(blocks, a, a), 0) else positive * block_entry(blocks, a, b)
  })
}

# Blocks need not be symmetric from here on.
identity_blocks <- function(side, n) {
  new_blocks(side, function(a, b) rep(as.double(a == b), n))
}

multiply_blocks <- function(x, y) {
  if (is.matrix(x)) matrix(times_blocks(x, matrix(y, ncol = block_side(x))), nrow(x)) else x * y
}

transposed_blocks <- function(x) {
  if (is.matrix(x)) new_blocks(block_side(x), function(a, b) block_entry(x, b, a)) else x
}

# x y t(x).
sandwich_blocks <- function(x, y) {
  multiply_blocks(multiply_blocks(x, y), transposed_blocks(x))
}

# The inverses, with their determinants as the attribute `determinant`. There is no pivoting.
invert_blocks <- function(blocks) {
  side <- block_side(blocks)
  blocks <- as.matrix(blocks)
  determinant <- 1
  for (a in seq_len(side)) {
    pivot <- block_entry(blocks, a, a)
    determinant <- determinant * pivot
    blocks <- as.matrix(new_blocks(side, function(b, c) {
      column <- if (b == a) -1 else block_entry(blocks, b, a)
      row <- if (c == a) 1 else block_entry(blocks, a, c)
      (b != a && c != a) * block_entry(blocks, b, c) - column * row / pivot
    }))
  }
  structure(if (side == 1) c(blocks) else blocks, determinant = determinant)
}

# Lower triangular roots of the positive_blocks().
root_blocks <- function(blocks) {
  side <- block_side(blocks)
  if (side == 1) {
    return(sqrt(pmax(c(blocks), 0)))
  }
  rest <- as.matrix(positive_blocks(blocks))
  root <- 0 * rest
  for (a in seq_len(side)) {
    own <- side * (a - 1) + a:side
    root[, own] <- rest[, own] / sqrt(ifelse(rest[, own[1]] > 0, rest[, own[1]], Inf))
    rest <- rest - outer_blocks(side, cbind(c(root[, side * (a - 1) + seq_len(side)])))
  }
  root
}

# A stacked vector as a matrix with a column for each part, unless there is one part.
unstacked <- function(x, parts) {
  if (parts == 1) x else matrix(x, ncol = parts)
}

# The same for stacked columns, whose rows follow one another.
draws_by_predictor <- function(x, parts) {
  unstacked(unlist(lapply(seq_len(parts), function(part) c(stacked_part(x, part, parts)))), parts)
}

# Blocks with this stacked vector on their diagonals.
diagonal_as_blocks <- function(x, side) {
  new_blocks(side, function(a, b) (a == b) * stacked_part(x, a, side))
}
