test_that("the search equals brute force, with each row first among its own", {
  for (locs in awkward_layouts()[c("cloud", "grid", "repeated", "one_dimension")]) {
    array <- find_ordered_nn(locs, 7)
    expect_identical(array, find_ordered_nn_brute(locs, 7))
    expect_identical(array[-(1:7), -1], oracle_neighbors(locs, seq_len(nrow(locs)), 7, 7)[-(1:7), ])
    expect_identical(array[, 1], seq_len(nrow(locs)))
  }
  expect_identical(find_ordered_nn(c(0, 5, 1), 10),
                   rbind(c(1L, NA, NA), c(2L, 1L, NA), c(3L, 1L, 2L)))
  expect_identical(find_ordered_nn(7, 3), matrix(1L))
  expect_identical(find_ordered_nn(1:3, 0), find_ordered_nn_brute(1:3, 0))
  locs <- gpgp_case("matern_spheretime", 80)$locs
  scaled <- cbind(unit_sphere(locs) / 0.3, locs[, 3] / 2)
  expect_identical(find_ordered_nn(locs, 5, TRUE, c(0.3, 2)), find_ordered_nn_brute(scaled, 5))
  expect_identical(order_maxmin(locs, TRUE, TRUE, c(0.3, 2))[1:40],
                   gp_order(scaled, "maxmin")[1:40])
})

test_that("the orders sort by what they say, and draw no random numbers", {
  locs <- gpgp_case("matern_spheretime", 50)$locs
  state <- withr::with_seed(1, {
    order_maxmin(locs)
    find_ordered_nn(locs, 3)
    runif(1)
  })
  expect_identical(state, withr::with_seed(1, runif(1)))
  from <- function(points, point) order(distance_matrix(rbind(point, points))[1, -1])
  sphere <- unit_sphere(locs)
  expect_identical(order_coordinate(locs, 2:3), order(locs[, 2] + locs[, 3]))
  expect_identical(order_dist_to_point(locs, c(9, 2, 1)), from(locs, c(9, 2, 1)))
  expect_identical(order_middleout(locs), from(locs, colMeans(locs)))
  expect_identical(order_middleout(locs[, 1:2], TRUE), from(sphere, colMeans(sphere)))
  expect_identical(order_dist_to_point(locs[, 1:2], c(0, 90), TRUE), order(-locs[, 2]))
  expect_identical(order_dist_to_point(locs[, 1:2], c(0, 0, 1), TRUE), order(locs[, 2]))
  expect_identical(order_maxmin(locs, space_time = TRUE),
                   order_maxmin(locs * rep(c(1, 1, 1024), each = 50), space_time = TRUE))
})

test_that("groups are those of the published algorithm, within the limit on their size", {
  array <- find_ordered_nn(gpgp_case("matern_anisotropic2D", 150)$locs, 7)
  for (exponent in 2:3) {
    group <- 1:150
    members <- Map(c, 1:150, sets_of_array(array))
    for (cell in which(col(array) > 1 & !is.na(array))) {
      pair <- group[c(row(array)[cell], array[cell])]
      both <- unique(unlist(members[pair]))
      if (length(both) <= 18 && length(both)^exponent < sum(lengths(members[pair])^exponent)) {
        members[[pair[1]]] <- both
        group[group == pair[2]] <- pair[1]
      }
    }
    expected <- Map(function(own, row) sort(own[own < row]), members[group], 1:150)
    expect_identical(sets_of_groups(group_obs(array, exponent)), expected)
  }
})

test_that("groups, and rows of any length, give the likelihood of their sets", {
  name <- "matern_nonstat_var"
  case <- gpgp_case(name, 40)
  array <- find_ordered_nn(case$locs, 6)
  groups <- group_obs(array)
  array[20, -1] <- array[30, 4:7] <- NA
  kinds <- list(vecchia_ = list(array, sets_of_array(array)),
                vecchia_grouped_ = list(groups, sets_of_groups(groups)))
  for (kind in names(kinds)) {
    run <- function(what, ...) {
      get(paste0(kind, what))(case$covparms, name, case$y, ..., case$locs, kinds[[kind]][[1]])
    }
    expected <- oracle_gpgp_likelihood(case, kinds[[kind]][[2]])
    whitening <- whitening_of_sets(case$covariance(case$covparms, case$locs), kinds[[kind]][[2]])
    on_each_backend(cuda = FALSE, {
      expect_equal(run("profbeta_loglik_grad_info", case$X), expected, tolerance = 1e-8)
      expect_equal(run("profbeta_loglik", case$X), expected[-(3:4)], tolerance = 1e-10)
      expect_equal(run("meanzero_loglik"), oracle_loglik(whitening, case$y)[1], tolerance = 1e-10)
    })
  }
})

