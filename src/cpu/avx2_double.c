#define GP_LANE_BYTES 32
#define GP_SINGLE 0
#define GP_KERNELS gp_avx2_double
#include "cpu/kernels.h"
