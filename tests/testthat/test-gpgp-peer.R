# Beside GpGp itself, where it is installed. This file is not in the built package.
skip_if(!nzchar(system.file(package = "GpGp")), "GpGp is not installed")
peer <- suppressMessages(loadNamespace("GpGp"))

test_that("every export of GpGp is here, with its arguments", {
  for (name in getNamespaceExports(peer)) {
    expect_equal(formals(getExportedValue("graphgp", name)), formals(peer[[name]]), label = name)
  }
})

test_that("on GpGp's neighbours and groups, every covariance gives GpGp's numbers", {
  for (name in gpgp_covariances) {
    case <- gpgp_case(name, 120)
    array <- peer$find_ordered_nn(case$locs, 8)
    given <- list(vecchia_profbeta_loglik_grad_info = array,
                  vecchia_grouped_profbeta_loglik_grad_info = peer$group_obs(array),
                  vecchia_grouped_profbeta_loglik_grad_info = group_obs(array))
    exact <- !case$smooth
    for (index in seq_along(given)) {
      arguments <- list(case$covparms, name, case$y, case$X, case$locs, given[[index]])
      ours <- do.call(names(given)[index], arguments)
      theirs <- do.call(peer[[names(given)[index]]], arguments)
      expect_identical(lapply(ours, dim), lapply(theirs, dim))
      for (field in c("loglik", "betahat", "betainfo")) {
        expect_close(ours[[field]], theirs[[field]], 1e-10)
      }
      expect_close(ours$grad[exact], theirs$grad[exact], 1e-10)
      expect_close(ours$info[exact, exact], theirs$info[exact, exact], 1e-10)
      expect_close(c(ours$grad, ours$info), c(theirs$grad, theirs$info), 1e-6)
    }
    expect_close(vecchia_Linv(case$covparms, name, case$locs, array),
                 peer$vecchia_Linv(case$covparms, name, case$locs, array), 1e-10)
    at <- function(functions) {
      lapply(Filter(is.function, functions), do.call, list(4 * case$covparms))
    }
    expect_equal(at(get_penalty(case$y, case$X, case$locs, name)),
                 at(peer$get_penalty(case$y, case$X, case$locs, name)))
    expect_equal(at(get_linkfun(name)), suppressWarnings(at(peer$get_linkfun(name))))
    expect_identical(get_linkfun(name)[4:5], peer$get_linkfun(name)[4:5])
  }
})

test_that("each package reads the other's saved fit, and the fits agree", {
  case <- gpgp_case("matern_isotropic", 250)
  array <- find_ordered_nn(case$locs, 10)
  fits <- lapply(list(fit_model, peer$fit_model), function(fit) {
    result <- fit(case$y, case$locs, case$X, NNarray = array, reorder = FALSE, group = FALSE,
                  m_seq = 10, silent = TRUE, convtol = 1e-8)
    unserialize(serialize(result, NULL))
  })
  expect_identical(names(fits[[1]]), names(fits[[2]]))
  expect_equal(fits[[1]][-(8:9)], fits[[2]][-(8:9)], tolerance = 1e-3)
  new <- list(case$locs[1:9, ] + 0.02, case$X[1:9, ], m = 258)
  for (fit in fits) {
    expect_equal(do.call(predictions, c(list(fit), new)),
                 do.call(peer$predictions, c(list(fit), new)))
    expect_identical(dim(do.call(cond_sim, c(list(fit), new, nsims = 2))), c(9L, 2L))
    expect_output(peer$summary.GpGp_fit(fit), "matern_isotropic")
    expect_output(summary.GpGp_fit(fit), "matern_isotropic")
    expect_equal(unname(coef(as_gp_fit(fit), "covariance")[1:3]), fit$covparms[1:3])
  }
})

test_that("every example in GpGp's manual runs", {
  skip_if_not_installed("fields")
  withr::local_pdf(NULL)
  withr::local_seed(1)
  script <- withr::local_tempfile()
  ran <- 0
  for (page in tools::Rd_db("GpGp")) {
    unlink(script)
    tools::Rd2ex(page, script)
    if (!file.exists(script)) next
    # Some calls are commented out to save time.
    lines <- sub("^# ?(loglik <-|fit\\b|   +(covparms|y,))", "\\1", readLines(script))
    capture.output(suppressMessages(eval(parse(text = lines),
                                         new.env(parent = asNamespace("graphgp")))))
    ran <- ran + 1
  }
  expect_gte(ran, 20)
})

test_that("both packages work when attached in either order", {
  for (packages in list(c("graphgp", "GpGp"), c("GpGp", "graphgp"))) {
    code <- paste0(
      paste0("library(", packages, ");", collapse = ""),
      "l <- as.matrix(quakes[1:99, 2:1]); y <- quakes$depth[1:99];",
      "for (f in c(GpGp::fit_model, graphgp::fit_model)) {",
      "fit <- f(y, l, NULL, 'exponential_isotropic', silent = TRUE); summary(fit);",
      "stopifnot(cor(y, predictions(fit, l, fit$X)) > 0.9, cor(y, predict(as_gp_fit(fit))) > 0.9)}"
    )
    expect_identical(system2(file.path(R.home("bin"), "Rscript"), c("-e", shQuote(code)), FALSE,
                             FALSE), 0L)
  }
})
