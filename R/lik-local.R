# A standard deviation s that is learnt from residuals, and scales the errors of predictions.
#
# The rows are put in small bins, and the logarithms of the bins' mean squared residuals are data of
# a second Gaussian process. Its likelihood decides how smooth s is, and far from the bins it
# returns to its mean.

# `squares` are those of standardised residuals at `points` in a `space` without time, and `shares`
# say how much of each one's variance s scales. Returns NULL if they show no spread, and otherwise a
# list of those; the `centres` of the bins and each row's `bin`; the process's `cov` and `mean`; the
# `level` that calibrates it; and its `gain` in log score. Residuals that are not `normal` need
# larger bins.
learn_local_spread <- function(points, space, squares, shares, normal, settings) {
  sites <- distinct_points(points)
  count <- min(nrow(sites$points), floor(sum(shares^2) / if (normal) 3 else 8))
  if (count < 10) {
    return(NULL)
  }
  centres <- sites$points[order_points(sites$points, NULL, "tree", settings)[seq_len(count)], ,
                          drop = FALSE]
  nearest <- unwrap(.Call(C_surround, settings, t(centres), t(sites$points),
                          list(k = 1, aperture = 1)))$neighbors
  bin <- c(nearest)[sites$index] + 1L
  local <- list(squares = squares, shares = shares, bin = bin, space = space,
                centres = group_sums(points, bin, count) / pmax(tabulate(bin, count), 1))
  bins <- bin_observations(local, seq_along(bin))
  at <- if (length(bins$y) >= 10) fit_bins(bins, settings)
  if (is.null(at)) {
    return(NULL)
  }
  local <- c(local, at)
  held_out <- left_out_bins(local, settings)
  variances_at <- function(level) {
    1 + shares * (local_variance(replace(local, "level", level), held_out) - 1)
  }
  excess <- function(level) {
    ratios <- (squares / variances_at(level))[shares > 0]
    if (normal) stats::quantile(ratios, 0.95, names = FALSE) / stats::qchisq(0.95, 1) - 1 else
      mean(ratios) - 1
  }
  ends <- c(-1, 2)
  local$level <- if (excess(ends[1]) <= 0) ends[1] else if (excess(ends[2]) >= 0) ends[2] else
    stats::uniroot(excess, ends, tol = 1e-3)$root
  variances <- variances_at(local$level)
  c(local, gain = mean((squares * (1 - 1 / variances) - log(variances))[shares > 0]) / 2)
}

# The bins' logarithms from some `rows`, as observations whose `row_numbers` are the bins. Each is
# nearly that of a chi-squared variable, whose mean and variance are known.
bin_observations <- function(local, rows) {
  shares <- local$shares[rows]
  sums <- group_sums(cbind(shares, shares^2, shares * (local$squares[rows] - 1)), local$bin[rows],
                     nrow(local$centres))
  bins <- which(sums[, 2] > 0.9)
  half <- sums[bins, 2] / 2
  least <- 1e-4 + 0.2 * (1 - sums[bins, 2] / sums[bins, 1])
  new_observations(log(pmax(1 + sums[bins, 3] / sums[bins, 2], least)) - digamma(half) + log(half),
                   matrix(1, length(bins)), local$space, local$centres[bins, , drop = FALSE],
                   trigamma(half), bins)
}

# list(cov, mean), or NULL unless the process is clearly more likely than noise alone.
fit_bins <- function(bins, settings) {
  control <- list(k = 15, order = "tree", max_steps = 30, verbose = FALSE, single = FALSE,
                  near = TRUE)
  likelihood <- gaussian_likelihood(bins, settings["threads"])
  at <- if_possible(maximise_likelihood(likelihood, cov_exponential(), NULL, control))
  noise_alone <- stats::optimize(maximum = TRUE, function(nugget) {
    weights <- 1 / (bins$noise + nugget)
    sum(stats::dnorm(bins$y, stats::weighted.mean(bins$y, weights), 1 / sqrt(weights), log = TRUE))
  }, c(0, 2 * stats::var(bins$y) + 1e-9))
  if (!is.null(at) && at$state$result$loglik > noise_alone$objective + 3) {
    list(cov = at$scale$cov(at$par), mean = at$state$result$mean$coefficients)
  }
}

