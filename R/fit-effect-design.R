# Puts the parts of a fit's effects together as a design.

# A new_design() for n rows, from a part for each of the fit's effects. Levels are numbered through
# all the effects, and one that the fit has not seen stays beyond them all.
assemble_design <- function(fit, parts, n) {
  effects <- fit$effects
  has <- function(name) !vapply(parts, function(part) is.null(part[[name]]), NA)
  columns <- function(pieces) if (length(pieces) > 0) do.call(cbind, unname(pieces))
  penalties <- by_effect(effects, "penalties")
  counts <- vapply(penalties, nrow, 0L)
  levels <- which(has("index"))
  indices <- Map(function(part, count, before, term) {
    matrix(as.integer(ifelse(part$index <= count, before + part$index,
                             sum(counts) + (part$index - count - 1L) * length(levels) + term)), n,
           NCOL(part$index))
  }, parts[levels], counts[levels], (cumsum(counts) - counts)[levels], seq_along(levels))
  loadings <- unname(lapply(parts[has("loading")], `[[`, "loading"))
  predictors <- count_predictors(fit)
  design <- new_design(
    loadings = if (!identical(loadings, list(1)) || predictors > 1) {
      Reduce(cbind, lapply(loadings, function(own) {
        take_rows(own, rep_len(seq_len(NROW(own)), n))
      }), matrix(0, n, 0))
    },
    dense = columns(lapply(parts[has("dense")], `[[`, "dense")), indices = columns(indices),
    values = columns(lapply(parts[levels], function(part) unname(part$values))),
    penalties = `colnames<-`(do.call(diagonal_blocks, unname(penalties)),
                             names(variances_of_effects(effects))),
    level_variances = which(rep(unname(has("index")), vapply(penalties, ncol, 0L))),
    mixing = mixing_entries(effects[levels]),
    components = engine_components(fit), sills = fit_sills(fit), scales = outcomes_of(fit)$scales,
    outcome = parts[["covariance.outcomes"]]$outcome, sample = parts[["covariance.outcomes"]]$sample
  )
  if (predictors == 1) design else stack_design(design, effects, parts, predictors)
}

# Each of so many `predictors` sees only its own `effects`.
stack_design <- function(design, effects, parts, predictors) {
  owners <- column_effects(effects, parts)
  for (name in c("loadings", "dense", "values")) {
    own <- vapply(effects[owners[[name]]], effect_predictor, 0L)
    design[name] <- list(if (!is.null(design[[name]])) {
      stack_parts(lapply(seq_len(predictors), function(predictor) {
        design[[name]] * rep(own == predictor, each = nrow(design[[name]]))
      }))
    })
  }
  design["indices"] <- list(do.call(rbind, rep(list(design$indices), predictors)))
  replace(design, "predictors", predictors)
}

fitted_effect_design <- function(fit) {
  assemble_design(fit, effect_parts(fit$effects), nrow(fit$model))
}

# The columns of the mean, and then the `fixed` ones of some parts.
with_fixed_columns <- function(covariates, parts) {
  covariates <- crossed_columns(covariates, parts[["covariance.outcomes"]])
  fixed <- Filter(length, lapply(unname(parts), `[[`, "fixed"))
  if (length(fixed) == 0) covariates else do.call(cbind, c(list(covariates), fixed))
}

# For the `fixed` columns and for those of a design, the name of the effect that each is from.
column_effects <- function(effects, parts = by_effect(effects, "fitted_part")) {
  owners <- function(name) {
    rep(as.character(names(effects)), vapply(parts, function(part) {
      if (is.null(part[[name]])) 0L else NCOL(part[[name]])
    }, 0L))
  }
  lapply(c(fixed = "fixed", loadings = "loading", dense = "dense", values = "index"), owners)
}

# A `design` of n rows, in which they see nothing of the effects that are `hidden`, by name.
hide_effects <- function(design, effects, hidden, n) {
  owners <- column_effects(effects)
  for (name in c("loadings", "dense", "values")) {
    own <- owners[[name]] %in% hidden
    if (!any(own)) next
    if (is.null(design[[name]])) design[[name]] <- matrix(1, n, 1)
    design[[name]][, own] <- 0
  }
  design
}

# A function of the effects' `inputs` in n rows, by their names, which gives list(design, parts).
# Those that the fit marks as `hidden` need none. A level that the fit has not seen keeps its number
# from one call to the next.
effect_designer <- function(fit) {
  designers <- by_effect(fit$effects, "designer")
  function(inputs, n) {
    parts <- Map(function(effect, name) {
      if (name %in% fit[["hidden"]]) {
        lapply(effect_entry(effect$kind)$fitted_part(effect), slice_column, rep(1L, n))
      } else {
        designers[[name]](inputs[[name]])
      }
    }, fit$effects, as.character(names(fit$effects)))
    parts <- seen_by_outcomes(parts, fit$effects)
    design <- assemble_design(fit, parts, n)
    list(design = hide_effects(design, fit$effects, fit[["hidden"]], n), parts = parts)
  }
}

# A function from the targets of another fit of the same formula to this one's, whose levels, bases
# and fields may differ.
retargeter <- function(fit) {
  design <- effect_designer(fit)
  terms <- coefficient_terms(fit)
  estimated <- !is.na(fit$coefficients)
  function(targets) {
    n <- nrow(targets$points)
    own <- design(targets$inputs, n)
    for (name in intersect(names(fit$effects), terms[estimated])) {
      rows <- n * (effect_predictor(fit$effects[[name]]) - 1) + seq_len(n)
      targets$covariates[rows, terms[estimated] == name] <-
        own$parts[[name]]$fixed[, estimated[terms == name]]
    }
    replace(targets, "design", list(own$design))
  }
}
