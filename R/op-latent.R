# The posterior precision of some fields at distinct sites, A = Q + W with Q = t(B) B, and its
# incomplete factor: see src/latent/latent.h. A vector has the system's points for each field in
# turn, `size` numbers in all, and then the effects of any `border`. W is blocks, as
# described in R/base-blocks.R.
#
# Systems that come from one new_system() share its large arrays, which C changes in place. So only
# the latest result of with_priors() and of with_curvature() may be used.

# `graph` is a gp_graph. The system's `rows` say which row of it each point is. One that will not be
# `factored` has only its priors.
new_system <- function(graph, settings, fields = 1, factored = TRUE) {
  length <- as.double(graph$k + 1) * (graph$n - graph$n0)
  need_memory((4 + 8 * fields + 16 * factored * fields^2) * length +
                (200 * fields + 12 * settings$threads) * graph$n,
              paste("The latent field of", describe_graph(graph)), "Use a smaller `k`.")
  pattern <- unwrap(.Call(C_pattern, settings, graph))
  positions <- pattern$positions + 1L
  system <- c(graph[c("n", "n0", "k", "lonlat")], pattern[-1], list(
    rows = graph$rows[positions] + 1L, points = graph$points[, positions, drop = FALSE],
    priors = lapply(seq_len(fields), function(field) {
      list(weights = numeric(length), slopes = numeric(), terms = 0L)
    }),
    size = graph$n * fields, factor = numeric(factored * length * fields^2),
    work = numeric(factored * length * fields^2), damping = 1
  ))
  cells <- graph[["cell_keys"]]
  if (is.null(cells)) system else
    with_stencils(system, replace(cells, "keys", list(cells$keys[positions])), settings)
}

# That of a model with no field, which has only a border.
empty_system <- function() {
  list(n = 0L, n0 = 0L, k = 0L, cells = 1L, starts = integer(2), neighbors = integer(),
       own_counts = integer(), segment_starts = integer(2), segments = integer(), rows = integer(),
       priors = list(), size = 0, factor = numeric(), work = numeric(), damping = 1)
}

is_dense <- function(system) {
  system$n0 == system$n
}

corner_points <- function(system) {
  system$points[, seq_len(system$n0), drop = FALSE]
}

# A list of `use(own, field)`, where `own` is the system with that field's prior alone.
by_field <- function(system, use) {
  lapply(seq_along(system$priors), function(field) {
    use(replace(system, "priors", list(system$priors[field])), field)
  })
}

# A field's rows of a vector or of some columns.
field_rows <- function(system, field, x) {
  if (NROW(x) == system$n) x else slice_column(x, system$n * (field - 1) + seq_len(system$n))
}

# Each field's jittered_model().
field_models <- function(system) {
  lapply(system$priors, `[[`, "model")
}

field_jitters <- function(system) {
  vapply(field_models(system), `[[`, 0, "jitter")
}

# Makes room for the derivatives of each field's B in the terms of its model.
with_room <- function(system, models) {
  for (field in seq_along(models)) {
    length <- length(system$priors[[field]]$weights) * as.double(length(models[[field]]$terms))
    if (length(system$priors[[field]]$slopes) >= length) next
    need_memory(8 * length, paste("Estimating the covariance at", format_count(system$n), "sites"),
                "Use a smaller `k`, or fix some parameters.")
    system$priors[[field]]$slopes <- numeric(length)
  }
  system
}

# Adds the variance `jitter` to a model's diagonal, as a nugget that no term differentiates.
jittered_model <- function(model, jitter) {
  added <- jitter / model$deviation^2
  replace(model, c("nugget", "diagonal", "jitter"), list(added, model$diagonal + added, jitter))
}

