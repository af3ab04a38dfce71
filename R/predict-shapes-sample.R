# Samples of a sum's cells, which stand for them all.

# A function of a `size`, for cells that have their tame columns and spatial `points`. It gives some
# `rows`; their `multipliers` in each of two independent halves of about that size; whether they are
# the `whole`; and the `constant` that the halves' totals leave out. Of NULL it gives the number of
# units that are sampled from.
cell_sampler <- function(cells, points) {
  # In strips, so that a run of cells is compact.
  strips <- ceiling(25 * rank(points[, 1], ties.method = "min") / nrow(points))
  sorted <- canonical_order(strips, points[, rev(seq_len(ncol(points))), drop = FALSE],
                            signif(cbind(cells$weight, cells$mean, cells$variance), 6))
  sorted <- sorted[cells$sd[sorted] > 0]
  # In a difference, cells at one place cancel, so they are taken together.
  unit <- cumsum(c(TRUE, !repeats_previous(points, sorted)))
  if (length(unique(sign(cells$weight))) == 1 || max(unit) < length(unit) / 20) {
    unit <- seq_along(sorted)
  }
  share <- function(x) x / max(x, 1e-300) / max(sum(x / max(x, 1e-300)), 1)
  # Cells that could dwarf the others have shares of their own, since the others decide the lower
  # limit.
  value <- abs(cells$tame_value)
  variance <- block_entry(cells$variance, 1, 1)
  usual <- variance <= 2 * stats::median(variance) | !cells$tamed
  heavy <- !usual & value > 0.01 * sum(value[usual])
  sizes <- group_sums((share(value * !heavy) + share(cells$tame_sd * !heavy) + share(heavy) +
                         share(replace(cells$sd, cells$sd == Inf, 0)) +
                         share(value * heavy))[sorted], unit)
  light <- sorted[!heavy[sorted]]
  function(size) {
    if (is.null(size)) {
      return(length(sizes))
    }
    whole <- length(sizes) <= 2 * size
    counts <- if (whole) matrix(1, length(sizes), 2) else
      cbind(stratified_counts(sizes, size), stratified_counts(sizes, size))
    taken <- which((rowSums(counts) > 0)[unit])
    rows <- sorted[taken]
    multipliers <- counts[unit[taken], , drop = FALSE]
    constant <- sum(cells$floor) + sum(cells$tame_value[-sorted])
    # Each half gets the mean of all the light cells of each sign.
    for (own in if (!whole) split(light, sign(cells$weight[light]))) {
      among <- rows %in% own
      sums <- colSums(multipliers[among, , drop = FALSE] * cells$tame_value[rows[among]])
      gains <- if (all(sums != 0)) sum(cells$tame_value[own]) / sums else c(0, 0)
      multipliers[among, ] <- multipliers[among, ] * rep(gains, each = sum(among))
      if (gains[1] == 0) constant <- constant + sum(cells$tame_value[own])
    }
    list(rows = rows, multipliers = multipliers, whole = whole, constant = constant)
  }
}

# How many units each stands for in a sample of about `count`, which is 1 on average. The largest
# are certain. The others are cut into runs of equal `sizes`, and one is drawn from each.
stratified_counts <- function(sizes, count) {
  certain <- sizes >= sum(sizes) / count
  ends <- cumsum(sizes * !certain)
  runs <- max(count - sum(certain), 1)
  step <- ends[length(ends)] / runs
  drawn <- tabulate(findInterval(step * (seq_len(runs) - stats::runif(runs)), ends) + 1,
                    length(sizes))
  ifelse(drawn > 0, drawn * step / sizes, certain)
}
