withr::local_options(graphgp.threads = 2, .local_envir = teardown_env())
