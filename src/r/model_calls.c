/* Reads the model that R/cov-model.R describes, and evaluates its curves for R. */
#include "r/bridge.h"

#include "model/pack.h"

static gp_curve_source curve_from(SEXP curve) {
  SEXP edges = gp_field(curve, "edges");
  const int kind = gp_integer_field(curve, "kind");
  return (gp_curve_source){kind, (int)Rf_xlength(edges), REAL_RO(gp_field(curve, "coefficients")),
                           Rf_isNull(edges) ? NULL : REAL_RO(edges),
                           kind == GP_CURVE_PERIODIC ? gp_real_field(curve, "sharpness") : 0};
}

/* R numbers curves, components and axes from 1, with 0 for none. */
static gp_component component_from(SEXP component) {
  SEXP shear = gp_field(component, "shear");
  gp_component result = {.curve = gp_integer_field(component, "curve") - 1,
                         .first_bin = gp_integer_field(component, "first_bin"),
                         .sheared = !Rf_isNull(shear),
                         .first_basis = gp_integer_field(component, "first_basis"),
                         .earlier_factors = gp_integer_field(component, "earlier_factors"),
                         .later_factors = gp_integer_field(component, "later_factors"),
                         .variance = gp_real_field(component, "variance")};
  for (int i = 0; result.sheared && i < 3; i++)
    result.shear[i] = REAL_RO(shear)[i];
  return result;
}

static gp_term term_from(SEXP term) {
  return (gp_term){
      gp_integer_field(term, "kind"),           gp_integer_field(term, "component") - 1,
      gp_integer_field(term, "curve") - 1,      gp_integer_field(term, "axis") - 1,
      gp_integer_field(term, "other_axis") - 1, gp_real_field(term, "diagonal"),
      gp_real_field(term, "direction")};
}

gp_model gp_model_from(gp_context *context, SEXP model, bool single) {
  SEXP curve_list = gp_field(model, "curves"), component_list = gp_field(model, "components");
  SEXP term_list = gp_field(model, "terms"), scales = gp_field(model, "scales");
  const int curve_count = Rf_length(curve_list);
  gp_model outline = {.component_count = Rf_length(component_list),
                      .term_count = Rf_length(term_list),
                      .bin_count = gp_integer_field(model, "bin_count"),
                      .single = single,
                      .deviation = gp_real_field(model, "deviation"),
                      .diagonal = gp_real_field(model, "diagonal"),
                      .nugget = gp_real_field(model, "nugget"),
                      .scales = REAL_RO(scales),
                      .loadings = gp_reals_or_null(model, "loadings")};
  gp_curve_source *const curves = gp_allocate(context, curve_count, sizeof(gp_curve_source));
  gp_component *const components =
      gp_allocate(context, outline.component_count, sizeof(gp_component));
  gp_term *const terms = gp_allocate(context, outline.term_count, sizeof(gp_term));
  if (!curves || !components || !terms) return outline;
  for (int i = 0; i < curve_count; i++)
    curves[i] = curve_from(VECTOR_ELT(curve_list, i));
  for (int i = 0; i < outline.component_count; i++)
    components[i] = component_from(VECTOR_ELT(component_list, i));
  for (int i = 0; i < outline.term_count; i++)
    terms[i] = term_from(VECTOR_ELT(term_list, i));
  outline.components = components;
  outline.terms = terms;
  return gp_pack_model(context, outline, Rf_nrows(scales), curves, curve_count);
}

static SEXP matern_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  const double smoothness = Rf_asReal(arguments[0]);
  const gp_octave_range octaves = gp_matern_octaves(smoothness);
  const char *names[] = {"complement", "by_log_range", "by_smoothness", "first_octave", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  double *planes[3];
  for (int i = 0; i < 3; i++)
    planes[i] =
        REAL(SET_VECTOR_ELT(result, i, Rf_allocMatrix(REALSXP, GP_CHEBYSHEV_TERMS, octaves.count)));
  SET_VECTOR_ELT(result, 3, Rf_ScalarInteger(octaves.first));
  gp_sample_matern(context, smoothness, &(gp_matern_samples){planes[0], planes[1], planes[2]});
  UNPROTECT(1);
  return result;
}

SEXP graphgp_matern(SEXP settings, SEXP smoothness) {
  return gp_call(matern_body, settings, &smoothness);
}

static SEXP curve_matrix_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  SEXP rows = gp_field(arguments[1], "rows"), columns = gp_field(arguments[1], "columns");
  SEXP matrix = PROTECT(Rf_allocMatrix(REALSXP, Rf_ncols(rows), Rf_ncols(columns)));
  const gp_pairs pairs = {.rows = REAL_RO(rows),
                          .columns = REAL_RO(columns),
                          .row_count = Rf_ncols(rows),
                          .column_count = Rf_ncols(columns),
                          .dimension = Rf_nrows(rows),
                          .axis = gp_integer_field(arguments[1], "axis") - 1,
                          .other_axis = gp_integer_field(arguments[1], "other_axis") - 1,
                          .matrix = REAL(matrix)};
  context->device = -1; /* the tables are laid out for the back end */
  const gp_model model = gp_model_from(context, arguments[0], false);
  gp_cpu_curve_matrix(context, &model, &pairs);
  UNPROTECT(1);
  return matrix;
}

SEXP graphgp_curve_matrix(SEXP settings, SEXP model, SEXP pairs) {
  return gp_call(curve_matrix_body, settings, (SEXP[]){model, pairs});
}

static SEXP choose_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  SEXP request = arguments[1], points = gp_field(request, "points");
  SEXP candidates = gp_field(request, "candidates");
  const int k = gp_integer_field(request, "k");
  SEXP chosen = PROTECT(Rf_allocMatrix(INTSXP, k, Rf_ncols(candidates)));
  const gp_choice choice = {.points = REAL_RO(points),
                            .targets = gp_reals_or_null(request, "targets"),
                            .noise = gp_reals_or_null(request, "noise"),
                            .candidates = INTEGER_RO(candidates),
                            .n = Rf_ncols(points),
                            .count = Rf_ncols(candidates),
                            .size = Rf_nrows(candidates),
                            .k = k,
                            .members = gp_integer_field(request, "members"),
                            .dimension = Rf_nrows(points),
                            .chosen = INTEGER(chosen)};
  context->device = -1; /* the tables are laid out for the back end */
  const gp_model model = gp_model_from(context, arguments[0], false);
  gp_cpu_choose(context, &model, &choice);
  UNPROTECT(1);
  return chosen;
}

SEXP graphgp_choose(SEXP settings, SEXP model, SEXP request) {
  return gp_call(choose_body, settings, (SEXP[]){model, request});
}
