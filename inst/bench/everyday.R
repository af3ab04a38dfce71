# Fits and predictions whose time goes to the search or to quadrature, each with a figure that shows
# its result. Given the library of an earlier version, it times that too.
#
#   OPENBLAS_NUM_THREADS=1 Rscript everyday.R path/to/pcod.rda path/to/qcs_grid.rda [LIBRARY]
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine()

work <- list(
  "100,000 noisy points; log-likelihood" = quote({
    data <- data.frame(x = runif(1e5), y = runif(1e5))
    data$z <- gp_generate(gp_graph(data, k = 60, order = "maxmin"), cov_matern(1, 0.08, 1.5)) +
      rnorm(1e5, sd = sqrt(6))
    function() gp_fit(z ~ 1, data, ~ x + y)$loglik
  }),
  "Stations plus weather, 30 days; log-likelihood" = quote({
    data <- subset(german_pm10(), day <= 30)
    function() {
      gp_fit(pm10 ~ 1, data, ~ x + y, cov_exponential() + cov_exponential(), time = ~ day)$loglik
    }
  }),
  "gp_select(), 300 binary rows in 15 groups; best score" = quote({
    data <- data.frame(x = runif(300), y = runif(300), a = rnorm(300), g = sample(15, 300, TRUE))
    field <- gp_generate(gp_graph(data[1:2], k = 60), cov_exponential(1.5, 0.2))
    data$z <- rbinom(300, 1, plogis(0.5 * data$a + rnorm(15, sd = 0.7)[data$g] + field))
    function() gp_select(z ~ a + (1 | g), data, ~ x + y, family = "binomial")$selection$score[1]
  }),
  "Tweedie intervals, 5,000 cells; mean upper limit" = bquote({
    fit <- gp_fit(density ~ depth_scaled + depth_scaled2,
                  subset(get(load(.(argument(1)))), year == 2017), ~ X + Y, cov_exponential(),
                  family = "tweedie")
    cells <- get(load(.(argument(2))))[1:5000, ]
    function() mean(predict(fit, cells, interval = "prediction")[, "upr"])
  })
)

libraries <- c(list(.libPaths()), as.list(commandArgs(trailingOnly = TRUE)[-(1:2)]))
for (name in names(work)) {
  results <- do.call(rbind, lapply(libraries, in_new_process, bquote({
    set.seed(1)
    run <- .(work[[name]])
    data.frame(version = getNamespaceVersion("graphgp"), seconds = seconds(figure <- run(), 7, 12),
               figure = figure)
  })))
  cat("\n", name, "\n", sep = "")
  print(transform(results, ratio = seconds / seconds[1]), row.names = FALSE, digits = 8)
}
