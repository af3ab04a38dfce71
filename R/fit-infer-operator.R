# The operator of gp_infer(), as chains: see R/op-chain.R.

# The chains that `apply` an operator and its `adjoint`, from the points in the order of `rows` to
# the `kept` ones of `count` data, times their `weights`. `ends` is any chain for the deviations
# from errors of distance.
operator_chains <- function(operator, count, rows, kept, weights) {
  n <- length(rows)
  check_supplied(operator, "operator")
  by_functions <- function(map) {
    placed <- function(x, rows, height) `[<-`(matrix(0, height, ncol(x)), rows, TRUE, x)
    list(apply = list(function(x) weights * take_rows(map$apply(placed(x, rows, n)), kept)),
         adjoint = list(function(x) take_rows(map$adjoint(placed(weights * x, kept, count)), rows)))
  }
  by_entries <- function(x, weights) {
    entries <- matrix_entries_of(x)
    row <- replace(integer(count), kept, seq_along(kept))[entries$rows]
    own <- which(row > 0)
    row <- row[own]
    columns <- order(rows)[entries$columns[own]]
    values <- entries$values[own] * weights[row]
    # The points are in a spatial order, and so each row's largest entry says where it lies.
    by_size <- order(abs(values), method = "radix")
    places <- replace(integer(length(kept)), row[by_size], columns[by_size])
    sparse_map(row, columns, values, c(length(kept), n), order(places))
  }
  if (is.list(operator) && !is.data.frame(operator)) {
    return(by_functions(checked_operator(operator, count, n)))
  }
  sums <- checked_row_sums(operator, count, n, kept)
  chains <- if (is.matrix(operator) && mean(operator != 0, na.rm = TRUE) > 0.25) {
    operator[-kept, ] <- 0
    by_functions(list(apply = function(x) operator %*% x,
                      adjoint = function(x) crossprod(operator, x)))
  } else {
    by_entries(operator, weights)
  }
  errors <- attr(operator, "distance_errors")
  if (!is.null(errors)) {
    # The rows may have been scaled since.
    scales <- ifelse(errors$sums > 0, sums / errors$sums, 0)
    chains$ends <- by_entries(errors$ends, weights * scales[kept])$apply
  }
  chains
}

checked_row_sums <- function(operator, count, n, kept) {
  sparse <- isS4(operator) && identical(attr(class(operator), "package"), "Matrix")
  if (sparse) require_package("Matrix", "to apply this operator")
  if (!sparse && !(is.matrix(operator) && (is.numeric(operator) || is.logical(operator)))) {
    abort_argument("operator", "must be a matrix, a Matrix or list(apply, adjoint), not ",
                   describe_value(operator), ".")
  }
  if (any(dim(operator) != c(count, n))) {
    abort_argument("operator", "is ", nrow(operator), " by ", ncol(operator), ", but needs a row ",
                   "for each of the ", format_count(count), " data and a column for each of the ",
                   format_count(n), " points.")
  }
  check_finite(replace(c(as.matrix(operator %*% rep(1, n))), -kept, 0), "operator")
}

# The `rows`, `columns` and `values` of those of a matrix or a Matrix that are not 0.
matrix_entries_of <- function(x) {
  if (is.matrix(x)) {
    return(entries_at(x, which(x != 0)))
  }
  x <- Reduce(methods::as, c("dMatrix", "generalMatrix", "CsparseMatrix"), x)
  need_memory(70 * length(x@x), "The operator", "Use fewer points or data.")
  list(rows = x@i + 1L, columns = rep(seq_len(ncol(x)), diff(x@p)), values = x@x)
}

# Wraps a user's `apply` and `adjoint` to take matrices, and checks that one is the transpose of the
# other: t(z) apply(x) must equal t(x) adjoint(z) for quasi-random x and z.
checked_operator <- function(operator, count, n) {
  if (is.null(names(operator)) && length(operator) == 2) names(operator) <- c("apply", "adjoint")
  if (!is.function(operator[["apply"]]) || !is.function(operator[["adjoint"]])) {
    abort_argument("operator", "must have the functions `apply` and `adjoint`.")
  }
  by_column <- function(name, size) {
    function(x) {
      matrix(nrow = size, vapply(seq_len(ncol(x)), function(column) {
        result <- in_argument("operator", as.double(as.matrix(operator[[name]](x[, column]))))
        if (length(result) != size || anyNA(result)) {
          abort_argument("operator", "has an `", name, "` that must give ", format_count(size),
                         " numbers, but gave ", if (length(result) == size) "NA" else
                           format_count(length(result)), ".")
        }
        result
      }, numeric(size)))
    }
  }
  map <- list(apply = by_column("apply", count), adjoint = by_column("adjoint", n))
  x <- quasi_random(n, 3) * scrambled_signs(3 * n)
  z <- quasi_random(count, 3) * rev(scrambled_signs(3 * count))
  forwards <- map$apply(x)
  gap <- max(abs(crossprod(z, forwards) - crossprod(map$adjoint(z), x))) /
    sqrt(mean(z^2) * sum(forwards^2))
  if (!isTRUE(gap < 1e-5) && any(forwards != 0)) {
    abort_argument("operator", "has an `adjoint` that is not the transpose of a linear `apply`: ",
                   "sum(z * apply(x)) and sum(x * adjoint(z)) differ by ", signif(gap, 2),
                   " of their size.")
  }
  map
}
