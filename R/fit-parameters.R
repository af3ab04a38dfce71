# A fit's table of `parameters`, and their joint covariance `vcov`.
#
# The table has a row for each of the flat_values(), with the `block` that coef() finds it in, its
# `label` there, and whether it was `estimated` and `logged`. The mean has rows only if its errors
# are correlated with the others'. They are for z, where its error is `beta_root` times z, which
# keeps the digits of nearly collinear covariates.

estimate_blocks <- c("mean", "zero", "covariance", "family", "groups", "smooths", "spread")

# The coefficients of each predictor. In the table they are all the "mean".
mean_blocks <- c("mean", "zero")

# A named vector for each block.
block_estimates <- function(fit) {
  blocks <- effect_blocks(fit$effects)
  of_effects <- function(block) effect_estimates(fit$effects[blocks == block])
  zero <- coefficient_predictors(fit) == 2
  cov <- fields_covariance(fit, scaled = FALSE)
  list(mean = fit$coefficients[!zero], zero = if (any(zero)) fit$coefficients[zero] else numeric(),
       covariance = c(parameter_vector(cov)[!are_units(fit, cov)], stated_sills(fit_sills(fit))),
       family = fit$family$parameters, groups = of_effects("groups"),
       smooths = of_effects("smooths"), spread = c(fit[["spread"]]$coefficients, numeric()))
}

# With several outcomes, the variances of the fields' covariance `cov` are 1 and its nugget is 0.
# Their rows are in a block that users do not see.
are_units <- function(fit, cov = fields_covariance(fit)) {
  parameter_roles(cov) %in% c("variance", "nugget") & is_joint(fit$family)
}

estimates_table <- function(fit, estimated, logged, with_mean = !is_quadratic(fit$family)) {
  order <- c("covariance", "family", setdiff(effect_blocks(fit$effects), "covariance"), "sills",
             "spread", if (with_mean) "mean")
  estimates <- replace(block_estimates(fit), c("mean", "family", "covariance", "sills"), list(
    fit$coefficients, untransformed_family(fit$family)$parameters,
    parameter_vector(fields_covariance(fit)), sill_values(fit_sills(fit))
  ))
  labels <- lapply(estimates[order], function(x) names(x)[!is.na(x)])
  blocks <- rep(sub("sills", "covariance", order), lengths(labels))
  data.frame(block = replace(blocks, which(are_units(fit)), "unit"),
             label = as.character(unlist(labels)), estimated = estimated, logged = logged,
             row.names = NULL)
}

# For each parameter of the fields_covariance(), whether it was estimated.
covariance_estimated <- function(fit) {
  fit$parameters$estimated[seq_along(parameter_vector(fields_covariance(fit)))]
}

# A column of the table, for one block.
block_column <- function(fit, block, column = "estimated") {
  fit$parameters[[column]][fit$parameters$block == block]
}

# A root of the covariance of z.
mean_inflation <- function(fit) {
  own <- fit$parameters$block == "mean"
  if (any(own)) t(chol.default(fit$vcov[own, own])) else diag(ncol(fit$beta_root))
}

# A root of the coefficients' covariance that allows for the other parameters.
joint_mean_root <- function(fit) {
  if (any(fit$parameters$block == "mean")) fit$beta_root %*% mean_inflation(fit) else fit$beta_root
}

# That of the estimates in some `blocks`, with NA for those that have none.
block_vcov <- function(fit, blocks) {
  estimates <- block_estimates(fit)[blocks]
  known <- !is.na(unlist(estimates, use.names = FALSE))
  of_mean <- rep(blocks %in% mean_blocks, lengths(estimates))[known]
  own <- mean_blocks[coefficient_predictors(fit)[!is.na(fit$coefficients)]] %in% blocks
  others <- unlist(lapply(setdiff(blocks, mean_blocks), function(block) {
    which(fit$parameters$block == block)
  }))
  joint <- matrix(0, sum(known), sum(known))
  joint[!of_mean, !of_mean] <- (fit$vcov[others, others] + t(fit$vcov[others, others])) / 2
  if (any(of_mean)) {
    joint[of_mean, of_mean] <- tcrossprod(take_rows(joint_mean_root(fit), own))
    z <- fit$parameters$block == "mean"
    joint[of_mean, !of_mean] <- if (!any(z)) rep(0 * diag(fit$vcov)[others], each = sum(own)) else
      take_rows(fit$beta_root, own) %*% fit$vcov[z, others, drop = FALSE]
    joint[!of_mean, of_mean] <- t(joint[of_mean, !of_mean])
  }
  vcov <- matrix(NA_real_, length(known), length(known))
  vcov[known, known] <- joint
  vcov
}
