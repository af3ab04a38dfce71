#define GP_LANE_BYTES 32
#define GP_WALK gp_avx2_walk
#include "graph/walk.h"
