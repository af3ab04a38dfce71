# Predictions taken apart into terms, which add up to the linear predictor.

# A named list of a fit's terms. Each has the `effect` that it is, if any, and which of the
# estimated `columns` of the mean are its own.
fit_terms <- function(fit) {
  owners <- coefficient_terms(fit)[!is.na(fit$coefficients)]
  labels <- attr(fit$terms, "term.labels")
  effects <- shown_effects(fit)
  effects <- effects[order(vapply(effects, `[[`, "", "kind") == "field")]
  titles <- vapply(effects, function(own) if (own$kind == "levels") own$term else own$name, "")
  stats::setNames(c(lapply(labels, function(label) list(columns = which(owners == label))),
                    lapply(names(effects), function(name) {
                      list(effect = name, columns = which(owners == name))
                    })), make.unique(c(labels, unname(titles))))
}

# What is taken from the mean's `covariates` and from the `dense` columns, so that terms have a mean
# of 0 over the fitted rows, and the `constant` that makes up for it. Only a model with an intercept
# is centred, and in it no smooth that is multiplied by a variable or has a level of its own.
term_centres <- function(fit, posterior) {
  constrained <- Filter(function(effect) {
    basis <- effect$basis
    basis$by == "NA" && sum(attr(basis, "nCons")) > 0 && is.null(basis$point.con)
  }, effects_of_kind(fit, "smooth"))
  centred <- c("(Intercept)", attr(fit$terms, "term.labels"), names(constrained))
  centre <- function(columns, owners) {
    if (is.null(columns)) numeric() else
      colMeans(in_likelihood(columns, fit)) * (owners %in% centred) * attr(fit$terms, "intercept")
  }
  centres <- list(
    covariates = centre(estimated_columns(fit), coefficient_terms(fit)[!is.na(fit$coefficients)]),
    dense = centre(fitted_effect_design(fit)$dense, column_effects(fit$effects)$dense)
  )
  all <- unlist(centres)
  c(centres, constant = sum(all * posterior$effects()$mean[seq_along(all)]))
}

# The `targets` as they would be if the fit had only one `term`.
term_targets <- function(fit, targets, term, centres) {
  n <- nrow(targets$points)
  covariates <- matrix(0, n, ncol(targets$covariates))
  covariates[, term$columns] <- targets$covariates[, term$columns] -
    rep(centres$covariates[term$columns], each = n)
  design <- targets$design
  if (!is.null(design$dense)) design$dense <- design$dense - rep(centres$dense, each = n)
  replace(targets, c("covariates", "offset", "design"), list(
    covariates, 0, hide_effects(design, fit$effects, setdiff(names(fit$effects), term$effect), n)
  ))
}

# list(names, constant, moments): `moments(targets)` has those of each term, for a fit_predictor().
# The members of an average count in each term as they do in the whole.
term_predictor <- function(predictor, k) {
  members <- Map(function(fit, posterior) {
    list(fit = fit, posterior = posterior, terms = fit_terms(fit),
         centres = term_centres(fit, posterior))
  }, predictor$fits, predictor$members(k))
  names <- unique(unlist(lapply(members, function(member) names(member$terms))))
  constant <- members[[1]]$centres$constant
  moments <- function(targets) {
    targets$offset <- replace(targets$offset, is.infinite(targets$offset), 0)
    limits <- c("", predictor$fits[[1]][["separated"]]$terms)[1 + abs(as.double(targets$level))]
    own <- lapply(members, function(member) member$posterior$retarget(targets))
    each <- function(use) Map(function(member, targets) use(member, targets), members, own)
    shares <- if (length(members) == 1) list(1) else average_shares(
      each(function(member, targets) moments_in_pieces(member$posterior, targets)),
      predictor$fits[[1]]$member_weights
    )
    lapply(names, function(name) {
      term <- average_moments(shares = shares, each(function(member, targets) {
        targets <- term_targets(member$fit, targets, member$terms[[name]], member$centres)
        # The members' constants differ, and the last term takes that up.
        if (name == names[length(names)]) targets$offset <- member$centres$constant - constant
        moments_in_pieces(member$posterior, targets)
      }))
      settled <- which(limits == name)
      term$mean[settled] <- Inf * targets$level[settled]
      term$variance[settled] <- 0
      term
    })
  }
  list(names = as.character(names), constant = constant, moments = moments)
}

# The result of predict(type = "terms"). `request` is as for predict_points().
predict_terms <- function(fit, newdata, mask, outcome, request) {
  layers <- (length(attr(fit$terms, "term.labels")) + length(fit$effects)) * length(outcome$names)
  targets <- open_targets(fit, newdata, mask, function(source) {
    check_map_size(source, layers, request$filename)
    if (is.null(mask)) need_kriging_time(fit, source, request$k, request$how, 1)
  })
  predictor <- fit_predictor(fit, request$how, request$cluster)
  on.exit(predictor$release())
  terms <- term_predictor(predictor, request$k)
  parts <- rep(outcome$names, each = length(terms$names))
  report <- function(block) {
    do.call(cbind, lapply(terms$moments(block), function(moments) {
      report_outcome(outcome, new_predictive(new_family(), moments))
    }))[, order(rep(seq_along(outcome$names), length(terms$names)))]
  }
  result <- if (length(parts) == 0) matrix(0, targets$rows, 0) else
    fill_targets(targets, 1e5, paste0(ifelse(parts == "fit", "", paste0(parts, ".")), terms$names),
                 request$filename, report)
  if (is_grid(newdata)) {
    return(structure(result, constant = terms$constant))
  }
  tables <- lapply(stats::setNames(nm = outcome$names), function(part) {
    table <- result[, parts == part, drop = FALSE]
    dimnames(table) <- list(target_names(fit, newdata), terms$names)
    if (is.null(newdata)) table <- stats::napredict(fit$na.action, table)
    structure(table, constant = if (part != "se.fit") terms$constant)
  })
  if (length(tables) == 1) tables$fit else
    c(tables, list(df = Inf, residual.scale = sqrt(fit$cov$nugget)))
}
