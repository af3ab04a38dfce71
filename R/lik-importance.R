# Importance sampling of a cheap density, with evenly spread points in place of random ones.
# A sample has rows of `par` and their `weights`. A frame is the normal that proposes some of them.

# A weighted sample's mean as the `centre`, and a `root` of its covariance. Where few points have
# weight, the others count too.
sample_frame <- function(sample) {
  few <- ncol(sample$par) / (ncol(sample$par) + 1 / sum(sample$weights^2))
  weights <- (1 - few) * sample$weights + few / length(sample$weights)
  centre <- colSums(weights * sample$par)
  list(centre = centre,
       root = lower_root(sqrt(weights) * (sample$par - rep(centre, each = length(weights)))))
}

in_frame <- function(par, frame) {
  t(forwardsolve(frame$root, t(par) - frame$centre))
}

# A posterior's tails bend away from its middle, so each parameter's two have frames of their own,
# after that of the whole.
covering_frames <- function(sample) {
  count <- ncol(sample$par)
  tempered <- tempered_weights(sample)
  tails <- lapply(seq_len(count * (count <= most_sloped_parameters)), function(index) {
    sorted <- order(sample$par[, index])
    shares <- cumsum(sample$weights[sorted])
    lapply(Filter(function(rows) length(rows) > 4 * count && sum(tempered[rows]) > 0,
                  list(sorted[shares < 0.1], sorted[shares > 0.9])), function(rows) {
      sample_frame(list(par = take_rows(sample$par, rows),
                        weights = tempered[rows] / sum(tempered[rows])))
    })
  })
  c(list(sample_frame(sample)), unlist(tails, FALSE))
}

# Those of a flatter density, whose tails count for more. They decide the spread.
tempered_weights <- function(sample) {
  sample$weights * exp(0.4 * pmin(sample$loss, 30))
}

# Standard normal points, in opposite pairs.
even_normals <- function(count, size) {
  half <- stats::qnorm(quasi_random(size / 2, count))
  take_rows(half, rep(seq_len(size / 2), each = 2)) * c(1, -1)
}

# Of the density whose negative logarithm is `loss(par)`, which is kept for each point. The first
# frame proposes a run of the `normals` as it is, and each frame a run that is wider.
weighted_sample <- function(loss, frames, normals, limits) {
  widths <- 1 + c(0, 2.5, rep(1, length(frames) - 1)) / sqrt(ncol(normals))
  frames <- Map(function(frame, width) replace(frame, "root", list(width * frame$root)),
                c(frames[1], frames), widths)
  shares <- c(2, 1, rep(3 / (length(frames) - 2), length(frames) - 2))
  counts <- 2 * floor(nrow(normals) / 2 * shares / sum(shares))
  par <- do.call(cbind, Map(function(frame, count, end) {
    frame$centre + tcrossprod(frame$root, take_rows(normals, end - count + seq_len(count)))
  }, frames, counts, cumsum(counts)))
  par <- t(par[, colSums(par < limits$lower | par > limits$upper) == 0, drop = FALSE])
  proposed <- Reduce(log_sum, Map(function(frame, count) {
    log(count) - sum(log(diag(frame$root))) - rowSums(in_frame(par, frame)^2) / 2
  }, frames, counts))
  loss <- loss(par)
  weights <- exp(-loss - proposed - max(-loss - proposed))
  weights <- pmin(weights, mean(weights) * sqrt(length(weights)))
  list(par = par, weights = weights / sum(weights), loss = loss)
}
