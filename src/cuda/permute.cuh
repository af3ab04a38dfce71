/* What graph/permute.h does, on the device, whose memory is far quicker out of order. `positions`
 * has the position of each row. */
#ifndef GRAPHGP_PERMUTE_CUH
#define GRAPHGP_PERMUTE_CUH

#include "cuda/device.cuh"

namespace graphgp {

device_array<int32_t> upload_positions(const gp_graph *graph);

/* Empty if no array is given. */
device_array<double> upload_rows(const gp_graph *graph, const int32_t *positions, int64_t columns,
                                 const gp_row_array &source);

/* Fails with GP_OVERFLOW if a number is not finite. */
void download_rows(const gp_graph *graph, const int32_t *positions, int64_t columns,
                   const double *array, double *matrix);

} // namespace graphgp

#endif
