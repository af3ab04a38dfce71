test_that("a chain equals the product of its links' matrices", {
  withr::local_seed(1)
  settings <- graphgp:::make_settings()
  for (n in c(3, 150)) {
    graph <- gp_graph(matrix(runif(2 * n), n), 8, 10)
    cov <- cov_exponential(2, 0.3, nugget = 0.1)
    prior <- graphgp:::indirect_prior(graph, cov, NULL, settings)
    system <- graphgp:::weighed_system(prior, cov, 0)
    root <- gp_generate(graph, cov, diag(n))[system$rows, system$rows]
    operator <- matrix(rnorm(7 * n) * (runif(7 * n) < 0.3), 7)
    entries <- graphgp:::matrix_entries_of(operator)
    map <- graphgp:::sparse_map(entries$rows, entries$columns, entries$values, dim(operator),
                                sample(7))
    for (columns in c(1, 9)) {
      x <- matrix(rnorm(7 * columns), 7)
      scales <- runif(n)
      links <- c(map$adjoint, graphgp:::scale_link(scales),
                 graphgp:::prior_link("covariance", system), function(x) 2 * x,
                 graphgp:::prior_link("root", system), map$apply)
      scaled <- scales * crossprod(operator, x)
      expect_close(graphgp:::run_chain(links, x, settings),
                   2 * operator %*% root %*% tcrossprod(root) %*% scaled, 1e-10)
    }
  }
})

test_that("with all the others for neighbours, the preconditioner is the ensemble's inverse", {
  withr::local_seed(2)
  settings <- graphgp:::make_settings()
  for (count in c(1, 2, 15)) {
    signal <- matrix(rnorm(128 * count), 128) + rnorm(128)
    noise <- runif(count)
    members <- graphgp:::ensemble_members(signal, settings)
    links <- graphgp:::ensemble_preconditioner(signal, noise, members, settings)$chain
    expect_close(graphgp:::run_chain(links, diag(count), settings),
                 solve(crossprod(signal) / 128 + diag(noise, count)), 1e-10)
  }
})
