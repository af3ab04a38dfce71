# Universal kriging and conditional draws from Gaussian observations.

# A likelihood's posterior(). `kriger(known)` gives the function that kriges at some points, and
# `machines` is how many share its work.
gaussian_posterior <- function(observed, parameters, plan, k, settings,
                               kriger = local_kriger(k, settings), machines = 1) {
  known <- known_observations(observed, parameters, plan)
  delayedAssign("krige_at", kriger(known))
  piece <- kriging_piece(known, k, machines)
  list(
    piece = piece,
    moments = function(targets) {
      prediction <- universal_prediction(parameters$mean, targets, krige_at(targets$points))
      lapply(prediction[c("mean", "variance")], check_result)
    },
    draws = function(targets, count, noisy) {
      sample_field <- field_sampler(known, targets$points, plan$k, settings)
      draw_conditionally(known, parameters$mean, targets, count, noisy, sample_field, kriger, piece)
    }
  )
}

local_kriger <- function(k, settings) {
  function(known) function(points) krige(known, points, k, settings)
}

# The columns that universal kriging needs: the residual, and the covariates times the mean's root.
universal_columns <- function(observed, mean) {
  cbind(observed$y - observed$covariates %*% mean$coefficients, observed$covariates %*% mean$root)
}

known_observations <- function(observed, parameters, plan) {
  rows <- observed$canonical
  new_known(observed$points[rows, , drop = FALSE],
            universal_columns(observed, parameters$mean)[rows, , drop = FALSE],
            if (is.null(observed$noise)) numeric(length(rows)) else observed$noise[rows],
            observed$space, observation_covariance(parameters), plan$k >= length(rows) - 1)
}

# list(mean, variance, exposure) of the mean plus the field, from the kriged universal_columns().
# `exposure` times standard normal numbers is the error that comes from estimating the mean.
universal_prediction <- function(mean, targets, kriged) {
  own <- seq_len(ncol(targets$covariates))
  exposure <- targets$covariates %*% mean$root - kriged$values[, 1 + own, drop = FALSE]
  list(mean = c(targets$covariates %*% mean$coefficients) + targets$offset + kriged$values[, 1],
       variance = kriged$variance + rowSums(exposure^2), exposure = exposure)
}

# A function from a number of draws to a matrix of them, of the field alone at the known points and
# then at `points`. `k` is the fit's.
field_sampler <- function(known, points, k, settings) {
  space <- joint_space(known$space, known$points, points)
  distinct <- distinct_points(rbind(known$points, points))
  n <- nrow(distinct$points)
  dense <- n <= most_dense_observations * if (known$exact) 4 else 1
  plan <- neighbor_plan(min(max(k, 40), 100), "maxmin", known$metric, if (dense) n else 200)
  graph <- metric_graph(distinct$points, space, plan, settings)
  cov <- replace(known$cov, "nugget", 0)
  model <- build_model(cov, space, settings)
  function(count) {
    xi <- matrix(stats::rnorm(as.double(n) * count), n)
    field <- with_jitter(function(jitter) {
      cov$nugget <- jitter * model$diagonal * model$deviation^2
      generate(covariance_job(graph, cov, settings), xi)
    })
    matrix(field, n)[distinct$index, , drop = FALSE]
  }
}

# Each draw is the prediction plus a simulated field, less that field's own prediction.
draw_conditionally <- function(known, mean, targets, nsim, noisy, sample_field, kriger, piece) {
  old <- seq_len(nrow(known$points))
  size <- nrow(targets$points)
  universal <- known$columns
  nugget <- known$cov$nugget
  normals <- function(rows, count) matrix(stats::rnorm(as.double(rows) * count), rows, count)
  draws <- matrix(0, size, nsim)
  for (columns in tiles(nsim, max(2e7 %/% (length(old) + size), 4))) {
    count <- length(columns)
    field <- sample_field(count)
    known$columns <- cbind(universal, field[old, , drop = FALSE] +
                             sqrt(known$noise + nugget) * normals(length(old), count))
    krige_at <- kriger(known)
    mean_errors <- normals(ncol(targets$covariates), count)
    for (rows in tiles(size, piece)) {
      kriged <- krige_at(targets$points[rows, , drop = FALSE])
      part <- list(covariates = targets$covariates[rows, , drop = FALSE],
                   offset = rep_len(targets$offset, size)[rows])
      prediction <- universal_prediction(mean, part, kriged)
      draws[rows, columns] <- prediction$mean + prediction$exposure %*% mean_errors +
        field[length(old) + rows, ] - kriged$values[, -seq_len(ncol(universal))] +
        sqrt(noisy * nugget) * normals(length(rows), count)
    }
  }
  check_result(draws)
}
