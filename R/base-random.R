# R's generator of random numbers.

generator_state <- function() {
  if (!exists(".Random.seed", globalenv())) stats::runif(1)
  get(".Random.seed", globalenv())
}

# Evaluates `code` from a seed, and puts the generator back as it was. If `seed` is NULL, `code`
# uses and advances the generator's current state.
with_seed <- function(seed, code) {
  if (!is.null(seed)) {
    state <- generator_state()
    on.exit(assign(".Random.seed", state, globalenv())) # nolint: object_name_linter.
    in_argument("seed", suppressWarnings(set.seed(seed)))
  }
  code
}

normal_matrix <- function(rows, columns) {
  `dim<-`(stats::rnorm(as.double(rows) * columns), c(rows, columns))
}

# The same from a quicker generator, which R's only seeds. For draws that no user sees.
quick_normal_matrix <- function(rows, columns) {
  .Call(C_normals, as.integer(c(rows, columns)), stats::runif(2))
}

# The same for each `stream`, a whole number, of a `key` of two uniform numbers. They can be drawn
# again, and are unrelated to what R's generator gives from the key's seed.
keyed_normal_matrix <- function(key, stream, rows, columns) {
  .Call(C_normals, as.integer(c(rows, columns)), (key + stream * sqrt(2:3)) %% 1)
}
