# Takes targets to their results a block at a time, so that only the results grow with their number.

# At a microsecond a cell, reading and writing this many would take more than a day.
most_cells <- 1e11

check_map_file <- function(filename, overwrite, newdata) {
  check_flag(overwrite, "overwrite")
  if (is.null(filename) || identical(filename, "")) {
    return(NULL)
  }
  if (!is_grid(newdata)) abort_argument("filename", "is for a grid, and `newdata` is not one.")
  check_filename(filename, overwrite, grid_files(newdata))
}

# `bytes` is what is held for each cell of a result in memory.
check_map_size <- function(source, layers, filename, bytes = 16 * layers) {
  cells <- source$rows * source$width
  task <- paste("A result for", format_count(cells), if (source$raster) "cells" else "rows")
  if (cells > most_cells) {
    abort("memory", task, " would take ", format_bytes(8 * layers * cells), " and could not be ",
          "finished. Check the units of the grid's resolution.", bytes = 8 * layers * cells)
  }
  need_memory(400 * source$width + if (is.null(filename)) bytes * cells else 0, task,
              if (source$raster) "Use a coarser grid, or give predict() a `filename`." else
                "Ask for fewer at a time.")
}

# `compute(block)` gives a matrix with a column for each of `names`. A block has about `piece`
# cells, and at least a row; its `places` are those among all. Returns a grid for a grid, and
# otherwise a matrix.
fill_targets <- function(targets, piece, names, filename, compute) {
  sink <- if (is.null(targets$sink)) {
    matrix_sink(targets$rows, names)
  } else {
    targets$sink(names, filename)
  }
  progress <- progress_line("Predicting")
  on.exit({
    progress$clear()
    sink$close()
  })
  size <- min(max(piece %/% targets$width, 1), targets$rows)
  warning_once(for (rows in if (size > 0) tiles(targets$rows, size)) {
    block <- targets$read(rows)
    block$places <- (rows[1] - 1) * targets$width + block$kept
    shape <- c(length(rows) * targets$width, length(names))
    if (length(block$kept) == shape[1]) {
      values <- `dim<-`(compute(block), shape)
    } else {
      values <- array(NA_real_, shape)
      if (length(block$kept) > 0) values[block$kept, ] <- compute(block)
    }
    sink$write(rows, values)
    progress$show(rows[length(rows)] / targets$rows)
  })
  targets$finish()
  sink$finish()
}

need_kriging_time <- function(fit, source, k, how, machines) {
  n <- if (all(names(effects_of_kind(fit, "field")) %in% fit[["hidden"]])) 1 else nrow(fit$model)
  cells <- source$rows * source$width * count_shown(fit)
  work <- if (kriges_densely(n, k, fit$k >= n - 1)) n^2 else block_work(min(k, most_surrounding))
  need_time(cells * work, make_settings("cpu", how$threads)$threads * machines,
            paste("Predicting", format_count(cells), "points"), "Use fewer, or a smaller `k`.")
}
