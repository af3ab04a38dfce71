# The columns whose products the Gaussian likelihood sums.

# With this many covariates, a second pass costs less than derivatives for every column.
is_wide <- function(covariates) {
  NCOL(covariates) > 24
}

# The pass sums products of the whitened columns, which would cancel if y had a large mean or the
# covariates were nearly collinear. So its `columns` are an orthogonal `basis` of the covariates
# and, last, the least-squares residual; beta = `ordinary` + `basis` times their coefficients.
prepare_data <- function(observed) {
  covariates <- observed$covariates
  if (is.null(covariates) || ncol(covariates) == 0) {
    return(list(columns = observed$y, noise = observed$noise))
  }
  y <- as.vector(observed$y)
  count <- ncol(covariates)
  upper <- if (is_wide(covariates)) sound_factor(crossprod(covariates))
  fit <- if (is.null(upper)) {
    stats::.lm.fit(covariates, y, tol = 1e-11)
  } else {
    c(solve_normal_equations(y, upper, function(b) covariates %*% b,
                             function(r) crossprod(covariates, r)), list(qr = upper, rank = count))
  }
  if (fit$rank < count) {
    abort_argument("X", "has columns that are combinations of the others: ",
                   toString(sort(fit$pivot[(fit$rank + 1):count])), ". Drop them.")
  }
  basis <- backsolve(fit$qr, diag(length_or_one(fit$residuals), count), k = count)
  columns <- c(covariates %*% basis, fit$residuals)
  dim(columns) <- c(nrow(covariates), count + 1)
  list(columns = check_result(columns), noise = observed$noise, basis = basis,
       ordinary = stats::setNames(fit$coefficients, colnames(covariates)))
}

# prepare_data() for a gp_graph on one machine. If the covariates are many, `columns` is the
# residual alone, and `wide` has every column: transposed, or as sparse_rows().
prepare_for_machine <- function(observed) {
  if (!is_wide(observed$covariates)) {
    return(prepare_data(observed))
  }
  data <- sparse_data(observed$covariates, as.vector(observed$y))
  if (!is.null(data)) {
    return(c(data, list(noise = observed$noise)))
  }
  data <- prepare_data(observed)
  replace(data, c("columns", "wide"), list(data$columns[, ncol(data$columns)], t(data$columns)))
}

length_or_one <- function(x) {
  size <- sqrt(c(crossprod(x)))
  if (size > 0) size else 1
}

# Least squares in some columns, whose products have the factor `upper`, from products with them and
# with their `transpose`. The later rounds win back the digits that squaring loses.
solve_normal_equations <- function(y, upper, product, transpose) {
  fit <- list(coefficients = 0, residuals = y)
  for (round in 1:3) {
    step <- backsolve(upper, backsolve(upper, transpose(fit$residuals), transpose = TRUE))
    fit$coefficients <- fit$coefficients + c(step)
    fit$residuals <- y - c(product(fit$coefficients))
  }
  fit
}

# Where most columns are mostly zero, as a factor's are, only the others are made orthogonal. NULL
# if that would be slower, or would leave them nearly collinear.
sparse_data <- function(covariates, y) {
  entries <- sparse_entries(covariates)
  if (is.null(entries)) {
    return(NULL)
  }
  n <- nrow(covariates)
  count <- ncol(covariates)
  dense <- which(tabulate(entries$columns, count) > n / 2)
  entries <- slice_columns(entries, !entries$columns %in% dense)
  basis <- diag(1 / sqrt(group_sums(entries$values^2, entries$columns, count)), count)
  entries$values <- entries$values * diag(basis)[entries$columns]
  filled <- covariates[, dense, drop = FALSE]
  triangle <- qr.R(qr(filled, tol = 0))
  if (length(dense) > n || any(diag(triangle) == 0)) {
    return(NULL)
  }
  if (length(dense) > 0) basis[dense, dense] <- backsolve(triangle, diag(length(dense)))
  entries <- with_dense_entries(entries, filled %*% basis[dense, dense, drop = FALSE], dense)
  upper <- sound_factor(column_products(covariates, entries))
  if (!is.null(upper)) {
    times <- function(x, from, to, length) group_sums(entries$values * x[from], to, length)
    fit <- solve_normal_equations(y, upper, function(b) times(b, entries$columns, entries$rows, n),
                                  function(r) times(r, entries$rows, entries$columns, count))
    size <- length_or_one(fit$residuals)
    entries$values <- size * entries$values
    entries <- with_dense_entries(entries, check_result(fit$residuals), count + 1L)
    list(columns = fit$residuals, basis = size * basis,
         ordinary = stats::setNames(c(basis %*% fit$coefficients), colnames(covariates)),
         wide = sparse_rows(entries, n, count + 1L))
  }
}

# The combination of all the `wide` columns.
combine_columns <- function(data, combination) {
  x <- data$wide
  if (is.matrix(x)) c(crossprod(x, combination)) else
    group_sums(x$values * combination[x$columns + 1L], x$rows, length(data$columns))
}

# Adds a hash of the data as their `key`, so that a device can keep them from one pass to the next.
with_key <- function(data) {
  numbers <- if (is.null(data$noise)) data$columns else c(data$columns, data$noise)
  c(data, key = unwrap(.Call(C_hash, make_settings(), numbers)))
}

# The mean square of the least-squares residual, or 0 if that is no more than rounding error.
residual_variance <- function(data, y) {
  residual <- if (is.matrix(data$columns)) data$columns[, ncol(data$columns)] else data$columns
  variance <- check_result(mean(residual^2))
  if (sqrt(variance) > 1e-13 * max(abs(y))) variance else 0
}
