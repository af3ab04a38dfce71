# The features that test-fit-sweep.R pairs, with a line for each level. The first level of each is
# the plain one. A level may have
#   term      an addition to the formula
#   effect    its share of the linear predictor, in the columns of sweep_rows()
#   args      arguments of gp_fit(), in terms of the `draw`, `cluster`, `unit` and `cov` so far
#   members   in the same way, candidates of gp_select(), which then fits the model
#   needs     a package
# and a family has the `draw` of a response, its `link` if it can have units, and any `response`.
sweep_level <- function(...) as.list(substitute(list(...)))[-1]

sweep_features <- local({
  is <- sweep_level
  list(
    family = list(
      gaussian = is(draw = eta + rnorm(n, 0, 0.3 * exp(e / 2)), link = "identity"),
      binomial = is(draw = rbinom(n, 8, plogis(eta)), response = "cbind(z, 8 - z)"),
      poisson = is(draw = rpois(n, exp(1 + eta))),
      negbin = is(draw = rnbinom(n, 4, mu = exp(1 + eta))),
      Gamma = is(draw = rgamma(n, 5, 5 / exp(eta)), link = "log"),
      tweedie = is(draw = rgamma(n, rpois(n, 3 * exp(eta / 2)), 3 / exp(eta / 2)), link = "log"),
      beta = is(draw = (1e-3 + rbeta(n, 20 * plogis(eta), 20 * plogis(-eta))) / 1.002),
      student = is(draw = eta + 0.5 * rt(n, 5), link = "identity"),
      lognormal = is(draw = rlnorm(n, eta, 0.4), link = "log"),
      nbinom1 = is(draw = rnbinom(n, exp(1 + eta), 0.5)),
      truncated_nbinom2 = is(draw = 1 + rnbinom(n, 4, mu = exp(1 + eta))),
      betabinomial = is(draw = rbinom(n, 8, rbeta(n, 9 * plogis(eta), 9 * plogis(-eta))),
                        response = "cbind(z, 8 - z)"),
      ordbeta = is(draw = pmin(pmax(1.2 * rbeta(n, 9 * plogis(eta), 9 * plogis(-eta)) - 0.1, 0),
                               1)),
      hurdle = is(draw = rbinom(n, 1, plogis(0.7 + eta / 2)) * rgamma(n, 5, 5 / exp(eta)),
                  args = list(family = gp_family("Gamma", zeros = "hurdle")), link = "log"),
      poisson_link = is(draw = rbinom(n, 1, plogis(0.7 + eta / 2)) * rlnorm(n, eta, 0.4),
                        args = list(family = gp_family("lognormal", zeros = "poisson")),
                        link = "log"),
      inflated = is(draw = rbinom(n, 1, 0.75) * rpois(n, exp(1.5 + eta)),
                    args = list(family = gp_family("poisson", zeros = "inflated"))),
      boxcox = is(draw = rlnorm(n, eta / 2, 0.2))
    ),
    censored = list(
      no = is(),
      yes = is(response = "survival::Surv(pmax(z, limit), z > limit, type = \"left\")",
               needs = "survival")
    ),
    outcomes = list(
      no = is(),
      yes = is(args = list(outcome = ~ kind), effect = (kind == "two") * 0.6 * sin(7 * x * y))
    ),
    engine = list(
      auto = is(),
      response = is(args = list(engine = "response")),
      latent = is(args = list(engine = "latent"))
    ),
    spread = list(
      no = is(),
      formula = is(args = list(spread = ~ e)),
      local = is(args = list(spread = "local"))
    ),
    k = list(default = is(), small = is(args = list(k = 10))),
    weights = list(no = is(), yes = is(args = list(weights = ~ w))),
    offset = list(no = is(), yes = is(term = "offset(o)", effect = o)),
    noise = list(no = is(), yes = is(args = list(noise = ~ v), effect = rnorm(n, 0, sqrt(v)))),
    groups = list(
      no = is(),
      yes = is(term = "(1 | g)", effect = 0.7 * sin(2.4 * g)),
      slopes = is(term = "(b | g)", effect = 0.7 * sin(2.4 * g) + 0.4 * b * cos(1.7 * g))
    ),
    varying = list(no = is(), yes = is(term = "varying(e)", effect = e * cos(4 * x))),
    smooths = list(no = is(), yes = is(term = "s(a, k = 5)", effect = sin(3 * a), needs = "mgcv")),
    method = list(
      ml = is(),
      reml = is(args = list(method = "reml")),
      bayes = is(args = list(method = "bayes"))
    ),
    approximation = list(
      auto = is(),
      laplace = is(args = list(approximation = "laplace")),
      ep = is(args = list(approximation = "ep"))
    ),
    time = list(
      no = is(),
      yes = is(args = list(time = ~ t), effect = 0.4 * sin(5 * y + t)),
      product = is(args = list(time = ~ t), effect = 0.4 * sin(5 * y + t))
    ),
    sphere = list(no = is(), yes = is(args = list(coords = ~ lon + lat, lonlat = TRUE))),
    grid = list(no = is(), yes = is(args = list(order = "lattice"))),
    thin = list(no = is(), yes = is(args = list(thin = 0.1 * unit$space))),
    sum = list(no = is(), yes = is(args = list(cov = cov + sweep_smooth(draw, unit)))),
    field = list(yes = is(), no = is(args = list(cov = NULL))),
    cluster = list(no = is(), yes = is(args = list(cluster = cluster))),
    average = list(no = is(), yes = is(members = sweep_members(draw, cov, unit)))
  )
})

