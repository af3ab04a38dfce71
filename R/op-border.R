# Group effects as a border of the latent system: see gp_border in src/latent/latent.h. A vector of
# unknowns has the system's points and then the levels.
#
# Given the effects x, the field's mode moves by -y to absorb what it can of them. With u = (-y, x),
# t(u) A u is t(x) S x, where S is the Schur complement of the sites' block. S is the effects'
# posterior precision, and det(A) is det(S) times that block's determinant.

# `groups` is a new_groups(), and `sites` says which point each of its rows is at.
with_border <- function(system, groups, sites) {
  system$border <- if (!is.null(groups)) {
    c(groups[c("indices", "values", "term")], list(sites = sites))
  }
  system$unknowns <- c(system$rows, system$n + seq_along(groups$term))
  system
}

without_border <- function(system) {
  replace(system, "border", list(NULL))
}

# What each row of `design`, which has `indices` and `values`, sees of the `effects` in the rows
# after the first `skipped`. A level beyond those has none.
at_levels <- function(design, effects, skipped = 0) {
  total <- 0
  for (term in seq_len(if (is.null(design)) 0 else ncol(design$indices))) {
    rows <- skipped + design$indices[, term]
    known <- rows <= NROW(effects)
    total <- total + design$values[, term] * known * slice_column(effects, replace(rows, !known, 1))
  }
  total
}

# The transpose of that, for `count` levels.
level_sums <- function(design, x, count) {
  Reduce(`+`, lapply(seq_len(ncol(design$indices)), function(term) {
    group_sums(design$values[, term] * x, design$indices[, term], count)
  }))
}

# For effects in the columns of x: the `unknowns` u, and the `product` S x. The field is solved for
# until its error would add at most `energy` to a t(x) S x.
respond_to_effects <- function(system, x, energy) {
  levels <- level_rows(system)
  u <- matrix(0, length(system$unknowns), ncol(x))
  u[levels, ] <- x
  pull <- apply_to_columns(system, "coupling", u)$x[seq_len(system$n), , drop = FALSE]
  field <- solve_system(without_border(system), pull, 0, energy)
  if (is.null(field)) abort_overflow()
  u[seq_len(system$n), ] <- -field
  list(unknowns = u, product = x / system$border$variances +
         apply_to_columns(system, "coupling", u)$x[levels, , drop = FALSE])
}

# Adds the `pivots`, once the sites are factored. Without the field, the data would give a level the
# precision t in `alone`. The field leaves about 1 / (1 / t + v), where one probe finds v for a
# term.
with_pivots <- function(system) {
  border <- system$border
  if (is.null(border)) {
    return(system)
  }
  count <- length(border$term)
  alone <- level_sums(replace(border, "values", list(border$values^2)), abs(border$curvature),
                      count)
  members <- outer(border$term, seq_len(max(border$term)), "==")
  probes <- members * scrambled_signs(count)
  prior <- colSums(members / border$variances)
  left <- colSums(probes * respond_to_effects(system, probes, 0.01 * min(prior))$product) - prior
  total <- pmax(colSums(members * alone), 1e-300)
  absorbed <- colSums(members) * pmax(1 / pmax(left, 1e-12 * total) - 1 / total, 0)
  system$border[c("alone", "pivots")] <-
    list(alone, 1 / border$variances + alone / (1 + absorbed[border$term] * alone))
  system
}

# The least share of a level's precision from the data alone that S keeps, if its diagonal is about
# `pivots`. The rest cancels, so the field's solves must be finer by this factor.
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
  tiles(count, 4 * max(5e5 %/% max(length(system$unknowns), length(system$border$sites)), 1))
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
  if (!is.matrix(upper)) abort_groups_singular()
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
      if (min(run$values) <= 0) abort_groups_singular()
      list(logdet = sum(run$weights^2 * log(run$values)), root = root_of(run))
    })
  }))
  list(logdet = sum(vapply(parts, `[[`, 0, "logdet")) + 2 * sum(log(scales)),
       root = do.call(cbind, lapply(parts, `[[`, "root")) / scales, scales = scales)
}

abort_groups_singular <- function() {
  abort("not_positive_definite", "The group effects cannot be told from one another or from the ",
        "field at these variances. Drop a term.")
}
