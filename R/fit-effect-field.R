# Fields, as effects: that of gp_fit()'s `cov`, which every row sees alike, and those of varying(),
# which rows see times a covariate. Their parameters are their covariances'.

effect_field <- function() {
  new_effect_kind(
    "covariance", claims = is_varying, learn = learn_fields,
    parse = function(codes, environment) c(list(list()), lapply(codes, varying_plan, environment)),
    read = function(effect, values, rows) {
      field_inputs(effect, if (is_coefficient(effect)) {
        read_input(effect$input, values[[effect$variables]], effect$variables, rows)
      })
    },
    inputs = function(effect) field_inputs(effect, effect[["input"]]),
    designer = function(effect) function(inputs) field_part(effect, inputs),
    fitted_part = function(effect) field_part(effect, field_inputs(effect, effect[["input"]])),
    numbers = function(effect) effect$variables[is.double(effect[["input"]])],
    is_sound = function(effect, n) {
      if (!is.null(effect[["cov"]])) check_covariance(effect$cov)
      !is_coefficient(effect) || (length(effect$input) == n && !anyNA(effect$input) &&
                                    is_nonnegative(effect$scale, 1))
    }
  )
}

# One of varying() has the name of its `coefficient`; its own `cov`; the fitted `input`, which is
# numbers or a factor of which it has one `level`; and the `scale` that divides its loadings. The
# search and the neighbours then do not depend on the covariate's units.
is_coefficient <- function(effect) {
  !is.null(effect[["coefficient"]])
}

learn_fields <- function(plans, values, data) {
  main <- if (length(data$cov$components) > 0) list(new_effect("field", "field", "field"))
  labels <- vapply(plans[-1], `[[`, "", "label")
  for (label in labels[duplicated(labels)]) {
    abort_argument("formula", "has `", label, "` in two varying() terms. Give one a sum of ",
                   "covariances.", column = label)
  }
  c(main, unlist(lapply(plans[-1], learn_varying, values, data), recursive = FALSE))
}

field_inputs <- function(effect, x) {
  if (is.null(x)) list() else list(loading = if (is.factor(x)) (x == effect$level) + 0 else x)
}

field_part <- function(effect, inputs) {
  loading <- if (is_coefficient(effect)) inputs$loading / effect$scale else 1
  list(loading = if (is.null(effect[["sills"]])) loading else
    matrix(loading, length(loading), field_widths(list(effect))))
}

# How many of the engine's fields each of some `effects` is.
field_widths <- function(effects) {
  vapply(effects, function(effect) {
    if (is.null(effect[["sills"]])) 1 else sum(vapply(effect$sills, count_axes, 0))
  }, 0, USE.NAMES = FALSE)
}

has_field <- function(fit) {
  length(effects_of_kind(fit, "field")) > 0
}

# How many sites the latent engine's field has, or 0.
count_latent_sites <- function(fit) {
  fields <- effects_of_kind(fit, "field")
  max(lengths(lapply(fields, `[[`, "mode")) / field_widths(fields), 0)
}

# What `cov = NULL` stands for.
no_field <- function() {
  as_covariance(list(), NA_real_)
}
