#include "cuda/permute.cuh"

#include <cfloat>

#include "cuda/launch.cuh"
#include "cuda/transfer.cuh"

namespace graphgp {
namespace {

struct note_positions {
  static GP_DEVICE void run(int64_t i, int64_t first, const int32_t *rows, int32_t *positions) {
    positions[rows[i]] = static_cast<int32_t>(first + i);
  }
};

/* Where an entry of a matrix of `height` rows goes. With no `positions`, a row is its position. */
GP_DEVICE int64_t place_of(int64_t entry, int64_t height, int64_t columns,
                           const int32_t *positions) {
  const int64_t column = entry / height, row = entry - column * height;
  return (positions ? positions[row] : row) * columns + column;
}

struct scatter_rows {
  static GP_DEVICE void run(int64_t i, int64_t first, int64_t height, int64_t columns,
                            const int32_t *positions, const double *part, double *array) {
    array[place_of(first + i, height, columns, positions)] = part[i];
  }
};

struct gather_rows {
  static GP_DEVICE void run(int64_t i, int64_t first, int64_t height, int64_t columns,
                            const int32_t *positions, const double *array, double *part,
                            volatile int32_t *overflowed) {
    const double value = array[place_of(first + i, height, columns, positions)];
    part[i] = value;
    if (!(-DBL_MAX <= value && value <= DBL_MAX)) *overflowed = 1;
  }
};

void scatter_matrix(const double *matrix, int64_t height, int64_t columns, const int32_t *positions,
                    double *array) {
  upload_in_parts(matrix, height * columns, 8, [=](void *part, int64_t first, int64_t size) {
    launch<scatter_rows>(size, first, height, columns, positions, static_cast<const double *>(part),
                         array);
  });
}

} // namespace

device_array<int32_t> upload_positions(const gp_graph *graph) {
  device_array<int32_t> positions(graph->n);
  upload_in_parts(graph->rows, graph->n, 4, [&](void *part, int64_t first, int64_t size) {
    launch<note_positions>(size, first, static_cast<const int32_t *>(part), positions);
  });
  return positions;
}

device_array<double> upload_rows(const gp_graph *graph, const int32_t *positions, int64_t columns,
                                 const gp_row_array &source) {
  if (!source.given) return {};
  device_array<double> array(graph->n * columns);
  if (source.all)
    scatter_matrix(source.all, graph->n, columns, positions, array.get());
  else
    array.set_to_zero();
  if (source.dense) scatter_matrix(source.dense, graph->n0, columns, nullptr, array.get());
  return array;
}

void download_rows(const gp_graph *graph, const int32_t *positions, int64_t columns,
                   const double *array, double *matrix) {
  const int64_t height = graph->n;
  const device_array<int32_t> overflowed(1);
  overflowed.set_to_zero();
  download_in_parts(matrix, height * columns, 8, [&](void *part, int64_t first, int64_t size) {
    launch<gather_rows>(size, first, height, columns, positions, array, static_cast<double *>(part),
                        overflowed);
  });
  if (overflowed.at(0)) fail(GP_OVERFLOW);
}

} // namespace graphgp
