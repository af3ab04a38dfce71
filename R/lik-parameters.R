# A model's parameters, in named blocks:
#
#   covariance  the field's, as a gp_cov with no nugget
#   response    a named vector for the distribution of an observation given the field
#   mean        NULL, or list(coefficients, root): tcrossprod(root) is their covariance. A
#               likelihood finds these itself, so they are not among the flat_values()

new_parameters <- function(cov, mean = NULL) {
  list(covariance = replace(cov, "nugget", 0), response = c(nugget = cov$nugget), mean = mean)
}

# The field's covariance with the nugget, as users see it.
observation_covariance <- function(parameters) {
  replace(parameters$covariance, "nugget", parameters$response[["nugget"]])
}

flat_values <- function(parameters) {
  c(utils::head(parameter_vector(parameters$covariance), -1), parameters$response)
}

flat_roles <- function(parameters) {
  c(unlist(by_component(parameters$covariance, "roles")), names(parameters$response))
}

# A number for each of the flat_values(), as a list of blocks.
in_blocks <- function(values, parameters) {
  count <- length(values) - length(parameters$response)
  list(covariance = values[seq_len(count)], response = values[seq_along(values) > count])
}

with_flat_values <- function(parameters, values) {
  blocks <- in_blocks(values, parameters)
  parameters$covariance <- with_parameters(parameters$covariance, c(blocks$covariance, 0))
  parameters$response[] <- blocks$response
  parameters
}

# That of a likelihood's evaluate(), in the order of flat_values().
flat_gradient <- function(result) {
  unlist(unname(result$gradient))
}
