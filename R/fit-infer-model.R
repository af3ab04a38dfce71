# The data of gp_infer(), and how they see a field. Data are in units of their stated errors, fields
# are in the order of the prior's system, and both are the columns of matrices.

# A list of `n` points; the `count` data `y` that are `kept`; the operator_chains(); whether the
# model is `linear`; whether it `finds_level`, the mean, from a `first_level`; and for any fields,
# the transform's `value`, `slope` and `bend`, and the data that it would `predict`.
indirect_model <- function(rows, y, operator, noise, transform, mean, first_level, df, settings) {
  y <- check_numeric(y, "y")
  if (NCOL(y) != 1) abort_argument("y", "must be a vector.")
  kept <- which(!is.na(y))
  if (length(kept) == 0) abort_argument("y", "has no value.")
  wild <- which(is.infinite(y))
  if (length(wild) > 0) {
    abort_argument("y", "is infinite in ", format_rows(wild), ". Use NA there.", rows = wild)
  }
  noise <- recycled_numbers(noise, "noise", length(y), "`y`", kept)
  if (any(noise <= 0)) abort_argument("noise", "must be above 0. It is the errors' variance.")
  if (!is_number(df) || df <= 0) {
    abort_argument("df", "must be a number above 0, or Inf, not ", describe_value(df), ".")
  }
  finds_level <- is_left_open(mean)
  mean <- recycled_numbers(if (finds_level) 0 else mean, "mean", length(rows), "the points")[rows]
  weights <- 1 / sqrt(noise)
  chains <- operator_chains(operator, length(y), rows, kept, weights)
  transform <- as_transform(transform, mean + first_level)
  about_mean <- lapply(transform, function(of) if (any(mean != 0)) function(x) of(mean + x) else of)
  c(chains, about_mean, list(
    n = length(rows), count = length(kept), kept = kept, given = length(y), df = as.double(df),
    y = check_result(unname(weights * y[kept])), linear = identical(transform$value, identity),
    finds_level = finds_level, first_level = first_level, settings = settings,
    predict = function(fields) run_chain(chains$apply, about_mean$value(fields), settings)
  ))
}

is_left_open <- function(x) {
  !missing(x) && (is.logical(x) || is.numeric(x)) && length(x) == 1 && is.na(x) && !is.nan(x)
}

# Functions of every element: the `value`, its `slope`, and the `bend`, which is the slope of the
# slope's logarithm.
as_transform <- function(transform, mean) {
  if (!is.function(transform)) {
    return(switch(
      check_choice(transform, "transform", c("identity", "exp", "softplus", "logistic")),
      identity = list(value = identity, slope = function(x) 1 + 0 * x, bend = function(x) 0),
      exp = list(value = exp, slope = exp, bend = function(x) 1),
      softplus = list(value = function(x) pmax(x, 0) + log1p(exp(-abs(x))), slope = stats::plogis,
                      bend = function(x) stats::plogis(-x)),
      logistic = list(value = stats::plogis, slope = stats::dlogis, bend = function(x) -tanh(x / 2))
    ))
  }
  value <- function(x) {
    result <- in_argument("transform", suppressWarnings(transform(c(x))))
    if (!is.numeric(result) || length(result) != length(x)) {
      abort_argument("transform", "must give a number for each of a vector's.")
    }
    shaped_like(as.double(result), x)
  }
  probe <- mean[1] * c(1, 1.01, 0.99) + c(0, 1e-7, 2e-7)
  if (!all(is.finite(value(mean))) || !isTRUE(all.equal(value(probe), vapply(probe, value, 0)))) {
    abort_argument("transform", "must act on each element alone, and be finite at `mean`.")
  }
  finite <- function(x) {
    result <- value(x)
    if (!.Call(C_all_finite, result)) {
      abort_argument("transform", "is not finite at ", signif(x[!is.finite(result)][1], 3),
                     ", which `mean` and `cov` allow. Define it for every number, or give a ",
                     "`mean`.")
    }
    result
  }
  differenced <- function(of, size) {
    function(x) {
      step <- size * pmax(abs(x), 1)
      (of(x + step) - of(x - step)) / (2 * step)
    }
  }
  slope <- differenced(finite, 1e-5)
  list(value = finite, slope = slope,
       bend = differenced(function(x) log(abs(slope(x)) + 1e-300), 1e-3))
}

mean_slope <- function(model, fields) {
  if (!model$linear) check_result(rowMeans(model$slope(fields)))
}

# The Jacobian J of the data, averaged over some `fields`: the chains that `apply` it and its
# `adjoint`, and the transform's `slope`.
linearise <- function(model, fields, slope = mean_slope(model, fields)) {
  link <- if (!model$linear) scale_link(slope)
  list(apply = c(link, model$apply), adjoint = c(model$adjoint, link), slope = slope)
}

# The fields after each column's `share` of a `step` that was found for a transform of this `slope`.
# Taking it in the transform's values gives the data what was meant, but a point goes at most
# `boldness` times as far for that, and not much farther than the prior's `deviation`.
stepped_fields <- function(model, fields, step, share, slope, deviation, boldness = 1) {
  if (any(share != 1)) step <- step * rep(share, each = nrow(step))
  if (model$linear) {
    return(fields + step)
  }
  step <- step * clamped(slope / model$slope(fields), boldness)
  fields + clamped(bent_step(step, clamped(model$bend(fields), 3 / deviation)),
                   max(2 * deviation, 1.5))
}

clamped <- function(x, limit) {
  pmin(pmax(x, -limit, na.rm = TRUE), limit)
}

# The step that changes exp(bend * x) as `step` would its tangent, but leaves at least a quarter.
bent_step <- function(step, bend) {
  bend[abs(bend) < 1e-100] <- 1e-100
  log1p(pmax(bend * step, -0.75)) / bend
}

# What must be added to a `field` from the prior for it to leave half the data on either side, or
# NA.
starting_level <- function(model, field) {
  level <- model$first_level
  for (iteration in 1:200) {
    changes <- run_chain(linearise(model, level + field)$apply, cbind(1, scrambled_signs(model$n)),
                         model$settings)
    seen <- abs(changes[, 1]) > 1e-8 * mean(abs(changes[, 2]))
    if (!any(seen) && iteration == 1 && model$finds_level) {
      abort_argument("mean", "cannot be inferred, since these data do not change with it. Give it.")
    }
    # Differences of a transformed field tell its level only through their size.
    if (!model$linear && abs(mean(sign(changes[seen, 1]))) < 0.5 && any(seen)) break
    step <- stats::median(((model$y - model$predict(level + field)) / changes[, 1])[seen])
    if (model$linear || !isTRUE(abs(step) > 0.01)) {
      return(level + step)
    }
    if (is.infinite(step)) break
    level <- level + clamped(bent_step(step, stats::median(model$bend(level + field))),
                             2 + abs(level - model$first_level))
  }
  NA
}
