#' Draw fields that agree with the data
#'
#' Joint draws of the mean plus the field, conditional on the observations. Each is the prediction
#' of [predict.gp_fit()] plus a simulated error of that prediction: a field is drawn at the observed
#' and new sites together, and its own prediction is taken from it. So the draws have the
#' predictions' mean, and their covariance includes the uncertainty of the mean's coefficients.
#'
#' @inheritParams predict.gp_fit
#' @param nsim A whole number of draws.
#' @param seed `NULL` to go on from the state of R's generator, or a number for [set.seed()], in
#'   which case that state is put back afterwards.
#' @param type A string: `"response"` adds the nugget's noise to each row, and `"latent"` does not.
#' @return A data frame with a row for each row of `newdata`, the columns `sim_1`, `sim_2`, ... and
#'   the attribute `seed` of [stats::simulate()]. For a grid, a grid with a layer for each draw.
#' @examples
#' fit <- gp_fit(level ~ 1, data.frame(year = 1875:1972, level = c(LakeHuron)), ~ year)
#' future <- data.frame(year = seq(1965, 1990, by = 0.25))
#' matplot(future$year, simulate(fit, 20, seed = 1, newdata = future), type = "l", lty = 1)
#' @export
simulate.gp_fit <- function(object, nsim = 1, seed = NULL, newdata = NULL, type = "response", ...,
                            k = 100, backend = getOption("graphgp.backend", "auto"),
                            threads = getOption("graphgp.threads"),
                            precision = getOption("graphgp.precision", "double")) {
  check_no_dots(...)
  check_fit(object)
  check_count(nsim, "nsim", 1)
  check_count(k, "k", 1)
  nugget <- if (check_choice(type, "type", c("response", "latent")) == "response") object$cov$nugget
  settings <- kriging_settings(backend, threads, precision)
  targets <- read_targets(object, newdata)
  need_memory(24 * nsim * nrow(targets$sites) + 100 * nsim, "The draws", "Use a smaller `nsim`.")

  if (!exists(".Random.seed", globalenv())) stats::runif(1)
  state <- get(".Random.seed", globalenv())
  if (!is.null(seed)) {
    on.exit(assign(".Random.seed", state, globalenv())) # nolint: object_name_linter.
    in_argument("seed", suppressWarnings(set.seed(seed)))
  }
  draws <- matrix(NA_real_, nrow(targets$sites), nsim,
                  dimnames = list(NULL, paste0("sim_", seq_len(nsim))))
  rows <- which(stats::complete.cases(targets$sites))
  design <- if (length(rows) > 0) targets$design(rows)
  if (length(design$rows) > 0) {
    draws[design$rows, ] <- draw_conditionally(object, target_points(object, targets, design$rows),
                                               design, nsim, sum(nugget), k, settings)
  }
  if (is_grid(newdata)) {
    return(values_on_grid(newdata, draws))
  }
  structure(as.data.frame(draws), row.names = targets$names,
            seed = if (is.null(seed)) state else structure(seed, kind = as.list(RNGkind())))
}

# list(points, index): the distinct rows of `points`, and which of them each row is.
distinct_points <- function(points) {
  rows <- canonical_order(points)
  sorted <- points[rows, , drop = FALSE]
  first <- c(TRUE, rowSums(diff(sorted) != 0) > 0)
  list(points = sorted[first, , drop = FALSE], index = replace(rows, rows, cumsum(first)))
}

# A function from a number of draws to a matrix of them, of the field alone at the rows of `points`.
field_sampler <- function(fit, known, points, settings) {
  distinct <- distinct_points(points)
  n <- nrow(distinct$points)
  space <- joint_space(known$space, points, points)
  dense <- n <= most_dense_observations * if (known$exact) 4 else 1
  graph <- metric_graph(distinct$points, space, known$metric, seq_len(n), min(max(fit$k, 40), 100),
                        "maxmin", settings, n0 = if (dense) n else 200)
  cov <- replace(fit$cov, "nugget", 0)
  model <- build_model(cov, space, settings)
  function(count) {
    xi <- matrix(stats::rnorm(as.double(n) * count), n)
    field <- with_jitter(function(jitter) {
      cov$nugget <- jitter * model$diagonal * model$deviation^2
      generate(new_job(graph, cov, settings), xi)
    })
    matrix(field, n)[distinct$index, , drop = FALSE]
  }
}

draw_conditionally <- function(fit, points, design, nsim, nugget, k, settings) {
  observed <- observations(fit)
  known <- known_values(fit, observed, universal_columns(fit, observed))
  old <- seq_len(nrow(known$points))
  universal <- known$columns
  sample_field <- field_sampler(fit, known, rbind(known$points, points), settings)
  normals <- function(rows, count) matrix(stats::rnorm(as.double(rows) * count), rows, count)
  draws <- matrix(0, nrow(points), nsim)
  for (columns in tiles(nsim, max(2e7 %/% (length(old) + nrow(points)), 4))) {
    count <- length(columns)
    field <- sample_field(count)
    known$columns <- cbind(universal, field[old, , drop = FALSE] +
                             sqrt(known$noise + fit$cov$nugget) * normals(length(old), count))
    beta_errors <- normals(ncol(design$covariates), count)
    for (group in target_groups(seq_len(nrow(points)), length(old))) {
      kriged <- krige(known, points[group, , drop = FALSE], k, settings)
      part <- list(covariates = design$covariates[group, , drop = FALSE],
                   offset = rep_len(design$offset, nrow(points))[group])
      prediction <- universal_prediction(fit, part, kriged)
      draws[group, columns] <- prediction$mean + prediction$exposure %*% beta_errors +
        field[length(old) + group, ] - kriged$values[, -seq_len(ncol(universal))] +
        sqrt(nugget) * normals(length(group), count)
    }
  }
  check_result(draws)
}
