# A product of factors, each on some of the coordinates. A lone covariance that is `on` some
# coordinates is a product of one factor.
#
# A factor is a component of a kind that has a range_metric(), and sees only its own axes: see
# R/cov-placement.R. The product holds the parameters of them all, and each of its `factors` the
# names of its own. Only the first has a variance.

is_product <- function(component) {
  identical(kind_name(component), "product")
}

new_product <- function(factors) {
  own <- lapply(factors, `[[`, "parameters")
  own[-1] <- lapply(own[-1], `[`, -1)
  labels <- Map(function(factor, names) {
    shared <- names %in% c("range", "smoothness") & length(factors) > 1
    ifelse(shared, paste0(kind_of(factor)$prefix(factor), names), names)
  }, factors, lapply(own, names))
  parameters <- stats::setNames(do.call(c, own), make.unique(unlist(labels), "_"))
  new_component("product", parameters,
                factors = Map(replace, factors, "parameters", lapply(lapply(own, names), list)))
}

# A component's factors, as components of their own, of which the later have a variance of 1.
factors_of <- function(component) {
  if (!is_product(component)) {
    return(list(component))
  }
  names <- lapply(component$factors, `[[`, "parameters")
  values <- split(component$parameters, rep(seq_along(names), lengths(names)))
  lapply(seq_along(names), function(index) {
    own <- c(if (index > 1) list(variance = 1), stats::setNames(values[[index]], names[[index]]))
    replace(component$factors[[index]], "parameters", list(own))
  })
}

# Those of every component in turn.
all_factors <- function(cov) {
  do.call(c, lapply(cov$components, factors_of))
}

# For each of a component's factors, the numbers of its parameters in the component. A later
# factor's variance has NA.
factor_indices <- function(component) {
  factors <- factors_of(component)
  later <- seq_along(factors) > 1
  counts <- lengths(lapply(factors, component_values)) - later
  Map(function(before, count, later) c(if (later) NA, before + seq_len(count)),
      cumsum(counts) - counts, counts, later)
}

# One vector for a product, from `ask(factor)`, which has an element for each of its parameters.
by_parameter <- function(component, ask) {
  answers <- lapply(factors_of(component), ask)
  do.call(c, c(answers[1], lapply(answers[-1], `[`, -1)))
}

is_rotated <- function(component) {
  any(vapply(factors_of(component), function(own) !is.null(own$parameters[["angle"]]), NA))
}

factor_label <- function(factor) {
  on <- factor[["on"]]
  usual <- is.null(on) || identical(on, kind_of(factor)$usual_on)
  if (is.numeric(on)) on <- paste("coordinate", on)
  paste0(kind_of(factor)$label(factor), if (!usual) paste(" on", paste(on, collapse = " and ")))
}

is_on_time <- function(factor) {
  if (is.null(factor[["along"]])) identical(factor[["on"]], "time") else
    factor$timed && sum(factor$along) == 1
}

is_on_named <- function(factor) {
  !all(factor[["on"]] %in% c("space", "time"))
}
