#define GP_SINGLE 1
#define GP_LAUNCHER launch_teams_single
#include "cuda/teams.cuh"
