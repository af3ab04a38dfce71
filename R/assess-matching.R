# Validation at the distances from the data that some targets have.
#
# The rows are dealt into folds in several ways: at random, and in blocks of many sizes. A row that
# is left out then has surroundings of its own, and counts by how many targets have ones like them.

# A design is a list of trials, each with the `label` of its fold; the rows of the data to do
# `without`; and the `rows` of the fit that it scores, with their `weights`. Its attribute
# `unscored` says which rows would have been scored, but rest on their own fold.
fold_design <- function(fit, folds, weights = rep(1, length(folds)), prefix = NULL) {
  weights <- weights * (row_weights(fit) > 0)
  unscored <- weights > 0 & rests_on_own_fold(fit, folds)$rows
  weights[unscored] <- 0
  members <- Filter(function(rows) any(weights[rows] > 0),
                    split(seq_along(folds), folds, drop = TRUE))
  structure(unscored = unscored, unname(Map(function(held, label) {
    rows <- held[weights[held] > 0]
    list(label = paste0(prefix, label), without = fit$rows[held], rows = rows,
         weights = weights[rows])
  }, members, names(members))))
}

# One field of every trial, for each scored row.
design_column <- function(design, field) {
  unlist(lapply(design, function(trial) rep_len(trial[[field]], length(trial$rows))))
}

# A `fit`'s moments at the scored rows of a design, among the `targets` of all that was fitted.
validate <- function(fit, design, targets, k, how, predictor = fit_predictor(fit, how)) {
  parts <- lapply(design, function(trial) {
    moments_in_pieces(predictor$posterior(k, trial$without), slice_targets(targets, trial$rows))
  })
  join_moments(parts)
}

# For each of the fit's rows. Those that the likelihood lacks are in the first, and those of one
# sample are together.
random_folds <- function(fit, count) {
  samples <- c(outcomes_of(fit)$sample, seq_len(nrow(fit$model)))[seq_len(nrow(fit$model))]
  dealt <- unique(samples[likelihood_rows(fit)[observations(fit)$canonical]])
  folds <- order(scrambled_numbers(length(dealt))) %% count + 1
  replace(rep(1, nrow(fit$model)), dealt, folds)[samples]
}

# A design for `newdata`. Its attribute `distances` has those of a sample of the targets from the
# data, in space.
matched_design <- function(fit, newdata, mask, settings) {
  need_coordinates(fit, "newdata", "can be matched only by distance, which")
  observed <- observations(fit, all = TRUE)
  space <- observed$space
  metric <- matching_metric(fit, space)
  used <- observed$canonical[rep_len(row_weights(fit) > 0, length(observed$y))[observed$canonical]]
  place <- function(points) {
    in_metric(points, metric, observed$points[used[1], ])[, metric_axes(space), drop = FALSE]
  }
  points <- place(observed$points)
  targets <- place(target_sample(fit, newdata, mask))
  describe <- surroundings_describer(points[used, , drop = FALSE], space, settings)
  wanted <- describe(targets)
  partitions <- block_partitions(fit, space, points, attr(wanted, "spacing"),
                                 stats::quantile(exp(wanted[, 1]), 0.99))
  sample <- used[scattered_rows(length(used), 6000)]
  pools <- lapply(partitions, function(folds) {
    describe(points[sample, , drop = FALSE], folds = folds[used], target_folds = folds[sample])
  })
  # Each way of dealing costs five predictions, so only the most useful are kept.
  shares <- colSums(match_surroundings(pools, wanted, settings))
  kept <- sort(utils::head(order(-shares),
                           min(if (fit$engine == "latent") 3 else 6, sum(shares > 0.03))))
  weights <- match_surroundings(pools[kept], wanted, settings)
  farthest <- max(vapply(pools[kept], function(pool) max(pool[, 1]), 0))
  beyond <- mean(wanted[, 1] > farthest + log(1.5))
  if (beyond > 0.1) {
    warn("distance", round(100 * beyond), "% of `newdata` lies farther from the data than any row ",
         "that can be left out, so its errors will be larger than validation shows.")
  }
  designs <- Map(function(folds, own, label) {
    fold_design(fit, folds, replace(numeric(length(folds)), sample, own), paste0(label, ", "))
  }, partitions[kept], asplit(weights, 2), names(partitions)[kept])
  structure(unname(do.call(c, designs)), unscored = Reduce(`|`, lapply(designs, attr, "unscored")),
            distances = exp(wanted[, if (space$time) 3 else 1]) - attr(wanted, "spacing") / 4)
}

# Space as it is, and time in the fit's proportion to it as far as the region can show that.
matching_metric <- function(fit, space) {
  scales <- rep(1, length(space$extent))
  time <- max(metric_axes(space))
  if (space$time && space$extent[time] > 0 && spatial_width(space) > 0) {
    reach <- metric_reach(neighbor_metric(fields_covariance(fit), space, nrow(fit$sites)),
                          length(scales))
    even <- spatial_width(space) / space$extent[time]
    scales[time] <- min(max(reach[1] / reach[time], even / 30), even * 3)
  }
  diag(scales, length(scales))
}

