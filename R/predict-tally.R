# What only all the blocks of new data together can show.

# `add(cells, columns, targets)` counts a block's cells, of which a mask may have kept those that
# have conformed `columns`, and those have made `targets`. `why()` gives words on why no cell has a
# target, and `warn()` speaks of that and of levels. An empty result is worth a warning from the
# `least` number of cells up.
target_tally <- function(fit, least) {
  seen <- unmasked <- kept <- 0
  missing <- 0
  strangers <- shown_effects(fit)
  add <- function(cells, columns = NULL, targets = NULL) {
    seen <<- seen + cells
    unmasked <<- unmasked + if (!is.null(targets)) targets$rows else 0
    kept <<- kept + length(targets$kept)
    if (kept == 0 && !is.null(columns)) missing <<- missing + count_missing(columns)
    if (length(targets$kept) > 0) {
      strangers <<- strangers[!vapply(names(strangers), function(name) {
        effect_entry(strangers[[name]]$kind)$recognises(strangers[[name]], targets$inputs[[name]])
      }, NA)]
    }
  }
  why <- function() {
    if (seen > 0 && unmasked == 0) {
      paste(" `mask` keeps no cell of `newdata`. See whether they overlap, and whether each has",
            "its CRS.")
    } else {
      missing_advice(missing, unmasked)
    }
  }
  list(add = add, why = why, warn = function() {
    if (kept == 0 && seen >= least && !is.null(why())) {
      warn("missing", "Every result is NA.", why(), column = names(which(missing == unmasked)))
    }
    for (label in if (kept > 0) unique(vapply(strangers, `[[`, "", "label"))) {
      warn("data", "No row of `newdata` has a level of `", label, "` that the fit knows, so all ",
           "are predicted as new, with an effect of 0. If they are the fitted ones by other ",
           "codes, recode them.", column = label)
    }
  })
}
