/* Tests of the C core that need no R, so that they can run where R cannot. */
#ifndef GRAPHGP_TEST_HARNESS_H
#define GRAPHGP_TEST_HARNESS_H

#include "cpu/cpu.h"

#define COUNT_OF(array) ((int)(sizeof(array) / sizeof((array)[0])))

/* A case runs from begin_case to end_case, which frees what `context` owns. It fails if an
 * expectation does, if it has none, or if the context has failed. */
void begin_case(const char *format, ...) __attribute__((format(printf, 1, 2)));
void end_case(gp_context *context);

void expect(bool holds, const char *claim);
void expect_close(double actual, double expected, double tolerance, const char *quantity);

/* Prints the totals and returns the exit status. */
int report(void);

gp_context new_context(int threads, gp_instruction_set instructions);

/* Zeros that the context owns; never NULL. */
double *new_doubles(gp_context *context, int64_t count);
int32_t *new_integers(gp_context *context, int64_t count);
double *copy_doubles(gp_context *context, const double *source, int64_t count);

/* Uniform on [-1, 1), with the same bits on every platform. */
double *random_doubles(gp_context *context, int64_t count, uint64_t seed);

/* Builds a graph of the sizes in `graph`. */
gp_graph new_graph(gp_context *context, const double *locations, gp_order_method method,
                   gp_graph graph);

void test_graphs(void);
void test_matern(void);
void test_passes(void);
void test_threads(void);

#endif
