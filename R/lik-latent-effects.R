# What effects add to the latent engine's determinant and to its derivatives.
#
# Their posterior precision S is formed whole if that is cheap. Otherwise the levels are dealt to a
# few probes, so that near ones are in different probes, and the probes' signs are fixed. Each dense
# column has a probe to itself.

# The number of probes for the levels, or NULL to form S. A `rough` stage needs few, and prediction
# more.
probe_count <- function(engine, predicting) {
  system <- engine$system
  rows <- as.double(length(engine$site))
  levels <- count_effects(system$border) - count_dense(system$border)
  rough <- engine$rough && !predicting
  count <- if (rough) 4 else if (predicting) min(max(4e6 / rows, 32), 256) else
    min(max(3e5 / rows, 8), 64)
  affordable <- most_formed_levels[[
    if (rough) "rough" else if (is_dense(system) && levels <= 2000) "exact" else "usual"
  ]]
  if (levels > 5 * count && rows * levels > affordable) 4 * ceiling(count / 4)
}

# A run of the tree order covers the region evenly, so each probe takes one of the levels'
# centroids. Each `set` has other signs.
effect_probes <- function(engine, count, set = 0) {
  design <- engine$data$design
  dense <- count_dense(design)
  levels <- count_effects(design) - dense
  if (is.null(engine$level_ranks)) {
    members <- list(indices = design$indices - dense, values = 1 + 0 * design$values)
    sites <- engine$data$sites[rep(engine$data$site, design$predictors), , drop = FALSE]
    sums <- effect_sums(members, cbind(1, sites), levels)
    centroids <- sums[, -1, drop = FALSE] / pmax(sums[, 1], 1)
    engine$level_ranks <- order(order_points(centroids, NULL, "tree", make_settings()))
  }
  need_memory(16 * levels * (count + dense), paste("Probing", format_count(levels), "levels"),
              "Use fewer levels.")
  probes <- matrix(0, levels, count)
  probes[cbind(seq_len(levels), ceiling(engine$level_ranks / levels * count))] <-
    utils::tail(scrambled_signs(levels * (set + 1)), levels)
  diagonal_blocks(diag(dense), probes)
}

# Adds the `border`: as from factor_border(), with the prior's determinant taken off.
with_border_determinant <- function(engine, mode, predicting = FALSE, set = 0) {
  system <- mode$system
  border <- system$border
  if (is.null(border)) {
    return(replace(mode, "border", list(list(logdet = 0))))
  }
  count <- probe_count(engine, predicting)
  if (is.null(count)) {
    mode$border <- factor_border(system)
  } else {
    # The data's share of the scales stays as it first was, so that the likelihood is smooth.
    if (is.null(engine$data_pivots)) engine$data_pivots <- border$pivots - 1 / border$variances
    effects <- count_effects(border)
    mode$border <- probe_border(system, effect_probes(engine, count, set),
                                sqrt(1 / border$variances + pmax(engine$data_pivots, 0)),
                                if (predicting) inverse_root else slope_root,
                                min(if (engine$rough) 5 else 0.05, 5e-4 * effects) / effects)
  }
  mode$border$logdet <- mode$border$logdet + sum(log(border$variances))
  mode
}

# Adds to the `sweep` the derivatives of that: `rows` for their curvature, and `sums` for the
# fields' terms and then the effects' variances, and `mixing` for those parameters; and the
# effects' share of the sill_slopes(), as `sills`. For a spread,
# `shared` is what the effects add to the covariance of a row and its field. With `kept`, the border
# keeps the `unknowns` of its root.
with_border_sweep <- function(engine, mode, kept = FALSE) {
  system <- mode$system
  variances <- system$border$variances
  mode$sweep[c("rows", "shared", "mixing", "sills")] <- 0
  if (is.null(mode$border$root)) {
    return(mode)
  }
  root <- mode$border$root
  # The solves' errors average out over many probes, so each may be the rougher.
  energy <- kept_share(system) *
    if (is.null(mode$border$scales)) 1e-9 else 1e-6 * length(variances) / ncol(root)
  sums <- shares <- 0
  unknowns <- list()
  for (tile in column_tiles(system, ncol(root))) {
    response <- respond_to_effects(system, root[, tile, drop = FALSE], energy)
    seen <- at_rows(engine, response$unknowns)
    mode$sweep$rows <- mode$sweep$rows + outer_blocks(system$border$predictors, seen)
    if (!is.null(engine$data$spread)) {
      field <- at_fields(engine, response$unknowns)
      mode$sweep$shared <- mode$sweep$shared + rowSums(seen * field)
    }
    weighted <- times_blocks(system$border$curvature, seen)
    mode$sweep$mixing <- mode$sweep$mixing + 2 * mixing_sums(engine, weighted, response$unknowns)
    mode$sweep$sills <- mode$sweep$sills +
      sill_sums(engine, weighted, -response$unknowns, weighted / 2)
    sums <- sums + precision_slope_sums(system, response$unknowns)
    shares <- shares + rowSums(root[, tile, drop = FALSE] * response$product)
    if (kept) unknowns <- c(unknowns, list(response$unknowns))
  }
  # The probes' scales depend on the variances, which adds to the derivative.
  moved <- if (is.null(mode$border$scales)) 0 else (1 - shares) / mode$border$scales^2
  prior <- c(crossprod(system$border$slopes, moved - variances))
  mode$sweep$sums <- sums + c(mode$sweep$sums, prior)
  mode$border$unknowns <- do.call(cbind, unknowns)
  mode
}

# Columns of effects whose covariance is about solve(S).
draw_effects <- function(mode, count) {
  normals <- normal_matrix(length(mode$system$border$variances), count)
  scales <- mode$border$scales
  if (is.null(scales)) mode$border$root %*% normals else
    probe_border(mode$system, normals, scales, inverse_root)$root
}

# Columns of unknowns whose covariance is about solve(A).
draw_unknowns <- function(mode, count) {
  system <- mode$system
  errors <- draw_errors(without_border(system), count)
  if (is.null(system$border)) {
    return(errors)
  }
  effects <- draw_effects(mode, count)
  rbind(errors, 0 * effects) +
    respond_to_effects(system, effects, 1e-4 * kept_share(system))$unknowns
}
