# The prior of gp_infer(): its covariance, and the parameters that are left to the data.

# A `graph` on which the covariance is steady, and its latent `system`, which has no weights yet;
# the parameters' `table` and `scale`, in which any `tables` are mixtures; and which of the user's
# parameters are `inferred`.
indirect_prior <- function(graph, cov, start, settings) {
  check_intact(graph)
  space <- graph_space(graph)
  if (is.na(cov$nugget) && (inherits(start, "gp_cov") || !"nugget" %in% names(start))) {
    cov$nugget <- 0
  }
  cov <- covariance_at_sites(placed_covariance(cov, space), space, graph_points(graph))
  tables <- tables_as_mixtures(cov, start, space)
  table <- starting_table(tables$cov, tables$start, space, 1)
  table <- with_ranges_in_clusters(table, graph)
  scale <- parameter_scale(table)
  if (!graph$order %in% c("tree", "maxmin", "lattice") || is_very_smooth(scale$cov(scale$par))) {
    graph <- steady_job(graph, scale$cov(scale$par), settings)$job$graph
  }
  list(graph = graph, space = space, table = table, scale = scale, tables = tables,
       inferred = is.na(coef(shaped_covariance(cov, start, space))),
       system = new_system(graph, settings, factored = FALSE), settings = settings)
}

# Ranges are guessed from the whole region, and are shortened if the points lie in small clusters.
# With far too long a range, all the signal would pass for noise.
with_ranges_in_clusters <- function(table, graph) {
  own <- table$guessed & table$role == "range"
  distances <- stats::dist(t(take_columns(graph$points, scattered_rows(graph$n, 200))))
  if (any(own) && any(distances > 0)) {
    near <- stats::quantile(distances[distances > 0], 0.03, names = FALSE)
    table$value[own] <- table$value[own] * min(20 * near / max(distances), 1)
  }
  table
}

# The system with the weights of `cov` and this `jitter`, a share of its variance. They replace
# those of any earlier result.
weighed_system <- function(prior, cov, jitter) {
  settings <- replace(prior$settings, "asked", prior$settings$backend)
  variance <- total_variance(build_model(cov, prior$space, settings))
  cov$nugget <- cov$nugget + jitter * variance
  system <- with_priors(prior$system, list(build_model(cov, prior$space, settings)), settings)
  replace(system, "deviation", sqrt(variance))
}

# The least jitter, from `least` on, that steadies the field at `par`. It may change the weights.
jitter_at <- function(prior, par, least) {
  cov <- covariance_at(prior, par)
  if (is_very_smooth(cov)) {
    return(steady_job(prior$graph, cov, prior$settings, least)$jitter)
  }
  with_jitter(function(jitter) {
    weighed_system(prior, cov, max(jitter, least))
    max(jitter, least)
  })
}

# `par` has the covariance's free parameters, and then any logarithm of the noise's variance.
covariance_at <- function(prior, par) {
  prior$scale$cov(par[seq_along(prior$scale$par)])
}

# Where the search for the parameters starts, its limits, and their weak normal prior: a `centre`, a
# `precision`, and the `roughness` of a table's weights. `sizes` are their natural steps.
parameter_search <- function(prior, model, noise_scale, key) {
  table <- prior$table
  scale <- prior$scale
  par <- scale$par
  system <- weighed_system(prior, scale$cov(par), jitter_at(prior, par, 0))
  draws <- run_chain(prior_link("root", system), keyed_normal_matrix(key, 0, model$n, 8),
                     prior$settings)
  # A transform's slope at a given mean that is far off would mislead the first rounds.
  level <- if (model$finds_level || !model$linear) {
    or_null(starting_level(model, take_columns(draws, 1) * !model$linear))
  }
  if (!isTRUE(abs(c(level, 0)[1]) > if (model$finds_level) 0 else 2)) level <- model$first_level
  guessed <- is_guessed(table, "variance") | names(par) %in% prior$tables$guessed
  factor <- variance_factor(model, level, draws)
  # From far too low a start the likelihood is flat.
  started <- !guessed & table$role[table$free] == "variance" & factor > 100
  par <- par + guessed * log(factor) + started * log(factor / 10)
  variance <- total_variance(build_model(scale$cov(par), prior$space, prior$settings))
  limits <- parameter_limits(table, replace(scale, "par", list(par)), prior$space, variance,
                             nugget_floor(FALSE))
  limits$lower[limits$roles == "nugget"] <- -Inf
  noisy <- is.na(noise_scale)
  sizes <- c(ifelse(limits$linear, pmax(abs(par), 1), 1), if (noisy) 2)
  par <- c(par, noise = if (noisy) 2 * log(prior$noise_scale))
  list(centre = par, level = level, sizes = sizes, lower = c(limits$lower, if (noisy) -100),
       upper = c(limits$upper, if (noisy) 100), precision = diag(1 / (3 * sizes)^2, length(par)),
       roughness = table_roughness(prior$tables, names(par)), noise_scale = noise_scale)
}

# The factor for a starting variance at which the `draws` of the field move the data about as far as
# they lie from what the mean predicts. That rests on a linearisation, so it goes no further than to
# where the transform bends.
variance_factor <- function(model, level, draws) {
  flat <- matrix(level, model$n)
  squares <- mean((model$predict(flat) - model$y)^2)
  moved <- mean(run_chain(linearise(model, flat)$apply, draws, model$settings)^2)
  factor <- max(squares - 1, 0.1) / moved
  most <- 1 / (mean(model$bend(level + draws)^2) * mean(draws^2))
  if (!is.finite(factor)) 1 else if (model$linear) factor else
    min(max(factor, 0.01 * (squares < 4)), most)
}