# Each refusal has the levels that clash, and is named by what its row in the help must mention.
sweep_refusals <- local({
  other <- setdiff(names(sweep_features$family), c("gaussian", "boxcox"))
  zeros <- c("hurdle", "poisson_link", "inflated")
  list(
    `family method` = list(family = other, method = "reml"),
    `family cluster` = list(family = other, cluster = "yes"),
    `family engine` = list(family = other, engine = "response"),
    `weights cluster` = list(weights = "yes", cluster = "yes"),
    `weights engine` = list(weights = "yes", engine = "response"),
    `groups cluster` = list(groups = c("yes", "slopes"), cluster = "yes"),
    `groups engine` = list(groups = c("yes", "slopes"), engine = "response"),
    `varying cluster` = list(varying = "yes", cluster = "yes"),
    `varying engine` = list(varying = "yes", engine = "response"),
    `zeros noise` = list(family = zeros, noise = "yes"),
    `zeros spread` = list(family = zeros, spread = c("formula", "local")),
    `smooths cluster` = list(smooths = "yes", cluster = "yes"),
    `smooths engine` = list(smooths = "yes", engine = "response"),
    `cov cluster` = list(field = "no", cluster = "yes"),
    `cov engine` = list(field = "no", engine = "response"),
    `engine cluster` = list(engine = "latent", cluster = "yes"),
    `spread cluster` = list(spread = "formula", cluster = "yes"),
    `Surv family` = list(censored = "yes", family = setdiff(other, c("Gamma", "lognormal"))),
    `Surv method` = list(censored = "yes", method = "reml"),
    `Surv cluster` = list(censored = "yes", cluster = "yes"),
    `Surv engine` = list(censored = "yes", engine = "response"),
    `outcome cluster` = list(outcomes = "yes", cluster = "yes"),
    `outcome engine` = list(outcomes = "yes", engine = "response"),
    `outcome spread` = list(outcomes = "yes", spread = c("formula", "local")),
    `outcome zeros` = list(outcomes = "yes", family = zeros),
    `family noise` = list(family = "student", noise = "yes"),
    `spread cov` = list(spread = "formula", field = "no", varying = "no", family = other)
  )
})

# No call can ask for these, and gp_select() averages no mixtures.
sweep_meaningless <- list(list(field = "no", sum = "yes"), list(field = "no", time = "product"),
                          list(method = "bayes", average = "yes"))

# An average is chosen only if it validates better, so these draws are held to being one.
sweep_averages <- list(c(average = "yes", groups = "yes"),
                       c(average = "yes", smooths = "yes", k = "small"))

# A draw names a level of each feature. Those that are not given are plain.
sweep_draw <- function(levels = character()) {
  replace(vapply(sweep_features, function(feature) names(feature)[1], ""), names(levels), levels)
}

sweep_name <- function(draw) {
  shown <- draw != sweep_draw() | names(draw) == "family"
  toString(sub(" yes$", "", paste(names(draw), draw)[shown]))
}

