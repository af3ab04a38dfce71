# The family of several outcomes, which holds a family for each. Each row is of one outcome.

# `families` is a list, named by the outcomes. Their parameters are the whole's, with those names at
# the end, and any powers of Box and Cox come last.
joint_family <- function(families) {
  links <- unique(vapply(families, `[[`, "", "link"))
  named <- Map(function(family, outcome) {
    stats::setNames(family$parameters, outcome_parameters(family, outcome))
  }, families, names(families))
  parameters <- unlist(unname(named[order(vapply(families, is_box_cox, NA))]))
  replace(new_family("outcomes", if (length(links) == 1) links else "mixed",
                     c(parameters, numeric())), "outcomes", list(families))
}

outcome_parameters <- function(family, outcome) {
  sprintf("%s.%s", names(family$parameters), outcome)
}

is_joint <- function(family) {
  !is.null(family[["outcomes"]])
}

# A list of each outcome's, with the whole's parameters; or of the one family.
outcome_families <- function(family) {
  if (!is_joint(family)) {
    return(list(family))
  }
  Map(function(own, outcome) {
    own$parameters[] <- family$parameters[outcome_parameters(own, outcome)]
    own
  }, family$outcomes, names(family$outcomes))
}

# The family, with `change(own, ...)` made to each outcome's.
map_families <- function(family, change, ...) {
  families <- Map(change, outcome_families(family), ...)
  if (is_joint(family)) joint_family(families) else families[[1]]
}

# Whether each outcome's family passes a `test`.
each_family <- function(family, test) {
  vapply(outcome_families(family), test, NA, USE.NAMES = FALSE)
}

# `compute(family, rows)` for the rows of each `outcome`, which is NULL if all n have one family.
# The results are columns, or lists of columns, and are joined in the order of the rows.
by_family <- function(family, outcome, n, compute) {
  if (!is_joint(family) || n == 0) {
    return(compute(outcome_families(family)[[1]], seq_len(n)))
  }
  groups <- split(seq_len(n), outcome)
  parts <- unname(Map(compute, outcome_families(family)[as.integer(names(groups))], groups))
  back <- order(unlist(groups, use.names = FALSE))
  if (is.data.frame(parts[[1]])) {
    `row.names<-`(do.call(rbind, parts)[back, , drop = FALSE], NULL)
  } else if (is.list(parts[[1]])) {
    slice_columns(do.call(Map, c(list(function(...) stack_parts(list(...))), parts)), back)
  } else {
    slice_column(stack_parts(parts), back)
  }
}
