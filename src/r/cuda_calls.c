/* Entry points that ask about the CUDA back end, and free its memory. */
#include "r/bridge.h"

static SEXP survey_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  (void)arguments;
  const char *names[] = {"count", "description", ""};
  SEXP survey = PROTECT(Rf_mkNamed(VECSXP, names));
  SET_VECTOR_ELT(survey, 0, Rf_ScalarInteger(gp_cuda_survey(context)));
  SET_VECTOR_ELT(survey, 1, Rf_mkString(context->message));
  UNPROTECT(1);
  return survey;
}

SEXP graphgp_cuda_survey(SEXP settings) {
  return gp_call(survey_body, settings, NULL);
}

SEXP graphgp_cuda_release(void) {
  gp_cuda_release();
  return R_NilValue;
}

SEXP graphgp_cuda_usage(void) {
  const char *names[] = {"live",  "peak",    "uploaded",     "downloaded",         "launches",
                         "waits", "seconds", "copy_seconds", "allocation_seconds", ""};
  SEXP result = Rf_mkNamed(REALSXP, names);
  const gp_cuda_usage usage = gp_cuda_take_usage();
  const double values[] = {(double)usage.live_bytes,
                           (double)usage.peak_bytes,
                           (double)usage.uploaded_bytes,
                           (double)usage.downloaded_bytes,
                           (double)usage.launches,
                           (double)usage.waits,
                           usage.seconds,
                           usage.copy_seconds,
                           usage.allocation_seconds};
  for (R_xlen_t i = 0; i < Rf_xlength(result); i++)
    REAL(result)[i] = values[i];
  return result;
}
