#define GP_LANE_BYTES 16
#define GP_SINGLE 1
#define GP_KERNELS gp_baseline_single
#include "cpu/kernels.h"
