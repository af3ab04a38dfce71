# The family objects of stats, MASS, glmmTMB, mgcv, statmod and sdmTMB, as a gp_family().

foreign_family <- function(family) {
  if (isTRUE(family[["delta"]])) {
    return(delta_family(family))
  }
  label <- family[["family"]]
  # Some put a parameter in their name, rounded.
  bare <- if (has_shape(label, "character", 1)) tolower(sub("[(].*", "", label))
  name <- family_name(if (isTRUE(bare %in% names(family_names))) bare else label, "family")
  given <- as.list(foreign_parameters(family, name))
  link <- family[["link"]]
  # statmod names a link by its power.
  if (isTRUE(link %in% c("mu^0", "mu^1"))) link <- if (link == "mu^0") "log" else "identity"
  if (isTRUE(given$power %in% 0:2)) {
    name <- c("gaussian", "poisson", "Gamma")[given$power + 1]
    given <- list()
  }
  links <- response_of(list(name = name))$links
  if (!isTRUE(link %in% links)) {
    abort_argument("family", "has the link ", describe_value(link), ", but \"", name,
                   "\" is fitted only with ", toString(dQuote(links, FALSE)), ". Use gp_family(\"",
                   name, "\").")
  }
  tryCatch(do.call(gp_family, c(list(name, link = link), given)), graphgp_error = refuse_foreign)
}

# Those that the object holds fixed.
foreign_parameters <- function(family, name) {
  if (inherits(family, "extended.family")) { # mgcv's, which count those that they estimate
    theta <- if (isTRUE(family[["n.theta"]] == 0)) unname(family$getTheta(TRUE))
    return(switch(name, student = c(df = theta[1], dispersion = theta[2]),
                  tweedie = c(power = theta), c(dispersion = theta)))
  }
  switch(name,
    student = c(df = unname(quietly(family[["df"]][!is.na(family[["df"]])]))),
    # These name a value, or are statmod's; glmmTMB's have a variance that needs more arguments.
    negbin = if (grepl("(", family$family, fixed = TRUE)) {
      c(dispersion = unname(in_argument("family", get(".Theta", environment(family$variance)))))
    },
    tweedie = if (startsWith(family$family, "Tweedie")) {
      c(power = signif(in_argument("family", log2(family$variance(2))), 12))
    }
  )
}

# sdmTMB's hurdles have the names and links of a binomial part and of the amount. For some, only the
# parts' own objects, which come first, have the links that were asked for.
delta_family <- function(family) {
  labels <- family[["family"]]
  if (!has_shape(labels, "character", 2) || !identical(labels[[1]], "binomial") ||
        !has_shape(family[["link"]], "character", 2)) {
    abort_argument("family", "is marked `delta`, but is not a binomial part and an amount, each ",
                   "with a link. Use gp_family()'s `zeros`.")
  }
  links <- vapply(1:2, function(part) {
    own <- if (is.list(family[[part]])) family[[part]][["link"]]
    if (has_shape(own, "character", 1)) own else family$link[[part]]
  }, "")
  amount <- foreign_family(list(family = labels[[2]], link = links[2]))
  # The Poisson link's first has been called both "log" and "logit".
  poisson <- identical(family[["type"]], "poisson_link_delta")
  if (!links[1] %in% c("logit", if (poisson) "log")) {
    abort_argument("family", "has the link \"", links[1], "\" for presence, but a hurdle is ",
                   "fitted only with the logit or the Poisson link. Leave `link1` out.")
  }
  tryCatch(with_zeros(amount, if (poisson) "poisson" else "hurdle"), graphgp_error = refuse_foreign)
}

refuse_foreign <- function(error) {
  abort_argument("family", "cannot be used: ", conditionMessage(error))
}
