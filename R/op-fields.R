# The field alone, at known points and at targets together.

# A list of independent fields that add up to it, at some `rows` of the known points and then at
# `points`. Each has the `index` of those among its `n` distinct points, and `apply(use, columns)`,
# the value of `use(job)` for a job that suits so many columns. If it is very smooth, each also has
# the variance of its `jitter`, which is kept well under `finest` if it can be.
joint_fields <- function(known, rows, points, k, settings, finest = Inf) {
  space <- joint_space(known$space, known$points, points)
  parts <- field_parts(known, rbind(known$points[rows, , drop = FALSE], points), space)
  most_dense <- if (known$exact) most_dense_points else most_dense_observations
  on_graphs <- function(k, n0, chosen_k = k) {
    lapply(parts, function(part) {
      n <- nrow(part$points)
      order <- if (is.null(suitable_lattice(part$points, space, FALSE))) "maxmin" else "lattice"
      plan <- neighbor_plan(if (is.null(part$chooser)) k else chosen_k, order, part$metric,
                            if (n <= most_dense) n else n0, part$chooser)
      plan$keeps_places <- TRUE # kriging takes the points as they are
      # In the order of time, the error of a total over a year with no data would be too low.
      plan$keeps_order <- TRUE
      list(n = n, index = part$index, cov = part$cov,
           graph = metric_graph(part$points, space, plan, settings))
    })
  }
  # Choosing costs the cube of the number chosen, and 40 of them are as good as 100 of the nearest.
  fields <- on_graphs(min(max(k, 40), 100), 200, chosen_k = 40)
  # A dense field errs only by rounding, which matters only beside data with next to no noise; or
  # by the interpolation of a table, which may be valid only with its nugget.
  doubtful <- !are_dense(fields) || any_user_defined(known$cov) || is_noiseless(known, settings)
  if (is_very_smooth(known$cov) && doubtful) {
    contrasts <- target_contrasts(known, rows, points, settings)
    variance <- total_variance(build_model(known$cov, known$space, settings))
    return(steady_fields(fields, on_graphs, contrasts, finest / variance, settings))
  }
  lapply(fields, function(field) {
    job_for <- last_value_keeper()
    c(field, apply = function(use, columns = 1) {
      with_jitter(function(jitter) {
        use(job_for(c(jitter, columns >= field$graph$k), function() {
          job <- jittered_job(field$graph, field$cov, jitter, settings)
          with_weights_for(job, "generate", columns)
        }))
      })
    })
  })
}

are_dense <- function(fields) {
  all(vapply(fields, function(field) field$graph$n0 == field$n, NA))
}

# Components of different shapes are a field each, in their own metric, or with neighbours chosen
# for it if it has several, unless the field is only `sketched` for its correlations.
field_parts <- function(known, points, space) {
  cov <- placed_covariance(replace(known$cov, "nugget", 0), space)
  part <- function(cov, metric) {
    if (Inf %in% parameter_vector(cov)) points[, max(metric_axes(space))] <- 0
    if (ignores_axes(cov$components[[1]])) points[, !axes_seen(cov$components[[1]])] <- 0
    chosen <- length(by_component(cov, "rivals")[[1]]) > 1 && !isTRUE(known$sketched)
    c(distinct_points(points), list(cov = cov, metric = metric, chooser = if (chosen) cov))
  }
  if (is.null(known$rivals)) {
    return(list(part(cov, known$metric)))
  }
  Map(function(component, metric) part(replace(cov, "components", list(list(component))), metric),
      cov$components, by_component(cov, "metric", ncol(points)))
}

# The result of joint_fields() for a very smooth covariance. The first jitter tried adds at most
# about a hundredth to the `contrasts`, or to the share of variance `finest`. If the `fields` are
# not accurate enough, `on_graphs(k, n0)` gives better ones.
steady_fields <- function(fields, on_graphs, contrasts, finest, settings) {
  jitters <- max(min(0.01 / max(contrasts$gain), 0.01 * finest, 1e-6), 1e-14) * 10^(0:20)
  jitters <- unique(c(if (are_dense(fields)) 0, pmin(jitters, most_jitter)))
  steadiest <- function(fields) {
    steadiest_fields(contrasts = contrasts, jitters = jitters, function(jitter) {
      lapply(fields, function(field) {
        job <- jittered_job(field$graph, field$cov, jitter, settings)
        job$weights <- tryCatch(run_pass(job, "weights")$weights,
                                graphgp_error_memory = function(error) NULL)
        c(field, list(job = job, jitter = job$model$nugget * job$model$deviation^2,
                      apply = function(use, ...) use(job)))
      })
    })
  }
  best <- steadiest(fields)
  for (n0 in c(most_dense_observations, most_dense_points)) {
    if (best$excess < passing_excess || are_dense(best$fields)) break
    other <- if_possible(steadiest(on_graphs(100, n0)))
    if (isTRUE(other$excess < best$excess)) best <- other
  }
  if (best$excess == Inf) abort_unstable()
  if (best$excess > 1.25^2) {
    warn("approximation", "This field is too smooth, and known too precisely, for its joint ",
         "errors to be followed closely. The errors of draws and of totals may be ",
         signif(sqrt(best$excess), 2), " times too large, or more. Fit with a `nugget`, or a ",
         "lower `smoothness`.")
  }
  best$fields
}

# `count` draws of the sum of the joint_fields(), one to a column. `normals` is like
# normal_matrix().
draw_fields <- function(fields, count, normals = normal_matrix) {
  Reduce(`+`, lapply(fields, function(field) {
    xi <- normals(field$n, count)
    take_rows(`dim<-`(field$apply(function(job) generate(job, xi), count), dim(xi)), field$index)
  }))
}
