# The time of `method = "bayes"` over that of maximum likelihood, for the fit and for a map with
# errors; and that of expectation propagation over Laplace's approximation.
#
#   OPENBLAS_NUM_THREADS=1 Rscript integration.R path/to/MI_TSCA.rda path/to/rongelap.rda
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine()
paths <- commandArgs(trailingOnly = TRUE)

plots <- get(load(paths[1]))
held <- seq(10, nrow(plots), by = 10)
hemlock <- function(...) {
  gp_fit(TSCA ~ MIN + MAX + SUP + WIP + AET + DEF, plots[-held, ], ~ long + lat, cov_exponential(),
         family = binomial(), ...)
}
log_loss <- function(approximation) {
  chance <- predict(hemlock(approximation = approximation), plots[held, ], se.fit = TRUE)$fit
  -mean(dbinom(plots$TSCA[held], 1, chance, log = TRUE))
}
times <- seconds_in_turn(log_loss("laplace"), log_loss("ep"))
cat(sprintf("Hemlock: Laplace %.2f s, log loss %.5f; propagation %.2f s, %.5f; ratio %.2f\n\n",
            times[1], log_loss("laplace"), times[2], log_loss("ep"), times[2] / times[1]))

compare <- function(name, fit, new, rounds = 7) {
  ml <- bayes <- NULL
  times <- seconds_in_turn(ml <- fit(), bayes <- fit(method = "bayes"), predict(ml, new, TRUE),
                           predict(bayes, new, TRUE), rounds = rounds)
  cat(sprintf("%-28s %d parameters: fit %.2f s, %.1f times; map %.2f s, %.1f times\n", name,
              nrow(summary(bayes)$priors), times[2], times[2] / times[1], times[4],
              times[4] / times[3]))
}
utils::data("meuse", "meuse.grid", package = "sp")
compare("meuse", function(...) gp_fit(log(zinc) ~ sqrt(dist), meuse, ~ x + y, ...), meuse.grid)
compare("meuse, anisotropic, groups", function(...) {
  gp_fit(log(zinc) ~ sqrt(dist) + (1 | soil) + (1 | ffreq), meuse, ~ x + y,
         cov_matern(anisotropy = TRUE), ...)
}, meuse.grid)
island <- with(get(load(paths[2])),
               data.frame(x = coords[, 1], y = coords[, 2], z = data, time = units.m))
compare("rongelap", function(...) {
  gp_fit(z ~ offset(log(time)), island, ~ x + y, family = poisson(), ...)
}, expand.grid(x = seq(-6000, 0, 100), y = seq(-3500, 0, 100), time = 1))
compare("hemlock", hemlock, plots, 3)
set.seed(1)
points <- data.frame(x = runif(1e5), y = runif(1e5))
points$z <- gp_generate(gp_graph(points, k = 30), cov_matern(1, 0.03, 0.8, 0.002))
compare("100,000 points", function(...) gp_fit(z ~ 1, points, ~ x + y, ...),
        expand.grid(x = 0:300 / 300, y = 0:300 / 300), 3)
