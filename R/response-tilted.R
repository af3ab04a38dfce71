# Expectation propagation puts a normal "stand-in" in place of each row's likelihood:
#
#   t(score) d - t(d) curvature d / 2,  where d is the linear predictor less the `centre`.
#
# Stand-ins are a list of those three: two stacked vectors, and blocks. A row's tilted density is
# its normal posterior with the stand-in taken out and the likelihood put in. The stand-ins have
# settled when that changes no row's mean or variance.

# The power of each row's likelihood that is put in. As it goes to 0, the result is the normal
# posterior that is nearest in the variational sense.
tilt_powers <- c(ep = 1, variational = 1e-3)

# Like linked_kernel().
stand_in_kernel <- function(stand_ins, eta) {
  gap <- eta - stand_ins$centre
  score <- stand_ins$score - times_blocks(stand_ins$curvature, gap)
  side <- block_side(stand_ins$curvature)
  list(value = sum_parts(gap * (stand_ins$score + score) / 2, side), score = score,
       curvature = stand_ins$curvature, skew = if (side == 1) 0 else matrix(0, 1, side^3))
}

# As row_likelihood(), for the `stand_ins` of a row_density(). The family's parameters act only
# through the tilted densities, whose mean `slopes()` are theirs.
stand_in_likelihood <- function(density, stand_ins, free = FALSE, slopes = list) {
  force(stand_ins)
  function(eta, with_slopes = FALSE) {
    own <- stand_in_kernel(stand_ins, eta)
    if (free || any(density$variance > 0)) {
      variance <- density$variance
      own <- stand_in_kernel(stand_ins, eta + variance * own$score / (1 + variance * own$curvature))
      own <- integrate_effects(c(own, if (with_slopes) list(slopes = list())), variance)
      if (with_slopes) own$slopes <- lapply(own$slopes, scaled_kernel, density$shared$noise_share)
    }
    if (with_slopes) own$slopes <- c(own$slopes, slopes())
    c(own, density$shared)
  }
}

# Those that Laplace's approximation has at a mode, where the `rows` are a row_likelihood()'s.
laplace_stand_ins <- function(density, eta, rows) {
  centre <- eta + density$variance * rows$score
  c(list(centre = centre), density$kernel(centre, FALSE)[c("score", "curvature")])
}

# `stand_ins` from other parameters or weights. Rows that are exact need no propagation.
renewed_stand_ins <- function(density, stand_ins) {
  own <- c("score", "curvature")
  stand_ins[own] <- lapply(stand_ins[own], `*`, density$counted)
  if (any(density$exact)) {
    stand_ins[own] <- Map(ifelse, list(density$exact), density$kernel(stand_ins$centre, FALSE)[own],
                          stand_ins[own])
  }
  stand_ins
}

# For rows whose predictors have a normal posterior with this `mean` and `variance`, a list of
#   stand_ins  the same ones, centred on the mean
#   change     in their score and curvature, which would match the tilted moments
#   scaled     that change, in posterior deviations
#   log_mean   what the rows add to the log-likelihood of the stand-ins
#   slopes()   the tilted means of the density's slopes
tilt_rows <- function(density, stand_ins, mean, variance, power, settings) {
  at_mean <- stand_in_kernel(stand_ins, mean)
  stand_ins <- c(list(centre = mean), at_mean[c("score", "curvature")])
  tilted <- tilt_by_density(density, stand_ins, positive_blocks(variance), power, settings)
  tilted$log_mean <- sum(tilted$log_mean - at_mean$value)
  c(tilted, list(stand_ins = stand_ins))
}