sweep_allows <- function(draw) {
  # The workers of gp_select() fit whole candidates, so any model can have them.
  if (draw[["average"]] == "yes") draw[["cluster"]] <- "no"
  for (clash in c(sweep_refusals, sweep_meaningless)) {
    if (all(mapply(`%in%`, draw[names(clash)], clash))) return(FALSE)
  }
  TRUE
}

# A logical matrix over the levels: whether a pair of them can be fitted.
sweep_pairs <- function() {
  levels <- lapply(sweep_features, names)
  feature <- rep(names(levels), lengths(levels))
  levels <- stats::setNames(unlist(levels), feature)
  pairs <- outer(seq_along(levels), seq_along(levels), Vectorize(function(i, j) {
    i < j && feature[i] != feature[j] && sweep_allows(sweep_draw(levels[c(i, j)]))
  }))
  structure(pairs, dimnames = rep(list(paste(feature, levels)), 2), levels = levels)
}

# A greedy covering array. Each draw starts from a pair that is still open, and takes the level of
# every other feature that closes the most. Ties go to the plain level, which is the quickest.
sweep_draws <- function(seed) {
  withr::local_seed(seed)
  open <- sweep_pairs()
  keys <- function(draw) paste(names(draw), draw)
  gain <- function(draw) sum(open[keys(draw), keys(draw)])
  grow <- function(attempt) {
    starts <- which(open, arr.ind = TRUE)
    start <- attr(open, "levels")[starts[sample.int(nrow(starts), 1), ]]
    draw <- sweep_draw(start)
    for (feature in sample(setdiff(names(draw), names(start)))) {
      options <- lapply(names(sweep_features[[feature]]), replace, x = draw, list = feature)
      options <- options[order(-vapply(options, gain, 0))]
      draw <- Find(function(option) identical(option, draw) || sweep_allows(option), options)
    }
    draw
  }
  draws <- list()
  take <- function(draw) {
    open[keys(draw), keys(draw)] <<- FALSE
    draws <<- c(draws, list(draw))
  }
  for (levels in sweep_averages) take(sweep_draw(levels))
  while (any(open)) {
    tries <- lapply(1:8, grow)
    take(tries[[which.max(vapply(tries, gain, 0))]])
  }
  draws
}

sweep_parts <- function(draw, part) {
  parts <- Map(function(feature, level) feature[[level]][[part]], sweep_features, draw)
  unname(Filter(Negate(is.null), parts))
}

# The columns of every feature. The first six rows lie together and each is a group of its own, so
# thinning loses levels, and those sort before the others. On a `grid` each row has its own cell.
sweep_rows <- function(n, grid = FALSE) {
  rows <- data.frame(x = runif(n), y = runif(n), t = rep_len(1:3, n), a = runif(n, -1, 1),
                     b = rnorm(n), e = runif(n, -1, 1), f = sample(rep_len(c("p", "q"), n)),
                     g = sample(rep_len(7:12, n)), o = runif(n, -0.5, 0.5),
                     v = runif(n, 0.01, 0.05), w = sample(rep_len(c(0, 1, 1, 2, 1, 1, 3, 1), n)))
  rows[1:6, c("x", "y", "t", "g", "w")] <- list(runif(6, 0.43, 0.47), runif(6, 0.53, 0.57), 2, 1:6,
                                                1)
  if (grid) {
    together <- c(90:92, 104:106)
    cells <- c(together, sample(setdiff(0:195, together), n - 6))
    rows[c("x", "y")] <- list((cells %% 14 + 0.5) / 14, (cells %/% 14 + 0.5) / 14)
  }
  # The patch crosses the date line.
  rows$lon <- (355 + 10 * rows$x) %% 360 - 180
  rows$lat <- 10 * rows$y
  rows
}

# The `rows` to fit, and `new` ones with rare groups, common ones and one that was not seen.
sweep_data <- function(draw, seed, n = 60) {
  withr::local_seed(seed)
  if (draw[["outcomes"]] == "yes") n <- 40
  rows <- cbind(sweep_rows(n, draw[["grid"]] == "yes"), kind = "one")
  if (draw[["outcomes"]] == "yes") { # most rows of the second are in a sample of the first
    others <- if (draw[["grid"]] == "yes") sample(rows$x, n - 30) else runif(n - 30)
    rows <- rbind(rows, transform(rows, kind = "two", x = c(rows$x[1:30], others)))
    n <- 2 * n
  }
  effects <- c(quote(0.8 * sin(6 * x) + 0.8 * cos(6 * y) + 0.3 * b + 0.3 * (f == "q")),
               sweep_parts(draw, "effect"))
  eta <- Reduce(`+`, lapply(effects, eval, c(rows, n = n)))
  rows$z <- eval(sweep_parts(draw, "draw")[[1]], c(rows, list(n = n, eta = eta)))
  rows$limit <- stats::quantile(rows$z, 0.25, names = FALSE)
  new <- cbind(sweep_rows(14)[7:14, ], kind = c("one", "two"))
  new$g <- c(1, 4, 6, 7, 9, 10, 12, 13)
  list(rows = rows, new = new)
}

