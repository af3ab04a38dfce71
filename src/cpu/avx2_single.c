#define GP_LANE_BYTES 32
#define GP_SINGLE 1
#define GP_KERNELS gp_avx2_single
#include "cpu/kernels.h"