# Finds each field's B, and its derivatives for the terms of its jittered_model(), for which there
# must be room.
with_priors <- function(system, models, settings) {
  need_memory(64 * (system$n0 * length(models))^2,
              paste("The dense block of", format_count(system$n0), "sites"), "Use a smaller `k`.")
  system$priors <- by_field(system, function(own, field) {
    field_prior(own, models[[field]], settings)
  })
  system$upper <- do.call(diagonal_blocks, lapply(system$priors, `[[`, "upper"))
  replace(system, "settings", list(settings))
}

field_prior <- function(system, model, settings) {
  singular <- function(position) {
    abort("not_positive_definite", "The covariance of the field is not positive definite",
          if (model$user_defined) ": the table or function may not be valid in these dimensions",
          ".")
  }
  upper <- factor_covariance(model, corner_points(system), NULL, settings)
  if (!is.matrix(upper)) singular()
  # This is the only part of the latent engine that may run on the back end that was `asked` for.
  weighing <- replace(settings, "backend", c(settings$asked, "cpu")[1])
  work <- pass_work(system, weighing, "weights", model, pass_request("weights", slopes = TRUE),
                    optional = TRUE)
  if (is.null(block_sharing(system, model))) system$stencils <- NULL
  unwrap(run_work(weighing, work, function(settings) .Call(C_weigh, settings, system, model)),
         singular = singular)
  replace(system$priors[[1]], c("model", "terms", "upper", "term_matrix"),
          list(model, length(model$terms), upper * model$deviation,
               term_matrix_keeper(model, corner_points(system), settings)))
}

# A function of a term's number that gives its term_matrix(), and keeps it if it is small.
term_matrix_keeper <- function(model, points, settings) {
  force(points)
  force(settings)
  kept <- vector("list", length(model$terms))
  function(index) {
    change <- kept[[index]]
    if (is.null(change)) change <- term_matrix(model, model$terms[[index]], points, settings)
    if (length(change) <= 1e5) kept[[index]] <<- change
    change
  }
}

# Factors A for this W, or returns NULL if a pivot fails. `logdet` is log(det(A) / det(Q)).
#
# With K = t(U) U the dense points' covariance and E all that data add to their precision, their
# posterior precision is solve(U) (I + U E t(U)) t(solve(U)), whose middle is well conditioned.
with_curvature <- function(system, curvature, damping = 1) {
  system[c("curvature", "damping", "least_pivot", "logdet")] <-
    list(curvature, damping, if (all(is_positive(curvature))) 0.8 else 0.01, 0)
  if (system$size == 0) {
    return(system)
  }
  sparse <- unwrap(.Call(C_eliminate, system$settings, system))
  if (!is.finite(sparse$logdet)) {
    return(NULL)
  }
  upper <- system$upper
  own <- slice_column(curvature, seq_len(system$n0))
  added <- matrix(sparse$corner, nrow(upper))
  places <- block_places(system$n0, length(system$priors))
  added[places] <- added[places] + c(own)
  half <- if (is_dense(system)) t(times_blocks(own, t(upper))) else upper %*% added
  middle <- tiled_cholesky(diag(nrow(upper)) + tcrossprod(half, upper), 1e-3)
  if (!is.matrix(middle)) {
    return(NULL)
  }
  system[c("added", "middle", "root", "logdet")] <-
    list(added, middle, dense_whiten(middle, upper), sparse$logdet + dense_logdet(middle))
  system
}

# The dense points' change in covariance for each term of the first field, passed to `use`.
corner_terms <- function(system, use) {
  prior <- system$priors[[1]]
  as.double(unlist(lapply(seq_len(prior$terms), function(index) use(prior$term_matrix(index)))))
}

