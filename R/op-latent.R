# The posterior precision of a field at distinct sites, A = Q + diag(W) with Q = t(B) B, and its
# incomplete factor: see src/latent/latent.h. Vectors are in the order of the system's points, which
# the levels of any `border` follow.
#
# Systems that come from one new_system() share its large arrays, which C changes in place. So only
# the latest result of with_prior() and of with_curvature() may be used.

# `graph` is a gp_graph. The system's `rows` say which row of it each point is.
new_system <- function(graph, settings) {
  length <- as.double(graph$k + 1) * (graph$n - graph$n0)
  need_memory(28 * length + (200 + 12 * settings$threads) * graph$n,
              paste("The latent field of", describe_graph(graph)), "Use a smaller `k`.")
  pattern <- unwrap(.Call(C_pattern, settings, graph))
  positions <- pattern$positions + 1L
  c(graph[c("n", "n0", "k")], pattern[-1], list(
    rows = graph$rows[positions] + 1L, points = graph$points[, positions, drop = FALSE],
    weights = numeric(length), factor = numeric(length), work = numeric(length), slopes = numeric(),
    damping = 1
  ))
}

corner_points <- function(system) {
  system$points[, seq_len(system$n0), drop = FALSE]
}

# Makes room for the derivatives of B in this many terms.
with_room <- function(system, terms) {
  length <- length(system$weights) * as.double(terms)
  if (length(system$slopes) < length) {
    need_memory(8 * length, paste("Estimating the covariance at", format_count(system$n), "sites"),
                "Use a smaller `k`, or fix some parameters.")
    system$slopes <- numeric(length)
  }
  system
}

# Adds the variance `jitter` to a model's diagonal, as a nugget that no term differentiates.
jittered_model <- function(model, jitter) {
  added <- jitter / model$deviation^2
  replace(model, c("nugget", "diagonal", "jitter"), list(added, model$diagonal + added, jitter))
}

# Finds B, and its derivatives for the terms of a jittered_model(), for which there must be room.
with_prior <- function(system, model, settings) {
  singular <- function(position) {
    abort("not_positive_definite", "The covariance of the field is not positive definite",
          if (model$user_defined) ": the table or function may not be valid in these dimensions",
          ".")
  }
  need_memory(8 * system$n0^2 * 8, paste("The dense block of", format_count(system$n0), "sites"),
              "Use a smaller `k`.")
  upper <- factor_covariance(model, corner_points(system), NULL, settings)
  if (!is.matrix(upper)) singular()
  # This is the only part of the latent engine that may run on the back end that was `asked` for.
  weighing <- replace(settings, "backend", c(settings$asked, "cpu")[1])
  work <- pass_work(system, weighing, "weights", model, pass_request("weights", slopes = TRUE),
                    optional = TRUE)
  unwrap(run_work(weighing, work, function(settings) .Call(C_weigh, settings, system, model)),
         singular = singular)
  system[c("model", "terms", "upper", "settings")] <-
    list(model, length(model$terms), upper * model$deviation, settings)
  system
}

# Factors A for this W, or returns NULL if a pivot fails. `logdet` is log(det(A) / det(Q)).
#
# With K = t(U) U the dense points' covariance and E all that data add to their precision, their
# posterior precision is solve(U) (I + U E t(U)) t(solve(U)), whose middle is well conditioned.
with_curvature <- function(system, curvature, damping = 1) {
  system[c("curvature", "damping", "least_pivot")] <-
    list(curvature, damping, if (min(curvature) < 0) 0.01 else 0.8)
  sparse <- unwrap(.Call(C_eliminate, system$settings, system))
  if (!is.finite(sparse$logdet)) {
    return(NULL)
  }
  n0 <- system$n0
  upper <- system$upper
  added <- matrix(sparse$corner, n0)
  diag(added) <- diag(added) + curvature[seq_len(n0)]
  half <- if (n0 == system$n) upper * rep(curvature, each = n0) else upper %*% added
  middle <- tiled_cholesky(diag(n0) + tcrossprod(half, upper), 1e-3)
  if (!is.matrix(middle)) {
    return(NULL)
  }
  system[c("added", "middle", "root", "logdet")] <-
    list(added, middle, dense_whiten(middle, upper), sparse$logdet + dense_logdet(middle))
  system
}

# The dense points' change in covariance for each term, passed to `use`.
corner_terms <- function(system, use) {
  lapply(system$model$terms, function(term) {
    use(term_matrix(system$model, term, corner_points(system), system$settings))
  })
}

# The derivatives of `logdet`: `variances` for W, and `sums` for the terms. Once for each factor.
reverse_sweep <- function(system) {
  result <- unwrap(.Call(C_reverse, system$settings, system, crossprod(system$root)))
  if (system$terms > 0) {
    weights <- backsolve(system$upper, backsolve(system$middle, system$root %*% system$added))
    result$sums <- result$sums + unlist(corner_terms(system, function(dk) sum(weights * dk)))
  }
  result
}

