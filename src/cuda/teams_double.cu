#define GP_SINGLE 0
#define GP_LAUNCHER launch_teams_double
#include "cuda/teams.cuh"
