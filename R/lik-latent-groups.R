# What group effects add to the latent engine's determinant and to its derivatives.
#
# Their posterior precision S is formed whole if that is cheap. Otherwise the levels are dealt to a
# few probes, so that near ones are in different probes, and the probes' signs are fixed.

# The number of probes, or NULL to form S. A `rough` stage needs few, and prediction more.
probe_count <- function(engine, predicting) {
  system <- engine$system
  rows <- as.double(length(engine$site))
  levels <- length(system$border$term)
  rough <- engine$rough && !predicting
  count <- if (rough) 4 else if (predicting) min(max(4e6 / rows, 32), 256) else
    min(max(3e5 / rows, 8), 64)
  affordable <- if (rough) 2e5 else if (system$n0 == system$n && levels <= 2000) 2e7 else 2e6
  if (levels > 5 * count && rows * levels > affordable) 4 * ceiling(count / 4)
}

# A run of the tree order is spread evenly, so each probe takes one of the levels' centroids.
level_probes <- function(engine, count) {
  data <- engine$data
  levels <- length(data$groups$term)
  if (is.null(engine$level_ranks)) {
    members <- replace(data$groups, "values", list(1 + 0 * data$groups$values))
    sums <- level_sums(members, cbind(1, data$sites[data$site, , drop = FALSE]), levels)
    centroids <- sums[, -1, drop = FALSE] / sums[, 1]
    engine$level_ranks <- order(order_points(centroids, NULL, "tree", make_settings()))
  }
  need_memory(16 * levels * count, paste("Probing", format_count(levels), "levels"),
              "Use fewer levels.")
  probes <- matrix(0, levels, count)
  probes[cbind(seq_len(levels), ceiling(engine$level_ranks / levels * count))] <-
    scrambled_signs(levels)
  probes
}

# Adds the `border`: as from factor_border(), with the prior's determinant taken off.
with_border_determinant <- function(engine, mode, predicting = FALSE) {
  system <- mode$system
  border <- system$border
  if (is.null(border)) {
    return(c(mode, list(border = list(logdet = 0))))
  }
  count <- probe_count(engine, predicting)
  if (is.null(count)) {
    mode$border <- factor_border(system)
  } else {
    # The data's share of the scales stays as it first was, so that the likelihood is smooth.
    if (is.null(engine$level_share)) engine$level_share <- border$pivots - 1 / border$variances
    mode$border <- probe_border(system, level_probes(engine, count),
                                sqrt(1 / border$variances + pmax(engine$level_share, 0)),
                                if (predicting) inverse_root else slope_root,
                                min(if (engine$rough) 5 else 0.05, 5e-4 * length(border$term)) /
                                  length(border$term))
  }
  mode$border$logdet <- mode$border$logdet + sum(log(border$variances))
  mode
}

# Adds to the `sweep` the derivatives of that: `rows` for their curvature, and `sums` for the
# model's terms and then the groups' variances. For a spread, `shared` is what the groups add to
# the covariance of a row and its field. With `kept`, the border keeps the `unknowns` of its root.
with_border_sweep <- function(engine, mode, kept = FALSE) {
  system <- mode$system
  variances <- system$border$variances
  mode$sweep$rows <- mode$sweep$shared <- 0
  if (is.null(mode$border$root)) {
    return(mode)
  }
  root <- mode$border$root
  # The errors of many columns average out.
  energy <- kept_share(system) *
    if (is.null(mode$border$scales)) 1e-9 else 1e-6 * length(variances) / ncol(root)
  sums <- shares <- 0
  unknowns <- list()
  for (tile in column_tiles(system, ncol(root))) {
    response <- respond_to_effects(system, root[, tile, drop = FALSE], energy)
    seen <- at_rows(engine, response$unknowns)
    mode$sweep$rows <- mode$sweep$rows + rowSums(seen^2)
    if (!is.null(engine$data$spread)) {
      field <- take_rows(response$unknowns, engine$site)
      mode$sweep$shared <- mode$sweep$shared + rowSums(seen * field)
    }
    sums <- sums + precision_slope_sums(system, response$unknowns)
    shares <- shares + rowSums(root[, tile, drop = FALSE] * response$product)
    if (kept) unknowns <- c(unknowns, list(response$unknowns))
  }
  # The scales of the probes move with the variances.
  moved <- if (is.null(mode$border$scales)) 0 else (1 - shares) / mode$border$scales^2
  prior <- group_sums((variances - moved) / variances^2, system$border$term)
  mode$sweep$sums <- sums + c(mode$sweep$sums, prior)
  mode$border$unknowns <- do.call(cbind, unknowns)
  mode
}

# Columns of unknowns whose covariance is about solve(A).
draw_unknowns <- function(mode, count) {
  system <- mode$system
  errors <- draw_errors(without_border(system), count)
  if (is.null(system$border)) {
    return(errors)
  }
  normals <- normal_matrix(length(system$border$term), count)
  scales <- mode$border$scales
  effects <- if (is.null(scales)) mode$border$root %*% normals else
    probe_border(system, normals, scales, inverse_root)$root
  energy <- 1e-4 * kept_share(system)
  rbind(errors, 0 * normals) + respond_to_effects(system, effects, energy)$unknowns
}
