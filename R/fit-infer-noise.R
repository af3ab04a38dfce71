# The errors of gp_infer()'s data, in units of those that were stated.

stated_variance <- function(at, par = at$par) {
  if (is.na(at$search$noise_scale)) exp(par[[length(par)]]) else at$search$noise_scale^2
}

# The variance that an error of distance adds to each datum.
distance_variances <- function(at, model) {
  if (is.null(model$ends)) numeric(model$count) else
    rowMeans(run_chain(model$ends, model$value(at$fields), model$settings)^2)
}

# Student's t is a normal whose precision has a gamma distribution. These are its expectations, for
# errors of these `variances`, by the last round's residual_summary(). What was within two of that
# round's errors shrinks with them.
robust_weights <- function(last, variances, df) {
  if (is.null(last)) {
    return(rep(1, length(variances)))
  }
  inside <- pmin(last$squares / last$variances, 4)
  beyond <- (last$squares - inside * last$variances) / variances
  (df + 1 - last$leverages) / (df + inside + beyond)
}

# Each datum's mean residual squared, and the share of its noise that is the samples' variance.
residual_summary <- function(at, view) {
  residuals <- view$targets - view$noise * at$pulls - view$data
  mean <- rowMeans(residuals)
  list(squares = mean^2, variances = view$variances,
       leverages = pmin(rowSums((residuals - mean)^2) / (ncol(residuals) - 1) / view$noise, 1))
}

# The errors of one round. Early ones blur the `data` with further noise, which makes an easier
# problem of the same kind. Their `variances` over their `weights` are the `noise`, of which an
# inferred scale multiplies the part that is `scaled`; and each sample has its `targets`.
round_errors <- function(at, model, varied) {
  own <- stated_variance(at) + at$averages$distance_variances
  added <- pmax(at$blur * at$distances - own, 0)
  weights <- robust_weights(at$residual_summary, own + added, model$df)
  errors <- list(data = model$y + sqrt(added) * c(keyed_normal_matrix(at$key, 2, model$count, 1)),
                 blurred = mean(added > 0), variances = own + added, weights = weights,
                 noise = (own + added) / weights, scaled = stated_variance(at) / weights)
  normals <- centred_normals(at, 3, model$count)
  if (is.null(varied)) {
    return(c(errors, list(targets = errors$data + sqrt(errors$noise) * normals)))
  }
  # As in varied_draws().
  rises <- log(apply(varied, 2, stated_variance, at = at) / stated_variance(at))
  # Student's t has less information than its weights, by this factor.
  noise <- (1 + 2 / (model$df + 1)) * (errors$noise + outer(errors$scaled, expm1(rises)))
  shifts <- outer(errors$scaled * rowMeans(at$pulls), rises)
  c(errors, list(targets = errors$data + sqrt(pmax(noise, 0)) * normals - shifts))
}

# A column for each sample. They add up to 0, so the linear part of the samples' mean has no error.
centred_normals <- function(at, stream, rows) {
  normals <- keyed_normal_matrix(at$key, stream, rows, length(at$levels))
  centred <- function(x) x - rowMeans(x)
  own <- seq_len(at$samples)
  if (at$samples == ncol(normals)) centred(normals) else
    cbind(centred(take_columns(normals, own)), centred(take_columns(normals, -own)))
}
