#' A covariance from a table
#'
#' Interpolates linearly between `values` at the distances `r`, and is constant before the first
#' and beyond the last. Each value is a parameter, and a gradient for thousands of them costs about
#' as much as for one. (The Fisher information does not: its cost grows with their square.)
#'
#' Interpolation puts a small kink at every `r`, so a table of a smooth covariance may need a
#' nugget to stay positive definite. [cov_function()] does not have this problem.
#'
#' @param r A numeric vector of at least two increasing distances, usually from 0.
#' @param values A numeric vector: the covariance at each distance. The first is the variance.
#'   [gp_infer()] infers them if they are left out.
#' @inheritParams cov_matern
#' @return An object of class `gp_cov`, with the parameters `values1`, `values2`, ... and `nugget`.
#' @examples
#' r <- c(0, 10^seq(-3, 1, length.out = 999))
#' cov <- cov_table(r, exp(-r))
#' gp_covariance(cov, c(0, 0.5, 2))
#' @export
cov_table <- function(r, values = NULL, nugget = NULL) {
  r <- as.vector(check_finite(check_numeric(r, "r"), "r"))
  if (length(r) < 2 || r[1] < 0) {
    abort_argument("r", "must hold at least two distances, none of them negative.")
  }
  unsorted <- which(diff(r) <= 0) + 1
  if (length(unsorted) > 0) {
    abort_argument("r", "must be strictly increasing, but is not at ", format_rows(unsorted),
                   ". Sort `r` and `values` together, and drop repeats.", rows = unsorted)
  }
  if (is.null(values)) {
    values <- rep(NA_real_, length(r))
  } else {
    values <- as.vector(check_finite(check_numeric(values, "values"), "values"))
    if (length(values) != length(r)) {
      abort_argument("values", "has ", length(values), " numbers, but `r` has ", length(r), ".")
    }
    if (values[1] <= 0) {
      abort_argument("values", "must start with a positive variance, not ", values[1], ".")
    }
  }
  new_covariance(new_component("table", list(values = values), r = r), nugget)
}

kind_table <- function() {
  new_kind(
    is_sound_table, function(...) list(describe_table(...)),
    start = function(component, space, variance, fraction) {
      variance * exp(-component$r / (fraction * nonzero_width(diameter_of(space))))
    },
    roles = function(component) rep("table", length(component$r)), user_defined = TRUE
  )
}

is_sound_table <- function(component) {
  r <- component[["r"]]
  values <- component$parameters[["values"]]
  length(component$parameters) == 1 && length(values) >= 2 && is_nonnegative(r, length(values)) &&
    !is.unsorted(r, strictly = TRUE) && is.finite(r[length(r)])
}

describe_table <- function(component, request, space, settings) {
  values <- component$parameters$values
  if (values[1] <= 0) {
    abort("not_positive_definite", "The first of a table's `values` must be a positive variance.")
  }
  unit <- 2^ceiling(log2(min(max(component$r), max(diameter_of(space), component$r[2]))))
  r <- component$r / unit
  part <- list(variance = values[1], size = values[1], scale = rep(1 / unit, length(space$extent)),
               curves = list(value = linear_curve(r, values / values[1])), terms = list())
  wanted <- which(request$wanted)
  if (length(wanted) == 0) {
    return(part)
  }
  if (!is.null(request$direction)) {
    # The table is linear in its values, so a whole direction is one more table.
    size <- max(abs(request$direction))
    part$curves$tangent <- linear_curve(r, request$direction / size)
    part$terms <- list(new_term(NA, "tangent", size, request$direction[1] / size))
  } else if (request$binned) {
    part$bins <- r
  } else {
    for (bin in wanted) {
      name <- paste0("hat", bin)
      near <- max(bin - 1, 1):min(bin + 1, length(r))
      part$curves[[name]] <- linear_curve(r[near], as.double(near == bin))
      part$terms[[name]] <- new_term(bin, name, 1, as.double(bin == 1))
    }
  }
  part
}
