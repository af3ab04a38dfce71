#define GP_LANE_BYTES 64
#define GP_SINGLE 0
#define GP_KERNELS gp_avx512_double
#include "cpu/kernels.h"
