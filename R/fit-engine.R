# What gp_fit()'s arguments and data ask of its engine.

# Without the user's `k`, a latent field of few sites is exact; and data that say less than Gaussian
# ones get fewer neighbours.
latent_neighbors <- function(control, observed) {
  if (!control$default_k) {
    return(control$k)
  }
  few <- sum(!repeats_previous(observed$points, observed$canonical)) <
    most_exact_sites / max(is_joint(observed$family) * count_fields(observed$design) / 3, 1)
  if (few) Inf else if (is_quadratic(observed$family)) control$k else laplace_neighbors
}

# The arguments that keep a fit to the response engine.
response_arguments <- function(control, cluster) {
  c("`cluster`", "`order`", "`precision`")[
    c(!is.null(cluster), control$order == "tree", control$single)
  ]
}

# "response", "latent", or "auto" if the estimates are to decide.
possible_engine <- function(observed, cov, control, cluster) {
  if (!is_quadratic(observed$family)) check_family_options(observed, cov, control, cluster)
  need <- latent_need(observed)
  if (is.null(need) && control$engine != "latent") {
    return(if (length(response_arguments(control, cluster)) > 0) "response" else control$engine)
  }
  refuse <- function(argument, ...) {
    abort_argument(argument, ..., " the latent engine",
                   if (!is.null(need)) paste0(", which this ", need, " needs"), ". Leave it out.")
  }
  if (control$engine == "response") refuse("engine", "rules out")
  if (!is.null(cluster)) refuse("cluster", "cannot share")
  if (control$order == "tree") refuse("order", "must be \"maxmin\" or \"lattice\" for")
  if (nugget_is_noise(observed$family) && !has_noise(cov, observed$noise)) {
    abort_argument("cov", "has a nugget of 0, but the latent engine needs noise in every row.")
  }
  "latent"
}

# Whether the latent engine would be the more accurate at the result of maximise_by().
needs_latent <- function(at, observed, k, threads) {
  isTRUE(if_possible(gains_from_latent(observed, at$scale$cov(at$par), k,
                                       make_settings("cpu", threads))))
}

# Whether a large fit's early estimates already leave most of the variance to the nugget.
is_plainly_noisy <- function(at, observed) {
  length(observed$y) > explored_rows[["few"]] &&
    utils::tail(variance_shares(at$scale$cov(at$par)), 1) > 0.3
}

# Where an argument has sent a fit by another route than it would have taken.
route_notes <- function(at, observed, control, cluster, threads) {
  causes <- response_arguments(control, cluster)
  kept <- at$engine == "response" && control$engine == "auto" && length(causes) > 0
  c(if (kept && needs_latent(at, observed, control$k, threads)) {
    paste0("Because of ", paste(causes, collapse = " and "), " the fit stayed with the response ",
           "engine. Otherwise it would have gone on with the latent one, which is more accurate ",
           "for data as noisy as these.")
  }, if (!is.null(cluster) && !is.null(rival_metrics(at$scale$cov(at$par), observed$space))) {
    paste("On a `cluster` the neighbours are the nearest in one metric. One machine would choose",
          "them for the whole sum or product, and be more accurate.")
  }, if (at$engine == "latent" && control$single) {
    "The latent engine has no single `precision`, so the fit is in double."
  })
}

# Whether every row has some, or may have.
has_noise <- function(cov, noise) {
  !isTRUE(cov$nugget == 0) || (!is.null(noise) && min(noise) > 0)
}

check_family_options <- function(observed, cov, control, cluster) {
  if (!is.null(cluster)) abort_cluster_family(observed$family)
  if (control$method == "reml") {
    abort_argument("method", "must be \"ml\" or \"bayes\" for ",
                   if (is.null(observed$bounds)) "this `family`" else "a censored response",
                   ". The second does what REML would.")
  }
  noisy <- !isTRUE(cov$nugget == 0)
  if (!is.null(observed$family[["zeros"]])) {
    given <- c(noise = !is.null(observed$noise),
               spread = !is.null(observed$spread) || control$local)
    for (name in names(which(given))) {
      abort_argument(name, "does not go with a `family` that has `zeros`. Leave it out.")
    }
  }
  student <- each_family(observed$family, function(own) own$name == "student")
  if (any(student) && (noisy || !is.null(observed$noise))) {
    abort_argument("family", "is Student's t, whose noise is its `dispersion`. Leave out the ",
                   "`nugget` and `noise`.")
  }
  if (!is.null(observed$spread) && !noisy && !sees_field(observed$design)) {
    abort_argument("spread", "has nothing to scale: `cov` is NULL, and the `family` has no nugget.")
  }
}