test_that("the inverse factor and its four products match dense algebra", {
  case <- gpgp_case("matern_isotropic", 50)
  array <- find_ordered_nn(case$locs, 6)
  array[25, 3:7] <- NA
  whitening <- whitening_of_sets(case$covariance(case$covparms, case$locs), sets_of_array(array))
  expected <- matrix(whitening[cbind(1:50, c(array))], 50)
  expected[is.na(array)] <- 0
  inverse <- vecchia_Linv(case$covparms, "matern_isotropic", case$locs, array + 0)
  expect_equal(inverse, expected, tolerance = 1e-10)
  for (start in c(4, 30, 51)) {
    expect_equal(vecchia_Linv(case$covparms, "matern_isotropic", case$locs, array, start),
                 expected * (1:50 >= start), tolerance = 1e-10)
  }
  expect_close(Linv_mult(inverse, case$y, array), whitening %*% case$y, 1e-10)
  expect_close(Linv_t_mult(inverse, case$y, array), crossprod(whitening, case$y), 1e-10)
  expect_close(L_mult(inverse, case$y, array), solve(whitening, case$y), 1e-10)
  expect_close(L_t_mult(inverse, case$y, array), solve(t(whitening), case$y), 1e-10)
  expect_close(withr::with_seed(1, fast_Gp_sim_Linv(inverse, array)),
               solve(whitening, withr::with_seed(1, rnorm(50))), 1e-10)
})

test_that("fast_Gp_sim() multiplies its normal numbers by a root of the covariance", {
  case <- gpgp_case("exponential_spheretime_warp", 12)
  draw <- function(code) sapply(1:12, function(seed) withr::with_seed(seed, code()))
  root <- draw(function() fast_Gp_sim(case$covparms, "exponential_spheretime_warp", case$locs)) %*%
    solve(draw(function() rnorm(12)))
  expect_close(tcrossprod(root), case$covariance(case$covparms, case$locs), 1e-9)
  twins <- fast_Gp_sim(c(1, 1, 0), "exponential_isotropic", c(0, 0, 1))
  expect_lt(abs(twins[1] - twins[2]), 1e-4)
})

test_that("bad neighbours and parameters are classed errors", {
  locs <- cbind(1:8, c(3, 1, 4, 1, 5, 9, 2, 6))
  array <- find_ordered_nn(locs, 3)
  groups <- group_obs(array)
  run <- function(covparms = c(1, 2, 0.1), name = "exponential_isotropic", y = 1:8, at = locs,
                  given = array) {
    if (is.list(given)) {
      return(vecchia_grouped_meanzero_loglik(covparms, name, y, at, given))
    }
    vecchia_meanzero_loglik(covparms, name, y, at, given)
  }
  refuses <- function(code, pattern) expect_graphgp_error(code, "argument", pattern)
  for (neighbor in c(0, -1, 6, 7, 99, NA, array[6, 3])) {
    bad <- replace(array, cbind(6, 2), neighbor)
    expect_identical(refuses(run(given = bad), "row 6")$rows, 6L)
    refuses(group_obs(bad), "row 6")
    refuses(L_mult(array * 0 + 1, 1:8, bad), "row 6")
  }
  refuses(run(given = array[-1, ]), "7 rows")
  refuses(run(given = array[8:1, ]), "its own number")
  refuses(run(given = array / 2), "whole")
  refuses(run(given = groups[-1]), "must be a list of")
  for (field in names(groups)) {
    for (value in c(NA, -1, 1e6)) {
      refuses(run(given = replace(groups, field, list(replace(groups[[field]], 1, value)))),
              "NNlist")
    }
  }
  refuses(run(c(1, 2)), "3 numbers")
  refuses(run(c(1, -2, 0)), "element 2, the range")
  refuses(run(c(1, 2, NA)), "nugget")
  refuses(run(name = "gaussian"), "families")
  refuses(run(y = c(1:7, NA)), "row 8")
  refuses(run(c(1, 1, 1, 0), "exponential_spheretime"), "2 columns")
  over <- locs * 20
  back <- cbind(over[, 1] + 180 * (over[, 2] > 90), pmin(over[, 2], 180 - over[, 2]))
  expect_equal(expect_graphgp_warning(run(name = "exponential_sphere", at = over), "data",
                                      "latitudes"),
               run(name = "exponential_sphere", at = back))
  refuses(vecchia_meanzero_loglik(c(1, 2, 0), "exponential_isotropic", 1:8, locs), "missing")
  refuses(vecchia_profbeta_loglik(c(1, 2, 0), "exponential_isotropic", 1:8, cbind(1, rep(2, 8)),
                                  locs,
                                  array), "combinations")
  refuses(L_mult(matrix(1, 8, 2), 1:8, array), "shape")
  refuses(L_mult(matrix(0, 8, 4), 1:8, array), "no inverse")
  refuses(find_ordered_nn(locs, -1), "`m`")
  refuses(find_ordered_nn(locs, 2, st_scale = 1), "st_scale")
  refuses(order_coordinate(locs, 3), "coordinate")
  error <- expect_graphgp_error(run(c(1, 2, 0), at = locs[c(1:7, array[8, 2]), ]),
                                "not_positive_definite", "one location")
  expect_setequal(error$rows, array[8, ])
  expect_graphgp_error(exponential_nonstat_var(c(1, 1, 0, 1e3), cbind(locs, 1:8)), "overflow",
                       "large")
})
