# Where there is a CUDA device or its emulator, every test that does not choose runs on it.
withr::local_options(graphgp.threads = 2, graphgp.backend = if (has_cuda()) "cuda" else "cpu",
                     .local_envir = teardown_env())

# The tests' work is small, and would otherwise never be shared among threads.
local({
  hooks <- graphgp:::test_settings
  kept <- hooks$small_seconds
  withr::defer(hooks$small_seconds <- kept, teardown_env())
  hooks$small_seconds <- 0
})

# A test that sets no seed of its own must still give the same result in every run.
withr::local_seed(1, .local_envir = teardown_env())
