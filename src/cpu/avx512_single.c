#define GP_LANE_BYTES 64
#define GP_SINGLE 1
#define GP_KERNELS gp_avx512_single
#include "cpu/kernels.h"
