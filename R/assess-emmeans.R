# Marginal means of the fit's mean, for the emmeans package. The field averages to 0.

# lintr does not see the generics, which are only suggested.
# nolint start: object_name_linter.

#' @exportS3Method emmeans::recover_data
recover_data.gp_fit <- function(object, data = NULL, params = NULL, ...) {
  fit <- check_fit(object)
  inputs <- input_columns(fit$recipe$mean, fit$recipe$columns)
  if (is.null(data)) data <- c(as.list(fit$model), fit$inputs)
  if (!all(inputs %in% names(data))) {
    return("The fit does not hold the columns of its terms. Give them as `data`.")
  }
  data <- lapply(as.list(data)[inputs], function(x) if (is_clock(x)) x else bare_values(x))
  data <- as_model_frame(data, NULL, .set_row_names(max(vapply(data, NROW, 0L), 2)))
  # emmeans reads from the terms which columns are factors, and from the call any transformation.
  terms <- stats::delete.response(fit$terms)
  constants <- setdiff(all.vars(terms), inputs)
  call <- replace(fit$call, "formula", list(stats::formula(fit)))
  emmeans::recover_data(call, terms, NULL, data = data, params = constants, ...)
}

#' @exportS3Method emmeans::emm_basis
emm_basis.gp_fit <- function(object, trms, xlev, grid, ...) {
  fit <- check_fit(object)
  recipe <- fit$recipe
  inputs <- input_columns(recipe$mean, recipe$columns)
  columns <- column_conformer(fit, new_source(0, NULL, raster = TRUE))(as.list(grid)[inputs])
  values <- mean_values(fit, columns, seq_len(nrow(grid)))
  kept <- !is.na(fit$coefficients)
  # The directions of the coefficients that the data do not determine.
  null_space <- matrix(NA)
  if (!all(kept)) {
    null_space <- diag(length(kept))[, !kept, drop = FALSE]
    null_space[kept, ] <- -alias_matrix(frame_matrix(fit, fit$model), kept)
    null_space <- qr.Q(qr(null_space))
  }
  list(X = frame_matrix(fit, new_frame(fit, values, seq_len(nrow(grid)))), bhat = fit$coefficients,
       nbasis = null_space, V = tcrossprod(fit$beta_root), dffun = function(k, dfargs) Inf,
       dfargs = list(), misc = link_labels(fit$family))
}

# nolint end

link_labels <- function(family) {
  if (family$link == "identity") {
    return(list())
  }
  list(tran = family$link,
       inv.lbl = switch(family$name, binomial = "prob", poisson = "rate", "response"))
}
