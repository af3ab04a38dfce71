#define GP_SINGLE 1
#define GP_LAUNCHER launch_general_single
#include "cuda/general.cuh"
