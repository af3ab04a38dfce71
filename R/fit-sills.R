# A fit's matrices of sills: which of their entries are there, and which are estimated. See
# R/op-sills.R for their form.

# The `fit` of several outcomes, whose effects take the matrices of the user's `cov` and of their
# own covariances. Those that are estimated have this `rank`, which is NA for the most.
with_learnt_sills <- function(fit, cov, rank) {
  if (is.null(outcomes_of(fit))) {
    for (own in c(list(cov), Filter(length, lapply(fit$effects, `[[`, "cov")))) {
      check_covariance(own, needs_field = FALSE)
    }
    if (!is.na(rank)) abort_argument("rank", "is for several responses. Leave it out.")
    return(fit)
  }
  names <- outcome_names(fit)
  if (isTRUE(rank > length(names))) {
    abort_argument("rank", "must be at most ", length(names), ", the number of responses.")
  }
  for (name in names(effects_of_kind(fit, "field"))) {
    fit$effects[[name]] <- with_field_sills(fit$effects[[name]], cov, names, rank)
  }
  fit$effects$covariance.outcomes$sills <- list(learn_nugget(fit, cov$nugget, rank))
  check_field_count(fit, rank)
  fit
}

with_field_sills <- function(effect, main, names, rank) {
  cov <- if (is.null(effect[["cov"]])) main else effect$cov
  effect$sills <- Map(function(variance, component) {
    if (is.null(variance) || !kind_of(cov$components[[component]])$summable) {
      abort_argument("cov",
                     "is a table, a function or one of GpGp's, which cannot have a matrix of ",
                     "sills. Use cov_matern() and its relatives.")
    }
    sills <- shaped_sills(outcome_matrix(variance, names, "variance"), component,
                          paste0(component_suffix(cov, component), field_suffix(effect)), rank)
    replace(sills, "loading", list(c(effect$scale, 1)[1]))
  }, component_sills(cov), seq_along(cov$components))
  if (!is.null(effect[["cov"]])) effect[c("cov", "scale")] <- list(unit_covariance(cov), 1)
  effect
}

# A user's `variance` or `nugget`, as a matrix in the order of the outcomes' `names`.
outcome_matrix <- function(x, names, what) {
  count <- length(names)
  if (!is.matrix(x) && isTRUE(x > 0)) {
    abort_argument("cov", "has one number as its `", what, "`, but there are ", count,
                   " responses. Give a matrix, or leave it out to estimate it.")
  }
  if (!is.matrix(x)) x <- matrix(x, count, count)
  if (nrow(x) != count || !(is.null(colnames(x)) || setequal(colnames(x), names))) {
    abort_argument("cov", "has a `", what, "` of ", nrow(x), " rows",
                   if (!is.null(colnames(x))) paste0(" (", format_names(colnames(x)), ")"),
                   ", but the responses are ", format_names(names), ".")
  }
  order <- if (is.null(colnames(x))) seq_len(count) else match(names, colnames(x))
  `dimnames<-`(x[order, order], list(names, names))
}

# The new_sills() of a matrix that is `given`, with NA for what is estimated. It keeps that.
shaped_sills <- function(given, component, suffix, rank = NA) {
  joint <- unname(linked_outcomes(given))
  alone <- setdiff(which(!diag(given) %in% 0), joint)
  free <- anyNA(given[joint, joint])
  most <- if (free || length(joint) == 0) length(joint) else
    sum(eigen(as_correlation(given[joint, joint]), TRUE, only.values = TRUE)$values > 1e-10)
  if (!free && isTRUE(most > rank)) {
    abort_argument("rank", "is ", rank, ", but `cov` gives a matrix of rank ", most, ".")
  }
  names <- colnames(given)
  pairs <- matrix(names[joint][lower_entries(length(joint))], ncol = 2)
  sills <- new_sills(component, suffix, joint, alone, min(most, rank, na.rm = TRUE),
                     sill_names(suffix, names[c(joint, alone)], pairs),
                     c(is.na(diag(given))[c(joint, alone)], rep(free, nrow(pairs))),
                     rep(1, length(names)))
  c(sills, list(given = given))
}