# The derivatives of `logdet`: `variances`, which are blocks, for W; and `sums` for the terms of
# each field in turn. Once for each factor.
reverse_sweep <- function(system) {
  if (system$size == 0) {
    return(list(variances = numeric(), sums = numeric()))
  }
  result <- unwrap(.Call(C_reverse, system$settings, system, crossprod(system$root)))
  dim(result$variances) <- dim(system$curvature)
  if (length(result$sums) > 0) {
    weights <- backsolve(system$upper, backsolve(system$middle, system$root %*% system$added))
    result$sums <- result$sums + unlist(by_field(system, function(own, field) {
      dense <- system$n0 * (field - 1) + seq_len(system$n0)
      corner_terms(own, function(dk) sum(weights[dense, dense] * dk))
    }))
  }
  result
}

# In the order of gp_column_operation in src/latent/latent.h.
column_operations <- c("precision", "covariance", "solve", "draw", "coupling", "precondition",
                       "whiten")

apply_to_columns <- function(system, operation, x, ...) {
  if (length(x) == 0) {
    return(list(x = x, numbers = numeric(NCOL(x))))
  }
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

# A x.
times_system <- function(system, x) {
  fields <- seq_len(system$size)
  product <- as.matrix(times_precision(system, x)$product)
  product[fields, ] <- product[fields, ] + times_blocks(system$curvature, slice_column(x, fields))
  if (!is.null(system$border)) product <- product + apply_to_columns(system, "coupling", x)$x
  shaped_like(product, x)
}

# solve(A, x) to the tolerances of gp_tolerance, or NULL if A is not positive definite.
solve_system <- function(system, x, relative, absolute = 0) {
  if (is_dense(system) && is.null(system$border) && NCOL(x) > 4 && system$size > 0) {
    return(crossprod(system$root, system$root %*% x))
  }
  result <- apply_to_columns(system, "solve", x, relative = relative, absolute = absolute,
                             most_iterations = 2000L)
  if (all(result$numbers >= 0)) result$x
}

# Columns whose covariance is about solve(A), for a system without a border.
draw_errors <- function(system, count) {
  apply_to_columns(system, "draw", normal_matrix(system$size, count))$x
}

# The first field's prior precision at the dense points, times their rows of x.
corner_precision <- function(system, x) {
  upper <- system$priors[[1]]$upper
  dense_whiten(upper, dense_whiten(upper, take_rows(x, seq_len(system$n0))), transpose = TRUE)
}

# dQ x, with a column for each term of each field and then for each variance of the effects.
precision_slopes <- function(system, x) {
  slopes <- by_field(system, function(own, field) {
    x <- field_rows(system, field, x)
    slopes <- unwrap(.Call(C_slopes, own$settings, own, x))
    dense <- seq_len(own$n0)
    solved <- corner_precision(own, x)
    changes <- matrix(corner_terms(own, function(dk) dk %*% solved), own$n0)
    slopes[dense, ] <- slopes[dense, ] - corner_precision(own, changes)
    slopes
  })
  if (!is.null(system$border)) {
    slopes <- c(slopes, list(system$border$slopes * x[effect_rows(system)]))
  }
  do.call(diagonal_blocks, slopes)
}

# t(x) dQ x for the same, summed over the columns of x.
precision_slope_sums <- function(system, x) {
  sums <- by_field(system, function(own, field) {
    if (field > 1) x <- field_rows(system, field, x)
    weights <- tcrossprod(corner_precision(own, x))
    unwrap(.Call(C_slope_sums, own$settings, own, x)) -
      corner_terms(own, function(dk) sum(weights * dk))
  })
  c(as.double(unlist(sums)), if (!is.null(system$border)) {
    crossprod(system$border$slopes, rowSums(take_rows(x, effect_rows(system))^2))
  })
}

# The posterior variances of sums of the fields at each entry's neighbours among the `predictors`,
# times a column of `weights`, which is stacked by field. With no predictors, a column has a weight
# for every point. The rest is as in gp_sums_request.
variances_of_sums <- function(system, predictors, weights, deviations, negligible, corner) {
  if (is.null(predictors)) {
    if (is_dense(system)) {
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

effect_rows <- function(system) {
  system$size + seq_along(system$border$variances)
}