# In the order of column_operation in src/r/latent_calls.c.
column_operations <- c("precision", "covariance", "solve", "draw", "coupling", "precondition")

apply_to_columns <- function(system, operation, x, ...) {
  request <- list(operation = match(operation, column_operations) - 1L, ...)
  result <- unwrap(.Call(C_columns, system$settings, system, request, x))
  dim(result$x) <- dim(x)
  result
}

# list(product, squares): Q x, and t(x) Q x for each column.
times_precision <- function(system, x) {
  stats::setNames(apply_to_columns(system, "precision", x), c("product", "squares"))
}

times_covariance <- function(system, x) {
  apply_to_columns(system, "covariance", x)$x
}

# solve(A, x) to the tolerances of gp_tolerance, or NULL if A is not positive definite.
solve_system <- function(system, x, relative, absolute = 0) {
  if (system$n0 == system$n && is.null(system$border) && NCOL(x) > 4) {
    return(crossprod(system$root, system$root %*% x))
  }
  result <- apply_to_columns(system, "solve", x, relative = relative, absolute = absolute,
                             most_iterations = 2000L)
  if (all(result$numbers >= 0)) result$x
}

# About the most by which the incomplete factor M overstates the variance of any sum of the sites:
# the greatest eigenvalue of solve(M, A), by the power method.
factor_excess <- function(system) {
  system <- without_border(system)
  x <- apply_to_columns(system, "draw", scrambled_signs(system$n))$x
  for (iteration in 1:8) {
    x <- x / largest(x)
    pull <- times_precision(system, x)$product + system$curvature * x
    following <- apply_to_columns(system, "precondition", pull)$x
    excess <- sum(pull * following) / sum(pull * x)
    x <- following
  }
  if (is.finite(excess)) excess else Inf
}

# With these, a standard error is at most 14% too large, or twice what it is.
sound_factor_excess <- 1.3
poor_factor_excess <- 4

# Only the factors of very smooth fields are in doubt.
is_overstated <- function(system, allowed = poor_factor_excess) {
  system$model$very_smooth && system$n0 < system$n && factor_excess(system) > allowed
}

# Columns whose covariance is about solve(A), for a system without a border.
draw_errors <- function(system, count) {
  apply_to_columns(system, "draw", normal_matrix(system$n, count))$x
}

# The dense points' prior precision times their rows of x.
corner_precision <- function(system, x) {
  dense_whiten(system$upper, dense_whiten(system$upper, take_rows(x, seq_len(system$n0))),
               transpose = TRUE)
}

# dQ x, with a column for each term and then for the variance of each term of the groups.
precision_slopes <- function(system, x) {
  slopes <- unwrap(.Call(C_slopes, system$settings, system, x))
  dense <- seq_len(system$n0)
  solved <- corner_precision(system, x)
  changes <- as.double(unlist(corner_terms(system, function(dk) dk %*% solved)))
  slopes[dense, ] <- slopes[dense, ] - corner_precision(system, matrix(changes, system$n0))
  border <- system$border
  if (is.null(border)) {
    return(slopes)
  }
  diagonal_blocks(slopes, outer(border$term, seq_len(max(border$term)), "==") *
                    -x[level_rows(system)] / border$variances^2)
}

# t(x) dQ x for the same, summed over the columns of x.
precision_slope_sums <- function(system, x) {
  weights <- tcrossprod(corner_precision(system, x))
  border <- system$border
  c(unwrap(.Call(C_slope_sums, system$settings, system, x)) -
      as.double(unlist(corner_terms(system, function(dk) sum(weights * dk)))),
    if (!is.null(border)) {
      -group_sums(rowSums(take_rows(x, level_rows(system))^2) / border$variances^2, border$term)
    })
}

# Those of the sums of the field at each entry's neighbours among the `predictors`, times a column
# of `weights`. With none, a column has a weight for every point. The rest is as in gp_sums_request.
variances_of_sums <- function(system, predictors, weights, deviations, negligible, corner) {
  if (is.null(predictors)) {
    if (system$n0 == system$n) {
      return(colSums((system$root %*% weights)^2))
    }
    predictors <- list(neighbors = seq_len(system$n) - 1L, sets = rep(1L, ncol(weights)))
  }
  unwrap(.Call(C_variances, system$settings, system, list(
    points = predictors$neighbors, sets = predictors$sets, weights = weights,
    deviations = deviations, negligible = negligible, corner = corner
  )))
}

# R lets garbage grow in proportion to what is in use, which a large system makes gigabytes.
collect_garbage <- function(system, full = FALSE) {
  if (isTRUE(system$n > 3e5)) gc(FALSE, full = full)
}

level_rows <- function(system) {
  system$n + seq_along(system$border$term)
}