# Where the nugget is not the noise, one that is left out is 0 unless `start` asks for it.
with_family_nugget <- function(cov, family, start) {
  asked <- if (inherits(start, "gp_fit")) {
    !nugget_is_noise(start$family) && utils::tail(covariance_estimated(start), 1)
  } else {
    !inherits(start, "gp_cov") && "nugget" %in% names(start)
  }
  if (identical(cov$nugget, NA_real_) && !any(each_family(family, nugget_is_noise)) && !asked) {
    cov$nugget <- 0
  }
  cov
}

# What the mode_doubts() of the result of maximise_by() mean.
doubt_notes <- function(at) {
  doubts <- at$doubts
  if (is.null(doubts$skew)) {
    return(NULL)
  }
  c(if (doubts$torn > 0) {
    paste0("Laplace's approximation is poor here: ", format_count(doubts$torn), " of the zeros ",
           "could as well be structural as come from a low field, which raises the likelihood ",
           "falsely and may stall the search. Try `approximation = \"ep\"`, or a hurdle.")
  } else if (is_spurious(at) || doubts$skew > most_skew) {
    paste("Laplace's approximation is poor here, and so are the estimates and predictions: the",
          "rows within a range say little about a field of so large a variance. Try",
          "`approximation = \"ep\"`, or fixing `variance` at a few units.")
  } else if (!is.null(at$least_range)) {
    paste0("The data say too little about the field for Laplace's approximation, which has a ",
           "false maximum at a short range. So the range was kept above ",
           signif(at$least_range, 3),
           " and the smoothness above 0.5, and the variance may be too low. ",
           "`approximation = \"ep\"` has no such maximum.")
  }, if (doubts$poor || doubts$jitter > most_jitter_share) {
    paste("The field is too smooth for the latent engine at this `k`, so its likelihood and errors",
          "are rough. Try a lower `smoothness`, or another `k`.")
  })
}

# A field can take the place of noise whose family does not suit the data. The dispersion then runs
# towards none, and each row's own value decides its prediction.
collapse_note <- function(at) {
  if ("dispersion" %in% at$limits$roles && isTRUE(at$doubts$leverage > most_leverage)) {
    paste("The field has become the noise: it passes through nearly every observation, and the",
          "family's `dispersion` leaves next to none. So the expected values at the fitted rows",
          "are the data themselves. Unless the data have no noise, try another `family`, a fixed",
          "`dispersion`, or a smoother field of fixed `range`.")
  }
}

# Words on the catch_totals(), if they are far apart.
catch_note <- function(catch) {
  ratio <- catch[["fitted"]] / catch[["observed"]]
  if (isTRUE(abs(log(ratio)) > log(most_catch_ratio) &&
               abs(catch[["fitted"]] - catch[["observed"]]) > 2 * catch[["sd"]])) {
    paste0("Over the fitted rows, the expected responses add up to ", signif(ratio, 2), " times ",
           "what was observed (", signif(catch[["fitted"]], 3), " against ",
           signif(catch[["observed"]], 3), "), and totals may be off alike. Their ratios are less ",
           "affected. The `family` may not suit the largest values: try another.")
  }
}

# With rare events, Laplace's approximation can rise far above the likelihood as the field turns
# into noise of a huge variance.
is_spurious <- function(at) {
  isTRUE(at$doubts$excess > max(spurious_excess * length(at$state$result$mode), 3))
}

# From such a maximum `at`, tries `refit_above(least_range)` with ranges that reach ever more sites.
leave_false_maximum <- function(at, refit_above, spacing) {
  for (least in spacing * c(0.5, 2)) {
    roles <- at$limits$roles
    values <- at$scale$natural(at$par)
    narrow <- any(values[roles == "range"] * range_unit(at$scale$cov(at$par)) < least) ||
      any(values[roles == "smoothness"] < 0.5)
    if (is_spurious(at) && narrow) at <- refit_above(least)
  }
  at
}
