# A posterior whose predictions are another's, moved and scaled target by target.

# `view(targets)` gives a list of the `targets` to ask the `plain` posterior about; the `gain` and
# `shift` of their means; the `scale` of their errors; and their `nugget`. By default the gain is 1,
# the shift is 0, and the nugget's noise is scaled like the errors.
viewed_posterior <- function(plain, view) {
  seen <- function(targets) {
    own <- view(targets)
    fields <- list(gain = 1, shift = 0, scale = 1)
    c(own[c("targets", "nugget")[c(TRUE, !is.null(own$nugget))]],
      lapply(replace(fields, names(own), own)[names(fields)], function(x) {
        unstacked(rep_len(x, nrow(targets$covariates)), targets$design$predictors)
      }))
  }
  # `rows` are those of the view that the `moments` are for.
  convert <- function(moments, own, rows = TRUE) {
    own <- slice_columns(own[names(own) != "targets"], rows)
    squares <- outer_blocks(NCOL(own$scale), cbind(c(own$scale)))
    list(mean = own$gain * moments$mean + own$shift, variance = squares * moments$variance,
         nugget = if (is.null(own$nugget)) block_entry(squares, 1, 1) * moments$nugget else
           own$nugget)
  }
  changes <- list(
    moments = function(targets, ...) {
      own <- seen(targets)
      convert(plain$moments(own$targets, ...), own)
    },
    draws = function(targets, ...) {
      own <- seen(targets)
      draws <- plain$draws(own$targets, ...)
      c(convert(c(draws, variance = 0), own)[c("mean", "nugget")],
        list(errors = c(own$scale) * draws$errors))
    },
    sums = function(targets, request) {
      own <- seen(targets)
      describe <- request$describe
      weights <- seq_len(targets$design$predictors)
      request$describe <- function(moments, rows) {
        cells <- describe(convert(moments, own, rows), rows)
        cbind(slice_column(own$scale, rows) * cells[, weights], cells)
      }
      sums <- plain$sums(own$targets, request)
      replace(sums, "cells", list(sums$cells[, -weights, drop = FALSE]))
    }
  )
  replace(plain, names(changes), changes)
}

# Takes targets whose offset is infinite as known to be there.
limited_posterior <- function(plain) {
  limited <- viewed_posterior(plain, function(targets) {
    open <- is.finite(targets$offset)
    list(targets = replace(targets, "offset", list(replace(targets$offset, !open, 0))),
         shift = replace(targets$offset, open, 0), scale = as.double(open))
  })
  for_either <- function(name) {
    function(targets, ...) {
      (if (all(is.finite(targets$offset))) plain else limited)[[name]](targets, ...)
    }
  }
  questions <- c("moments", "draws", "sums")
  replace(plain, questions, lapply(questions, for_either))
}

# The `moments` of some targets, a piece at a time.
moments_in_pieces <- function(posterior, targets) {
  parts <- lapply(tiles(nrow(targets$points), posterior$piece), function(rows) {
    moments <- posterior$moments(slice_targets(targets, rows))
    replace(moments, "nugget", list(rep_len(moments$nugget, length(rows))))
  })
  join_moments(parts)
}

join_moments <- function(parts) {
  do.call(Map, c(list(function(...) stack_parts(list(...))), parts))
}

# How much each of several models counts at each target, from their `moments`: its `weight` over its
# variance, so that a model of the large scales has little say beside the data.
average_shares <- function(moments, weights) {
  totals <- lapply(moments, function(own) pmax(own$variance + own$nugget, 1e-300))
  least <- do.call(pmin, totals)
  shares <- Map(function(total, weight) weight * least / total, totals, weights)
  lapply(shares, `/`, Reduce(`+`, shares))
}

# Means and standard deviations are averaged, of the field and of a new observation.
average_moments <- function(moments, weights, shares = average_shares(moments, weights)) {
  mean_of <- function(part) Reduce(`+`, Map(`*`, lapply(moments, part), shares))
  variance <- mean_of(function(own) sqrt(own$variance))^2
  list(mean = mean_of(function(own) own$mean), variance = variance,
       nugget = pmax(mean_of(function(own) sqrt(own$variance + own$nugget))^2 - variance, 0))
}

# Of several `posteriors`, each of which has `retarget(targets)` to make the first's targets its
# own. Its errors are those of the first, scaled.
average_posterior <- function(posteriors, weights) {
  all_moments <- function(targets) {
    lapply(posteriors, function(own) moments_in_pieces(own, own$retarget(targets)))
  }
  average <- viewed_posterior(posteriors[[1]], function(targets) {
    moments <- all_moments(targets)
    own <- average_moments(moments, weights)
    list(targets = targets, shift = own$mean - moments[[1]]$mean, nugget = own$nugget,
         scale = sqrt(own$variance / pmax(moments[[1]]$variance, 1e-12 * own$variance, 1e-300)))
  })
  replace(average, "moments",
          list(function(targets, ...) average_moments(all_moments(targets), weights)))
}
