# Predictions with a column for each term, each part or each varying coefficient.

# list(names, constant, moments): `moments(targets)` has those of each term of the `type`, for a
# fit_predictor(). The members of an average count in each term as they do in the whole.
term_predictor <- function(predictor, type, k) {
  members <- Map(function(fit, posterior) {
    list(fit = fit, posterior = limited_posterior(posterior), terms = term_listers[[type]](fit),
         centres = term_centres(fit, posterior))
  }, predictor$fits, predictor$members(k))
  first <- members[[1]]
  names <- unique(unlist(lapply(members, function(member) names(member$terms))))
  constant <- first$centres$constant
  moments <- function(targets) {
    if (type != "parts") targets$offset <- replace(targets$offset, is.infinite(targets$offset), 0)
    own <- lapply(members, function(member) member$posterior$retarget(targets))
    each <- function(use) Map(function(member, targets) use(member, targets), members, own)
    shares <- if (length(members) == 1) list(1) else average_shares(
      each(function(member, targets) moments_in_pieces(member$posterior, targets)),
      first$fit$member_weights
    )
    lapply(names, function(name) {
      term <- average_moments(shares = shares, each(function(member, targets) {
        targets <- term_targets(member$fit, targets, member$terms[[name]], member$centres)
        # The members' constants differ, and the last term takes that up.
        if (type == "terms" && name == names[length(names)]) {
          targets$offset <- sum(member$centres$constant - constant)
        }
        moments_in_pieces(member$posterior, targets)
      }))
      with_term_limits(term, first$fit, first$terms[[name]], targets)
    })
  }
  list(names = as.character(names), moments = moments,
       constant = if (type == "terms") shown_constants(first$fit, constant))
}

# They have names if there are several.
shown_constants <- function(fit, constant) {
  names(constant) <- if (is_joint(fit$family)) outcome_names(fit) else
    part_names[seq_along(constant)]
  shown <- if (!is_joint(fit$family)) constant[shown_predictors(fit)] else
    if (is.null(fit[["shown_outcomes"]])) constant else constant[fit$shown_outcomes]
  if (length(shown) > 1) shown else unname(shown)
}

# The `moments` of a term, which are infinite at targets in one of its separated levels.
with_term_limits <- function(moments, fit, term, targets) {
  if (is.null(term[["label"]])) {
    return(moments)
  }
  level <- stacked_part(as.double(targets$level), term$predictor, targets$design$predictors)
  settled <- which(c("", part_fit(fit, term$predictor)[["separated"]]$terms)[1 + abs(level)] ==
                     term$label)
  moments$mean[settled] <- Inf * level[settled]
  moments$variance[settled] <- 0
  moments
}

# As open_targets() for coefficients, which need only the sites. Their covariates are a fitted
# row's.
open_sites <- function(fit, newdata, ...) {
  if (!any(vapply(fit$effects, is_coefficient, NA))) {
    abort_argument("type", "is \"coefficients\", but the formula has no varying() term. For the ",
                   "fixed ones, use coef().")
  }
  if (is.null(newdata)) {
    return(open_targets(fit, NULL, ...))
  }
  source <- open_targets(without_covariates(fit, spread = TRUE), newdata, ...)
  fitted <- slice_targets(all_fitted_targets(fit), likelihood_rows(fit)[1])
  read <- source$read
  replace(source, "read", list(function(rows) {
    block <- read(rows)
    own <- if (length(block$kept) > 0) slice_targets(fitted, rep(1, length(block$kept)))
    if (!is.null(own) && is_joint(fit$family)) {
      own <- stack_outcomes(lapply(fit$shown_outcomes, function(outcome) {
        own$design[c("outcome", "sample")] <- list(0L * block$kept + outcome, NA * block$kept)
        c(own, list(open = logical(length(block$kept))))
      }))
    }
    names <- setdiff(names(own), c("points", "spread"))
    replace(block, names, own[names])
  }))
}

# The result of predict() for a `type` of the term_listers. `request` is as for predict_points().
predict_terms <- function(fit, type, newdata, mask, quantity, request) {
  layers <- length(suppressWarnings(term_listers[[type]](fit))) * length(quantity$names) *
    count_shown(fit)
  open <- if (type == "coefficients") open_sites else open_targets
  targets <- open(fit, newdata, mask, function(source) {
    check_map_size(source, layers, request$filename)
    if (is.null(mask)) need_kriging_time(fit, source, request$k, request$how, 1)
  })
  predictor <- fit_predictor(fit, request$how, request$cluster)
  on.exit(predictor$release())
  members <- warning_once(lapply(predictor$parts(), term_predictor, type, request$k))
  weights <- mixture_weights(fit)
  terms <- members[[1]]
  if (type == "terms") terms$constant <- weighted_total(lapply(members, `[[`, "constant"), weights)
  names <- outcome_columns(fit, terms$names)
  parts <- rep(quantity$names, each = length(names))
  report <- function(block) {
    each <- lapply(members, function(member) member$moments(block))
    do.call(cbind, lapply(seq_along(terms$names), function(term) {
      predictives <- lapply(each, function(own) new_predictive(new_family(), own[[term]]))
      report_quantity(quantity, predictives, weights)
    }))[, order(rep(seq_along(quantity$names), length(terms$names))), drop = FALSE]
  }
  result <- if (length(parts) == 0) matrix(0, targets$rows, 0) else
    fill_targets(targets, 1e5, paste0(ifelse(parts == "fit", "", paste0(parts, ".")), names),
                 request$filename, for_each_outcome(fit, report))
  if (is_grid(newdata)) {
    return(structure(result, constant = terms$constant))
  }
  tables <- lapply(stats::setNames(nm = quantity$names), function(part) {
    table <- result[, parts == part, drop = FALSE]
    dimnames(table) <- list(target_names(fit, newdata), names)
    if (is.null(newdata)) table <- stats::napredict(fit$na.action, table)
    structure(table, constant = if (part != "se.fit") terms$constant)
  })
  if (length(tables) == 1) tables$fit else
    c(tables, list(df = Inf, residual.scale = nugget_deviations(fit)))
}
