#define GP_LANE_BYTES 16
#define GP_WALK gp_baseline_walk
#include "graph/walk.h"
