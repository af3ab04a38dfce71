# A survey's analysis: published models of the cod, the dogfish's index and log scores beside
# sdmTMB's if that is installed, and the coverage of a hurdle's and a varying slope's intervals.
#
#   OPENBLAS_NUM_THREADS=1 Rscript surveys.R cod path/to/pcod.rda
#   OPENBLAS_NUM_THREADS=1 Rscript surveys.R index path/to/dogfish.rda path/to/wcvi_grid.rda
#   OPENBLAS_NUM_THREADS=1 Rscript surveys.R scores path/to/dogfish.rda [graphgp|sdmTMB] [cutoff]
#   OPENBLAS_NUM_THREADS=1 Rscript surveys.R coverage [hurdle|poisson|varying] [data sets]
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
arguments <- commandArgs(trailingOnly = TRUE)
describe_machine(if (arguments[1] %in% c("index", "scores")) "sdmTMB")

# sdmTMB's smooths need a plain column.
read_table <- function(path) {
  table <- as.data.frame(get(load(path)))
  replace(table, "log_depth", list(log(table$depth)))
}

# A lasting and an AR(1) field in each part. The smoothness of 1 is sdmTMB's.
fit_dogfish <- function(data) {
  gp_fit(catch_weight ~ 0 + factor(year) + s(log(depth)) + offset(log(area_swept)), data, ~ X + Y,
         cov_matern(smoothness = 1, on = "space") + cov_matern(smoothness = 1) * cov_ar1(),
         time = ~ year, family = gp_family("lognormal", zeros = "poisson"), weights = ~ counted)
}

peer_dogfish <- function(data, all = data, cutoff = 10, ...) {
  knots <- sdmTMB::make_mesh(all, c("X", "Y"), cutoff = cutoff)$mesh
  sdmTMB::sdmTMB(catch_weight ~ 0 + factor(year) + s(log_depth), data,
                 offset = log(data$area_swept),
                 mesh = sdmTMB::make_mesh(data, c("X", "Y"), mesh = knots), time = "year",
                 spatiotemporal = "ar1", extra_time = setdiff(2004:2022, data$year),
                 family = sdmTMB::delta_lognormal(type = "poisson-link"), ...)
}

# Minus the log density of each row, averaged over the columns of the predictors.
poisson_link_scores <- function(y, amount, zero, sd) {
  present <- -expm1(-exp(zero))
  density <- (y > 0) * present * stats::dlnorm(y, amount + zero - log(present) - sd^2 / 2, sd) +
    (y == 0) * exp(-exp(zero))
  -log(rowMeans(as.matrix(density)))
}

# For the `held` rows: the scores of the whole predictive distribution, and at its centre.
own_scores <- function(data, held) {
  inside <- asNamespace("graphgp")
  fit <- suppressWarnings(fit_dogfish(replace(data, "counted", list(!held))))
  posterior <- inside$fit_predictor(fit, list())$posterior(100)
  targets <- inside$slice_targets(inside$all_fitted_targets(fit), which(held))
  draws <- posterior$draws(targets, 2000)
  errors <- lapply(1:2, inside$stacked_part, x = draws$errors, parts = 2)
  score <- function(share) {
    poisson_link_scores(data$catch_weight[held], draws$mean[, 1] + share * errors[[1]],
                        draws$mean[, 2] + share * errors[[2]], coef(fit, "family"))
  }
  cbind(predictive = score(1), centre = score(0))
}

peer_scores <- function(data, held, cutoff) {
  fit_by <- function(...) suppressWarnings(peer_dogfish(data[!held, ], data, cutoff, ...))
  # Its last Newton's step fails where a variance is 0.
  fit <- tryCatch(fit_by(), error = function(error) {
    fit_by(control = sdmTMB::sdmTMBcontrol(newton_loops = 0))
  })
  new <- data[held, ]
  link <- function(...) predict(fit, new, offset = numeric(nrow(new)), ...)
  # There are no draws if its Hessian is singular.
  draws <- lapply(1:2, function(model) {
    tryCatch(withr::with_seed(1, link(nsim = 2000, model = model)), error = function(error) NA)
  })
  centre <- link()
  score <- function(zero, amount) {
    poisson_link_scores(new$catch_weight, amount, zero + log(new$area_swept),
                        exp(utils::tail(fit$model$par[names(fit$model$par) == "ln_phi"], 1)))
  }
  cbind(predictive = score(draws[[1]], draws[[2]]), centre = score(centre$est1, centre$est2))
}

cells <- expand.grid(x = (1:16 - 0.5) / 16, y = (1:16 - 0.5) / 16)
cells$half <- cells$x > 0.5

