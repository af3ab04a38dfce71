# The rows of several outcomes, made independent for the latent engine: see R/op-sills.R.

# The outcomes whose noise is correlated.
noisy_together <- function(design) {
  if (!is.null(design$sills)) nugget_sills(design)$joint
}

# What each row's noise is multiplied by. A Gaussian one's is divided by its weight.
noise_gains <- function(data) {
  noisy <- each_family(data$family, nugget_is_noise)[data$design$outcome]
  if (is.null(data$weights)) 1 + 0 * noisy else 1 / sqrt((data$weights + (data$weights == 0))^noisy)
}

known_noise <- function(data) {
  if (is.null(data$noise)) numeric(length(data$y)) else data$noise
}

# The `data` as independent rows, with these `values` for their sills. A row's `noise` is then all
# that it has, of which `nugget` would be the nugget of a row of weight 1. Rows are conditioned on
# those that have any weight, unless there are other `stages` for eliminate_noise().
with_outcome_sills <- function(data, values, stages = NULL) {
  data$design$sills <- with_sill_values(data$design$sills, values)
  nugget <- sill_matrix(nugget_sills(data$design))
  data$gains <- noise_gains(data)
  known <- known_noise(data)
  noise <- diag(nugget)[data$design$outcome] * data$gains^2 + known
  data$design <- loaded_design(data$design)
  places <- data$places
  if (!is.null(places)) {
    joint <- noisy_together(data$design)
    if (is.null(stages)) stages <- list(counted_places(data))
    left <- eliminate_noise(nugget[joint, joint], places, data$gains, known, stages)
    noise[places[!is.na(places)]] <- block_diagonal(left$covariance)[!is.na(places)]
    data$steps <- left$steps
    own <- c("y", "offset", "covariates", "columns")
    data[own] <- lapply(data[own], take_steps, steps = left$steps)
    own <- c("loadings", "dense", "values")
    data$design[own] <- lapply(data$design[own], take_steps, steps = left$steps)
  }
  if (!is.null(data$weights)) {
    noisy <- each_family(data$family, nugget_is_noise)[data$design$outcome]
    data$weights[noisy] <- sign(data$weights[noisy])
  }
  replace(data, c("nugget", "noise"), list((noise - known) / data$gains^2,
                                           if (any(noise > 0)) noise))
}

counted_places <- function(data) {
  matrix(rep_len(row_weights(data) > 0, length(data$y))[c(data$places)] %in% TRUE,
         nrow(data$places))
}
