# What the formats of raster files can hold.

is_netcdf <- function(filename) {
  grepl("[.](nc|cdf)$", filename, ignore.case = TRUE)
}

# Where terra is to write so many `layers` for a staged_file(), if its format can hold them.
staged_raster_path <- function(file, layers) {
  checked <- FALSE
  on.exit(if (!checked) file$discard())
  path <- file$path()
  check_holds_doubles(path, min(layers, 2))
  if (is_netcdf(path)) require_package("sf", "to name the layers of a NetCDF file")
  checked <- TRUE
  if (is_netcdf(path)) paste0(path, ".nc") else path
}

# Refuses a file at `path` unless a small raster of so many `layers` comes back from it unchanged.
check_holds_doubles <- function(path, layers) {
  folder <- tempfile("trial", dirname(path))
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE, expand = FALSE))
  values <- rep(c(pi, -1e100 / 3, NA, exp(-100)), layers)
  trial <- terra::rast(nrows = 2, ncols = 2, nlyrs = layers, xmin = 0, xmax = 2, ymin = 0, ymax = 2,
                       vals = values)
  path <- file.path(folder, basename(path))
  read <- suppressWarnings(in_argument("filename", {
    terra::writeStart(trial, path, wopt = list(datatype = "FLT8S", progress = 0))
    terra::writeValues(trial, values, 1, 2)
    terra::writeStop(trial)
    c(terra::values(terra::rast(path)))
  }))
  if (!isTRUE(all(read == values | (is.na(read) & is.na(values))))) {
    abort_argument("filename", "names a format that cannot hold doubles, so the results would be ",
                   "rounded. Use one such as \".tif\", and convert that if you must.")
  }
}

# GDAL calls the variables of a NetCDF file Band1 and so on. This copies the file `from`, with those
# named for their `layers`, and returns the names that they have.
name_netcdf_layers <- function(from, to, layers) {
  on.exit(unlink(paste0(from, c("", ".aux.xml", ".aux.json")), expand = FALSE))
  info <- strsplit(checked_write(sf::gdal_utils("mdiminfo", from, quiet = TRUE)), "\n")[[1]]
  arrays <- grep("^    \"[^\"]+\": [{]", info[-seq_len(grep("^  \"arrays\"", info))], value = TRUE)
  bands <- paste0("Band", seq_along(layers))
  others <- setdiff(sub("^ *\"([^\"]+)\".*", "\\1", arrays), bands)
  # A name starts with a letter or a digit, and GDAL gives some marks a meaning of its own.
  names <- sub("^([^[:alnum:]])", "X\\1", gsub("[][/:,=\"[:cntrl:]]", "_", trimws(layers)))
  names <- utils::tail(make.unique(c(others, names), "_"), length(names))
  arrays <- c(others, sprintf("name=%s,dstname=%s", bands, enc2utf8(names)))
  # It remarks on the axes that each band's copy lacks, though they are copied too.
  suppressWarnings(checked_write(sf::gdal_utils("mdimtranslate", from, to,
                                                c("-of", "netCDF", rbind("-array", arrays)))))
  names
}

# GDAL reports a full disc by warnings alone.
checked_write <- function(code) {
  failures <- character()
  result <- withCallingHandlers(in_argument("filename", code), warning = function(warning) {
    if (grepl("NaN converted", conditionMessage(warning))) invokeRestart("muffleWarning")
    if (!grepl("GDAL (unrecoverable )?error", conditionMessage(warning), ignore.case = TRUE)) {
      return()
    }
    if (!grepl("no valid pixels", conditionMessage(warning))) {
      failures <<- c(failures, conditionMessage(warning))
    }
    invokeRestart("muffleWarning")
  })
  if (length(failures) > 0) abort_argument("filename", "could not be written: ", failures[1])
  result
}