# A field at some `data` and then at the cells.
draw_field <- function(data, variance, range) {
  gp_generate(gp_graph(rbind(data[c("x", "y")], cells[c("x", "y")]), k = 60, order = "maxmin"),
              cov_exponential(variance, range))
}

covers <- function(bounds, truth) bounds$lwr <= truth & truth <= bounds$upr

hurdle_coverage <- function(zeros, n = 500) {
  data <- data.frame(x = runif(n), y = runif(n))
  amount <- exp(1 + draw_field(data, 0.5, 0.15))
  zero <- 0.3 + draw_field(data, 1, 0.25)
  present <- if (zeros == "hurdle") plogis(zero) else -expm1(-exp(zero - 0.5))
  if (zeros == "poisson") amount <- amount * exp(zero - 0.5) / present
  data$catch <- rbinom(n, 1, present[1:n]) * rgamma(n, 2, 2 / amount[1:n])
  fit <- gp_fit(catch ~ 1, data, ~ x + y, cov_exponential(), approximation = "laplace",
                family = gp_family("Gamma", zeros = zeros))
  truth <- (present * amount)[-(1:n)]
  c(totals = mean(covers(gp_total(fit, cells, by = ~ half, vcov = FALSE),
                         tapply(truth, cells$half, sum))),
    centres = mean(covers(gp_total(fit, cells, average = ~ x + y, vcov = FALSE),
                          colSums(truth * cells[1:2]) / sum(truth))))
}

varying_coverage <- function(n = 500) {
  data <- data.frame(x = runif(n), y = runif(n), a = rnorm(n))
  slope <- 0.3 + draw_field(data, 0.2, 0.25)
  eta <- 1 + draw_field(data, 0.4, 0.15)[1:n] + slope[1:n] * data$a
  responses <- list(gaussian = rnorm(n, eta, 0.5), poisson = rpois(n, exp(eta)))
  unlist(Map(function(z, family) {
    fit <- gp_fit(z ~ a + varying(a), cbind(data, z), ~ x + y, cov_exponential(), family = family)
    mean(covers(predict(fit, cells, interval = "confidence", type = "coefficients"), slope[-(1:n)]))
  }, responses, names(responses)))
}

set.seed(1)
if (arguments[1] == "cod") {
  cod <- subset(read_table(arguments[2]), year == 2017)
  fits <- list(
    gp_fit(density ~ depth_scaled + depth_scaled2, cod, ~ X + Y, cov_exponential(),
           family = gp_family("Gamma", zeros = "hurdle"), approximation = "laplace"),
    gp_fit(present ~ depth_scaled + depth_scaled2 + varying(depth_scaled), cod, ~ X + Y,
           cov_exponential(), family = "binomial", approximation = "laplace")
  )
  for (fit in fits) print(round(c(coef(fit, "all"), loglik = logLik(fit)), 4))
} else if (arguments[1] == "index") {
  dogfish <- cbind(read_table(arguments[2]), counted = TRUE)
  grid <- merge(read_table(arguments[3]), data.frame(year = unique(dogfish$year), area_swept = 1))
  times <- c(fit = seconds(fit <- fit_dogfish(dogfish), most = 1),
             index = seconds(index <- gp_total(fit, grid, by = ~ year, weights = 4), most = 1))
  print(list(seconds = times, loglik = logLik(fit), tonnes = cbind(index[1], index[-1] / 1000)))
  if (installed("sdmTMB")) {
    times <- c(fit = seconds(peer <- peer_dogfish(dogfish), most = 1), index = seconds(most = 1, {
      index <- sdmTMB::get_index(predict(peer, grid, offset = numeric(nrow(grid)),
                                         return_tmb_object = TRUE), area = 4, bias_correct = TRUE)
    }))
    print(list(seconds = times, loglik = logLik(peer),
               tonnes = cbind(index[1], index[c("est", "lwr", "upr")] / 1000)))
  }
} else if (arguments[1] == "scores") {
  dogfish <- read_table(arguments[2])
  folds <- sample(rep_len(1:10, nrow(dogfish)))
  scores <- do.call(rbind, lapply(1:10, function(fold) {
    if (!"sdmTMB" %in% arguments) own_scores(dogfish, folds == fold) else
      peer_scores(dogfish, folds == fold, as.numeric(c(arguments[-(1:3)], 10)[1]))
  }))
  print(rbind(all = colMeans(scores), rowsum(scores, sort(folds)) / tabulate(folds)), digits = 5)
} else {
  sets <- as.numeric(c(arguments[-(1:2)], 200)[1])
  shares <- suppressWarnings(replicate(sets, {
    if (arguments[2] == "varying") varying_coverage() else hurdle_coverage(arguments[2])
  }))
  print(100 * cbind(coverage = rowMeans(shares), se = apply(shares, 1, sd) / sqrt(sets)), 3)
}