# As tilt_together(), in the way that suits the density.
tilt_by_density <- function(density, stand_ins, variance, power, settings) {
  if (!is.null(density$divisions)) {
    return(tilt_divisions(density, stand_ins, variance, function(...) {
      tilt_by_density(..., power, settings)
    }))
  }
  if (density$exact) {
    kernel <- function(with_slopes) density$kernel(stand_ins$centre, with_slopes)
    return(list(change = list(score = 0, curvature = 0), log_mean = kernel(FALSE)$value,
                slopes = function() kernel(TRUE)$slopes))
  }
  # A predictor that is known exactly gets Laplace's stand-in, as the limit of one nearly so.
  least <- 1e-6 / (1 / density$width^2 + abs(block_diagonal(stand_ins$curvature)))
  diagonal <- block_diagonal(variance)
  variance <- variance +
    diagonal_as_blocks(pmax(least - diagonal, 1e-9 * diagonal), block_side(variance))
  if (density$blurs && power == 1 && all(variance * stand_ins$curvature < 1 - 1e-9)) {
    return(tilt_by_blurring(density, stand_ins, variance))
  }
  tilt <- if (density$separable) tilt_each_predictor else tilt_together
  tilt(density, stand_ins, variance, function(request) {
    unwrap(.Call(C_tilt, settings, c(request, power = power)))
  })
}

# With the stand-in taken out, a predictor is normal with the variance `blur`. Where the likelihood
# is itself an integral over normal noise, the tilted moments follow from adding that to the noise.
# No rule could resolve the step that it has when there is little.
tilt_by_blurring <- function(density, stand_ins, variance) {
  blur <- variance / (1 - variance * stand_ins$curvature)
  kernel <- function(with_slopes) {
    density$kernel(stand_ins$centre - blur * stand_ins$score, with_slopes, blur = blur)
  }
  own <- kernel(FALSE)
  kept <- pmax(1 - blur * own$curvature, 1e-12)
  change <- list(score = (own$score - stand_ins$score) / kept,
                 curvature = own$curvature / kept - stand_ins$curvature)
  list(change = change,
       scaled = c(sqrt(variance) * change$score, variance * change$curvature / sqrt(2)),
       log_mean = own$value + (log(blur / variance) + blur * stand_ins$score^2) / 2,
       slopes = function() lapply(kernel(TRUE)$slopes, replace, "curvature", 0))
}

# A density that is a sum over the predictors, which are then independent, needs no grid of them.
tilt_each_predictor <- function(density, stand_ins, variance, run) {
  side <- block_side(variance)
  centres <- matrix(stand_ins$centre, ncol = side)
  parts <- lapply(seq_len(side), function(a) {
    density$kernel <- local({
      whole <- density$kernel
      function(eta, with_slopes, rows, ...) {
        all <- take_rows(centres, rows)
        all[, a] <- eta
        whole(c(all), with_slopes, rows, ...)
      }
    })
    tilt_together(density, list(centre = centres[, a],
                                score = stacked_part(stand_ins$score, a, side),
                                curvature = block_entry(stand_ins$curvature, a, a)),
                  block_entry(variance, a, a), run)
  })
  all <- function(...) unlist(lapply(parts, `[[`, c(...)))
  list(change = list(score = all("change", "score"),
                     curvature = diagonal_as_blocks(all("change", "curvature"), side)),
       scaled = all("scaled"), slopes = parts[[1]]$slopes,
       log_mean = sum_parts(all("log_mean"), side) -
         (side - 1) * density$kernel(stand_ins$centre, FALSE)$value)
}

