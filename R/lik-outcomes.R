# What a likelihood of several outcomes adds to the engine's: its starts, and its view of targets.

# As guess_response(), from each outcome alone. It also has their `parts`; their `scales`, which
# are typical deviations on the link's scale; and each row's `residual` in those.
guess_outcomes <- function(data) {
  n <- length(data$y)
  used <- rep_len(row_weights(data) > 0, n)
  eta <- residuals <- numeric(n)
  families <- outcome_families(data$family)
  parts <- lapply(seq_along(families), function(outcome) {
    rows <- which(used & data$design$outcome == outcome)
    own <- slice_columns(data[c("y", "weights", "trials", "bounds", "covariates")], rows)
    parts <- qr(own$covariates[, colSums(own$covariates != 0) > 0, drop = FALSE], tol = 1e-10)
    own <- c(Filter(length, own), list(
      family = families[[outcome]], offset = rep_len(data$offset, n)[rows],
      basis = diag(parts$rank),
      columns = sqrt(length(rows)) * qr.Q(parts)[, seq_len(parts$rank), drop = FALSE]
    ))
    guess <- guess_response(own)
    if (guess$variance == 0) abort_exact_fit(names(families)[outcome])
    eta[rows] <<- c(own$columns %*% guess$coefficients)
    residuals[rows] <<- scale(linked_response(own) - own$offset - eta[rows])
    c(guess, mean = mean(own$y), weight = 1 / mean(1 / row_weights(own)))
  })
  scales <- sqrt(vapply(parts, `[[`, 0, "variance"))
  sd <- scales[data$design$outcome][used]
  fitted <- qr.coef(qr(take_rows(data$covariates, used) / sd, tol = 0), eta[used] / sd)
  list(coefficients = unname(fitted), variance = 1, parts = parts, scales = scales,
       residuals = replace(residuals, is.na(residuals), 0))
}

# A rough correlation of the outcomes, from the sums of their `residuals` in some `groups` of rows.
residual_correlation <- function(residuals, outcome, groups, count) {
  cells <- groups + max(groups) * (outcome - 1)
  sums <- group_sums(cbind(residuals, residuals != 0), cells, max(groups) * count)
  products <- crossprod(matrix(sums[, 1] / sqrt(pmax(sums[, 2], 1)), ncol = count))
  `diag<-`(0.8 * as_correlation(products), 1)
}

# The `plain` posterior of some `given` data, for targets whose design has outcomes but not yet the
# sills of the `parameters`. It also has `noise(targets, groups)`: the `places` of the targets in
# each group whose noise is correlated, and blocks of their `correlation`.
outcome_posterior <- function(plain, given, parameters) {
  given$design <- mixed_design(given$design, parameters$mixing)
  sills <- with_sill_values(given$design$sills, parameters$sills)
  loaded <- function(design) loaded_design(replace(design, "sills", list(sills)))
  nugget <- sill_matrix(sills[[length(sills)]])
  posterior <- viewed_posterior(plain, function(targets) {
    targets$design <- loaded(targets$design)
    own <- diag(nugget)[targets$design$outcome]
    rows <- which(!is.na(completed_samples(given, targets$design)))
    if (length(rows) == 0) {
      return(list(targets = targets, nugget = own))
    }
    left <- given_samples(given, nugget, targets$design, rows, seq_along(rows))
    after <- function(x, fitted) {
      taken <- take_steps(left$steps, stack_parts(list(slice_column(x, rows), fitted)))
      if (is.matrix(x)) `[<-`(x, rows, , taken[seq_along(rows), ]) else
        replace(x, rows, taken[seq_along(rows)])
    }
    fitted <- loaded(slice_design(given$design, left$mates))
    for (name in names(Filter(length, fitted[c("loadings", "dense", "values")]))) {
      targets$design[[name]] <- after(targets$design[[name]], fitted[[name]])
    }
    targets$covariates <- after(targets$covariates, take_rows(given$covariates, left$mates))
    targets$offset <- after(rep_len(targets$offset, length(own)),
                            (given$offset - given$y)[left$mates])
    places <- left$places[!is.na(left$places)]
    own[rows[places]] <- block_diagonal(left$covariance)[!is.na(left$places)]
    list(targets = targets, nugget = own)
  })
  c(posterior, noise = function(targets, groups) {
    rows <- which(targets$design$outcome %in% noisy_together(given$design))
    if (length(rows) > 0) {
      completed <- !is.na(completed_samples(given, targets$design))
      left <- given_samples(given, nugget, targets$design, rows, (2 * groups + completed)[rows])
      scales <- outer_blocks(ncol(left$places), cbind(block_diagonal(left$covariance)^-0.5))
      list(places = matrix(rows[c(left$places)], nrow(left$places)),
           correlation = left$covariance * scales)
    }
  })
}

# For each row of a targets' `design`: if it is an outcome that a sample of the `given` data lacks,
# that sample's row among their places; and otherwise NA. Its groups must be the sample's.
completed_samples <- function(given, design) {
  if (is.null(given$places) || all(is.na(design$sample))) {
    return(rep(NA_integer_, length(design$outcome)))
  }
  counted <- counted_places(given)
  first <- given$places[cbind(seq_len(nrow(counted)), max.col(counted, "first"))]
  found <- match(design$sample, given$design$sample[first], incomparables = NA)
  lacking <- !counted[cbind(found, match(design$outcome, noisy_together(given$design)))]
  alike <- if (is.null(design$indices)) TRUE else
    rowSums(design$indices != take_rows(given$design$indices, first[found])) == 0
  replace(found, !(lacking & alike & rowSums(counted)[found] > 0) %in% TRUE, NA)
}

# eliminate_noise() for some `rows` of a targets' `design` in their `groups`, given the `mates` in
# the samples that they complete. Its steps are for those rows and then the mates, and its `places`
# have only the rows.
given_samples <- function(given, nugget, design, rows, groups) {
  joint <- noisy_together(given$design)
  places <- sample_places(groups, design$outcome[rows], joint)
  first <- places[cbind(seq_len(nrow(places)), max.col(!is.na(places), "first"))]
  found <- completed_samples(given, design)[rows[first]]
  known <- matrix(take_rows(counted_places(given), found) %in% TRUE, nrow(places))
  mates <- take_rows(given$places, found)[known]
  left <- eliminate_noise(nugget[joint, joint],
                          replace(places, known, length(rows) + seq_along(mates)),
                          c(1 + 0 * rows, noise_gains(given)[mates]),
                          c(0 * rows, known_noise(given)[mates]), list(known))
  c(left, list(places = places, mates = mates))
}
