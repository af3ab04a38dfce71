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
  c(unlist(guesses), (if (count > 0) 0.1 else 1) * variance)
}

# `cov` with a parameter for each that `space` and the names in `start` call for.
shaped_covariance <- function(cov, start, space) {
  cov <- shape_by_start(placed_covariance(cov, space), as.character(names(read_start(start))))
  replace(cov, "components", list(by_component(cov, "shape", space)))
}

has_free_parameters <- function(cov, start, space) {
  anyNA(coef(shaped_covariance(cov, start, space)))
}

# A user's `start` as a named numeric vector.
read_start <- function(start) {
  if (inherits(start, "gp_cov")) coef(start)[!is.na(coef(start))] else
    flatten_start(check_start(start))
}

# The parameter_table() for a user's `cov` and `start`, with a value for every row. With `bounded`
# the nugget and any sills are not logged, and so can reach 0. `own` are a likelihood's
# own_parameters(). Those start at their values in the parameters `from`, if it has them.
starting_table <- function(cov, start, space, variance, bounded = FALSE, own = NULL, from = NULL) {
  whole <- inherits(start, "gp_cov")
  cov <- shaped_covariance(cov, start, space)
  table <- parameter_table(rbind(covariance_rows(cov, guess_parameters(cov, space, variance)), own),
                           cov)
  nugget <- table$role == "nugget"
  weight <- prod(attr(own, "typical_weight"))
  table[nugget, c("guess", "unit", "logged")] <-
    list(weight * table$guess[nugget], weight * variance, !bounded)
  # A prior needs a root's diagonal to have one sign.
  own <- table$role == "sill" & table$free & !bounded
  table[own, c("logged", "lower", "upper")] <-
    list(own[own], table$unit[own] / most_sill^2, table$unit[own] * most_sill)
  start <- read_start(start)
  open <- table$name[table$guessed]
  unknown <- setdiff(names(start), if (whole) table$name else open)
  if (length(unknown) > 0) {
    open <- c(open, table$name[table$free & table$owner == "sills"])
    abort_argument("start", "names ", format_names(unknown), ", which `cov` does not leave out. ",
                   "Those left out are: ", if (length(open) > 0) format_names(open) else "none",
                   ".")
  }
  start <- c(start, from$response[-1], from$effects)
  given <- table$guessed & table$name %in% names(start)
  table$value[table$guessed] <- ifelse(given, start[table$name], table$guess)[table$guessed]
  table$guessed <- table$guessed & !given & table$role != "table"
  table$logged <- table$logged & (table$role != "function" | table$value > 0)
  check_start_values(table)
  table
}

check_start_values <- function(table) {
  if (anyNA(table$value)) {
    abort_argument("start", "needs a value for ", format_names(table$name[is.na(table$value)]),
                   ": a period and the parameters of a function cannot be guessed.")
  }
  beyond <- table$free & table$role %in% rho_roles &
    (abs(table$value) >= 1 | table$role == "rho" & table$value <= 0)
  if (any(beyond)) {
    abort_argument("start", "must be between -1 and 1 for ", format_names(table$name[beyond]),
                   ", and above 0 unless the times are whole steps and some are one step apart.")
  }
  too_low <- table$free &
    ((table$logged & table$value <= 0) | (table$role == "nugget" & table$value < 0))
  if (any(too_low)) {
    abort_argument("start", "must be above 0 for ", format_names(table$name[too_low]),
                   ". To hold a nugget at 0, give it in `cov`.")
  }
}
