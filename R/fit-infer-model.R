# The model of gp_infer(): its data, its prior, and their linearisation. Functions take and give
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

# Those that are `kept` of one number, or of one for each of `count` things.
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

# For random x and z, t(z) apply(x) must equal t(x) adjoint(z).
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
  x <- spread_numbers(n, 3) * scrambled_signs(3 * n)
  z <- spread_numbers(count, 3) * rev(scrambled_signs(3 * count))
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

# The starting `par` of the free parameters, their `limits`, the `spread` of their prior and a
# `step` for differences; and functions of par:
#   natural, cov  as in parameter_scale()
#   root          the covariance's field_root()
#   scores        for each column xi, half the derivative of -t(f) solve(K) f, where f = L xi
indirect_prior <- function(graph, cov, start, model, settings) {
  space <- graph_space(graph)
  if (is.na(cov$nugget) &&
    (inherits(start, "gp_cov") || !"nugget" %in% names(start))) cov$nugget <- 0
  origin <- starting_point(cov, start, space, 1)
  scale <- parameter_scale(origin)
  par <- scale$par
  variances <- is_guessed(origin, "variance")
  if (any(variances)) {
    par <- par + variances * log(variance_factor(model,
                                                 field_root(graph, scale$cov(par), settings)))
  }
  variance <- max(sum(flat_values(scale$parameters(par))[origin$roles == "variance"]), 1e-300)
  limits <- parameter_limits(origin, replace(scale, "par", list(par)), space, variance,
                             settings$single)
  limits$lower[limits$roles == "nugget"] <- -Inf
  scores <- function(par, xi) {
    job <- covariance_job(graph, scale$cov(par), settings, wanted = origin$free,
                          by_shear = scale$sheared)
    fields <- matrix(generate(covariance_job(graph, scale$cov(par), settings), xi), graph$n)
    slopes <- vapply(seq_len(ncol(xi)), function(column) {
      -sums_to_gradient(job$model, pull_back_whitening(job, fields[, column], xi[, column])$sums)
    }, origin$values)
    scale$to_par(par, slopes[origin$free, , drop = FALSE])
  }
  list(par = par, limits = limits, natural = scale$natural, cov = scale$cov, scores = scores,
       spread = ifelse(limits$linear, 3 * pmax(abs(par), 1), 3),
       step = if (settings$single) 0.03 else 1e-4,
       root = function(par) field_root(graph, scale$cov(par), settings))
}

# What a covariance should be multiplied by for the field to move the data as far as they lie from
# the mean's. Through a transform, a large variance is no safe guess.
variance_factor <- function(model, root) {
  zero <- matrix(0, model$n)
  squares <- mean(model$misfit(zero)^2)
  moved <- mean(linearise(model, root, zero, zero)$apply(normal_matrix(model$n, 10))^2)
  factor <- max(squares - 1, 0.1) / moved
  if (!is.finite(factor)) 1 else if (model$linear) factor else min(factor, 1)
}

# L, its transpose and its inverse. The CPU stores the weights, and a device makes them as it goes.
field_root <- function(graph, cov, settings) {
  job <- covariance_job(graph, cov, settings)
  if (pass_settings(graph, settings, "generate")$device < 0) {
    job$weights <- run_pass(job, "weights")$weights
    job$settings$single <- FALSE
  }
  shaped <- function(x) `dim<-`(x, c(graph$n, length(x) / graph$n))
  list(apply = function(xi) shaped(generate(job, xi)),
       adjoint = function(x) shaped(generate_in_reverse(job, x)$result),
       whiten = function(x, transpose = FALSE) {
         shaped(if (transpose) whiten_in_reverse(job, x)$result else whiten(job, x))
       })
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
