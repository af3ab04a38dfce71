# The field alone, at known points and at targets together.

# A list of independent fields that add up to it, at some `rows` of the known points and then at
# `points`. Components of different shapes are a field each, on a graph in their own metric.
joint_fields <- function(known, rows, points, k, settings) {
  space <- joint_space(known$space, known$points, points)
  points <- rbind(known$points[rows, , drop = FALSE], points)
  cov <- replace(known$cov, "nugget", 0)
  most_dense <- most_dense_observations * if (known$exact) 4 else 1
  field <- function(cov, metric) {
    if (Inf %in% parameter_vector(cov)) points[, max(metric_axes(space))] <- 0
    distinct <- distinct_points(points)
    n <- nrow(distinct$points)
    plan <- neighbor_plan(min(max(k, 40), 100), "maxmin", metric, if (n <= most_dense) n else 200)
    jittered_field(metric_graph(distinct$points, space, plan, settings), distinct$index, cov,
                   settings)
  }
  if (is.null(known$rivals)) {
    return(list(field(cov, known$metric)))
  }
  Map(function(component, metric) field(replace(cov, "components", list(list(component))), metric),
      cov$components, known$rivals)
}

# The `index` of each point among the `n` of a graph, and `apply(use)`: the value of `use(job)`,
# with as little jitter as that allows.
jittered_field <- function(graph, index, cov, settings) {
  model <- build_model(cov, graph_space(graph), settings)
  list(n = graph$n, index = index, apply = function(use) {
    with_jitter(function(jitter) {
      cov$nugget <- jitter * model$diagonal * model$deviation^2
      use(covariance_job(graph, cov, settings))
    })
  })
}

# Columns of their sum.
draw_fields <- function(fields, count) {
  Reduce(function(total, field) {
    xi <- normal_matrix(field$n, count)
    total + take_rows(matrix(field$apply(function(job) generate(job, xi)), field$n), field$index)
  }, fields, 0)
}
