# The first stage of every fit, which checks the arguments and reads the data.

# `given` is the frame of a call that has gp_fit()'s arguments, and `caller` is where that `call`
# was made. Returns the arguments of estimate_model().
fit_job <- function(given, call, caller) {
  is_given <- function(name) !eval(call("missing", as.name(name)), given)
  cluster <- given$cluster
  how <- check_how(given$backend, given$threads, given$precision, cluster)
  control <- list(
    k = check_count(given$k, "k", 1),
    order = if (is_given("order")) check_choice(given$order, "order", c(coarse_orders, "tree")),
    method = check_choice(if (is.character(given$method)) tolower(given$method), "method",
                          c("ml", "reml", "bayes")),
    approximation = check_choice(given$approximation, "approximation",
                                 c("auto", names(approximations))),
    max_steps = check_count(given$max_steps, "max_steps", 0),
    verbose = check_flag(given$verbose, "verbose"), single = how$precision == "single",
    default_k = !is_given("k"), local = identical(check_spread(given$spread, cluster), "local"),
    engine = check_choice(given$engine, "engine", c("auto", "response", "latent"))
  )
  control$default_approximation <- control$approximation == "auto"
  control$priors <- check_priors(given$priors, control$method)
  families <- as_families(given$family)
  family <- provisional_family(families)
  start <- if (inherits(given$start, "gp_fit")) check_fit(given$start, "start") else given$start
  # As in coef() of a fit of two parts, which has none to estimate.
  if (!is.null(family[["zeros"]]) && is.vector(start) && isTRUE(unlist(start)["nugget"] == 0)) {
    start <- start[names(start) != "nugget"]
  }
  cov <- with_family_nugget(as_fit_covariance(given$cov), family, start)
  formula <- as_model_formula(given$formula, caller)
  data <- if (is_layered(given$data)) grid_table(given$data, formula, given, is_given) else
    given$data
  offset <- with_offset_term(formula, eval(quote(substitute(offset)), given),
                             function() given$offset, data, caller)
  zero <- zero_request(family, offset$formula, cov, given$zero_formula,
                       if (is_given("zero_cov")) list(zero_cov = given$zero_cov), caller)
  fit <- read_model(data, cov = cov, list(
    formula = offset$formula, zero = zero, coords = if (is_given("coords")) given$coords,
    time = given$time, noise = given$noise,
    lonlat = if (is_given("lonlat")) check_flag(given$lonlat, "lonlat"),
    subset = eval(quote(substitute(subset)), given), na_action = given$na.action, family = family,
    spread = given$spread, thin = check_positive(given$thin, "thin"), knots = given$knots,
    families = families, outcome = given$outcome,
    rank = if (is.null(given$rank)) NA else check_count(given$rank, "rank", 1),
    weights = function(frame) {
      in_columns(eval(quote(substitute(weights)), given), given$weights, frame, caller)
    }
  ))
  fit$offset_term <- offset$term
  fit$call <- lean_call(call[names(call) != "cluster"])
  if (is_joint(fit$family)) cov <- unit_covariance(cov)
  list(fit = fit, cov = cov, start = start, control = control, how = how, cluster = cluster)
}

# The cells of a grid, with the layers that any argument names.
grid_table <- function(grid, formula, given, is_given) {
  named <- function(x) if (is.character(x)) x else if (is.language(x)) all.vars(x)
  unevaluated <- eval(quote(substitute(list(subset, weights, offset))), given)
  others <- mget(c(if (is_given("coords")) "coords", "time", "noise", "spread", "zero_formula",
                   "outcome"), given)
  as_fitted_table(grid, unlist(lapply(c(list(formula, unevaluated), others), named)),
                  as.character(named(given$time)), all.vars(formula[[2]]))
}

as_fit_covariance <- function(cov) {
  if (is.null(cov)) cov <- no_field()
  if (is.character(cov)) cov <- new_gpgp_covariance(check_gpgp_name(cov, "cov"), NULL)
  check_covariance(cov, needs_field = FALSE, several = TRUE)
  cov
}

as_model_formula <- function(formula, caller) {
  if (is.character(formula)) formula <- in_argument("formula", stats::as.formula(formula, caller))
  if (!inherits(formula, "formula") || length(formula) != 3) {
    abort_argument("formula", "must be a formula with a response, such as temp ~ 1.")
  }
  formula
}

# do.call() puts whole objects in a call, and formulas among them hold environments.
lean_call <- function(call) {
  name <- if (is.function(call[[1]])) quote(graphgp::gp_fit) else call[[1]]
  as.call(c(name, lapply(as.list(call)[-1], function(argument) {
    if (inherits(argument, "formula")) attributes(argument) <- NULL
    argument
  })))
}