# Only exact Gaussian rows can have correlated noise. If it is left out, a Gaussian outcome has a
# nugget and no other has; and it is correlated where samples show that, unless the `rank` is low.
learn_nugget <- function(fit, nugget, rank) {
  names <- outcome_names(fit)
  given <- outcome_matrix(nugget, names, "nugget")
  noisy <- each_family(fit$family, nugget_is_noise)
  able <- noisy & !each_family(fit$family, is_censored)
  together <- count_together(fit) * outer(able, able)
  cross <- row(given) != col(given)
  if (!is.matrix(nugget)) {
    diag(given)[!noisy] <- 0
    if (isTRUE(rank < length(names))) given[cross] <- 0
  }
  for (own in which(!able & rowSums(cross & given != 0, na.rm = TRUE) > 0)) {
    abort_argument("cov", "has a `nugget` that correlates `", names[own],
                   "` with others, but only Gaussian responses that are not censored can share ",
                   "one. Use 0 there.", column = names[own])
  }
  apart <- rowSums(together * cross) == 0
  given[cross & is.na(given) & outer(apart, apart, "|")] <- 0
  student <- each_family(fit$family, function(own) own$name == "student")
  if (!all(diag(given)[student] %in% 0)) {
    abort_argument("family", "has Student's t, whose noise is its `dispersion`. Give it a ",
                   "`nugget` of 0.")
  }
  sills <- shaped_sills(given, 0, ".nugget")
  if (any(sills$free) && length(sills$joint) > most_fields) abort_full_rank(length(names))
  if (any(is.na(given[cross]))) check_distinct_responses(sample_values(fit, sills$joint))
  sills
}

# For each pair of outcomes, how many samples have both.
count_together <- function(fit) {
  crossprod(!is.na(sample_values(fit, seq_along(outcome_names(fit)))))
}

# The responses of some `outcomes` that count, with a row for each sample.
sample_values <- function(fit, outcomes) {
  effect <- outcomes_of(fit)
  places <- sample_places(effect$sample, replace(effect$index, !has_weight(fit), NA), outcomes)
  matrix(fit$model[[1]][c(places)], nrow(places), dimnames = list(NULL, effect$levels[outcomes]))
}

check_field_count <- function(fit, rank) {
  sills <- utils::head(fit_sills(fit), -1)
  count <- sum(vapply(sills, count_axes, 0))
  if (count > most_fields && is.na(rank)) {
    abort_full_rank(length(outcome_names(fit)), paste0(" They would need ", count, " fields."))
  } else if (count > most_fields) {
    abort_argument("rank", "gives ", count, " fields for the ", length(sills), " components of ",
                   "`cov`, and at most ", most_fields, " can be fitted. Use a lower one.")
  }
}

warn_of_idle_rank <- function(fit, rank) {
  if (!has_field(fit) && isTRUE(rank < length(outcome_names(fit)))) {
    warn("design", "`rank` is a number of shared fields, but the model has none, so the responses ",
         "are independent. For factors that are independent between sites, give `cov` a tiny ",
         "`range`.")
  }
}

abort_full_rank <- function(count, ...) {
  abort_argument("rank", "is needed: ", count, " responses are too many for matrices of full rank.",
                 ..., " At most ", most_fields, " can be fitted. Try `rank = 3`, which gives them ",
                 "a few shared fields.")
}

has_sound_sills <- function(fit) {
  count <- length(outcome_names(fit))
  is_sound <- function(sills) {
    has_shape(sills$values, "double", nrow(sill_entries(sills))) && all(is.finite(sills$values)) &&
      all(c(sills$joint, sills$alone) %in% seq_len(count)) && is_nonnegative(sills$floor, count)
  }
  sills <- fit_sills(fit)
  identical(names(fit$family[["outcomes"]]), outcome_names(fit)) &&
    all(vapply(sills, is_sound, NA)) &&
    length(sills) == (count > 0) * (length(component_fields(fit)) + 1)
}
