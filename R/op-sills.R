# A design of several outcomes, by the linear model of coregionalisation. Each component of the
# covariance has a matrix of sills R t(R). It gives a field of variance 1 for each column of R,
# which an outcome's rows see times its own entry. The nugget is such a matrix too, with no field.
#
# The entries of the roots R are the parameters. The logarithm of a variance stalls near 0, but
# these pass through it, so a singular matrix is an ordinary maximum.

# Among the `joint` outcomes the root is a lower triangle in their order, with `rank` columns. Each
# outcome that is `alone` has one more. There is a slot for each variance and correlation, by their
# `names`, with the root's diagonal first. Those beyond the rank are 0, and the others have `values`
# and may be `free`. Every outcome has a `unit` for those, and a `floor` that is added to its
# variance. `component` is which of its field's the matrix is for, or 0 for the nugget.
new_sills <- function(component, suffix, joint, alone, rank, names, free, unit, floor = 0 * unit,
                      values = numeric(length(names))) {
  mget(names(formals(new_sills)))
}

count_axes <- function(sills) {
  sills$rank + length(sills$alone)
}

# For each slot, the `outcome` and the `axis` of its entry. Beyond the rank the axis is NA.
sill_entries <- function(sills) {
  count <- length(sills$joint)
  below <- lower_entries(count)
  axes <- c(seq_len(count), integer(length(sills$alone)), below[, "to"])
  axes[axes > sills$rank] <- NA
  axes[axes %in% 0] <- sills$rank + seq_along(sills$alone)
  cbind(outcome = c(sills$joint, sills$alone, sills$joint[below[, "from"]]), axis = axes)
}

sill_root <- function(sills) {
  entries <- sill_entries(sills)
  used <- !is.na(entries[, "axis"])
  replace(matrix(0, length(sills$unit), count_axes(sills)), take_rows(entries, used),
          sills$values[used])
}

sill_matrix <- function(sills) {
  tcrossprod(sill_root(sills)) + diag(sills$floor)
}

# A list of them, with these `values` for the slots of all in turn. With none they keep their own.
with_sill_values <- function(all, values) {
  if (length(values) == 0) {
    return(all)
  }
  Map(replace, all, "values", lapply(by_sills(all, unname(values)), list))
}

# A vector for the slots of `all`, as a list.
by_sills <- function(all, x) {
  split(x, factor(rep(seq_along(all), lengths(lapply(all, `[[`, "names"))), seq_along(all)))
}

sill_values <- function(all) {
  stats::setNames(as.double(unlist(lapply(all, `[[`, "values"))),
                  unlist(lapply(all, `[[`, "names")))
}

is_nugget_sills <- function(sills) {
  sills$component == 0
}

# A design's are the fields' and then the nugget's.
nugget_sills <- function(design) {
  design$sills[[length(design$sills)]]
}

# The design, in which each row's loadings are multiplied by its outcome's entries of the roots.
loaded_design <- function(design) {
  if (!is.null(design$sills) && count_fields(design) > 0) {
    roots <- do.call(cbind, lapply(utils::head(design$sills, -1), sill_root))
    design$loadings <- design$loadings * take_rows(roots, design$outcome)
  }
  design
}

# ---- Noise that is correlated within a sample
#
# Gaussian rows of one sample share the nugget's matrix. Each is replaced by what is left of it
# given the rows before it, so that the engine sees independent rows.

# A matrix with a row for each `sample` and a column for each `joint` outcome, which has the numbers
# of the rows, or NA.
sample_places <- function(sample, outcome, joint) {
  rows <- which(outcome %in% joint)
  samples <- unique(sample[rows])
  replace(matrix(NA_integer_, length(samples), length(joint)),
          cbind(match(sample[rows], samples), match(outcome[rows], joint)), rows)
}

# Gaussian elimination within every sample at once. The rows at the `places` have noise with the
# covariance `nugget` times their `gains`, and `known` variances of their own. Each of the `stages`
# says which places are conditioned on next. Returns the blocks of `covariance` that are left; and
# the `steps`, each of which takes a `share` of the rows `from` away from the rows `to`.
eliminate_noise <- function(nugget, places, gains, known, stages) {
  side <- ncol(places)
  open <- !is.na(places)
  at <- function(x, absent) ifelse(open, x[c(places)], absent)
  shared <- outer_blocks(side, cbind(c(at(gains, 1)))) * rep(nugget, each = nrow(open))
  covariance <- as.matrix(shared + diagonal_as_blocks(c(at(known, 0)), side))
  steps <- list()
  for (stage in stages) for (a in seq_len(side)) {
    active <- open[, a] & stage[, a] %in% TRUE
    if (!any(active)) next
    open[active, a] <- FALSE
    column <- covariance[, side * (a - 1) + seq_len(side), drop = FALSE] * (open & active)
    shares <- column / block_entry(covariance, a, a)
    for (b in which(colSums(column != 0) > 0)) {
      own <- which(column[, b] != 0)
      steps <- c(steps, list(list(to = places[own, b], from = places[own, a],
                                  share = shares[own, b])))
    }
    covariance <- covariance - outer_blocks(side, cbind(c(shares)), cbind(c(column)))
  }
  list(covariance = covariance, steps = steps)
}

# M x, where M is the product of such `steps`; or t(M) x if it is `transposed`.
take_steps <- function(steps, x, transposed = FALSE) {
  if (length(steps) == 0 || length(x) <= 1) {
    return(x)
  }
  result <- as.matrix(x)
  for (step in if (transposed) rev(steps) else steps) {
    rows <- if (transposed) step[c("from", "to")] else step[c("to", "from")]
    result[rows[[1]], ] <- result[rows[[1]], ] - step$share * result[rows[[2]], ]
  }
  if (is.matrix(x)) result else c(result)
}
