/* Calls into the core so that no R error or interrupt can jump through it or leak its memory. */
#include "r/bridge.h"

#include <R.h>
#include <R_ext/Utils.h>
#include <setjmp.h>
#include <string.h>
#ifndef _WIN32
#include <unistd.h>
#endif

SEXP gp_field(SEXP list, const char *name) {
  SEXP names = Rf_getAttrib(list, R_NamesSymbol);
  for (R_xlen_t i = 0; i < Rf_xlength(names); i++)
    if (strcmp(CHAR(STRING_ELT(names, i)), name) == 0) return VECTOR_ELT(list, i);
  return R_NilValue;
}

int gp_integer_field(SEXP list, const char *name) {
  return Rf_asInteger(gp_field(list, name));
}

double gp_real_field(SEXP list, const char *name) {
  return Rf_asReal(gp_field(list, name));
}

const double *gp_reals_or_null(SEXP list, const char *name) {
  SEXP field = gp_field(list, name);
  return Rf_isNull(field) ? NULL : REAL_RO(field);
}

const int32_t *gp_integers_or_null(SEXP list, const char *name) {
  SEXP field = gp_field(list, name);
  return Rf_isNull(field) ? NULL : INTEGER_RO(field);
}

SEXP gp_new_matrix(int rows, int columns) {
  SEXP matrix = Rf_allocMatrix(REALSXP, rows, columns);
  gp_prefer_huge_pages(REAL(matrix), (size_t)Rf_xlength(matrix) * sizeof(double));
  return matrix;
}

const gp_backend *gp_backend_of(const gp_context *context) {
  return context->device < 0 ? &gp_cpu_backend : &gp_cuda_backend;
}

typedef struct {
  gp_body *body;
  SEXP settings;
  const SEXP *arguments;
  gp_context context;
  SEXP postponed_jump;
  bool jump_is_pending;
  double next_report; /* the time from which progress is shown */
  int report_width;   /* of the line on the console */
} protected_call;

static void show_progress(protected_call *call) {
  const gp_context *const context = &call->context;
  if (!context->stage || context->work == 0 || context->last_poll < call->next_report) return;
  const int64_t done = __atomic_load_n(&context->work_done, __ATOMIC_RELAXED);
  char line[80];
  const int width =
      snprintf(line, sizeof line, "%s: %d%%", context->stage, (int)(100 * done / context->work));
  call->report_width = (int)gp_max(call->report_width, width);
  call->next_report = context->last_poll + 0.2;
  REprintf("\r%-*s", call->report_width, line);
  R_FlushConsole();
}

static SEXP check_interrupt(void *data) {
  show_progress(data);
  R_CheckUserInterrupt();
  return R_NilValue;
}

static void return_to_poll(void *data, Rboolean jumping) {
  if (jumping) longjmp(*(jmp_buf *)data, 1);
}

/* R answers an interrupt with a jump. It is caught here and resumed once the core has returned. */
static bool interrupt_pending(void *data) {
  protected_call *const call = data;
  jmp_buf here;
  if (setjmp(here)) return call->jump_is_pending = true;
  R_UnwindProtect(check_interrupt, call, return_to_poll, &here, call->postponed_jump);
  return false;
}

static SEXP run_body(void *data) {
  protected_call *const call = data;
  return call->body(&call->context, call->settings, call->arguments);
}

static void release_memory(void *data, Rboolean jumping) {
  (void)jumping;
  gp_release_all(data);
}

static SEXP describe_failure(const gp_context *context) {
  const char *names[] = {"status", "position", "bytes", "free", "message", ""};
  SEXP failure = PROTECT(Rf_mkNamed(VECSXP, names));
  SET_VECTOR_ELT(failure, 0, Rf_ScalarInteger(context->status));
  SET_VECTOR_ELT(failure, 1, Rf_ScalarInteger(context->failed_position));
  SET_VECTOR_ELT(failure, 2, Rf_ScalarReal(context->wanted_bytes));
  SET_VECTOR_ELT(failure, 3, Rf_ScalarReal(context->free_bytes));
  SET_VECTOR_ELT(failure, 4, Rf_mkString(context->message));
  Rf_setAttrib(failure, R_ClassSymbol, PROTECT(Rf_mkString("graphgp_failure")));
  UNPROTECT(2);
  return failure;
}

SEXP gp_call(gp_body *body, SEXP settings, const SEXP *arguments) {
  protected_call call = {.body = body, .settings = settings, .arguments = arguments};
  call.context.threads = gp_integer_field(settings, "threads");
  call.context.small_until = gp_seconds_now() + gp_real_field(settings, "small_seconds");
  call.context.instructions = gp_integer_field(settings, "instructions");
  call.context.device = gp_integer_field(settings, "device");
  call.context.one_block = gp_integer_field(settings, "one_block") == 1;
  call.context.emulated_fault = gp_integer_field(settings, "emulated_fault");
  call.context.emulated_capacity = gp_real_field(settings, "emulated_capacity");
  call.context.allocations_until_failure = gp_integer_field(settings, "failing_allocation");
  call.context.interrupt_pending = interrupt_pending;
  call.context.interrupt_data = &call;
  call.next_report = gp_seconds_now() + gp_real_field(settings, "quiet_seconds");
  call.postponed_jump = PROTECT(R_MakeUnwindCont());
  SEXP error_jump = PROTECT(R_MakeUnwindCont());
  SEXP result = R_UnwindProtect(run_body, &call, release_memory, &call.context, error_jump);
  if (call.report_width > 0) REprintf("\r%*s\r", call.report_width, "");
  if (call.jump_is_pending) R_ContinueUnwind(call.postponed_jump);
  UNPROTECT(2);
  return gp_failed(&call.context) ? describe_failure(&call.context) : result;
}

static double physical_memory(void) {
#if defined(_SC_PHYS_PAGES) && defined(_SC_PAGESIZE)
  const double bytes = (double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE);
  if (bytes > 0) return bytes;
#endif
  return R_PosInf;
}

SEXP graphgp_stop_threads(void) {
  gp_stop_helpers();
  return R_NilValue;
}

SEXP graphgp_machine(void) {
  const char *names[] = {"threads", "openmp", "instructions", "memory", "live_allocations",
                         "cuda",    ""};
  SEXP machine = PROTECT(Rf_mkNamed(VECSXP, names));
  SET_VECTOR_ELT(machine, 0, Rf_ScalarInteger(gp_available_threads()));
  SET_VECTOR_ELT(machine, 1, Rf_ScalarLogical(gp_has_openmp()));
  SEXP supported = SET_VECTOR_ELT(machine, 2, Rf_allocVector(LGLSXP, GP_INSTRUCTION_SETS));
  for (int set = 0; set < GP_INSTRUCTION_SETS; set++)
    LOGICAL(supported)[set] = gp_cpu_supports((gp_instruction_set)set);
  SET_VECTOR_ELT(machine, 3, Rf_ScalarReal(physical_memory()));
  SET_VECTOR_ELT(machine, 4, Rf_ScalarReal((double)gp_live_allocations()));
  SET_VECTOR_ELT(machine, 5, Rf_ScalarInteger((int)gp_cuda_built_as));
  UNPROTECT(1);
  return machine;
}
