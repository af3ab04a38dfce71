# How far the incomplete factor's product M = t(V) V is from the fields' block of A.

# About the most by which M overstates the variance of any sum of the sites: the greatest eigenvalue
# of solve(M, A), by the power method.
factor_excess <- function(system) {
  system <- without_border(system)
  x <- apply_to_columns(system, "draw", scrambled_signs(system$size))$x
  for (iteration in 1:8) {
    x <- x / largest(x)
    pull <- times_system(system, x)
    following <- apply_to_columns(system, "precondition", pull)$x
    excess <- sum(pull * following) / sum(pull * x)
    x <- following
  }
  if (is.finite(excess)) excess else Inf
}

# Only the factors of very smooth fields are in doubt.
is_overstated <- function(system, allowed = poor_factor_excess) {
  any(vapply(field_models(system), `[[`, NA, "very_smooth")) && !is_dense(system) &&
    factor_excess(system) > allowed
}

# `count` independent estimates of log(det(A) / det(M)). Each is t(z) log(C) z for fixed signs z,
# where C = solve(t(V), A) solve(V) is nearly the identity, so that they vary little.
factor_logdet_errors <- function(system, count) {
  if (is_dense(system)) {
    return(numeric(count))
  }
  system <- without_border(system)
  multiply <- function(x, accuracy) {
    apply_to_columns(system, "whiten",
                     times_system(system, apply_to_columns(system, "draw", x)$x))$x
  }
  probes <- matrix(scrambled_signs(system$size * count), system$size)
  vapply(lanczos(multiply, probes, min(0.01 / system$size, 1e-5), 40), function(run) {
    if (min(run$values) > 0) sum(run$weights^2 * log(run$values)) else NA_real_
  }, 0)
}