sweep_units <- list(space = 1, time = 1)

# A fit with several ranges tries many starts, and noise outside the Gaussian family takes
# quadrature. The sweep has no time to search for ranges there, so it gives them.
sweep_cov <- function(draw, unit, range = NULL) {
  slow <- any(draw[c("time", "sum", "varying")] != "no") ||
    (draw[["noise"]] == "yes" && draw[["family"]] != "gaussian")
  if (is.null(range) && !slow) return(cov_exponential())
  cov <- do.call(cov_exponential, c(list(range = unit$space * if (is.null(range)) 0.4 else range),
                                    if (draw[["time"]] == "yes") list(time_range = 8 * unit$time)))
  if (draw[["time"]] == "product") cov * cov_ar1(0.8^(1 / unit$time)) else cov
}

# Those of further components. Two outcomes would give each three parameters, which a mixture has no
# time for here.
sweep_sills <- function(draw) {
  if (all(draw[c("outcomes", "method")] == c("yes", "bayes"))) matrix(0.1, 2, 2)
}

# With time, its shape differs from that of the first component.
sweep_smooth <- function(draw, unit) {
  do.call(cov_matern, c(list(sweep_sills(draw), range = 0.2 * unit$space, smoothness = 2.5),
                        if (draw[["time"]] != "no") list(time_range = unit$time)))
}

# On the plane each member sees the field along one axis only, so that together they do better.
sweep_members <- function(draw, cov, unit) {
  along <- function(ranges) {
    if (is.null(cov)) return(NULL)
    own <- sweep_cov(draw, unit, if (draw[["sphere"]] == "no") ranges else ranges[1])
    if (draw[["sum"]] == "yes") own + sweep_smooth(draw, unit) else own
  }
  list(whole = list(cov = along(c(0.5, 50))),
       thinned = list(cov = along(c(50, 0.5)), thin = 0.1 * unit$space))
}

# The arguments of gp_fit() or gp_select(), but for the data.
sweep_arguments <- function(draw, cluster = NULL, unit = sweep_units) {
  # Ranges on the sphere are in kilometres.
  if (draw[["sphere"]] == "yes") unit$space <- 1100
  terms <- c("b", "f", unlist(sweep_parts(draw, "term")))
  # The slope's field has its ranges given, as in sweep_cov().
  terms <- sub("varying(e)", fixed = TRUE, x = terms, sprintf(
    "varying(e, cov_exponential(%s, %g, on = \"space\"))", deparse1(sweep_sills(draw)),
    0.5 * unit$space
  ))
  response <- str2lang(utils::tail(c("z", unlist(sweep_parts(draw, "response"))), 1))
  args <- list(formula = stats::reformulate(terms, response, env = globalenv()), coords = ~ x + y,
               cov = sweep_cov(draw, unit), family = draw[["family"]])
  known <- function() list(draw = draw, cov = args$cov, unit = unit, cluster = cluster)
  for (part in sweep_parts(draw, "args")) {
    own <- eval(part, known())
    args[names(own)] <- own
  }
  for (part in sweep_parts(draw, "members")) {
    args$candidates <- eval(part, known())
    args$cov <- NULL
  }
  args
}

# The call names the data `rows`, which is where update() and add1() will look for them.
sweep_fit <- function(args, rows) {
  cluster <- args$cluster
  if (!is.null(cluster)) args$cluster <- quote(cluster)
  do.call(if (is.null(args$candidates)) "gp_fit" else "gp_select", c(args, data = quote(rows)))
}

is_average <- function(fit) {
  sum(fit$selection$weight > 0, na.rm = TRUE) > 1
}

without_graphgp_warnings <- function(code) {
  withCallingHandlers(code, graphgp_warning = function(warning) invokeRestart("muffleWarning"))
}
