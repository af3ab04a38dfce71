# Universal kriging and conditional draws, from observations or from a field's posterior.

# A likelihood's posterior(), from the universal_columns() that are `known`. A noisy draw adds the
# `nugget`. `kriger(known)` gives the function that kriges at some points, and `machines` is how
# many share its work.
kriging_posterior <- function(known, parameters, plan, k, settings,
                              kriger = local_kriger(k, settings), machines = 1) {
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
      draw_conditionally(known, parameters$mean, targets, count,
                         noisy * parameters$response[["nugget"]], sample_field, kriger, piece)
    }
  )
}

local_kriger <- function(k, settings) {
  function(known) function(points) krige(known, points, k, settings)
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
  cov <- replace(known$cov, "nugget", 0)
  plan <- covariance_plan(min(max(k, 40), 100), "maxmin", cov, space, known$metric,
                          if (dense) n else 200)
  graph <- metric_graph(distinct$points, space, plan, settings)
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
draw_conditionally <- function(known, mean, targets, nsim, nugget, sample_field, kriger, piece) {
  old <- seq_len(nrow(known$points))
  size <- nrow(targets$points)
  universal <- known$columns
  errors <- known$errors
  known$errors <- NULL
  normals <- function(rows, count) matrix(stats::rnorm(as.double(rows) * count), rows, count)
  draws <- matrix(0, size, nsim)
  for (columns in tiles(nsim, max(2e7 %/% (length(old) + size), 4))) {
    count <- length(columns)
    field <- sample_field(count)
    noise <- sqrt(known$noise + known$cov$nugget) * normals(length(old), count)
    if (!is.null(errors)) noise <- noise + errors$draw(count)
    known$columns <- cbind(universal, field[old, , drop = FALSE] + noise)
    krige_at <- kriger(known)
    mean_errors <- normals(ncol(targets$covariates), count)
    for (rows in tiles(size, piece)) {
      kriged <- krige_at(targets$points[rows, , drop = FALSE])
      part <- list(covariates = targets$covariates[rows, , drop = FALSE],
                   offset = rep_len(targets$offset, size)[rows])
      prediction <- universal_prediction(mean, part, kriged)
      draws[rows, columns] <- prediction$mean + prediction$exposure %*% mean_errors +
        field[length(old) + rows, ] - kriged$values[, -seq_len(ncol(universal))] +
        sqrt(nugget) * normals(length(rows), count)
    }
  }
  check_result(draws)
}
