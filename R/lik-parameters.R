# A model's parameters, in named blocks:
#
#   covariance  the field's, as a gp_cov with no nugget
#   response    a named vector for the distribution of an observation given the field: the nugget,
#               and then the family's
#   groups      the variance of each term of group effects, by its label
#   spread      the coefficients of the orthogonal columns of its logarithm
#   mean        NULL, or list(coefficients, root): tcrossprod(root) is their covariance. Most
#               likelihoods find these themselves. One that cannot has list(searched) instead,
#               numbers on a scale of its own that end the flat_values()
#
# A fit by the latent engine adds the `mode` of its field and then its effects, to start from.

new_parameters <- function(cov, mean = NULL, family = numeric(), mode = NULL, groups = numeric(),
                           spread = numeric()) {
  list(covariance = replace(cov, "nugget", 0), response = c(nugget = cov$nugget, family),
       groups = groups, spread = spread, mean = mean, mode = mode)
}

# The field's covariance with the nugget, as users see it.
observation_covariance <- function(parameters) {
  replace(parameters$covariance, "nugget", parameters$response[["nugget"]])
}

flat_values <- function(parameters) {
  c(utils::head(parameter_vector(parameters$covariance), -1), parameters$response,
    groups = parameters$groups, spread = parameters$spread, mean = parameters$mean$searched)
}

flat_roles <- function(parameters) {
  c(unlist(by_component(parameters$covariance, "roles")), names(parameters$response),
    rep(c("groups", "spread"), lengths(parameters[c("groups", "spread")])),
    rep("mean", length(parameters$mean$searched)))
}

# A number for each of the flat_values(), as a list of blocks.
in_blocks <- function(values, parameters) {
  sizes <- c(lengths(parameters[c("response", "groups", "spread")]),
             mean = length(parameters$mean$searched))
  sizes <- c(covariance = length(values) - sum(sizes), sizes)
  split(values, factor(rep(names(sizes), sizes), names(sizes)))
}

with_flat_values <- function(parameters, values) {
  blocks <- in_blocks(values, parameters)
  parameters$covariance <- with_parameters(parameters$covariance, c(blocks$covariance, 0))
  parameters$response[] <- blocks$response
  parameters$groups[] <- blocks$groups
  parameters$spread[] <- blocks$spread
  if (length(blocks$mean) > 0) parameters$mean$searched <- unname(blocks$mean)
  parameters
}

# That of a likelihood's evaluate(), in the order of flat_values().
flat_gradient <- function(result) {
  unlist(unname(result$gradient))
}
