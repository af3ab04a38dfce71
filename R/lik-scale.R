# The scale on which free parameters are estimated.
#
# Most are logged. Free ranges and angles together become the entries of the symmetric matrix
# S = R' diag(log(range)) R: the diagonal for the ranges, the rest for the angles. Unlike an angle,
# these have an effect at equal ranges and never wrap around.
#
# A positive rho is searched for as the logarithm of its range in steps, which no unit of time can
# distort. One that may be negative has log((1 + rho) / (1 - rho)), which near 1 is much the same.

rho_scales <- list(
  rho = list(par = function(rho) -log(-log(rho)), value = function(par) exp(-exp(-par)),
             slope = function(rho) -rho * log(rho)),
  signed_rho = list(par = function(rho) 2 * atanh(rho), value = function(par) tanh(par / 2),
                    slope = function(rho) (1 - rho^2) / 2)
)

# `otherwise`, but with one function of the rho_scales applied to each rho among some `x`.
on_rho_scales <- function(x, roles, way, otherwise = x) {
  for (own in which(roles %in% rho_roles)) {
    otherwise[own] <- rho_scales[[roles[own]]][[way]](x[own])
  }
  otherwise
}

# The ends of an interval that `reach`es so far from a rho, taken on its own scale.
rho_interval <- function(rho, reach, role) {
  scale <- rho_scales[[role]]
  scale$value(scale$par(rho) + reach / scale$slope(rho))
}

matrix_entries <- function(matrix) {
  c(diag(matrix), matrix[upper.tri(matrix)])
}

symmetric_matrix <- function(entries) {
  dimension <- if (length(entries) == 3) 2 else 3
  matrix <- diag(entries[seq_len(dimension)] / 2)
  matrix[upper.tri(matrix)] <- entries[-seq_len(dimension)]
  matrix + t(matrix)
}

split_metric <- function(values) {
  ranges <- seq_len(if (length(values) == 3) 2 else 3)
  list(range = values[ranges], rotation = rotation_matrix(values[-ranges]))
}

log_metric <- function(values) {
  metric <- split_metric(values)
  matrix_entries(crossprod(metric$rotation, log(metric$range) * metric$rotation))
}

# The ranges, longest first, and then the angles.
ranges_and_angles <- function(entries) {
  parts <- eigen(symmetric_matrix(entries), symmetric = TRUE)
  c(exp(parts$values), rotation_angles(t(parts$vectors)))
}

# The derivatives of the ranges and the shears of metric_forms(), a column for each entry of S. The
# factor sinh(x) / x comes from differentiating the exponential of a matrix.
metric_jacobian <- function(values) {
  metric <- split_metric(values)
  gaps <- outer(log(metric$range), log(metric$range), "-")
  factors <- ifelse(gaps == 0, 1, sinh(gaps) / gaps)
  diag(factors) <- metric$range
  apply(diag(length(values)), 2, function(change) {
    matrix_entries(factors * metric$rotation %*% symmetric_matrix(change) %*% t(metric$rotation))
  })
}

# For each component, the places among the free parameters of its ranges and angles if it has
# angles and all are free, and otherwise NULL.
free_metrics <- function(table) {
  roles <- table$role
  cov <- table_covariance(table)
  Map(function(component, own) {
    own <- own[unlist(Filter(function(factor) "angle" %in% roles[own[factor]],
                             factor_indices(component)))]
    own <- own[roles[own] %in% c("range", "angle")]
    if (length(own) > 0 && all(table$free[own])) match(own, which(table$free))
  }, cov$components, parameter_indices(cov))
}

# `table` is a starting_table(). Returns the starting `par`, and functions of any par:
#   natural     the free parameters, of which `unnatural` gives the par. `natural_columns` does
#               that for each column of a matrix
#   parameters  all of them, in blocks
#   cov         their observation_covariance()
#   loss        for a likelihood: the negative log-likelihood as `value`, its `gradient` and, if
#               asked, `information` in par, and the `result` that they came from
#   to_par      derivatives in par from those in the parameters, of which some are `sheared`
parameter_scale <- function(table) {
  free <- table$free
  logged <- table$logged[free]
  unit <- table$unit[free]
  roles <- table$role[free]
  metrics <- free_metrics(table)
  sheared <- lengths(metrics) > 0
  # The Tweedie's dispersion has units that depend on its power, and is searched for without them.
  power <- match(sub("^dispersion", "power", table$name[free]), table$name[free])
  sized <- which(table$size[free] != 1 & !is.na(power))
  power <- power[sized]
  sizes <- log(table$size[free][sized])
  unnatural <- function(values) {
    par <- replace(values / unit, logged, log(values[logged]))
    par[sized] <- par[sized] - sizes * (2 - exp(par[power]))
    for (own in metrics[sheared]) par[own] <- log_metric(values[own])
    on_rho_scales(par, roles, "par")
  }
  natural_columns <- function(par) {
    logs <- par
    logs[sized, ] <- par[sized, ] + sizes * (2 - exp(par[power, ]))
    values <- par * unit
    values[logged, ] <- exp(logs[logged, ])
    for (own in metrics[sheared]) values[own, ] <- apply(take_rows(par, own), 2, ranges_and_angles)
    for (own in which(roles %in% rho_roles)) {
      values[own, ] <- rho_scales[[roles[own]]]$value(par[own, ])
    }
    values
  }
  natural <- function(par) replace(par, TRUE, natural_columns(matrix(par)))[seq_along(par)]
  parameters <- function(par) {
    values <- natural(par)
    result <- table_parameters(table, replace(table$value, free, values))
    sound <- vapply(result$covariance$components, is_sound_component, logical(1))
    if (!all(is.finite(values)) || !all(sound)) {
      abort("overflow", "`par` is too far out: a parameter is 0 or beyond its limit.")
    }
    result
  }
  # The chain rule, on a matrix with a row for each free parameter.
  to_par <- function(par, derivatives) {
    values <- natural(par)
    result <- derivatives * on_rho_scales(values, roles, "slope", ifelse(logged, values, unit))
    result[power, ] <- result[power, ] - values[power] * sizes * result[sized, ]
    for (own in metrics[sheared]) {
      result[own, ] <- crossprod(metric_jacobian(values[own]), derivatives[own, , drop = FALSE])
    }
    check_result(result)
  }
  loss <- function(likelihood, par, information = TRUE) {
    result <- likelihood$evaluate(parameters(par), free, information, sheared)
    list(value = -result$loglik, result = result,
         gradient = if (any(free)) -to_par(par, cbind(flat_gradient(result)[free]))[, 1] else
           numeric(),
         information = if (information) {
           to_par(par, t(to_par(par, result$information[free, free, drop = FALSE])))
         })
  }
  list(par = unnatural(stats::setNames(table$value, table$name)[free]), natural = natural,
       natural_columns = natural_columns, unnatural = unnatural, parameters = parameters,
       loss = loss, to_par = to_par, sheared = sheared,
       cov = function(par) observation_covariance(parameters(par)))
}
