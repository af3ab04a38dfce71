# The latent engine's part in estimating a design's mixing: see R/op-mixing.R. Z is the matrix by
# which rows see the effects, and dZ its derivative in one parameter.

# The roles of the diagonal of a root of sills, and of its other entries.
sill_roles <- c("sill", "cross")

# Those, and the roles of the variances of mixed columns and of the mixing. Users see functions of
# them.
mixed_roles <- c("axis", "mixing", sill_roles)

# The parameter_rows() of a design's variances, which have these `guesses`, and of its mixing.
effect_parameters <- function(design, guesses, from) {
  mixed <- seq_along(guesses) %in% design$level_variances[design$mixing]
  mixing <- stats::setNames(numeric(sum(nrow(design$mixing))), rownames(design$mixing))
  if (length(from$mixing) > 0) mixing[] <- from$mixing
  rbind(parameter_rows("effects", NA * guesses, ifelse(mixed, "axis", "effect"), guesses,
                       guesses * effect_limits[1], guesses * effect_limits[2]),
        parameter_rows("mixing", mixing, "mixing", lower = -most_mixing, upper = most_mixing,
                       logged = FALSE, free = TRUE))
}

# For each parameter, t(weights) dZ x, summed over the columns of both. x are all the `unknowns`.
mixing_sums <- function(engine, weights, unknowns) {
  vapply(engine$data$design_slopes, function(slope) {
    sum(weights * at_effects(slope, unknowns, engine$system$size))
  }, 0)
}

# A column for each parameter, for the average information: the derivative of Z D t(Z), times the
# rows' scores. At the mode, D t(Z) times those is the effects.
mixing_changes <- function(engine, mode) {
  variances <- mode$system$border$variances
  vapply(engine$data$design_slopes, function(slope) {
    pulled <- variances * effect_sums(slope, mode$rows$score, length(variances))
    at_effects(slope, mode$unknowns, mode$system$size) + at_effects(engine$data$design, pulled)
  }, mode$eta)
}

# Adds what the `average` information of the mixing lacks, from the `gradient` in blocks. The
# covariance L D t(L) is quadratic in L, which adds -2 D times the gradient G in that covariance. G
# is 0 at a maximum unless that is singular, and there scoring would crawl without it.
with_mixing_bend <- function(average, design, parameters, gradient) {
  if (length(parameters$mixing) == 0) {
    return(average)
  }
  entries <- design$mixing
  count <- ncol(design$values)
  variances <- parameters$effects[design$level_variances][entries[, "to"]]
  triangle <- mixing_matrix(entries, parameters$mixing, count)
  # t(L) G L has the variances' derivatives on its diagonal, and the rest follows from the mixing's.
  below <- lower.tri(triangle) *
    crossprod(triangle, replace(0 * triangle, entries, gradient$mixing / (2 * variances)))
  slopes <- below + t(below) +
    diag(gradient$effects[design$level_variances] * (seq_len(count) %in% entries))
  parts <- eigen(-slopes, symmetric = TRUE)
  root <- solve(t(triangle), parts$vectors %*% diag(sqrt(pmax(parts$values, 0))))
  bend <- 2 * variances * outer(entries[, "to"], entries[, "to"], "==") *
    tcrossprod(take_rows(root, entries[, "from"]))
  # A trace of G would hide a direction that the data do not determine.
  average + bend * tcrossprod(diag(bend) > 0.05 * diag(as.matrix(average)))
}

# The parameter_rows() of a design's sills, which start at those `from` earlier parameters.
sill_parameters <- function(design, from) {
  do.call(rbind, lapply(with_sill_values(design$sills, from$sills), function(sills) {
    entries <- sill_entries(sills)
    diagonal <- seq_along(sills$names) <= length(c(sills$joint, sills$alone))
    parameter_rows("sills", stats::setNames(sills$values, sills$names), sill_roles[2 - diagonal],
                   lower = -most_sill, upper = most_sill, logged = FALSE,
                   unit = sills$unit[entries[, "outcome"]],
                   free = sills$free & !is.na(entries[, "axis"]),
                   rival = if (is.null(sills[["rival"]])) NA else sills$rival)
  }))
}
