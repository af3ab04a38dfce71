# Saves the state of gp_infer(), and takes it up again.

inference_format <- 1L

# Numbers that differ between two problems, and only by rounding between two machines.
problem_summary <- function(prior, model, noise_scale, samples) {
  signs <- scrambled_signs(model$count)
  seen <- run_chain(model$apply, quasi_random(model$n, 1), model$settings)
  values <- model$value(matrix(model$first_level, model$n))
  given <- ifelse(prior$table$free, NA, prior$table$value)
  list(graph = c(model$n, prior$graph$k, prior$graph$checksum), cov = given, samples = samples,
       y = c(model$count, sum(model$y), sum(signs * model$y)),
       operator = c(sum(seen), sum(signs * seen), is.null(model$ends)),
       mean = c(model$finds_level, sum(values), sum(model$slope(0 * values + model$first_level))),
       noise_scale = noise_scale, df = model$df)
}

check_checkpoint <- function(checkpoint, resumes) {
  path <- tryCatch(check_filename(checkpoint, TRUE), graphgp_error_argument = function(error) {
    abort_argument("checkpoint", sub("^`filename` ", "", conditionMessage(error)))
  })
  if (!resumes && isTRUE(file.size(path) > 0)) {
    abort_argument("checkpoint", "exists already. Give it as `resume` too, or delete it.")
  }
  path
}

# A function that saves a state to the `checkpoint`, if there is one. An interrupted run that has
# none gets a temporary one.
state_saver <- function(checkpoint) {
  function(at, interrupted = FALSE) {
    if (is.null(checkpoint) && !interrupted) {
      return()
    }
    staged <- staged_file(if (is.null(checkpoint)) tempfile("inference", fileext = ".rds") else
      checkpoint)
    on.exit(staged$discard())
    saveRDS(list(format = inference_format, state = at), staged$path(), compress = FALSE)
    path <- staged$publish()
    if (interrupted) {
      message("To go on from round ", NROW(at$history), ", call gp_infer() again with `resume = ",
              encodeString(path, quote = "\""), "`.")
    }
  }
}

resumed_state <- function(resume, problem) {
  if (is.character(resume) && length(resume) == 1) {
    if (!file.exists(resume)) abort_argument("resume", "names a file that does not exist.")
    resume <- in_argument("resume", suppressWarnings(readRDS(resume)))
  }
  if (inherits(resume, "gp_inference") && is.null(resume[["state"]])) {
    abort_argument("resume", "has finished its rounds, so there is nothing to go on with.")
  }
  if (!is.list(resume) || !is.list(resume[["state"]])) {
    abort_argument("resume", "must be a result of gp_infer() or the name of its `checkpoint`.")
  }
  check_format(resume, "resume", inference_format)
  same <- vapply(names(problem), function(part) {
    isTRUE(all.equal(problem[[part]], resume$state$problem[[part]], tolerance = 1e-9))
  }, NA)
  if (!all(same)) {
    others <- c(y = "noise", operator = "noise", mean = "transform")
    changed <- names(problem)[!same]
    abort_argument("resume", "is from another problem. Check ",
                   format_names(unique(c(changed, others[names(others) %in% changed]))), ".")
  }
  if (!is_sound_state(resume$state, problem$graph[1], problem$y[1])) {
    abort("damaged", "`resume` is damaged. Start the run again.")
  }
  resume$state
}

# Whether the arrays that go to C have the shapes of `n` points and `count` data.
is_sound_state <- function(at, n, count) {
  columns <- length(at[["levels"]])
  members <- at[["members"]]
  has_shape(at[["fields"]], "double", c(n, columns)) &&
    has_shape(at[["pulls"]], "double", c(count, columns)) && length(at[["tilt"]]) %in% c(1, n) &&
    (is.null(at[["history"]]) || has_shape(members, "integer", c(NROW(members), count)) &&
       isTRUE(all(members >= 0 & members < count)))
}
