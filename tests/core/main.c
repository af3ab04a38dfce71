#include "harness.h"

int main(void) {
  test_graphs();
  test_matern();
  test_passes();
  test_threads();
  return report();
}
