# The likelihood of Gaussian data, with Vecchia's approximation on the observations, on one machine.

# `how` is from check_how(). The `restricted` likelihood is that of the contrasts. A `graph` serves
# until set_neighbors() is called. Predictions never need `data`, so it is prepared on first use.
gaussian_likelihood <- function(observed, how = list(), restricted = FALSE, graph = NULL,
                                data = with_key(prepare_data(observed))) {
  force(observed)
  force(how)
  force(restricted)
  force(graph)
  plan <- NULL
  settings <- function() do.call(make_settings, how)
  current_graph <- function() {
    if (is.null(graph)) {
      graph <<- metric_graph(observed$points, observed$space, plan, settings(), observed$canonical,
                             observed$noise)
    }
    graph
  }
  job_at <- function(parameters) {
    covariance_job(current_graph(), observation_covariance(parameters), settings(),
                   noise = observed$noise)
  }
  new_likelihood(
    n = NROW(observed$y), space = observed$space,
    set_neighbors = function(new_plan) {
      if (!identical(new_plan, plan)) graph <<- NULL
      plan <<- new_plan
    },
    neighbors = function() {
      list(k = current_graph()$k, device = pass_settings(graph, settings(), "likelihood")$device)
    },
    evaluate = function(parameters, ..., spreading = FALSE) {
      held <- held_points(current_graph(), data, observed$row_numbers, settings())
      result <- evaluate_gaussian(held, restricted, parameters, ...)
      if (spreading) {
        result$spread <- gaussian_spread_slopes(job_at(parameters), observed, result$mean,
                                                restricted)
      }
      result
    },
    set_values = function(values) {
      observed <<- values
      data <<- with_key(prepare_data(values))
    },
    posterior = function(parameters, k, without = NULL) {
      kriging_posterior(known_observations(observed, parameters, plan, without), parameters, plan,
                        k, settings())
    },
    leave_out = function(parameters, folds, k) {
      if (is.null(folds)) {
        return(leave_one_out(job_at(parameters), observed, parameters$mean))
      }
      leave_folds_out(observed, parameters, plan, folds, k, settings())
    },
    whiten = function(parameters) {
      whiten(job_at(parameters),
             c(observed$y - observed$covariates %*% parameters$mean$coefficients))
    },
    variance = function() residual_variance(data, observed$y),
    needs_nugget = function() has_repeated_sites(observed)
  )
}

# The pass sums products of the whitened columns, which would cancel if y had a large mean or the
# covariates were nearly collinear. So its `columns` are an orthogonal `basis` of the covariates
# and, last, the least-squares residual; beta = `ordinary` + `basis` times their coefficients.
prepare_data <- function(observed) {
  covariates <- observed$covariates
  if (is.null(covariates) || ncol(covariates) == 0) {
    return(list(columns = observed$y, noise = observed$noise))
  }
  fit <- stats::.lm.fit(covariates, as.vector(observed$y), tol = 1e-11)
  count <- ncol(covariates)
  if (fit$rank < count) {
    abort_argument("X", "has columns that are combinations of the others: ",
                   toString(sort(fit$pivot[(fit$rank + 1):count])), ". Drop them.")
  }
  size <- sqrt(c(crossprod(fit$residuals)))
  basis <- backsolve(fit$qr, diag(if (size > 0) size else 1, count), k = count)
  columns <- c(covariates %*% basis, fit$residuals)
  dim(columns) <- c(nrow(covariates), count + 1)
  list(columns = check_result(columns), noise = observed$noise, basis = basis,
       ordinary = stats::setNames(fit$coefficients, colnames(covariates)))
}

# Lets a device keep the data from one pass to the next.
with_key <- function(data) {
  c(data, key = unwrap(.Call(C_hash, make_settings(), c(data$columns, data$noise))))
}

# 0 if it is lost in rounding.
residual_variance <- function(data, y) {
  residual <- if (is.matrix(data$columns)) data$columns[, ncol(data$columns)] else data$columns
  variance <- check_result(mean(residual^2))
  if (sqrt(variance) > 1e-13 * max(abs(y))) variance else 0
}

# Without a nugget these make a singular block, which rounding could hide.
has_repeated_sites <- function(observed) {
  rows <- observed$canonical
  if (!is.null(observed$noise)) rows <- rows[observed$noise[rows] == 0]
  any(repeats_previous(observed$points, rows))
}
