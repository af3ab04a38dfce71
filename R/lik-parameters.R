# A model's parameters. Likelihoods take their values as a list of blocks, one for each owner:
#
#   covariance  that of the fields, as a gp_cov with no nugget
#   response    a named vector for the distribution of an observation given its predictors: the
#               nugget, and then the family's
#   effects     the effects' variances, by name
#   mixing      those of the design, as in R/op-mixing.R. A fit's own design is mixed already
#   sills       the entries of the roots of several outcomes' matrices, as in R/op-sills.R
#   spread      the coefficients of the orthogonal columns of its logarithm
#   mean        NULL, or list(coefficients, root): tcrossprod(root) is their covariance. Most
#               likelihoods find these themselves. One that cannot has list(searched) instead,
#               numbers on a scale of its own
#
# A fit by the latent engine adds the `mode` of its unknowns and any `stand_ins`, to start from. All
# that a search needs to know of each number is its row in one table.

parameter_owners <- c("covariance", "response", "effects", "mixing", "sills", "spread", "mean")

new_parameters <- function(cov, mean = NULL, family = numeric(), mode = NULL, effects = numeric(),
                           spread = numeric(), mixing = numeric(), stand_ins = NULL,
                           sills = numeric()) {
  list(covariance = replace(cov, "nugget", 0), response = c(nugget = cov$nugget, family),
       effects = effects, mixing = mixing, spread = spread, mean = mean, mode = mode,
       stand_ins = stand_ins, sills = sills)
}

# The fields' covariance with the nugget, as users see it.
observation_covariance <- function(parameters) {
  replace(parameters$covariance, "nugget", parameters$response[["nugget"]])
}

# Each owner's numbers, named.
parameter_blocks <- function(parameters) {
  list(covariance = utils::head(parameter_vector(parameters$covariance), -1),
       response = parameters$response, effects = parameters$effects, mixing = parameters$mixing,
       sills = parameters$sills, spread = c(spread = parameters$spread),
       mean = c(mean = parameters$mean$searched))
}

flat_values <- function(parameters) {
  unlist(unname(parameter_blocks(parameters)))
}

flat_owners <- function(parameters) {
  rep(parameter_owners, lengths(parameter_blocks(parameters)))
}

# A number for each of the flat_values(), as a list of blocks.
in_blocks <- function(values, parameters) {
  split(values, factor(flat_owners(parameters), parameter_owners))
}

# That of a likelihood's evaluate(), in the order of flat_values().
flat_gradient <- function(result) {
  unlist(unname(result$gradient))
}

# Rows of the table, for an `owner`'s named `values`. Those that are NA are `free`, and start at
# their `guess`. Each has a `role`, such as "range", and limits, which are NA if its role decides
# them. It is searched for as its logarithm if it is `logged`, and otherwise in its `unit`, so that
# no step depends on the data's units. A logged one may have a `size` whose unit it is in, to the
# power of 2 less the family's `power`. Values near another maximum are the `rival`.
parameter_rows <- function(owner, values, role, guess = NA, lower = NA, upper = NA, logged = TRUE,
                           unit = 1, free = is.na(values), size = 1, rival = NA) {
  columns <- list(name = as.character(names(values)), owner = owner, role = as.character(role),
                  value = as.double(values), guess = as.double(guess), free = free,
                  guessed = is.na(values), logged = logged, unit = unit, lower = lower,
                  upper = upper, size = size, rival = as.double(rival))
  list2DF(lapply(columns, function(x) rep_len(unname(x), length(values))))
}

# Coefficients of orthogonal columns, which are always free and need no guess.
searched_rows <- function(owner, values, unit = 1, limit = Inf) {
  values <- unlist(stats::setNames(list(as.double(values)), owner))
  parameter_rows(owner, values, owner, lower = -limit, upper = limit, logged = FALSE,
                 unit = unit + (unit == 0), free = TRUE)
}

# Those of a covariance and its nugget.
covariance_rows <- function(cov, guess = NA) {
  roles <- parameter_roles(cov)
  parameter_rows(ifelse(seq_along(roles) < length(roles), "covariance", "response"),
                 parameter_vector(cov), roles, guess,
                 logged = !roles %in% c("table", "angle", "signed", rho_roles),
                 unit = ifelse(roles == "angle", 180 / pi, 1))
}

# The table of some `rows`, which are put in the order of flat_values(). It keeps the covariance
# `cov` whose shape they have.
parameter_table <- function(rows, cov) {
  structure(rows[order(match(rows$owner, parameter_owners)), ], cov = cov)
}

# That of some `parameters`, with none free. It keeps their mean and their mode as `known`.
fixed_table <- function(parameters) {
  cov <- observation_covariance(parameters)
  blocks <- parameter_blocks(parameters)
  blocks$response <- blocks$response[-1]
  own <- Map(parameter_rows, names(blocks)[-1], blocks[-1], names(blocks)[-1])
  structure(parameter_table(do.call(rbind, c(list(covariance_rows(cov)), unname(own))), cov),
            known = parameters[c("mean", "mode", "stand_ins")])
}

table_covariance <- function(table) {
  attr(table, "cov")
}

# The blocks, with these `values` for a table's rows.
table_parameters <- function(table, values = table$value) {
  blocks <- split(stats::setNames(values, table$name), factor(table$owner, parameter_owners))
  cov <- with_parameters(table_covariance(table), c(blocks$covariance, blocks$response[1]))
  known <- attr(table, "known")
  mean <- if (length(blocks$mean) > 0) list(searched = unname(blocks$mean)) else known$mean
  new_parameters(cov, mean, blocks$response[-1], known$mode, blocks$effects, unname(blocks$spread),
                 blocks$mixing, known$stand_ins, blocks$sills)
}
