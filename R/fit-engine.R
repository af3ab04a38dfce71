# What gp_fit()'s arguments and data ask of its engine.

# Without the user's `k`, a latent field of few sites is exact; and outside the Gaussian family,
# whose data say less, it has fewer neighbours.
most_exact_sites <- 250

latent_neighbors <- function(control, observed) {
  if (!control$default_k) {
    return(control$k)
  }
  few <- sum(!repeats_previous(observed$points, observed$canonical)) < most_exact_sites
  if (few) Inf else if (is_gaussian(observed$family)) control$k else 30
}

# "response", "latent", or "auto" if the estimates are to decide.
possible_engine <- function(fit, cov, control, cluster) {
  gaussian <- is_gaussian(fit$family)
  if (!gaussian) check_family_options(fit, cov, control, cluster)
  need <- c("`family`", "`weights`", "`formula` with groups")[
    c(!gaussian, !is.null(fit$weights), length(fit$groups) > 0)
  ]
  if (length(need) == 0 && control$engine != "latent") {
    fixed <- !is.null(cluster) || control$order != "maxmin" || control$single
    return(if (fixed) "response" else control$engine)
  }
  refuse <- function(argument, ...) {
    abort_argument(argument, ..., " the latent engine", if (length(need) > 0) {
      paste0(", which this ", need[1], " needs")
    }, ". Leave it out.")
  }
  if (control$engine == "response") refuse("engine", "rules out")
  if (!is.null(cluster)) refuse("cluster", "cannot share")
  if (control$order != "maxmin") refuse("order", "must be \"maxmin\" for")
  if (gaussian && !has_noise(cov, fit$noise)) {
    abort_argument("cov", "has a nugget of 0, but the latent engine needs noise in every row.")
  }
  "latent"
}

# Whether every row has some, or may have.
has_noise <- function(cov, noise) {
  !isTRUE(cov$nugget == 0) || (!is.null(noise) && min(noise) > 0)
}

check_family_options <- function(fit, cov, control, cluster) {
  if (!is.null(cluster)) abort_cluster_family(fit$family)
  if (control$method == "reml") abort_argument("method", "must be \"ml\" for this `family`.")
  if (fit$family$name == "student" && (!isTRUE(cov$nugget == 0) || !is.null(fit$noise))) {
    abort_argument("family", "is Student's t, whose noise is its `dispersion`. Leave out the ",
                   "`nugget` and `noise`.")
  }
}

# Outside the Gaussian family, a nugget that is left out is 0 unless `start` asks for it.
with_family_nugget <- function(cov, family, start) {
  asked <- if (inherits(start, "gp_fit")) {
    !is_gaussian(start$family) && start$estimated[[length(start$estimated)]]
  } else {
    !inherits(start, "gp_cov") && "nugget" %in% names(start)
  }
  if (is.na(cov$nugget) && !is_gaussian(family) && !asked) cov$nugget <- 0
  cov
}

# What the mode_doubts() of the result of maximise_by() mean.
doubt_notes <- function(at) {
  doubts <- at$doubts
  if (is.null(doubts)) {
    return(NULL)
  }
  c(if (is_spurious(at) || doubts$skew > 1.5) {
    paste("Laplace's approximation is poor here, and so are the estimates and predictions: the",
          "rows within a range say little about a field of so large a variance. Try fixing",
          "`variance` at a few units, or pooling nearby rows.")
  } else if (!is.null(at$least_range)) {
    paste0("The data say too little about the field for Laplace's approximation, which has a ",
           "false maximum at a short range. So the range was kept above ",
           signif(at$least_range, 3),
           " and the smoothness above 0.5, and the variance may be too low.")
  }, if (doubts$poor || doubts$jitter > 0.1) {
    paste("The field is too smooth for the latent engine at this `k`, so its likelihood and errors",
          "are rough. Try a lower `smoothness`, or another `k`.")
  })
}

# With rare events, Laplace's approximation can rise far above the likelihood as the field turns
# into noise of a huge variance. Sound fits overstate it by at most about 0.02 for each site.
is_spurious <- function(at) {
  isTRUE(at$doubts$excess > max(0.03 * length(at$state$result$mode), 3))
}

# From such a maximum `at`, tries `refit(least_range)` with ranges that reach ever more sites.
leave_false_maximum <- function(at, refit, space) {
  spacing <- site_spacing(space, length(at$state$result$mode))
  for (least in spacing * c(0.5, 2)) {
    roles <- at$limits$roles
    values <- at$scale$natural(at$par)
    narrow <- any(values[roles == "range"] * range_unit(at$scale$cov(at$par)) < least) ||
      any(values[roles == "smoothness"] < 0.5)
    if (is_spurious(at) && narrow) at <- c(refit(least), least_range = least)
  }
  at
}
