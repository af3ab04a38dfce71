# Rows of a survey: a `catch` with zeros, a `count` with more zeros than a Poisson's, and a Gaussian
# `z` whose slope in `b` varies.
catch_data <- function(n, seed = 1) {
  withr::local_seed(seed)
  data <- data.frame(x = runif(n), y = runif(n), a = runif(n, -1, 1), b = rnorm(n),
                     year = rep_len(2001:2003, n), g = sample(6, n, TRUE),
                     area = runif(n, 0.5, 2))
  amount <- sin(5 * data$x) + 0.4 * data$b + 0.4 * sin(2 * data$g)
  present <- rbinom(n, 1, plogis(0.5 + cos(5 * data$y) + sin(3 * data$a)))
  data$catch <- present * rgamma(n, 3, 3 / exp(amount) / data$area)
  data$count <- rbinom(n, 1, 0.7) * rnbinom(n, 5, mu = exp(1 + amount))
  data$z <- amount + data$b * cos(4 * data$y) + rnorm(n, 0, 0.3)
  data
}

hurdle_gamma <- gp_family("Gamma", zeros = "hurdle")
