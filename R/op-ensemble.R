# A preconditioner for the covariance of some data, which is known only by draws.
#
# It is Vecchia's approximation once more: each datum is regressed on a few that are
# like it, over an ensemble of draws. That asks nothing of what the data are.

ensemble_draws <- 256
ensemble_neighbors <- 36

# `signal` has a column of draws for each datum. Returns the `members` of gp_regressions in
# src/indirect/indirect.h. Some of the draws, scaled to length 1, are coordinates in which the most
# correlated data are the nearest. A search in many of them takes quadratic time.
ensemble_members <- function(signal, settings) {
  count <- ncol(signal)
  if (count == 1) {
    return(matrix(0L))
  }
  places <- t(signal[seq_len(if (count > 5000) 28 else 64), ])
  places <- places / sqrt(rowSums(places^2) + 1e-300)
  k <- min(ensemble_neighbors, count - 1)
  graph <- build_graph(places, c(k = k, n0 = k), "maxmin", NULL, FALSE,
                       replace(settings, "backend", "cpu"))
  first <- outer(seq_len(k), seq_len(k), pmin) - 1L
  members <- rbind(cbind(first, matrix(graph$neighbors, k)), seq_len(count) - 1L)
  matrix(graph$rows[members + 1L], k + 1)
}

# The `chain` that applies about solve(covariance of the signal + diag(noise)), and each datum's
# `variances` given its neighbours.
ensemble_preconditioner <- function(signal, noise, members, settings) {
  weights <- unwrap(.Call(C_regress, settings, signal, noise, members))
  map <- sparse_map(c(col(members)), c(members) + 1L, c(weights), rep(ncol(members), 2))
  variances <- replace(noise, members[nrow(members), ] + 1L, 1 / weights[nrow(members), ]^2)
  list(chain = c(map$apply, map$adjoint), variances = variances)
}
