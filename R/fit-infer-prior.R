# The prior of gp_infer(): its covariance's free parameters, and their square root.

# The starting `par` of the free parameters, their `limits`, the `sd` of their prior and a
# `step` for differences; and functions of par:
#   natural, cov  as in parameter_scale()
#   root          the covariance's field_root(), `like` an earlier one
#   scores        for each column xi, half the derivative of -t(f) solve(K) f, where f = L xi and L
#                 is the `root` at par
indirect_prior <- function(graph, cov, start, model, settings) {
  space <- graph_space(graph)
  if (is.na(cov$nugget) &&
    (inherits(start, "gp_cov") || !"nugget" %in% names(start))) cov$nugget <- 0
  cov <- covariance_at_sites(placed_covariance(cov, space), space, graph_points(graph))
  table <- starting_table(cov, start, space, 1)
  scale <- parameter_scale(table)
  par <- scale$par
  variances <- is_guessed(table, "variance")
  if (any(variances)) {
    par <- par + variances * log(variance_factor(model,
                                                 field_root(graph, scale$cov(par), settings)))
  }
  variance <- max(sum(flat_values(scale$parameters(par))[table$role == "variance"]), 1e-300)
  limits <- parameter_limits(table, replace(scale, "par", list(par)), space, variance,
                             nugget_floor(settings$single))
  limits$lower[limits$roles == "nugget"] <- -Inf
  scores <- function(par, root, xi) {
    job <- jittered_job(root$graph, scale$cov(par), root$jitter, settings, wanted = table$free,
                        by_shear = scale$sheared)
    fields <- root$apply(xi)
    slopes <- vapply(seq_len(ncol(xi)), function(column) {
      -sums_to_gradient(job$model, pull_back_whitening(job, fields[, column], xi[, column])$sums)
    }, table$value)
    scale$to_par(par, slopes[table$free, , drop = FALSE])
  }
  list(par = par, limits = limits, natural = scale$natural, cov = scale$cov, scores = scores,
       sd = ifelse(limits$linear, 3 * pmax(abs(par), 1), 3),
       step = if (settings$single) 0.03 else 1e-4,
       root = function(par, like = list(graph = graph, jitter = 0), ...) {
         field_root(like$graph, scale$cov(par), settings, like$jitter, ...)
       })
}

# The factor for a starting variance at which draws of the field move the data about as far as they
# lie from what the mean predicts. With a transform it is at most 1, since the estimate rests on a
# linearisation.
variance_factor <- function(model, root) {
  zero <- matrix(0, model$n)
  squares <- mean(model$misfit(zero)^2)
  moved <- mean(linearise(model, root, zero, zero)$apply(normal_matrix(model$n, 10))^2)
  factor <- max(squares - 1, 0.1) / moved
  if (!is.finite(factor)) 1 else if (model$linear) factor else min(factor, 1)
}

# L, its transpose and its inverse, with their `graph` and `jitter`. If they are `tried`, those are
# changed as steady_job() needs. The CPU stores the weights, and a device makes them as it goes.
field_root <- function(graph, cov, settings, jitter = 0, tried = TRUE) {
  prepare <- function(job) {
    if (pass_settings(job$graph, settings, "generate")$device < 0) {
      job$weights <- run_pass(job, "weights")$weights
      job$settings$single <- FALSE
    }
    job
  }
  steady <- if (tried) steady_job(graph, cov, settings, jitter, prepare) else
    list(job = prepare(jittered_job(graph, cov, jitter, settings)), jitter = jitter)
  job <- steady$job
  shaped <- function(x) `dim<-`(x, c(graph$n, length(x) / graph$n))
  list(graph = job$graph, jitter = steady$jitter, apply = function(xi) shaped(generate(job, xi)),
       adjoint = function(x) shaped(generate_in_reverse(job, x)$result),
       whiten = function(x, transpose = FALSE) {
         shaped(if (transpose) whiten_in_reverse(job, x)$result else whiten(job, x))
       })
}
