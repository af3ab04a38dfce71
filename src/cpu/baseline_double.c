#define GP_LANE_BYTES 16
#define GP_SINGLE 0
#define GP_KERNELS gp_baseline_double
#include "cpu/kernels.h"
