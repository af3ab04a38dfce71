# Warns when an operator's field has blown up.
#
# Generating multiplies the errors of the approximation from point to point. For a very smooth
# covariance they can grow without limit, though every pivot is sound. A result that looks too large
# for its input is only a suspect: the verdict is the exact variance at its largest point.

# A field has blown up where its standard deviation is this many times its covariance's.
blown_up_ratio <- 2

largest <- function(x) {
  max(x, -min(x, 0))
}

# largest() of one of a job's arrays, which are long and finite.
largest_entry <- function(job, x) {
  ends <- summarise_numbers(x, job$settings)
  max(ends$high, -ends$low, 0)
}

# The largest of some inputs, or of as many normal numbers of their size if that is more.
input_size <- function(job, x) {
  most <- max(largest_entry(job, x), 1e-300)
  share <- mean((x[scattered_rows(length(x), 1000)] / most)^2)
  most * sqrt(max(2 * log(max(length(x), 1)) * share, 1, na.rm = TRUE))
}

# The standard deviation of a job's first point.
first_deviation <- function(job) {
  job$upper[1, 1]
}

# The value of `generated`, which a sound field would seldom make larger than `size`.
checked_field <- function(job, size, generated) {
  field <- explaining_overflow(size, generated)
  if (largest_entry(job, field) > 1.5 * size) warn_if_blown_up(job, field)
  field
}

# As checked_field(), for a pass whose `result` is t(L) x. Its squared length is t(x) K x: the
# variance times sum(x^2) for independent points, and at most times sum(abs(x))^2. A result over
# twice the geometric mean of those two is checked.
checked_reverse_pass <- function(job, x, pass) {
  given <- summarise_numbers(x, job$settings)
  result <- explaining_overflow(first_deviation(job) * max(given$high, -given$low), pass)$result
  usual <- sqrt(given$squares / NCOL(x)) * given$sizes
  squared_length <- summarise_numbers(result, job$settings, unit = first_deviation(job))$squares
  if (isTRUE(squared_length > 2 * usual)) {
    pushed <- matrix(result / largest(result), job$graph$n)
    warn_if_blown_up(job, further_pass(job, function(job) generate(job, pushed)))
  }
  pass
}

blow_up_remedy <- paste("Give `cov` a `nugget` of 1e-6 of its variance or more, or use the",
                        "\"tree\" order.")

explaining_overflow <- function(size, code) {
  tryCatch(code, graphgp_error_overflow = function(error) {
    if (!isTRUE(size < 1e100)) stop(error)
    abort("overflow", "The field has blown up beyond the range of a double. ", blow_up_remedy)
  })
}

# The value of `pass(job)` without derivatives, from the CPU if a device has no room for it.
further_pass <- function(job, pass) {
  if (!is.null(job$model)) job$model <- without_derivatives(job$model)
  explaining_overflow(1, tryCatch(pass(job), graphgp_error_memory = function(error) {
    job$settings$backend <- "cpu"
    pass(job)
  }))
}

warn_if_blown_up <- function(job, field) {
  graph <- job$graph
  deviations <- row_deviations(job)
  row <- (which.max(abs(field) / deviations) - 1) %% graph$n + 1
  unit <- replace(numeric(graph$n), row, 1 / deviations[row])
  root <- further_pass(job, function(job) generate_in_reverse(job, unit)$result)
  ratio <- norm(cbind(root), "F")
  if (ratio > blown_up_ratio) {
    warn("unstable", "The field has blown up: at ", format_rows(row), " its standard deviation is ",
         format(signif(ratio, 2), big.mark = ","), " times the covariance's. So smooth a ",
         "covariance multiplies the errors of this graph. ", blow_up_remedy, rows = row)
  }
}

# The standard deviations, nugget included, at points that are the columns of a matrix.
point_deviations <- function(model, points) {
  model$deviation * sqrt(signal_variances(model, points) + model$nugget)
}

# The standard deviation that the covariance gives each of a job's rows.
row_deviations <- function(job) {
  graph <- job$graph
  model <- job$model
  if (is.null(model)) model <- build_model(job$cov, graph_space(graph), job$settings)
  replace(numeric(graph$n), graph$rows + 1L, point_deviations(model, graph$points))
}