# What the process is kriged from, given some `rows`; or NULL if they fill no bin.
known_bins <- function(local, rows = seq_along(local$bin)) {
  bins <- bin_observations(local, rows)
  if (length(bins$y) > 0) {
    c(new_known(bins$points, cbind(bins$y - local$mean), bins$noise, local$space, local$cov, FALSE),
      list(hurried = TRUE, bins = bins$row_numbers))
  }
}

# For each row, the `values` and `variance` of the process at its bin, kriged from the other bins.
left_out_bins <- function(local, settings) {
  known <- known_bins(local)
  kriged <- krige_folds(known, seq_along(known$bins), bin_neighbors, settings)
  own <- match(local$bin, known$bins)
  list(values = ifelse(is.na(own), 0, kriged$values[own]),
       variance = ifelse(is.na(own), coef(local$cov)[["variance"]], kriged$variance[own]))
}

# The square of s, from the `kriged` process. It is 1 where that is unknown.
local_variance <- function(local, kriged) {
  learnt <- pmax(1 - kriged$variance / parameter_vector(local$cov)[["variance"]], 0)
  exp(c(kriged$values) + learnt * (local$mean + local$level))
}

# A function from points in the model's `space` to s there, given some `rows`.
local_spread <- function(local, settings, rows = seq_along(local$bin)) {
  known <- known_bins(local, rows)
  function(points) {
    if (is.null(known)) {
      return(rep(1, nrow(points)))
    }
    unlist(lapply(tiles(nrow(points), 2e5), function(tile) {
      targets <- points[tile, seq_len(ncol(local$centres)), drop = FALSE]
      sqrt(local_variance(local, krige(known, targets, bin_neighbors, settings)))
    }))
  }
}

# The `plain` likelihood of the `observed` data, with the errors of its predictions scaled.
local_likelihood <- function(plain, observed, local, settings) {
  changes <- list(
    posterior = function(parameters, k, without = NULL) {
      spread <- local_spread(local, settings, setdiff(seq_along(local$bin), without))
      viewed_posterior(plain$posterior(parameters, k, without), function(targets) {
        sd <- spread(targets$points)
        design <- targets$design
        scale <- if (sees_field(design)) sd else 1
        if (!is.null(design$values)) { # a new level's variance is its own
          targets$design$values <- design$values /
            ifelse(design$indices > count_effects(design), scale, 1)
        }
        list(targets = targets, scale = scale, nugget = sd^2 * parameters$response[["nugget"]])
      })
    },
    leave_out = function(parameters, folds, k) {
      left_out <- plain$leave_out(parameters, folds, k)
      squares <- held_out_spread(local, observed$points, folds, settings)^2
      scaled <- c(if (sees_field(observed$design)) "variance", "nugget")
      replace(left_out, scaled, lapply(left_out[scaled], `*`, squares))
    },
    whiten = function(parameters) {
      plain$whiten(parameters) /
        sqrt(1 + local$shares * (held_out_spread(local, NULL, NULL, settings)^2 - 1))
    }
  )
  replace(plain, names(changes), changes)
}

# s at each row without its fold or, for many folds, without its bin.
held_out_spread <- function(local, points, folds, settings) {
  if (is.null(folds) || length(unique(folds)) > 20) {
    return(sqrt(local_variance(local, left_out_bins(local, settings))))
  }
  spread <- numeric(length(folds))
  for (held in split(seq_along(folds), folds, drop = TRUE)) {
    spread[held] <- local_spread(local, settings, -held)(points[held, , drop = FALSE])
  }
  spread
}
