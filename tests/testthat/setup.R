# Where there is a CUDA device or its emulator, every test that does not choose runs on it.
withr::local_options(graphgp.threads = 2, graphgp.backend = if (has_cuda()) "cuda" else "cpu",
                     .local_envir = teardown_env())
