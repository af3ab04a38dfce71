#define GP_SINGLE 1
#define GP_LAUNCHER launch_registers_single
#include "cuda/registers.cuh"
