# The latent likelihood's curvature, nearly enough to guide a search.

# A function that gives about what the log determinant adds to the information of the mean's
# columns. They move eta by their `rest`, which changes the tilt directly, through the mode's own
# bend, and through the variances. The last has only each row's own share here, not that of pairs of
# rows.
mean_bend <- function(engine, mode) {
  shift <- mode$row_shift
  fixed <- uses_stand_ins(engine$data)
  mode <- c(mode[c("eta", "terms", "tilt", "own_variance")], skew = list(mode$rows$skew),
            rest = list(mode$absorbed$rest))
  rm(engine) # the function must not keep the system alive
  function() {
    if (fixed) {
      return(0)
    }
    variance <- mode$own_variance
    side <- block_side(variance)
    n <- NROW(variance)
    steps <- 1e-3 * sqrt(abs(block_diagonal(variance)) + 0.01 * (block_diagonal(variance) == 0))
    # For each predictor, the change that it makes in the curvature, in the tilt and in the
    # variance.
    skews <- lapply(seq_len(side), function(a) {
      if (side == 1) rep_len(mode$skew, n) else mode$skew[, seq(a, side^3, side)]
    })
    tilts <- lapply(seq_len(side), function(a) {
      moved <- mode$eta + steps * (rep(seq_len(side), each = n) == a)
      (row_tilts(mode$terms(moved), variance) - mode$tilt) / stacked_part(steps, a, side)
    })
    shares <- lapply(lapply(skews, multiply_blocks, variance), multiply_blocks, x = variance)
    bend <- new_blocks(side, function(a, b) {
      stacked_part(times_blocks(skews[[b]], shift) - tilts[[b]], a, side) -
        block_traces(shares[[a]], skews[[b]]) / 2
    })
    crossprod(mode$rest, times_blocks(bend, mode$rest))
  }
}

# The average information of Gilmour, Thompson and Cullis (1995), Biometrics 51, 1440-1450, for the
# terms and the nugget. For the family's parameters, the squares of the rows' derivatives are added
# to what those explain. It guides the search, and for a Gaussian response gives standard errors.
latent_information <- function(engine, mode, slopes, sizes, searched, response) {
  columns <- cbind(-at_rows(engine, times_covariance(mode$system, slopes$changes)),
                   mixing_changes(engine, mode),
                   if (any(slopes$slots)) sill_changes(engine, mode, slopes$slots))
  noisy <- slopes$wanted[["nugget"]]
  if (noisy) columns <- cbind(columns, mode$rows$score * mode$rows$noise_share)
  absorbed <- absorb(engine, mode, columns, 0.01)
  average <- absorbed_products(absorbed)
  if (is_quadratic(engine$data$family) || mode$restricted) {
    average <- average -
      crossprod(crossprod(mode$inner_root, absorbed_products(mode$absorbed, absorbed)))
  }
  average <- positive_part(average / 2)
  moves <- family_moves(mode, slopes, length(searched) > 0, engine$data$design$outcome)
  if (!is.null(moves)) {
    slopes$rows <- slopes$rows - group_sums(mode$rows$score * moves,
                                            rep_len(seq_len(nrow(slopes$rows)), nrow(moves)))
    slopes$scores <- slopes$scores + times_blocks(mode$rows$curvature, moves)
  }
  cross <- -crossprod(slopes$scores[, -1, drop = FALSE],
                      absorbed$rest[seq_len(nrow(slopes$scores)), , drop = FALSE]) / 2
  own <- family_squares(engine, mode, slopes$rows, response)[-1, -1, drop = FALSE] +
    cross %*% tcrossprod(invert_information(average)$inverse, cross)
  inner <- rbind(cbind(average, t(cross)), cbind(cross, own))
  to_parameters <- diagonal_blocks(sizes, diag(1, 1, noisy), diag(nrow(own)))
  information <- diagonal_blocks(to_parameters %*% tcrossprod(inner, to_parameters),
                                 diag(0, length(searched)))
  # The mean's columns, after what each move has in common with them.
  along <- diag(length(searched))
  if (!is.null(moves)) {
    along <- cbind(solve(mode$mean_information, crossprod(mode$absorbed$weighted, moves), tol = 0),
                   along)
  }
  last <- nrow(information) - ncol(along) + seq_len(ncol(along))
  information[last, last] <- information[last, last] +
    crossprod(along, mode$mean_information[searched, searched, drop = FALSE] %*% along)
  check_result(information)
}

# The products of the `rows`' derivatives in the `response`'s parameters. Where a few outliers make
# most of a square it is far above the curvature, and would stall the search, so it is held to that.
family_squares <- function(engine, mode, rows, response) {
  squares <- crossprod(rows)
  wild <- which(colSums(rows^4) > diag(squares)^2 * max(0.02, 20 / nrow(rows)))
  shares <- rep(1, ncol(rows))
  for (index in setdiff(wild, 1)) {
    slope_at <- function(change) {
      terms <- row_likelihood(engine$data, replace(response, index, response[[index]] + change))
      sum(terms(mode$eta, TRUE)$slopes[[names(response)[index]]]$value)
    }
    step <- 1e-4 * max(abs(response[[index]]), 1e-8)
    # That of the parameter's logarithm, or its own if that is larger.
    bend <- (slope_at(0) - slope_at(step)) / step + max(-slope_at(0) / response[[index]], 0)
    if (isTRUE(bend > 0)) shares[index] <- min(bend / squares[index, index], 1)
  }
  squares * tcrossprod(sqrt(shares))
}

# A family's parameter may act in part as a change of every row's predictors, as the lognormal's
# dispersion does. Returns a stacked column of those changes for each, with 0 for the nugget; or
# NULL if they are all slight, or there is no mean that is `searched`. Each `outcome` moves alone.
family_moves <- function(mode, slopes, searched, outcome) {
  if (!searched || !any(slopes$wanted[-1])) {
    return(NULL)
  }
  curvature <- block_diagonal(positive_blocks(mode$rows$curvature))
  predictor <- rep(seq_len(block_side(mode$rows$curvature)), each = nrow(slopes$rows))
  if (!is.null(outcome)) predictor <- outcome
  moves <- -group_sums(slopes$scores, predictor) / pmax(group_sums(curvature, predictor), 1e-300)
  moves <- take_rows(moves, predictor)
  moves[, 1] <- 0
  if (any(colSums(curvature * moves^2) > 0.05 * colSums(slopes$rows^2))) moves
}
