# The terms that a linear predictor can be taken apart into, and the targets that show one alone.

# Each of these gives a named list of what a `type` of prediction shows of a fit. A term has its
# `predictor`; the `effects` that it is, if any; and which of the estimated `columns` of the mean
# are its own. Of a term of the mean it has the `label`.
term_listers <- list(
  terms = function(fit) {
    owners <- coefficient_terms(fit)[!is.na(fit$coefficients)]
    terms <- lapply(shown_predictors(fit), function(predictor) {
      labels <- attr(part_fit(fit, predictor)$terms, "term.labels")
      copies <- term_effects(fit, predictor)
      suffix <- part_suffixes[predictor]
      term <- function(own, ...) list(predictor = predictor, columns = which(owners %in% own), ...)
      c(stats::setNames(lapply(labels, function(label) term(paste0(label, suffix), label = label)),
                        sprintf("%s%s", labels, suffix)),
        lapply(copies, function(names) term(names, effects = names)))
    })
    with_shown_names(do.call(c, terms), fit)
  },
  parts = function(fit) {
    lapply(c(amount = 1, zero = 2), function(predictor) list(predictor = predictor, whole = TRUE))
  },
  coefficients = function(fit) {
    shown <- vapply(fit$effects, effect_predictor, 0L) %in% shown_predictors(fit)
    effects <- Filter(is_coefficient, fit$effects[shown])
    with_shown_names(stats::setNames(Map(varying_term, names(effects), list(fit)),
                                     substring(vapply(effects, field_suffix, ""), 2)), fit)
  }
)

# The names of the effects of each term of one `predictor`, by its title, with the fields last. The
# outcomes' copies of an effect are one term.
term_effects <- function(fit, predictor) {
  shown <- fit[["shown_outcomes"]]
  effects <- Filter(function(own) {
    effect_predictor(own) == predictor && own$kind != "outcomes" &&
      (is.null(shown) || all(own[["outcome"]] %in% shown))
  }, shown_effects(fit))
  effects <- effects[order(vapply(effects, `[[`, "", "kind") == "field")]
  shared <- function(name, own) substr(name, 1, nchar(name) - sum(nchar(own[["suffix"]])))
  keys <- as.character(unlist(Map(shared, names(effects), effects)))
  titles <- vapply(effects[!duplicated(keys)], function(own) {
    if (own$kind == "levels") term_title(own) else shared(own$name, own)
  }, "")
  stats::setNames(split(as.character(names(effects)), factor(keys, unique(keys))), titles)
}

shown_predictors <- function(fit) {
  if (is.null(fit[["summed"]])) seq_len(count_predictors(fit)) else fit$summed
}

# The zero part's terms need no suffix if they are alone.
with_shown_names <- function(terms, fit) {
  names <- as.character(names(terms))
  if (identical(fit[["summed"]], 2L)) names <- sub("[.]zero$", "", names)
  stats::setNames(as.list(terms), make.unique(names))
}

# A varying coefficient, as a term with the `covariates` and the `loading` that a unit of its
# covariate adds, or that its level has. The first have a row for each outcome.
varying_term <- function(name, fit) {
  effect <- fit$effects[[name]]
  predictor <- effect_predictor(effect)
  covariates <- matrix(0, length(outcome_families(fit$family)), length(fit$coefficients))
  for (outcome in seq_len(nrow(covariates))) {
    covariates[outcome, coefficient_predictors(fit) == predictor] <-
      fixed_slopes(part_fit(fit, predictor), effect, is_of_outcome(fit, outcome))
  }
  list(predictor = predictor, effects = name, loading = (!name %in% fit[["hidden"]]) / effect$scale,
       covariates = covariates[, !is.na(fit$coefficients), drop = FALSE])
}

