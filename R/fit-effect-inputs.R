# The covariates that smooths and varying coefficients are functions of.

# Numbers, or a factor. Unless its `label` is among those that keep `all_levels`, it has only the
# levels that some row has.
fitted_input <- function(x, label, rows, all_levels) {
  if (is.factor(x) || is.character(x) || is.logical(x)) {
    regions <- label %in% all_levels
    if (is.character(x) && !regions) check_categories(x, label, rows, TRUE)
    return(if (is.factor(x) && regions) x else factor(bare_values(x), exclude = NULL))
  }
  input_numbers(x, label, "data", rows)
}

input_numbers <- function(x, label, name, rows) {
  x <- check_numbers(bare_values(x), label, "covariate", name, rows)
  check_not_infinite(x, label, "covariate", name, rows)
  if (NCOL(x) == 1) as.double(x) else unname(x)
}

# The same in new rows, given the `fitted` one.
read_input <- function(fitted, x, label, rows) {
  if (!is.factor(fitted)) {
    return(input_numbers(if (is.logical(x)) x + 0 else x, label, "newdata", rows))
  }
  use <- list(column = label, role = "covariate", categorical = TRUE, raster = FALSE)
  check_new_values(conform_column(x, column_prototype(fitted), use), fitted, label, rows)
}
