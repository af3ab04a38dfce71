# Penalised smooths of covariates, with mgcv's bases. What a smooth's penalties leave free joins the
# mean as fixed columns. The rest are dense columns whose coefficients are independent effects.

effect_smooth <- function() {
  new_effect_kind(
    "smooths", claims = is_smooth, learn = learn_smooths, read = read_smooth,
    parse = function(codes, environment) lapply(codes, smooth_plan, environment),
    inputs = function(effect) effect$inputs,
    designer = function(effect) function(inputs) smooth_part(effect, inputs),
    fitted_part = function(effect) effect$part, penalties = function(effect) effect$penalties,
    numbers = function(effect) effect$variables[!vapply(effect$inputs, is.factor, NA)],
    is_sound = function(effect, n) {
      count <- nrow(effect$penalties)
      inherits(effect$basis, "mgcv.smooth") && all(vapply(effect$inputs, NROW, 0) == n) &&
        has_shape(effect$part$fixed, "double", c(n, ncol(effect$transform) - count)) &&
        (count == 0 || has_shape(effect$part$dense, "double", c(n, count)))
    }
  )
}

# A plan gives an effect for each level of any `by`. The bases are built on the rows that count, in
# an order of their own. Each effect has mgcv's `basis`, which times `transform` gives its `part`.
learn_smooths <- function(plans, values, data) {
  labels <- unique(unlist(lapply(plans, `[[`, "labels")))
  inputs <- Map(fitted_input, values[labels], labels, MoreArgs = list(
    rows = data$rows, all_levels = unlist(lapply(plans, `[[`, "regions"))
  ))
  # mgcv parses the names of variables, so it is given plain ones.
  names(inputs) <- aliases <- stats::setNames(paste0("v", seq_along(labels)), labels)
  numbers <- lapply(slice_columns(inputs, data$counted), unclass)
  rows <- data$counted[do.call(canonical_order, numbers)]
  sample <- as_model_frame(slice_columns(inputs, rows), NULL, .set_row_names(length(rows)))
  bases <- lapply(plans, smooth_bases, aliases, sample, data$knots)
  plans <- rep(plans, lengths(bases))
  bases <- in_argument("formula", mgcv::gam.side(
    do.call(c, bases), matrix(1, length(rows), data$intercept), sqrt(.Machine$double.eps), TRUE
  ))
  names <- make.unique(unlist(Map(function(plan, basis) paste0(plan$name, basis[["by.level"]]),
                                  plans, bases)), " ")
  Map(function(plan, basis, name) {
    split <- split_penalties(basis, plan)
    count <- ncol(split$penalties)
    effect <- new_effect(
      "smooth", name, plan$term, plan$labels,
      if (count == 1) name else sprintf("%s%d", name, seq_len(count)),
      plan = plan, knots = data$knots, inputs = inputs[aliases[plan$labels]],
      basis = lean_basis(basis),
      transform = split$transform, penalties = split$penalties
    )
    c(effect, list(part = smooth_part(effect, effect$inputs)))
  }, plans, bases, names)
}

# The smooths of a fit of one part, built again. One that shares variables with another has lost the
# columns that it would repeat, and needs them back once the other is dropped.
rebuilt_smooths <- function(fit) {
  smooths <- unname(effects_of_kind(fit, "smooth"))
  if (all(vapply(smooths, function(effect) is.null(attr(effect$basis, "del.index")), NA))) {
    return(smooths)
  }
  outcomes <- vapply(smooths, function(own) sum(own[["outcome"]]), 0)
  unlist(recursive = FALSE, lapply(unname(split(smooths, outcomes)), function(smooths) {
    first <- smooths[[1]]
    values <- do.call(c, lapply(smooths, function(own) stats::setNames(own$inputs, own$variables)))
    rebuilt <- learn_smooths(unique(lapply(smooths, `[[`, "plan")), values, list(
      rows = fit$rows, knots = first$knots, intercept = attr(fit$terms, "intercept") == 1,
      counted = intersect(likelihood_rows(fit), which(is_of_outcome(fit, first[["outcome"]])))
    ))
    if (is.null(first[["outcome"]])) lapply(rebuilt, in_predictor, effect_predictor(first)) else
      lapply(rebuilt, in_outcome, first$outcome, outcome_names(fit)[first$outcome])
  }))
}

read_smooth <- function(effect, values, rows) {
  Map(read_input, effect$inputs, values[effect$variables], effect$variables, list(rows))
}

smooth_part <- function(effect, inputs) {
  require_package("mgcv", "for the smooths of this model")
  n <- NROW(inputs[[1]])
  columns <- do.call(rbind, lapply(tiles(n, 2e4), function(rows) {
    frame <- as_model_frame(slice_columns(inputs, rows), NULL, .set_row_names(length(rows)))
    in_argument("newdata", mgcv::PredictMat(effect$basis, frame)) %*% effect$transform
  }))
  fixed <- seq_len(ncol(columns)) <= ncol(columns) - nrow(effect$penalties)
  Filter(Negate(is.null), list(fixed = check_result(unname(columns[, fixed, drop = FALSE])),
                               dense = if (!all(fixed)) unname(columns[, !fixed, drop = FALSE])))
}

# list(transform, penalties): new coefficients, of which the first are free of the basis's penalties
# and the rest make them all diagonal. Whitening by their sum leaves matrices that commute if that
# can be done, and the eigenvectors of any one combination of those then serve for all.
split_penalties <- function(basis, plan) {
  size <- ncol(basis$X)
  if (length(basis$S) == 0) {
    return(list(transform = diag(size), penalties = diag(0)))
  }
  total <- eigen(Reduce(`+`, basis$S), symmetric = TRUE)
  values <- total$values
  penalised <- seq_len(size) <= size - basis$null.space.dim & values > 1e-15 * values[1]
  whitener <- total$vectors[, penalised, drop = FALSE] * rep(values[penalised]^-0.5, each = size)
  penalties <- matrix(1, ncol(whitener))
  if (length(basis$S) > 1) {
    whitened <- lapply(basis$S, function(penalty) crossprod(whitener, penalty %*% whitener))
    turn <- eigen(Reduce(`+`, Map(`*`, whitened, sqrt(seq_along(whitened) + 1))), TRUE)$vectors
    turned <- lapply(whitened, function(penalty) crossprod(turn, penalty %*% turn))
    if (any(vapply(turned, function(x) max(abs(x[upper.tri(x)]), 0), 0) > 1e-4)) {
      abort_smooth(plan, "whose penalties cannot be taken apart. Use another basis, or t2().")
    }
    penalties <- matrix(vapply(turned, diag, penalties[, 1]), ncol(whitener))
    penalties[penalties < 1e-9] <- 0
    penalties <- penalties[, colSums(penalties) > 0, drop = FALSE]
    whitener <- whitener %*% turn
  }
  list(transform = cbind(total$vectors[, !penalised, drop = FALSE], whitener),
       penalties = penalties)
}

# Without the rows that it was built on, or the frames of the calls that built it.
lean_basis <- function(basis) {
  basis[c("X", "X0", "ind", "offset")] <- NULL
  if (inherits(basis[["form"]], "formula")) environment(basis$form) <- baseenv()
  if (!is.null(basis[["margin"]])) basis$margin <- lapply(basis$margin, lean_basis)
  basis
}
