# The Gaussian likelihood and its derivatives, from sums over the points.

# The points that this process holds, of `n` in all. `elsewhere(task, job, request, ...)` is the sum
# of one of this file's tasks over the others; `request` has the arguments of build_model().
held_points <- function(graph, data, row_numbers, settings, n = graph$n,
                        elsewhere = function(...) 0) {
  list(graph = graph, data = data, row_numbers = row_numbers, settings = settings, n = n,
       elsewhere = elsewhere)
}

held_job <- function(held, request, model = NULL) {
  if (is.null(model)) {
    model <- do.call(build_model, c(request, list(space = graph_space(held$graph),
                                                  settings = held$settings)))
  }
  new_job(held$graph, model, held$settings, held$data$noise, held$row_numbers)
}

# A likelihood's evaluate(). The `restricted` one needs `information`. `more_slopes(job)` is added
# to the derivatives for the terms.
evaluate_gaussian <- function(held, restricted, parameters, wanted = FALSE, information = FALSE,
                              by_shear = FALSE, more_slopes = function(job) 0) {
  data <- held$data
  request <- list(cov = observation_covariance(parameters), wanted = wanted, binned = !information,
                  by_shear = by_shear, noisy = !is.null(data$noise))
  job <- held_job(held, request)
  total <- function(task, job, ...) {
    do.call(task, list(job, data, ...)) + held$elsewhere(task, job, request, ...)
  }
  # Bins need the residual, so their gradient waits for further passes.
  first_pass <- job
  if (job$model$bin_count > 0) first_pass$model <- without_derivatives(job$model)
  sums <- split_sums(total("point_sums", first_pass, information), first_pass, data, information)
  profile <- profile_mean(sums$gram, data, restricted)
  profile$mean <- with_root(profile$mean)
  result <- profiled_result(profile, held$n, sums$logdet, !is.null(data$noise))
  slopes <- if (!any(wanted)) NULL else if (job$model$bin_count > 0) {
    total("point_slopes", job, profile$residual)
  } else {
    moments <- tcrossprod(profile$residual)
    own <- seq_len(NROW(profile$inverse))
    moments[own, own] <- moments[own, own] + profile$inverse
    c(crossprod(sums$products, c(moments))) - sums$traces / 2
  }
  labels <- names(flat_values(parameters))
  if (any(wanted)) {
    gradient <- check_result(sums_to_gradient(job$model, slopes + more_slopes(job)))
    result$gradient <- in_blocks(stats::setNames(gradient, labels), parameters)
  }
  if (information) {
    sizes <- term_sizes(job$model)
    result$information <- check_result(sizes %*% tcrossprod(sums$information, sizes))
    dimnames(result$information) <- list(labels, labels)
  }
  result
}

# What evaluate() gives without derivatives, from a profile_mean().
profiled_result <- function(profile, n, logdet, noisy) {
  loglik <- profile$restriction - (n * log(2 * pi) + logdet + profile$squares) / 2
  list(loglik = check_result(loglik), mean = profile$mean, logdet = logdet,
       squares = if (!noisy) profile$squares)
}

# The sums of gp_likelihood_layout in src/kernel/pass.h, for a job's points.
point_sums <- function(job, data, information) {
  sums <- run_pass(job, "likelihood", NCOL(data$columns), values = pass_array(data$columns),
                   information = information, values_key = c(data$key, 0)[1])$sums
  if (length(job$rows) == 0) {
    return(sums)
  }
  sums + dense_likelihood_sums(job, take_rows(data$columns, job$rows), information)
}

# Splits the vector from point_sums() into named parts. The pass fills only upper triangles, so the
# symmetric matrices are completed here.
split_sums <- function(sums, job, data, information) {
  check_result(sums)
  width <- NCOL(data$columns)
  terms <- length(job$model$terms)
  sizes <- c(logdet = 1, gram = width^2, traces = terms, products = width^2 * terms,
             information = information * terms^2)
  parts <- Map(function(size, end) sums[end - size + seq_len(size)], sizes, cumsum(sizes))
  symmetric <- function(x, size) {
    x <- matrix(x, size, size)
    x[lower.tri(x)] <- t(x)[lower.tri(x)]
    x
  }
  parts$gram <- symmetric(parts$gram, width)
  parts$products <- matrix(parts$products, width^2)
  if (information) parts$information <- symmetric(parts$information, terms)
  parts
}

# Generalised least squares, from the products of the whitened columns. Returns the `mean`, for
# with_root(); the combination of the columns that is the `residual`, and its sum of `squares`; what
# the `restriction` adds to the log-likelihood; and then the `inverse` of the covariates' products.
profile_mean <- function(gram, data, restricted) {
  if (is.null(data$basis)) {
    return(list(residual = 1, squares = c(gram), restriction = 0))
  }
  own <- seq_len(ncol(data$basis))
  upper <- tryCatch(chol.default(gram[own, own]), error = function(error) {
    abort("not_positive_definite", "The covariates are collinear once whitened by this ",
          "covariance. Give `cov` a larger `nugget`, or drop columns of `X`.")
  })
  residual <- c(-backsolve(upper, backsolve(upper, gram[own, -own], transpose = TRUE)), 1)
  mean <- list(coefficients = check_result(data$ordinary - c(data$basis %*% residual[own])),
               basis = data$basis, upper = upper)
  list(mean = mean, residual = residual, squares = sum(residual * gram %*% residual),
       restriction = restricted * sum(log(sqrt(2 * pi) * abs(diag(data$basis)) / diag(upper))),
       inverse = if (restricted) chol2inv(upper))
}

# Gives a mean from profile_mean() the square `root` of its coefficients' covariance. That costs the
# cube of their number, so it is a separate step.
with_root <- function(mean) {
  if (is.null(mean$upper)) mean else
    list(coefficients = mean$coefficients,
         root = check_result(t(backsolve(mean$upper, t(mean$basis), transpose = TRUE))))
}

# The derivative of the log-likelihood for each term and bin, by reverse passes over a job's points.
point_slopes <- function(job, data, combination) {
  residual <- as.matrix(data$columns) %*% combination
  values <- pass_array(c(residual))
  z <- run_pass(job, "whiten", values = values, result = pass_array())$result
  back <- run_pass(job, "whiten_vjp", seed = pass_array(z), values = values, result = pass_array())
  slopes <- -back$sums - run_pass(job, "logdet_grad")$sums / 2
  if (length(job$rows) == 0) {
    return(slopes)
  }
  z <- c(dense_whiten(job$upper, take_rows(residual, job$rows)))
  slopes + dense_pull_back(job, lower_half(outer(z, z) - diag(length(z))))
}
