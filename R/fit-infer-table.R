# gp_infer() finds the shape of a table as a mixture of Materns whose ranges double, which is
# positive definite in every dimension, whatever its weights.

# A list of `cov` with a mixture for each table that has no values, and of `start` with its weights.
# For each such component, `own` has its `index`, its `r` and the `names` of its weights; those that
# had no start are `guessed`.
tables_as_mixtures <- function(cov, start, space) {
  result <- list(cov = cov, start = start, own = list(), guessed = character())
  open <- which(vapply(cov$components, function(component) {
    kind_name(component) == "table" && anyNA(component$parameters$values)
  }, NA))
  if (length(open) == 0) {
    return(result)
  }
  given <- read_start(start)
  rows <- starting_table(cov, start, space, 1)
  result$start <- given[names(given) %in% rows$name[rows$free & rows$role != "table"]]
  for (index in open) {
    r <- cov$components[[index]]$r
    own <- rows[parameter_indices(cov)[[index]], ]
    ranges <- mixture_ranges(r, space)
    labels <- paste0("weight", seq_along(ranges))
    names <- paste0(labels, component_suffix(cov, index))
    result$cov$components[[index]] <- cov_function(
      matern_mixture(ranges), stats::setNames(rep(NA_real_, length(ranges)), labels)
    )$components[[1]]
    result$start[names] <- nearest_weights(r, own$value, ranges)
    result$own <- c(result$own, list(list(index = index, r = r, names = names)))
    if (!any(own$name %in% names(given))) result$guessed <- c(result$guessed, names)
  }
  result
}

# From the least distance that the table or the points resolve to the greatest.
mixture_ranges <- function(r, space) {
  longest <- min(max(r), nonzero_width(diameter_of(space))) / 2
  shortest <- min(max(r[r > 0][1] / 4, longest / 2^11), longest / 4)
  exp(seq(log(shortest), log(longest), length.out = ceiling(log2(longest / shortest)) + 1))
}

# The function for cov_function(), of smoothness 2.5. It is saved, and so holds only the ranges.
matern_mixture <- function(ranges) {
  mixture <- function(r, params) {
    scaled <- outer(r, ranges, "/")
    c(((1 + scaled + scaled^2 / 3) * exp(-scaled)) %*% params)
  }
  environment(mixture) <- list2env(list(ranges = ranges), parent = baseenv())
  mixture
}

# The deviation of the second differences of the weights' logarithms.
weight_bending <- 1.5

bending_matrix <- function(count) {
  crossprod(diff(diag(count), differences = 2)) / weight_bending^2
}

# The precision that keeps the weights smooth, for parameters with these `names`.
table_roughness <- function(tables, names) {
  roughness <- diag(0, length(names))
  for (own in tables$own) {
    places <- match(own$names, names)
    roughness[places, places] <- bending_matrix(length(places))
  }
  roughness
}

nearest_weights <- function(r, values, ranges) {
  if (values[1] <= 0) abort_argument("start", "must give a table a positive first value.")
  mixture <- matern_mixture(ranges)
  bending <- bending_matrix(length(ranges))
  even <- rep(-log(length(ranges)), length(ranges))
  loss <- function(logs) {
    mean((mixture(r, exp(logs)) - values / values[1])^2) / 0.02^2 +
      sum(logs * bending %*% logs) + sum((logs - even)^2) / 9
  }
  values[1] * exp(stats::optim(even, loss, method = "BFGS")$par)
}

tabulated_mixtures <- function(prior, cov) {
  for (own in prior$tables$own) {
    mixture <- cov$components[[own$index]]
    values <- mixture$fun(own$r, component_values(mixture))
    cov$components[[own$index]] <- cov_table(own$r, values)$components[[1]]
  }
  cov
}

# The same, for use as a covariance. The kinks of interpolation need not be positive definite, so
# the nugget is raised until the tables generate a sound field on the graph.
mixtures_as_tables <- function(prior, cov) {
  if (length(prior$tables$own) == 0) {
    return(cov)
  }
  variance <- total_variance(build_model(cov, prior$space, prior$settings))
  cov <- tabulated_mixtures(prior, cov)
  for (share in c(0, 4^(-10:-6), 2^(-11:3))) {
    raised <- replace(cov, "nugget", cov$nugget + share * variance)
    excess <- or_null({
      job <- covariance_job(prior$graph, raised, prior$settings)
      if (prior$graph$n == prior$graph$n0) 1 else
        variance_excess(list(list(job = job, index = seq_len(prior$graph$n))),
                        graph_contrasts(prior$graph, job$model, prior$settings))
    })
    if (isTRUE(excess < blown_up_ratio)) break
  }
  raised
}
