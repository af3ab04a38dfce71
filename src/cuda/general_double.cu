#define GP_SINGLE 0
#define GP_LAUNCHER launch_general_double
#include "cuda/general.cuh"
