# Files that appear whole or not at all.

# The full path of a file that may be written, and that is none of `inputs`.
check_filename <- function(filename, overwrite, inputs = character()) {
  if (!has_shape(filename, "character", 1) || is.na(filename) || dir.exists(filename)) {
    abort_argument("filename", "must be the name of one file, not ", describe_value(filename), ".")
  }
  folder <- normalizePath(dirname(filename), mustWork = FALSE)
  if (!dir.exists(folder) || file.access(folder, 2) != 0) {
    abort_argument("filename", "is in a folder that is missing or cannot be written: ", folder, ".")
  }
  path <- normalizePath(file.path(folder, basename(filename)), mustWork = FALSE)
  if (path %in% normalizePath(inputs, mustWork = FALSE)) {
    abort_argument("filename", "is the file that `newdata` is read from. Choose another.")
  }
  if (file.exists(path) && !overwrite) {
    abort_argument("filename", "exists already. Use `overwrite = TRUE` to replace it.")
  }
  path
}

# A file is written at `path`, in a hidden folder beside its place, since a format may add others.
# `publish()` moves them all into place, and `discard()` removes whatever is left.
staged_file <- function(filename) {
  folder <- tempfile(".graphgp-", dirname(filename))
  list(
    path = function() {
      dir.create(folder, showWarnings = FALSE)
      file.path(folder, basename(filename))
    },
    publish = function() {
      names <- list.files(folder, all.files = TRUE, no.. = TRUE)
      # Sidecar files left by an earlier file of this name would be read as describing the new one.
      stale <- setdiff(paste0(basename(filename), c(".aux.xml", ".aux.json", ".ovr", ".msk")),
                       names)
      suspendInterrupts({
        moved <- file.rename(file.path(folder, names), file.path(dirname(filename), names))
        if (!all(moved)) abort_argument("filename", "could not be replaced. Is it in use?")
        unlink(file.path(dirname(filename), stale), expand = FALSE)
      })
      filename
    },
    discard = function() unlink(folder, recursive = TRUE, expand = FALSE)
  )
}
