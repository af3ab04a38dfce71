# Usage: Rscript gctorture.R. Repeats the installed package's calls into C under gctorture(), and
# fails if a result changes or a registered routine is never called.
namespace <- asNamespace("graphgp")

# A new entry point needs a line here that reaches it.
workload <- quote({
  set.seed(1)
  locs <- matrix(stats::runif(240), ncol = 2)
  x <- stats::rnorm(120)
  cov <- cov_matern(1, 0.2, 0.8, 0.1)
  gp_order(locs, "maxmin")
  gp_graph(locs, 4, 6, order = sample(120))
  graph <- gp_graph(locs, 4, 6)
  gp_check(graph)
  gp_covariance(cov, locs[1:9, ])
  gp_loglik(graph, cov, x, cbind(1, locs), gradient = TRUE, information = TRUE)
  gp_generate_jvp(graph, cov, x, x)
  gp_generate_vjp(graph, cov, x, x)
  gp_logdet_grad(graph, cov_table(0:3, c(1, 0.4, 0.1, 0), 0.1))
  gp_whiten(gp_factor(graph, cov), values = x)
  gp_logdet(gp_graph(expand.grid(1:12, 1:10), 4, 6, "lattice", lonlat = TRUE), cov)
  tweedie_series(c(0.1, 3), list(dispersion = 1, power = 1.5))

  # Enough observations for predictions to search among them.
  sites <- matrix(stats::runif(2 * most_dense_observations + 2), ncol = 2)
  data <- data.frame(u = sites[, 1], v = sites[, 2], z = gp_generate(gp_graph(sites, 4), cov))
  fit <- gp_fit(z ~ u, data, ~ u + v, cov_exponential(), k = 5)
  stats::predict(fit, data.frame(u = 1:3 / 4, v = 0.5), cov.fit = TRUE)

  # Means of many columns, sparse and dense.
  gp_loglik(graph, cov, x, diag(30)[rep(1:30, 4), ])
  gp_loglik(graph, cov, x, matrix(stats::rnorm(3600), 120))

  # The latent engine, with neighbours that are chosen.
  counts <- transform(data[1:90, ], z = stats::rpois(90, 2), day = 1:3)
  both <- cov_exponential(1, 0.2, time_range = Inf) + cov_exponential(1, time_range = 0)
  fit <- gp_fit(z ~ u + (1 | day), counts, ~ u + v, both, k = 3, time = ~ day, family = "poisson")
  gp_fit(z > 1 ~ 1, counts, ~ u + v, cov_exponential(1, 0.3), k = 3, family = "binomial")
  stats::predict(fit, counts[1:2, ])

  # Indirect data.
  lines <- gp_sightlines(locs, c(0.5, 0.5), locs[1:9, ], 0.01)
  gp_infer(graph, cov, rep(0.4, 9), lines, 0.01, "exp", samples = 2)

  # GpGp's lists of neighbours.
  array <- find_ordered_nn(locs, 4)
  vecchia_grouped_meanzero_loglik(c(1, 0.2, 0.1), "exponential_isotropic", x, locs,
                                  group_obs(array))
  L_mult(vecchia_Linv(c(1, 0.2, 0.1), "exponential_isotropic", locs, array), x, array)

  # The list that describes a failure is built in C too.
  test_settings$failing_allocation <- 1L
  stopifnot(inherits(tryCatch(gp_order(locs), error = identity), "graphgp_error_memory"))
  test_settings$failing_allocation <- 0L

  gp_free_device()
  .Call(C_cuda_survey, make_settings())
  .Call(C_cuda_usage)
  .Call(C_stop_threads)
})

under_torture <- function(routine, ...) {
  on.exit(gctorture(FALSE))
  gctorture(TRUE)
  .Call(routine, ...)
}

# Each allocation costs a full collection, so calls of the same shape are tortured only once.
shapes <- new.env()
tortured <- character()
changed <- character()
torturing_call <- function(routine, ...) {
  result <- .Call(routine, ...)
  shape <- deparse1(rapply(list(routine$name, list(...), result), typeof, how = "replace"))
  if (!shape %in% shapes[[routine$name]]) {
    shapes[[routine$name]] <- c(shapes[[routine$name]], shape)
    tortured <<- c(tortured, routine$name)
    expected <- .Call(routine, ...) # not `result`: reading a counter may reset it
    actual <- under_torture(routine, ...)
    if (!identical(actual, expected)) changed <<- c(changed, routine$name)
  }
  result
}

# Setting a function's body drops its byte code, in which .Call cannot be masked.
masked <- list2env(list(.Call = torturing_call), parent = namespace)
for (name in ls(namespace, all.names = TRUE)) {
  fun <- namespace[[name]]
  if (!is.function(fun) || !".Call" %in% all.names(body(fun))) next
  body(fun, envir = masked) <- body(fun)
  utils::assignInNamespace(name, fun, namespace)
}
invisible(eval(workload, new.env(parent = masked)))

registered <- names(getDLLRegisteredRoutines("graphgp")$.Call)
missed <- setdiff(registered, tortured)
cat(sprintf("gctorture: %d calls of %d routines\n", length(tortured), length(unique(tortured))))
if (length(changed) > 0) stop("These gave another result: ", toString(unique(changed)))
if (length(missed) > 0) stop("The workload never calls: ", toString(missed))
stopifnot(length(registered) > 0)