# `run(request)` fills a gp_tilt_request of src/latent/tilt.h.
tilt_together <- function(density, stand_ins, variance, run) {
  side <- block_side(variance)
  n <- NROW(variance)
  root <- root_blocks(variance)
  score <- times_blocks(transposed_blocks(root), stand_ins$score)
  curvature <- sandwich_blocks(transposed_blocks(root), stand_ins$curvature)
  rule <- tilt_rule(root, curvature, density$width)
  logistic <- !is.null(density$logistic)
  # The nodes of one tile of rows are held at a time.
  pieces <- if (!logistic) unname(split(seq_len(n), as.integer(cumsum(rule$counts) %/% 2e5)))
  at_nodes <- function(rows, with_slopes) {
    nodes <- lattice_nodes(slice_columns(rule, rows))
    own <- rows[nodes$rows]
    eta <- stand_ins$centre[stacked_rows(own, n, side)] +
      times_blocks(slice_column(root, own), nodes$z)
    terms <- density$kernel(eta, with_slopes, own, value_only = !with_slopes)
    c(run(list(dimensions = side, score = score[stacked_rows(rows, n, side)],
               curvature = slice_column(curvature, rows), nodes = nodes$z, values = terms$value,
               starts = c(0L, cumsum(tabulate(nodes$rows))))),
      list(slopes = terms$slopes, rows = nodes$rows))
  }
  parts <- if (!logistic) lapply(pieces, at_nodes, FALSE) else list(run(c(
    list(dimensions = 1L, score = score, curvature = curvature, mean = stand_ins$centre,
         deviation = root), rule[c("sides", "steps")], density$logistic
  )))
  joined <- function(name, width) join_stacked(lapply(parts, `[[`, name), width)
  scaled <- list(score = joined("score", side),
                 curvature = unstacked(joined("curvature", side^2), side^2))
  back <- if (side == 1) 1 / root else transposed_blocks(invert_blocks(root))
  list(change = list(score = times_blocks(back, scaled$score),
                     curvature = sandwich_blocks(back, scaled$curvature)),
       scaled = c(scaled$score, scaled$curvature / sqrt(2)), log_mean = joined("log_mean", 1),
       slopes = function() if (!logistic) mean_slopes(lapply(pieces, at_nodes, TRUE)))
}

# For each row, the `steps` between nodes along each standardised predictor, and how many are to
# either of its `sides`. Equal steps converge geometrically, and resolve a density that changes
# within `width`. Without the stand-in's `curvature` the tail on one side is longer.
tilt_rule <- function(root, curvature, width) {
  side <- block_side(root)
  deviations <- if (side == 1) root else cbind(pmax(root[, 1], abs(root[, 2])), root[, 4])
  share <- sum_parts(block_diagonal(curvature), side)
  reach <- c(6, 5)[side] / sqrt(pmin(pmax(1 - share, c(0.25, 0.5)[side]), 1))
  steps <- pmax(c(1, 1.2)[side] / sqrt(1 + (deviations / width)^2), reach / c(200, 24)[side])
  steps <- unstacked(c(steps), side)
  sides <- pmin(ceiling(reach / steps), 200)
  list(steps = steps, sides = sides, reach = reach,
       counts = if (side == 1) 2 * sides + 1 else (2 * sides[, 1] + 1) * (2 * sides[, 2] + 1))
}

# The stacked nodes `z` of a tilt_rule(), with the `rows` that they are of.
lattice_nodes <- function(rule) {
  rows <- rep(seq_along(rule$counts), rule$counts)
  index <- sequence(rule$counts) - 1
  if (!is.matrix(rule$sides)) {
    return(list(rows = rows, z = (index - rule$sides[rows]) * rule$steps[rows]))
  }
  across <- 2 * rule$sides[rows, 1] + 1
  z <- (cbind(index %% across, index %/% across) - rule$sides[rows, ]) * rule$steps[rows, ]
  kept <- rowSums(z^2) <= (rule$reach[rows] + 0.5)^2
  list(rows = rows[kept], z = c(z[kept, ]))
}

# Like a kernel's slopes, from `parts` that have them at their nodes, with the nodes' weights.
mean_slopes <- function(parts) {
  lapply(stats::setNames(nm = names(parts[[1]]$slopes)), function(name) {
    mean_of <- function(term) {
      c(do.call(rbind, lapply(parts, function(part) {
        values <- matrix(part$slopes[[name]][[term]], length(part$rows))
        values[part$weights == 0, ] <- 0 # they may have overflowed there
        group_sums(part$weights * values, part$rows)
      })))
    }
    list(value = mean_of("value"), score = mean_of("score"), curvature = 0)
  })
}
