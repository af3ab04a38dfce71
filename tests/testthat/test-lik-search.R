# What the search keeps or skips to save time must not change its answer.

lasting_and_yearly <- function(variance = NULL, range = NULL, nugget = NULL) {
  cov_matern(variance[1], range[1], 1, nugget[1], time_range = Inf) +
    cov_matern(variance[2], range[2], 1, nugget[2], time_range = 0)
}

truth <- lasting_and_yearly(c(1, 0.5), c(0.1, 0.05), c(0.1, 0))

yearly_rows <- function(n) {
  rows <- data.frame(x = runif(n), y = runif(n), year = rep_len(1:4, n))
  cbind(rows, z = c(crossprod(chol(gp_covariance(truth, as.matrix(rows))), rnorm(n))))
}

test_that("only components that are alike can be exchanged", {
  orders <- function(cov) {
    space <- new_space(c(1, 1, 3), FALSE, time = TRUE)
    exchanged_components(parameter_table(covariance_rows(placed_covariance(cov, space)), cov))
  }
  expect_equal(orders(cov_exponential() + cov_exponential()), list(1:5, c(3, 4, 1, 2, 5)))
  expect_length(orders(cov_exponential() + cov_matern(smoothness = 1)), 1)
  expect_length(orders(lasting_and_yearly()), 1)
})

test_that("kept candidates give the graph that new ones would", {
  withr::local_seed(1)
  points <- as.matrix(yearly_rows(300)[1:3])
  space <- with_gaps(new_space(location_extent(points), FALSE, time = TRUE), points)
  graph_for <- graph_keeper()
  plans <- lapply(list(c(0.1, 0.05), c(0.3, 0.02)), function(range) {
    cov <- lasting_and_yearly(c(1, 1), range, c(0.1, 0))
    covariance_plan(20, "maxmin", placed_covariance(cov, space), space, NULL)
  })
  plans[[3]] <- plans[[1]]
  plans[[3]]$chooser$components[[2]]$parameters$time_range <- 2
  for (plan in plans) {
    expect_identical(graph_for(points, space, plan, make_settings("cpu"))$neighbors,
                     metric_graph(points, space, plan, make_settings("cpu"))$neighbors)
  }
})

test_that("a check of chosen neighbours reports the gap to the exact likelihood", {
  withr::local_seed(2)
  rows <- yearly_rows(400)
  fit <- without_graphgp_warnings(
    gp_fit(z ~ 1, rows, ~ x + y, lasting_and_yearly(), time = ~ year, k = 8)
  )
  upper <- chol(gp_covariance(fit$cov, as.matrix(rows[1:3])))
  white <- backsolve(upper, cbind(1, rows$z), transpose = TRUE)
  exact <- -sum(log(diag(upper))) - 200 * log(2 * pi) -
    sum(qr.resid(qr(white[, 1]), white[, 2])^2) / 2
  expect_equal(fit$error[["shortfall"]], exact - fit$loglik, tolerance = 1e-6)
})

test_that("a large dense block's gradient is the same by its inverse", {
  withr::local_seed(3)
  rows <- yearly_rows(300)
  graph <- gp_graph(rows[1:2], k = 10, n0 = 280)
  at <- function(...) {
    gp_loglik(graph, cov_matern(1, 0.1, 0.8, 0.1), rows$z, cbind(1, rows$x), gradient = TRUE, ...)
  }
  expect_equal(at()$gradient, at(information = TRUE)$gradient, tolerance = 1e-9)
})

test_that("a factor left by one evaluation does not change the next", {
  withr::local_seed(4)
  rows <- transform(yearly_rows(400), count = rpois(400, exp(z)))
  fit <- gp_fit(count ~ 1, rows, ~ x + y, cov_exponential(1, 0.1), family = "poisson", k = 15)
  near <- replace(fit_parameters(fit), "covariance", list(cov_exponential(1.05, 0.1, 0)))
  used <- fit_likelihood(fit)
  used$evaluate(fit_parameters(fit), TRUE)
  warm <- used$evaluate(near, TRUE)
  doubts <- used$doubts(near)
  expect_type(environment(used$evaluate)$engine$guide, "list")
  rm("guide", "evaluated", envir = environment(used$evaluate)$engine)
  expect_equal(used$evaluate(near, TRUE)[c("loglik", "gradient")], warm[c("loglik", "gradient")],
               tolerance = 1e-5)
  rm("evaluated", envir = environment(used$evaluate)$engine)
  expect_equal(used$doubts(near), doubts, tolerance = 1e-4)
})

test_that("many noisy rows end where a start from the truth does, whatever their range", {
  skip_on_cran()
  withr::local_seed(5)
  rows <- data.frame(x = runif(21000), y = runif(21000))
  graph <- gp_graph(rows, 30, order = "maxmin")
  for (range in c(0.1, 0.02)) {
    truth <- cov_matern(1, range, 1.5, 4)
    rows$z <- gp_generate(graph, replace(truth, "nugget", 0)) + rnorm(21000, 0, 2)
    fit <- gp_fit(z ~ 1, rows, ~ x + y, cov_matern(smoothness = 1.5), k = 20)
    expect_identical(fit$engine, "latent")
    expect_lt(abs(update(fit, engine = "latent", start = truth)$loglik - fit$loglik), 0.1)
  }
})

test_that("cells that share their neighbours give the total of exact kriging", {
  withr::local_seed(6)
  rows <- yearly_rows(1100)
  fit <- gp_fit(z ~ 0, rows, ~ x + y, truth, time = ~ year)
  cells <- expand.grid(x = 1:50 / 100, y = 1:50 / 100, year = 2)
  known <- replace(truth, "nugget", 0)
  across <- rowSums(gp_covariance(known, as.matrix(rows[1:3]), as.matrix(cells)))
  weights <- solve(gp_covariance(truth, as.matrix(rows[1:3])), across)
  se <- sqrt(sum(gp_covariance(known, as.matrix(cells))) - sum(weights * across))
  observed <- observations(fit)
  known <- new_known(observed$points, cbind(rows$z), numeric(1100), observed$space, fit$cov, FALSE)
  expect_lt(length(target_groups(known, unname(as.matrix(cells)), make_settings())$ends), 500)
  total <- gp_total(fit, cells)
  expect_lt(abs(total$estimate - sum(weights * rows$z)), 0.05 * se)
  expect_equal(total$se, se, tolerance = 0.01)
  others <- rbind(transform(cells[1:30, ], year = 1), cells[2500:1, ])
  expect_equal(gp_total(fit, others, ~ year)[2, c("estimate", "se")], total[c("estimate", "se")],
               tolerance = 1e-8, ignore_attr = TRUE)
})

test_that("a start that overshoots through a log link still finds the mode", {
  withr::local_seed(1)
  rows <- data.frame(x = runif(60), y = runif(60))
  rows$z <- rbinom(60, 1, 0.7) * exp(rnorm(60, 0, 2.5))
  fit <- without_graphgp_warnings(gp_fit(
    z ~ 1, rows, ~ x + y, cov_exponential(2, 0.1), zero_cov = cov_exponential(1, 0.1), k = 10,
    family = gp_family("Gamma", zeros = "hurdle", dispersion = 0.01), approximation = "laplace"
  ))
  # With so little noise, the amounts are the data.
  expect_lt(max(abs(log(predict(fit, rows, part = "amount") / rows$z)[rows$z > 0])), 0.1)
})