# What each coefficient of a `fit` of one part adds to a varying one in some `rows`. For a number,
# those are the terms that are straight lines in it, however they are written.
fixed_slopes <- function(fit, effect, rows) {
  columns <- take_rows(fitted_matrix(fit), rows)
  x <- field_inputs(effect, effect$input)$loading[rows]
  owners <- coefficient_terms(fit)
  if (is.factor(effect$input)) {
    same <- vapply(term_levels(fit), function(levels) {
      nlevels(droplevels(interaction(levels, effect$input))) == nlevels(effect$input) &&
        nlevels(droplevels(levels)) == nlevels(effect$input)
    }, NA)
    slopes <- columns[which.max(x), ] * (owners %in% names(which(same)))
    found <- any(same)
  } else {
    centred <- sweep(columns, 2, colMeans(columns))
    x <- x - mean(x)
    slopes <- c(crossprod(centred, x)) / sum(x^2)
    straight <- colSums((centred - outer(x, slopes))^2) <= 1e-14 * colSums(centred^2)
    slopes <- slopes * (!owners %in% c(owners[!straight], names(fit$effects)))
    found <- any(slopes != 0)
  }
  if (!found) warn_of_other_terms(fit, effect)
  slopes
}

warn_of_other_terms <- function(fit, effect) {
  recipe <- fit$recipe
  inputs <- function(labels) {
    variables <- c(recipe$mean, recipe$effects)
    input_columns(variables[variable_labels(variables) %in% labels], recipe$columns)
  }
  others <- c(variable_labels(recipe$mean), unlist(lapply(effects_of_kind(fit, "smooth"), `[[`,
                                                          "variables")))
  shared <- intersect(inputs(effect$variables), inputs(others))
  if (length(shared) > 0) {
    warn("design", "The coefficient of `", effect$term, "` is its field alone. Other terms have ",
         format_names(shared), " too, but none is a plain slope in it.", column = shared)
  }
}

# What is taken from the mean's `covariates` and from the `dense` columns, so that terms have a mean
# of 0 over the fitted rows, and for each predictor the `constant` that makes up for it. Only a
# model with an intercept is centred, and in it no smooth that is multiplied by a variable or has a
# level of its own. The first two have a row for each outcome, which then has its own constant.
term_centres <- function(fit, posterior) {
  free <- names(Filter(function(effect) {
    basis <- effect$basis
    basis$by != "NA" || sum(attr(basis, "nCons")) == 0 || !is.null(basis$point.con)
  }, effects_of_kind(fit, "smooth")))
  intercepts <- unlist(by_part(fit, function(part) attr(part$terms, "intercept")))
  estimated <- !is.na(fit$coefficients)
  dense <- column_effects(fit$effects)$dense
  predictors <- list(coefficient_predictors(fit)[estimated],
                     vapply(fit$effects[dense], effect_predictor, 0L))
  count <- length(outcome_families(fit$family))
  outcome <- in_likelihood(c(row_outcomes(fit), if (count == 1) rep(1L, nrow(fit$model))), fit)
  centres <- Map(function(columns, owners, predictors) {
    if (is.null(columns)) matrix(0, count, 0) else
      group_sums(in_likelihood(columns, fit),
                 rep(outcome, length(intercepts))) / tabulate(outcome) *
        rep((!owners %in% free) * intercepts[predictors], each = count)
  }, list(covariates = estimated_columns(fit), dense = fitted_effect_design(fit)$dense),
  list(coefficient_terms(fit)[estimated], dense), predictors)
  owners <- outer(unlist(predictors), seq_along(intercepts), "==")
  c(centres, list(constant = c(do.call(cbind, centres) %*%
                                 (posterior$effects()$mean[seq_len(nrow(owners))] * owners))))
}

# The `targets` as they would be if the fit had only one `term`.
term_targets <- function(fit, targets, term, centres) {
  if (targets$design$predictors > 1) targets <- with_summed_predictors(targets, term$predictor)
  if (isTRUE(term[["whole"]])) {
    return(targets)
  }
  n <- nrow(targets$points)
  covariates <- matrix(0, n, ncol(targets$covariates))
  design <- targets$design
  of_rows <- function(x) take_rows(x, if (is.null(design$outcome)) rep(1, n) else design$outcome)
  if (!is.null(term[["covariates"]])) covariates[] <- of_rows(term$covariates)
  covariates[, term$columns] <- targets$covariates[, term$columns] -
    of_rows(centres$covariates)[, term$columns]
  if (!is.null(design$dense)) design$dense <- design$dense - of_rows(centres$dense)
  if (!is.null(term[["loading"]])) design$loadings[] <- term$loading
  replace(targets, c("covariates", "offset", "design"), list(
    covariates, 0, hide_effects(design, fit$effects, setdiff(names(fit$effects), term$effects), n)
  ))
}
