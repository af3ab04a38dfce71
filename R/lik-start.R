# Starting values for the parameters that a covariance leaves out.

# `start` as a named list of numeric vectors.
check_start <- function(start) {
  start <- if (is.null(start) || is.vector(start)) as.list(start) else list(NULL)
  is_value <- function(x) is.numeric(x) && length(x) > 0 && all(is.finite(x))
  named <- length(setdiff(names(start), c("", NA))) == length(start)
  if (!named || !all(vapply(start, is_value, logical(1)))) {
    abort_argument("start", "must be finite numbers, each with the name of a different parameter, ",
                   "as in c(range = 0.1).")
  }
  start
}

# Gives `cov` the parameters that only the names in `start` reveal.
shape_by_start <- function(cov, labels) {
  cov$components <- Map(function(component, index) {
    suffix <- component_suffix(cov, index)
    own <- labels[endsWith(labels, suffix) & labels != "nugget"]
    kind_of(component)$shape_by_start(component, substr(own, 1, nchar(own) - nchar(suffix)))
  }, cov$components, seq_along(cov$components))
  cov
}

# One number to a name: list(range.2 = c(1, 3)) becomes range1.2 and range2.2.
flatten_start <- function(start) {
  labels <- Map(function(name, count) {
    stem <- sub("\\.[0-9]+$", "", name)
    if (count == 1) name else paste0(stem, seq_len(count), substring(name, nchar(stem) + 1))
  }, names(start), lengths(start))
  stats::setNames(as.double(unlist(start)), unlist(labels))
}

# Guesses from the variance of the data and the size of the region. The components of a sum get
# ranges of different sizes, since equal ones could never be told apart.
guess_parameters <- function(cov, space, variance) {
  count <- length(cov$components)
  guesses <- Map(function(component, index) {
    kind_of(component)$start(component, space, 0.9 * variance / count,
                             5^(index - (count + 1) / 2) / 20)
  }, cov$components, seq_len(count))
  c(unlist(guesses), 0.1 * variance)
}

# Where estimation starts. Each of the flat_values() of `parameters` may be `free`, and its start
# `guessed`. One that is not `logged` is estimated in its `unit`.
new_origin <- function(parameters, free, logged, guessed = FALSE, unit = 1) {
  list(parameters = parameters, values = flat_values(parameters), roles = flat_roles(parameters),
       free = free, logged = logged, guessed = rep_len(guessed, length(free)),
       unit = rep_len(unit, length(free)))
}

# `cov` with a parameter for each that `space` and the names in `start` call for.
shaped_covariance <- function(cov, start, space) {
  cov <- shape_by_start(cov, as.character(names(read_start(start))))
  replace(cov, "components", list(by_component(cov, "shape", space)))
}

has_free_parameters <- function(cov, start, space) {
  anyNA(coef(shaped_covariance(cov, start, space)))
}

# As a named numeric vector.
read_start <- function(start) {
  if (inherits(start,
               "gp_cov")) coef(start)[!is.na(coef(start))] else flatten_start(check_start(start))
}

# The new_origin() for a user's `cov` and `start`. With `bounded` the nugget is not logged, and so
# can reach 0. `others` are a likelihood's, and `earlier` may have the `family`'s parameters, the
# variances of the `groups`, the `spread` and the `coefficients` of a fit to go on from.
starting_point <- function(cov, start, space, variance, bounded = FALSE, others = NULL,
                           earlier = NULL) {
  whole <- inherits(start, "gp_cov")
  cov <- shaped_covariance(cov, start, space)
  start <- c(read_start(start), earlier$family[is.na(others$values)],
             groups = earlier$groups[names(earlier$groups) %in% names(others$groups)])
  spread <- as.double(if (length(earlier$spread) > 0) earlier$spread else others$spread)
  searched <- numeric(sum(others$searched))
  if (length(searched) > 0 && !is.null(earlier$coefficients)) {
    searched <- others$to_searched(earlier$coefficients)
  }
  parameters <- new_parameters(cov, if (length(searched) > 0) list(searched = searched),
                               others$values, groups = NA * others$groups, spread = spread)
  values <- flat_values(parameters)
  roles <- flat_roles(parameters)
  free <- is.na(values)
  unknown <- setdiff(names(start), names(values)[free | whole])
  if (length(unknown) > 0) {
    abort_argument("start", "names ", format_names(unknown), ", which `cov` does not leave out. ",
                   "Those left out are: ",
                   if (any(free)) format_names(names(values)[free]) else "none", ".")
  }
  guessed <- free & !names(values) %in% names(start)
  weight <- ifelse(roles == "nugget", prod(others$typical_weight), 1)
  guesses <- c(guess_parameters(cov, space, variance), others$response, others$groups,
               others$spread, searched) *
    weight
  values[guessed] <- guesses[guessed]
  values[free & !guessed] <- start[names(values)[free & !guessed]]
  if (anyNA(values)) {
    abort_argument("start", "needs a value for ", format_names(names(values)[is.na(values)]),
                   ": the parameters of a function cannot be guessed.")
  }

  logged <- !roles %in% c("table", "angle", "signed", "spread", "mean", if (bounded) "nugget") &
    (roles != "function" | values > 0)
  too_low <- free & ((logged & values <= 0) | (roles == "nugget" & values < 0))
  if (any(too_low)) {
    abort_argument("start", "must be above 0 for ", format_names(names(values)[too_low]),
                   ". To hold a nugget at 0, give it in `cov`.")
  }
  new_origin(with_flat_values(parameters, values), free | roles %in% c("spread", "mean"), logged,
             guessed & roles != "table",
             ifelse(roles == "angle", 180 / pi, ifelse(roles == "nugget", variance, 1) * weight))
}
