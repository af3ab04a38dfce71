# docs/ holds the developers' pages, so the site is built elsewhere.
destination: .build/site

reference:
  - title: Overview
    contents: [graphgp-package, gp_backends, graphgp-clusters, gp_selftest]
  - title: Fits
    contents: [gp_fit, graphgp-bayes, prior_normal, gp_family, graphgp-zeros,
               graphgp-outcomes, graphgp-censoring, graphgp-boxcox,
               graphgp-smooths, varying, ranef.gp_fit, gp_select,
               predict.gp_fit, gp_total, vcov.gp_total,
               simulate.gp_fit, summary.gp_fit, coef.gp_fit, confint.gp_fit,
               residuals.gp_fit, plot.gp_fit, tidy.gp_fit, anova.gp_fit, drop1.gp_fit, AIC.gp_fit,
               gp_cv,
               graphgp-data]
  - title: Covariances
    contents: [cov_matern, cov_spherical, cov_ar1, cov_product, cov_table, cov_function, cov_gpgp,
               gp_covariance]
  - title: Graphs
    contents: [gp_graph, gp_order, gp_neighbors, gp_check, gp_extend, plot.gp_graph]
  - title: Operators
    contents: [gp_generate, gp_loglik, gp_objective, gp_infer, gp_inference, gp_sightlines,
      gp_generate_jvp, gp_factor]
  - title: GpGp's interface
    contents: [gpgp-interface, fit_model, predictions, as_gp_fit, gpgp-covariances, order_maxmin,
               find_ordered_nn, vecchia_meanzero_loglik, vecchia_Linv, get_start_parms,
               fisher_scoring, expit, sph_grad_xyz]

articles:
  - title: Articles
    navbar: ~
    contents: [graphgp, counts, survey, sdmtmb, gpgp, hardware, paper, indirect]
