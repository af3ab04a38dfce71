#' Hurdles and zero inflation
#'
#' A `family` with `zeros`, such as `gp_family("Gamma", zeros = "hurdle")`, gives [gp_fit()] two
#' linear predictors: that of the **amount**, from `formula` and `cov`, and that of the **zero**
#' part, from `zero_formula` and `zero_cov`. Each may have smooths, groups and [varying()]
#' coefficients, and their fields are independent. [gp_family()] lists the families.
#'
#' | `zeros` | The zero part's predictor `z` | Expected response | Default zero part |
#' | --- | --- | --- | --- |
#' | `"hurdle"` | Logit of presence | `plogis(z)` times the positives' mean | As the amount |
#' | `"poisson"` | Log of the number of groups met | `exp(x + z)` | As the amount |
#' | `"inflated"` | Logit of a structural zero | `plogis(-z) * exp(x)` | `~ 1`, no field |
#'
#' "As the amount" means the terms of `formula` less its offset, and a field that is given and left
#' out as in `cov`. An ordinary hurdle is then the same as a binomial fit to presence and another to
#' the positive rows, whose smooths are built on those rows. Under the Poisson link, presence has
#' the probability `p = 1 - exp(-exp(z))` and a positive has the mean `exp(x + z) / p`. The offset
#' of `formula` is added to `z`, so it acts on both. The amount's coefficient of variation is
#' then estimated no lower than 0.1. No such family has a nugget, `noise` or `spread`.
#'
#' @section Results:
#' `coef(fit)` has the amount's coefficients and `coef(fit, "zero")` the zero part's. Its other
#' parameters end in `.zero`, as in `coef(fit, "covariance")` and `start = c(range.zero = 20)`.
#'
#' [predict.gp_fit()], [simulate.gp_fit()] and [gp_total()] take a `part`:
#'
#' * `"both"` is the response itself, with the errors of both parts. Its `"link"`, `"terms"` and
#'   `"coefficients"` have columns for each part.
#' * `"zero"` is presence, or for `"inflated"` a structural zero.
#' * `"amount"` is a positive observation, or for `"inflated"` a count that may be 0.
#'
#' Residuals and [gp_cv()] are of the whole response. [drop1()][drop1.gp_fit] and
#' [stats::update()] take a term from both parts if `zero_formula` was left out, and otherwise from
#' the amount. emmeans takes `part = "amount"`, its default, or `"zero"`, and gives means of that
#' predictor: under the Poisson link, `exp(x)` is the weight of one group, not of a catch.
#' [gp_select()] chooses one model, and does not average.
#'
#' @section Too few zeros, or too many:
#' A response with no zeros, or with under two positives, is an error. A level of a factor that has
#' no catch is predicted as exactly 0, with a warning, as in [gp_family()]; its amount is `NA`. A
#' level that has no zeros is always present. A row with no exposure is in neither part.
#'
#' Where counts have no more zeros than their family explains, inflation runs towards 0, and the
#' data bound its coefficients on one side only. So they do for truncated counts that are nearly
#' always 1. The standard errors are then huge. There is a warning, and predictions use errors that
#' are narrowed until four of them cost at most 16 in log-likelihood.
#'
#' With inflation and a field of large variance, a zero among high counts can be either structural
#' or a hole in the field, and Laplace's approximation then fails. The fit goes on by expectation
#' propagation, which a hurdle takes from the start: see [gp_family()].
#'
#' @name graphgp-zeros
#' @examples
#' quakes$felt <- pmax(quakes$stations - 20, 0)
#' fit <- gp_fit(felt ~ mag, quakes[1:200, ], ~ long + lat, cov_exponential(range = 3),
#'               family = gp_family("Gamma", zeros = "hurdle"), zero_cov = NULL)
#' coef(fit, "zero")
#' new <- data.frame(long = 181, lat = -20, mag = 4.5)
#' sapply(c("zero", "amount", "both"), function(part) predict(fit, new, part = part))
NULL

# From gp_fit()'s arguments: NULL for a family of one part, and otherwise the zero part's `formula`
# and `cov`, and whether the first `follows` the amount's. `given` has `zero_cov` unless that was
# left out.
zero_request <- function(family, formula, cov, zero_formula, given, caller) {
  if (is.null(family[["zeros"]])) {
    for (name in c("zero_formula"[!is.null(zero_formula)], names(Filter(length, given)))) {
      abort_argument(name, "needs a `family` that has `zeros`, such as gp_family(\"Gamma\", ",
                     "zeros = \"hurdle\").")
    }
    return(NULL)
  }
  if (!identical(cov$nugget, 0)) {
    abort_argument("family", "has `zeros`, and so can have no `nugget`. For overdispersed counts ",
                   "use \"negbin\", or a group for each row.")
  }
  inflated <- family$zeros == "inflated"
  own <- if (length(given) > 0) given$zero_cov else if (!inflated) cov
  if (length(given$zero_cov) > 0) check_further_covariance(own, "zero_cov")
  follows <- is.null(zero_formula) && !inflated
  if (is.null(zero_formula) && inflated) formula[[3]] <- 1
  if (!is.null(zero_formula)) {
    formula <- zero_model_formula(zero_formula, formula, caller)
    if (family$zeros == "poisson" && "offset" %in% setdiff(all.names(formula), all.vars(formula))) {
      abort_argument("zero_formula", "has an offset. Under the Poisson link, put it in `formula`, ",
                     "from which it acts on both parts.")
    }
  }
  list(formula = formula, follows = follows,
       cov = replace(if (is.null(own)) no_field() else without_sills(own), "nugget", 0))
}

# With the response of the amount's `formula`.
zero_model_formula <- function(zero_formula, formula, caller) {
  if (is.character(zero_formula)) {
    zero_formula <- in_argument("zero_formula", stats::as.formula(zero_formula, caller))
  }
  if (!inherits(zero_formula, "formula") || length(zero_formula) != 2) {
    abort_argument("zero_formula", "must be a formula with no response, such as ~ depth, not ",
                   describe_value(zero_formula), ".")
  }
  if ("." %in% all.vars(zero_formula)) {
    abort_argument("zero_formula", "has a `.`, which update() cannot fill in. Write out its terms.")
  }
  stats::as.formula(call("~", formula[[2]], zero_formula[[2]]), environment(zero_formula))
}

# For the response `y` in the rows that count.
check_zeros <- function(y, family, label) {
  if (sum(y > 0) < 2) {
    abort_argument("data", "has a response `", label, "` that is 0 in ",
                   if (any(y > 0)) "all rows but one" else "every row",
                   ", so there is no amount to estimate.", column = label)
  }
  if (all(y > 0)) {
    abort_argument("data", "has no zeros in the response `", label, "`, so the zero part has ",
                   "nothing to estimate. Use `family = \"", part_family(family, "amount")$name,
                   "\"`.", column = label)
  }
}
