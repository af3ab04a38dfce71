# The formula of each part of a model, and what is learnt from it.

# For each part, its split_formula() with the mean_terms(), and its `formula`, `cov` and `argument`.
# `request` is as for read_model().
formula_parts <- function(request, cov, frame) {
  parts <- c(list(list(formula = request$formula, cov = cov, argument = "formula")),
             if (!is.null(request$zero)) list(c(request$zero, argument = "zero_formula")))
  lapply(parts, function(part) {
    own <- as_argument(part$argument, split_formula(part$formula, frame))
    if (isTRUE(part[["follows"]])) attr(own$terms, "offset") <- NULL
    own$terms <- as_argument(part$argument, mean_terms(own$terms, frame))
    c(part, own)
  })
}

# Errors of the `formula` in this code are those of the argument `name`.
as_argument <- function(name, code) {
  withCallingHandlers(code, graphgp_error_argument = function(error) {
    if (name != "formula" && identical(error$argument, "formula")) {
      error$message <- sub("`formula`", paste0("`", name, "`"), error$message, fixed = TRUE)
      stop(replace(error, "argument", name))
    }
  })
}

# The effects of all the `parts`, from the fitted `values` of their variables. Each is learnt from
# the rows that count in its own part. If there are `outcomes` that have their own coefficients,
# each has its own of all but the fields.
learn_parts <- function(parts, values, response, request, rows, outcomes) {
  ordered_effects(do.call(c, lapply(seq_along(parts), function(predictor) {
    part <- parts[[predictor]]
    if (length(parts) > 1) {
      response["weights"] <- list(part_weights(request$family, response$y, response[["weights"]],
                                               part_names[predictor]))
    }
    learn <- function(plans, own = TRUE, cov = part$cov) {
      as_argument(part$argument, learn_effects(plans, values, predictor = predictor, list(
        rows = rows, counted = which(rep_len(row_weights(response) > 0 & own, length(rows))),
        cov = cov, knots = request$knots, intercept = attr(part$terms, "intercept") == 1
      )))
    }
    if (!isTRUE(outcomes$crossed)) {
      return(learn(part$plans))
    }
    noisy <- each_family(response$family, nugget_is_noise)
    c(learn(part$plans["field"]), unlist(recursive = FALSE, lapply(seq_along(noisy), function(own) {
      effects <- learn(part$plans[names(part$plans) != "field"], outcomes$index == own,
                       if (noisy[own]) part$cov else replace(part$cov, "nugget", 0))
      lapply(effects, in_outcome, own, outcomes$levels[own])
    })))
  })))
}

# What a fit keeps of its zero `part`, whose variables have these `values`. Its response is
# presence.
zero_part <- function(part, model, values, frame) {
  terms <- structure(part$terms,
                     .Environment = environment(lean_formula(part$formula, names(frame))))
  presence <- stats::setNames(list((model[[1]] > 0) + 0), names(model)[1])
  list(terms = terms, model = as_model_frame(c(presence, values), terms, attr(model, "row.names")),
       effect_terms = part$codes, follows = part$follows)
}
