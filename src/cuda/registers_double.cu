#define GP_SINGLE 0
#define GP_LAUNCHER launch_registers_double
#include "cuda/registers.cuh"