# The points of up to 3,000 targets. Those without covariates are no targets, unless none has any.
target_sample <- function(fit, newdata, mask) {
  read <- function(fit) {
    if (has_polygons(newdata)) {
      check_no_mask(mask)
      polygons <- if (inherits(newdata, "sfc")) as_sf_if_spatial(newdata) else newdata
      polygons <- as_sf_if_spatial(polygons[scattered_rows(NROW(polygons), 1000), ])
      return(area_cells(fit, polygons, NULL, function(count) NULL, rough = TRUE)$points)
    }
    targets <- open_targets(fit, newdata, mask)
    on.exit(targets$finish())
    rows <- scattered_rows(targets$rows, if (targets$width > 1) 200 else 1e5)
    do.call(rbind, lapply(if (targets$width > 1) as.list(rows) else list(rows), function(rows) {
      points <- targets$read(rows)$points
      if (!is.null(points)) points[scattered_rows(nrow(points), 1e5), , drop = FALSE]
    }))
  }
  fit <- with_used_effects(fit, groups = FALSE)
  points <- warning_once(tryCatch(read(fit), graphgp_error_argument = function(error) {
    read(without_covariates(fit))
  }))
  if (NROW(points) == 0) abort_argument("newdata", "has no complete row or cell.")
  points[canonical_order(points)[scattered_rows(nrow(points), 3000)], , drop = FALSE]
}

# A function of targets, and of any folds as for find_surroundings(). It gives the logarithms of the
# distance to the nearest of the `points`, and of the typical distance to those all round; with
# time, also those of the least distance and the least lag. Distances well below the `spacing` are
# alike.
surroundings_describer <- function(points, space, settings) {
  space <- new_space(location_extent(points), space$lonlat, space$time)
  distances <- function(points, targets, k, ...) {
    around <- find_surroundings(list(points = points, space = space), targets, k, settings, NULL,
                                ...)$neighbors
    lapply(c(list(metric_axes(space)), if (space$time) list(spatial_axes(space), ncol(points))),
           function(axes) {
             gaps <- points[around + 1L, axes, drop = FALSE] -
               targets[rep(seq_len(nrow(targets)), each = k), axes, drop = FALSE]
             matrix(sqrt(rowSums(gaps^2)), k)
           })
  }
  sites <- distinct_points(points)$points
  if (nrow(sites) < 20) {
    abort_argument("newdata", "cannot be matched by data at fewer than 20 sites. Leave it out.")
  }
  nearest <- distances(sites, sites[scattered_rows(nrow(sites), 1000), , drop = FALSE], 2)[[1]]
  spacing <- stats::median(pmax(nearest[1, ], nearest[2, ]))
  function(targets, ...) {
    logs <- lapply(distances(points, targets, min(12, nrow(sites) %/% 5), ...),
                   function(x) log(x + spacing / 4))
    least <- lapply(logs, function(x) apply(x, 2, min))
    structure(do.call(cbind, c(least[1], list(colMeans(logs[[1]])), least[-1])), spacing = spacing)
  }
}

# A named list of integer folds: at random, and in blocks of space or of time that are up to eight
# times the `farthest` target. None leaves less than half of the rows.
block_partitions <- function(fit, space, points, spacing, farthest) {
  in_blocks_of <- function(axes, word, unit) {
    own <- points[, axes, drop = FALSE]
    widest <- max(location_extent(own))
    top <- min(8 * farthest, widest / 2.5)
    sizes <- top / 1.7^(0:11)
    sizes <- sizes[sizes > min(spacing, top / 2) & widest > 0]
    stats::setNames(lapply(seq_along(sizes), function(index) {
      dealt_blocks(own, sizes[index], (index * 0.618) %% 1)
    }), sprintf("%s of %.3g", word, sizes / unit))
  }
  time <- ncol(points)
  time_unit <- diff(range(points[, time])) / space$extent[time]
  partitions <- c(list(random = random_folds(fit, 10)),
                  in_blocks_of(spatial_axes(space), "blocks", 1),
                  if (space$time) in_blocks_of(time, "periods", time_unit))
  lapply(Filter(function(folds) max(tabulate(folds)) <= length(folds) / 2, partitions), as.integer)
}

# Squares or cubes of this `size`, in five folds such that no two in a fold share a side.
dealt_blocks <- function(points, size, offset = 0) {
  cells <- block_cells(points, max(size, 1e-300), offset)
  c((cells %% 5) %*% rep_len(1:4, ncol(cells))) %% 5 + 1
}

# Each of the `wanted` shares its weight among the most similar rows of the `pools`. Returns a
# column of weights for each pool. A little blur keeps ties, as on a grid, from all going one way.
match_surroundings <- function(pools, wanted, settings) {
  blurred <- function(x) t(x + 0.3 * (quasi_random(nrow(x), ncol(x)) - 0.5))
  pool <- do.call(rbind, pools)
  k <- min(max(ceiling(3e4 / nrow(wanted)), 10), ceiling(nrow(pool) / 50))
  similar <- unwrap(.Call(C_surround, settings, blurred(pool), blurred(wanted),
                          list(k = k, aperture = 0)))$neighbors
  matrix(tabulate(similar + 1L, nrow(pool)) / length(similar), ncol = length(pools))
}
