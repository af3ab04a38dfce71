# Effects as a border of the latent system: see gp_border in src/latent/latent.h.
#
# Given the effects x, the fields' mode moves by -y to absorb what it can of them. With u = (-y, x),
# t(u) A u is t(x) S x, where S is the Schur complement of the fields' block. S is the effects'
# posterior precision, and det(A) is det(S) times that block's determinant.

# `sites` says which point each row of the `design` is at. The system's `places` say where each of
# its unknowns is when the sites are in their own order.
with_border <- function(system, design, sites) {
  system$border <- if (count_effects(design) > 0) c(design, list(sites = sites))
  system$places <- c(stacked_rows(system$rows, system$n, length(system$priors)),
                     system$size + seq_len(count_effects(design)))
  system
}

without_border <- function(system) {
  replace(system, "border", list(NULL))
}

# Gives the border each effect's prior variance, and the `slopes` of its reciprocal, from the
# `variances` that are parameters.
with_effect_prior <- function(system, variances) {
  if (!is.null(system$border)) {
    system$border[c("variances", "slopes")] <-
      list(effect_variances(system$border, variances),
           effect_precision_slopes(system$border, variances))
  }
  system
}

# For effects in the columns of x: the `unknowns` u, and the `product` S x. The fields are solved
# for until their error would add at most `energy` to a t(x) S x.
respond_to_effects <- function(system, x, energy) {
  fields <- seq_len(system$size)
  u <- rbind(matrix(0, system$size, ncol(x)), x)
  if (system$size > 0) {
    pull <- apply_to_columns(system, "coupling", u)$x[fields, , drop = FALSE]
    absorbed <- solve_system(without_border(system), pull, 0, energy)
    if (is.null(absorbed)) abort_overflow()
    u[fields, ] <- -absorbed
  }
  list(unknowns = u, product = x / system$border$variances +
         apply_to_columns(system, "coupling", u)$x[effect_rows(system), , drop = FALSE])
}

# Adds what preconditions the effects, once the fields are factored: the `pivots`, which are about
# the diagonal of S, and the `dense_inverse`. Without the fields, the data would give each effect
# the precision in `alone`. NULL if S is not positive definite.
with_pivots <- function(system) {
  border <- system$border
  if (is.null(border)) {
    return(system)
  }
  alone <- effect_sums(squared_design(border), abs(block_diagonal(border$curvature)))
  dense <- seq_len(count_dense(border))
  system$border[c("alone", "pivots")] <- list(alone, level_pivots(system, alone))
  # The dense block takes a solve for each column, so one serves all of Newton's steps.
  if (length(dense) == 0 || !is.null(border$dense_inverse)) {
    system$border$pivots[dense] <- border$pivots[dense]
    return(system)
  }
  # As t(u) A u, the block is positive definite however roughly the fields are solved for.
  u <- respond_to_effects(system, diag(1, length(alone), length(dense)) *
                            sqrt(border$variances), 0.01)$unknowns
  block <- crossprod(u, times_system(system, u)) / tcrossprod(sqrt(border$variances[dense]))
  upper <- tiled_cholesky((block + t(block)) / 2, 0)
  if (is.matrix(upper)) {
    system$border$pivots[dense] <- diag(block)
    system$border$dense_inverse <- chol2inv(upper)
    system
  }
}

# Of a level's precision t from the data `alone`, the fields leave about 1 / (1 / t + v). One probe
# finds v for each term.
level_pivots <- function(system, alone) {
  border <- system$border
  if (is.null(border$indices)) {
    return(1 / border$variances)
  }
  members <- border$penalties[, unique(border$level_variances), drop = FALSE]
  probes <- members * scrambled_signs(length(alone))
  prior <- colSums(members / border$variances)
  left <- colSums(probes * respond_to_effects(system, probes, 0.01 * min(prior))$product) - prior
  total <- pmax(colSums(members * alone), 1e-200) # a term may have no curvature at all
  absorbed <- colSums(members) * pmax(1 / pmax(left, 1e-12 * total) - 1 / total, 0)
  1 / border$variances + alone / (1 + c(members %*% absorbed) * alone)
}

# The least share of an effect's precision from the data alone that S keeps, if its diagonal is
# about `pivots`. The rest cancels, so the field's solves must be finer by this factor.
kept_share <- function(system, pivots = system$border$pivots) {
  min(pivots / system$border$alone, 1)
}

# respond_to_effects() for the matrix M, which is S with rows and columns divided by the `scales`.
# Each `accuracy` is about the squared error of a product with a column of unit length.
scaled_schur <- function(system, scales) {
  cancellation <- kept_share(system, scales^2)
  function(x, accuracy) {
    respond_to_effects(system, x / scales, accuracy * cancellation)$product / scales
  }
}

# Few enough columns of unknowns to hold at once.
column_tiles <- function(system, count) {
  tiles(count, 4 * max(5e5 %/% max(length(system$places), length(system$border$sites)), 1))
}

# list(logdet, root): log(det(S)), and columns x whose x t(x) add up to solve(S), from all of S.
factor_border <- function(system) {
  scales <- sqrt(system$border$pivots)
  count <- length(scales)
  multiply <- scaled_schur(system, scales)
  schur <- diag(count)
  for (tile in column_tiles(system, count)) {
    schur[, tile] <- multiply(schur[, tile, drop = FALSE], 1e-14)
  }
  upper <- tiled_cholesky((schur + t(schur)) / 2, 0)
  if (!is.matrix(upper)) abort_effects_singular()
  list(logdet = dense_logdet(upper) + 2 * sum(log(scales)),
       root = backsolve(upper, diag(count)) / scales)
}

# The same from `probes`, columns z whose z t(z) add up to the identity on average. The estimate of
# the determinant is the sum of t(z) log(M) z, and its noise comes only from pairs of levels that
# share a probe. `root_of` is slope_root() or inverse_root(), and `tolerance` is for lanczos().
probe_border <- function(system, probes, scales, root_of, tolerance = 1e-5) {
  multiply <- scaled_schur(system, scales)
  parts <- unlist(recursive = FALSE, lapply(column_tiles(system, ncol(probes)), function(tile) {
    lapply(lanczos(multiply, probes[, tile, drop = FALSE], tolerance), function(run) {
      if (min(run$values) <= 0) abort_effects_singular()
      list(logdet = sum(run$weights^2 * log(run$values)), root = root_of(run))
    })
  }))
  list(logdet = sum(vapply(parts, `[[`, 0, "logdet")) + 2 * sum(log(scales)),
       root = do.call(cbind, lapply(parts, `[[`, "root")) / scales, scales = scales)
}

abort_effects_singular <- function() {
  abort("not_positive_definite", "The groups and smooths cannot be told from one another or from ",
        "the field at these variances. Drop a term.")
}
