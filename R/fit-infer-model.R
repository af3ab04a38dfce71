# The model of gp_infer(): its data, and their linearisation. Functions take and give
# matrices, with a column for each vector.

# A list of `n` points and `count` data; whether it is `linear`; and, in units of the errors, the
# `misfit(field)`, the operator as `apply` and `adjoint`, and the transform's `slope(field)`.
indirect_model <- function(n, y, operator, noise, transform, mean) {
  y <- check_numeric(y, "y")
  if (NCOL(y) != 1) abort_argument("y", "must be a vector.")
  kept <- which(!is.na(y))
  if (length(kept) == 0) abort_argument("y", "has no value.")
  y <- c(check_finite(replace(y, -kept, 0), "y"))
  noise <- recycled_numbers(noise, "noise", length(y), "`y`", kept)
  if (any(noise <= 0)) abort_argument("noise", "must be above 0. It is the errors' variance.")
  mean <- recycled_numbers(mean, "mean", n, "the points", seq_len(n))
  map <- linear_operator(operator, length(y), n)
  transform <- as_transform(transform, mean)
  weights <- 1 / sqrt(noise)
  apply <- function(x) weights * map$apply(x)[kept, , drop = FALSE]
  list(n = n, count = length(kept), linear = identical(transform$value, identity), apply = apply,
       adjoint = function(x) {
         all <- matrix(0, length(y), ncol(x))
         all[kept, ] <- weights * x
         map$adjoint(all)
       },
       misfit = function(field) {
         values <- transform$value(mean + field)
         if (.Call(C_all_finite, values)) apply(values) - weights * y[kept] else cbind(Inf)
       },
       slope = function(field) transform$slope(mean + field))
}

# Recycles one number to `count`, or checks that there are `count`, and returns the `kept` ones.
recycled_numbers <- function(x, name, count, things, kept) {
  x <- check_numeric(x, name)
  if (!length(x) %in% c(1, count)) {
    abort_argument(name, "must be one number or one for each of ", things, ", not ",
                   describe_value(x), ".")
  }
  check_finite(replace(rep_len(c(x), count), -kept, 0), name)[kept]
}

# list(value, slope), each a function of every element.
as_transform <- function(transform, mean) {
  if (!is.function(transform)) {
    return(switch(
      check_choice(transform, "transform", c("identity", "exp", "softplus", "logistic")),
      identity = list(value = identity, slope = function(x) 1 + 0 * x),
      exp = list(value = exp, slope = exp),
      softplus = list(value = function(x) pmax(x, 0) + log1p(exp(-abs(x))), slope = stats::plogis),
      logistic = list(value = stats::plogis, slope = stats::dlogis)
    ))
  }
  value <- function(x) {
    result <- in_argument("transform", suppressWarnings(transform(c(x))))
    if (!is.numeric(result) || length(result) != length(x)) {
      abort_argument("transform", "must give a number for each of a vector's.")
    }
    shaped_like(as.double(result), x)
  }
  probe <- mean[1] + c(0, 0.1, -0.1)
  if (!all(is.finite(value(mean))) || !isTRUE(all.equal(value(probe), vapply(probe, value, 0)))) {
    abort_argument("transform", "must act on each element alone, and be finite at `mean`.")
  }
  list(value = value, slope = function(x) {
    step <- 1e-5 * pmax(abs(x), 1)
    check_result((value(x + step) - value(x - step)) / (2 * step))
  })
}

# list(apply, adjoint) of a map from `n` values to `count`.
linear_operator <- function(operator, count, n) {
  check_supplied(operator, "operator")
  if (is.list(operator) && !is.data.frame(operator)) {
    return(checked_operator(operator, count, n))
  }
  sparse <- isS4(operator) && identical(attr(class(operator), "package"), "Matrix")
  if (sparse) require_package("Matrix", "to apply this operator")
  if (!sparse && !(is.matrix(operator) && (is.numeric(operator) || is.logical(operator)))) {
    abort_argument("operator", "must be a matrix, a Matrix or list(apply, adjoint), not ",
                   describe_value(operator), ".")
  }
  if (any(dim(operator) != c(count, n))) {
    abort_argument("operator", "is ", nrow(operator), " by ", ncol(operator),
                   ", but needs a row for ",
                   "each of the ", format_count(count), " data and a column for each of the ",
                   format_count(n), " points.")
  }
  transposed <- if (sparse) Matrix::crossprod else crossprod
  map <- list(apply = function(x) unname(as.matrix(operator %*% x)),
              adjoint = function(x) unname(as.matrix(transposed(operator, x))))
  check_finite(map$apply(matrix(1, n)), "operator")
  map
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

# The Jacobian J of the misfit in xi, averaged over a `field` plus its `offsets`: as `apply` and
# `adjoint`; `of_field`, the same without L; and `solve`, a block_solver() of I + J t(J).
linearise <- function(model, root, field, offsets) {
  slope <- check_result(rowMeans(model$slope(c(field) + offsets)))
  of_field <- function(x) model$apply(slope * x)
  adjoint <- function(x) root$adjoint(slope * model$adjoint(x))
  list(apply = function(xi) of_field(root$apply(xi)), adjoint = adjoint, of_field = of_field,
       solve = block_solver(function(x) x + of_field(root$apply(adjoint(x)))))
}
