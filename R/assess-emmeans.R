# Marginal means of the fit's mean, for the emmeans package. The field averages to 0.

# lintr does not see the generics, which are only suggested.
# nolint start: object_name_linter.

#' @exportS3Method emmeans::recover_data
recover_data.gp_fit <- function(object, data = NULL, params = NULL, outcome = NULL, ...) {
  fit <- check_fit(object)
  shown <- check_outcome(fit, outcome)
  inputs <- covariate_columns(fit)
  if (is.null(data)) data <- c(as.list(fit$model), fit$inputs)
  if (!all(inputs %in% names(data))) {
    return("The fit does not hold the columns of its terms. Give them as `data`.")
  }
  data <- lapply(as.list(data)[inputs], function(x) {
    x <- if (is_clock(x)) x else bare_values(x)
    if (NROW(x) != nrow(fit$model)) x else
      slice_column(x, has_weight(fit) & is_of_outcome(fit, shown))
  })
  data <- as_model_frame(data, NULL, .set_row_names(max(vapply(data, NROW, 0L), 2)))
  # emmeans reads from the terms which columns are factors, and from the call any transformation.
  terms <- stats::delete.response(fit$terms)
  others <- lapply(setdiff(inputs, all.vars(terms)), as.name)
  if (length(others) > 0) {
    terms <- stats::terms(stats::as.formula(call("~", sum_of_terms(c(terms[[2]], others))),
                                            environment(terms)))
  }
  constants <- setdiff(all.vars(terms), inputs)
  formula <- stats::formula(fit)
  formula[[2]] <- shared_response(fit, shown, formula[[2]])
  call <- replace(fit$call, "formula", list(formula))
  emmeans::recover_data(call, terms, NULL, data = data, params = constants, ...)
}

#' @exportS3Method emmeans::emm_basis
emm_basis.gp_fit <- function(object, trms, xlev, grid, part = NULL, outcome = NULL, ...) {
  fit <- with_used_effects(check_fit(object), groups = FALSE)
  predictor <- if (is.null(part)) 1 else match(check_part(fit, part), part_names)
  if (is.na(predictor)) need_one_predictor(fit, "marginal means")
  predictor <- max(predictor, 1, na.rm = TRUE)
  rows <- seq_len(nrow(grid))
  conform <- column_conformer(fit, new_source(0, NULL, raster = TRUE))
  columns <- conform(as.list(grid)[covariate_columns(fit)])
  values <- new_values(fit$recipe, fit$recipe$effects, columns, rows)
  own <- effect_designer(fit)(by_effect(shown_effects(fit), "read", values, rows), nrow(grid))
  covariates <- do.call(diagonal_blocks, by_part(fit, function(part) {
    with_fixed_columns(frame_matrix(part, new_frame(part, mean_values(part, columns, rows), rows)),
                       own$parts[names(part$effects)])
  }))
  estimates <- covariate_estimates(fit, count_dense(own$design))
  kept <- !is.na(estimates$mean)
  # The directions of the coefficients that the data do not determine.
  null_space <- matrix(NA)
  if (!all(kept)) {
    null_space <- diag(length(kept))[, !kept, drop = FALSE]
    null_space[which(!is.na(fit$coefficients)), ] <- -do.call(diagonal_blocks, by_part(
      fit, function(part) {
        alias_matrix(in_likelihood(fitted_matrix(part), part), !is.na(part$coefficients))
      }
    ))
    null_space <- qr.Q(qr(null_space))
  }
  list(X = stacked_part(cbind(covariates, own$design$dense), predictor, count_predictors(fit)),
       bhat = estimates$mean, nbasis = null_space, V = tcrossprod(estimates$root),
       dffun = function(k, dfargs) Inf, dfargs = list(),
       misc = if (is_joint(fit$family)) outcome_labels(fit, check_outcome(fit, outcome)) else
         link_labels(part_fit(fit, predictor)$family))
}

# nolint end

covariate_columns <- function(fit) {
  input_columns(covariate_variables(fit$recipe, fit$effects), fit$recipe$columns)
}

# list(mean, root) of the mean's coefficients and then of so many `dense` columns.
covariate_estimates <- function(fit, dense) {
  if (dense == 0) {
    return(list(mean = fit$coefficients, root = joint_mean_root(fit)))
  }
  estimates <- linear_estimates(fit)
  own <- seq_len(ncol(fit$beta_root))
  root <- take_rows(estimates$root, seq_len(length(own) + dense))
  root[, own] <- root[, own, drop = FALSE] %*% mean_inflation(fit)
  list(mean = c(fit$coefficients, estimates$mean[length(own) + seq_len(dense)]), root = root)
}

# The code from which emmeans reads the transform of the `shown` outcomes, or of the one response
# that was `written`. It has none unless they share one.
shared_response <- function(fit, shown, written) {
  if (has_wide_response(fit)) {
    return(if (has_one_scale(fit, shown)) response_codes(fit)[[shown[1]]] else quote(response))
  }
  if (called_name(written) == "Surv") written[[2]] else written
}

has_one_scale <- function(fit, shown) {
  transforms <- lapply(response_codes(fit)[shown], function(code) {
    if (!is.name(code)) c(replace(transform_of(code), "left", NULL), called_name(code))
  })
  length(unique(link_kinds(fit$family)[shown])) == 1 && length(unique(unname(transforms))) == 1
}

outcome_labels <- function(fit, shown) {
  if (has_one_scale(fit, shown)) link_labels(outcome_families(fit$family)[[shown[1]]]) else
    list(initMesg = paste("Each outcome is on the scale of its own link or transform, whatever the",
                          "`type`. To undo one, name it as `outcome`."))
}

link_labels <- function(family) {
  if (is_box_cox(family)) {
    return(list(tran = expected_tran(family), inv.lbl = "median"))
  }
  if (family$link == "identity") {
    return(list())
  }
  list(tran = if (is.null(response_of(family)$expected)) family$link else expected_tran(family),
       inv.lbl = switch(family$name, binomial = "prob", poisson = "rate", "response"))
}

# As make.link(), for a family whose expected response is not the inverse of its link.
expected_tran <- function(family) {
  link <- link_of(family)
  list(linkfun = function(mu) onto_link(link, mu), linkinv = function(eta) link$expected(eta, 0),
       mu.eta = function(eta) link$moments(eta, 1e-10, 0)$slope, valideta = function(eta) TRUE,
       name = paste(response_of(family)$label, "predictor"))
}
