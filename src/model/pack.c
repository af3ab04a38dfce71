#include "model/pack.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "model/polynomials.h"

/* Lays tables out one after another. With no memory it only measures them. */
typedef struct {
  char *memory;
  int64_t used;
  bool single, in_parts, in_bundles;
  bool in_columns; /* only the CPU reads those, and a GPU has little shared memory to spare */
} packer;

static int64_t reserve(packer *out, int64_t bytes) {
  const int64_t offset = out->used;
  out->used += gp_ceil_div(bytes, 64) * 64;
  return offset;
}

static int64_t reserve_reals(packer *out, int64_t count) {
  return reserve(out, count * (out->single ? 4 : 8));
}

static float to_single(double x) {
  return isinf(x) ? (float)x : (float)fmax(fmin(x, FLT_MAX), -FLT_MAX);
}

static void put_real(const packer *out, int64_t table, int64_t index, double x) {
  const float narrow = to_single(x);
  if (out->single)
    memcpy(out->memory + table + 4 * index, &narrow, 4);
  else
    memcpy(out->memory + table + 8 * index, &x, 8);
}

static void put_integer(const packer *out, int64_t table, int64_t index, int64_t x) {
  const int32_t narrow = (int32_t)x;
  if (out->single)
    memcpy(out->memory + table + 4 * index, &narrow, 4);
  else
    memcpy(out->memory + table + 8 * index, &x, 8);
}

/* Positive numbers are ordered as their bits are. */
static int64_t bits_of(const packer *out, double x) {
  const float narrow = to_single(x);
  int32_t narrow_bits = 0;
  int64_t bits = 0;
  memcpy(&narrow_bits, &narrow, 4);
  memcpy(&bits, &x, 8);
  return out->single ? narrow_bits : bits;
}

static int mantissa_bits(const packer *out) {
  return (out->single ? FLT_MANT_DIG : DBL_MANT_DIG) - 1;
}

static int coefficient_count(const packer *out) {
  return out->single ? GP_SINGLE_COEFFICIENTS : GP_DOUBLE_COEFFICIENTS;
}

static double polynomial_value(const double *powers, int count, double x) {
  double value = 0;
  for (int power = count - 1; power >= 0; power--)
    value = value * x + powers[power];
  return value;
}

/* Tilts a polynomial on [low, high] to end where the next one starts, and returns its own start.
 * On a grid many pairs of points cross such a joint at once as the range changes, and even a step
 * of 1e-14 would spoil a difference of the likelihood. A larger step is the curve's own. */
static double join_to_next(double *powers, int count, double low, double high, double next_start) {
  const double step = next_start - polynomial_value(powers, count, high);
  if (fabs(step) < 1e-11) {
    powers[1] += step / (high - low);
    powers[0] -= step / (high - low) * low;
  }
  return polynomial_value(powers, count, low);
}

/* An octave's polynomial in t from -1 to 1, as a short one for each part. As join_to_next(). */
static double pack_parts(const packer *out, const gp_curve *curve, int64_t row, int count,
                         const double *powers, double next_start) {
  const gp_part_map *const map = gp_part_map_for(count);
  for (int64_t part = GP_PARTS - 1; part >= 0; part--) {
    double sums[GP_DOUBLE_PART_COEFFICIENTS] = {0};
    for (int term = GP_CHEBYSHEV_TERMS - 1; term >= 0; term--) {
#pragma GCC unroll 6
      for (int power = 0; power < GP_DOUBLE_PART_COEFFICIENTS; power++)
        sums[power] += powers[term] * map->of_power[part][term][power];
    }
    next_start = join_to_next(sums, count, 0, 1.0 / GP_PARTS, next_start);
    for (int power = 0; power < count; power++)
      put_real(out, curve->parts, (row * GP_PARTS + part) * count + power, sums[power]);
  }
  return next_start;
}

static void pack_octaves(packer *out, const gp_curve_source *source, gp_curve *curve) {
  /* Octaves of subnormal numbers cannot be told apart by their exponent. */
  int skipped = 0;
  while (skipped + 2 < source->rows &&
         source->edges[skipped + 1] < (out->single ? FLT_MIN : DBL_MIN))
    skipped++;
  const int count = coefficient_count(out);
  const int64_t rows = curve->rows = source->rows - skipped;
  curve->lowest = source->edges[skipped + 1] / 2;
  curve->highest = source->edges[source->rows - 1];
  curve->shift = mantissa_bits(out);
  curve->first_cell = (int)(bits_of(out, curve->lowest) >> curve->shift);
  curve->coefficients = reserve_reals(out, rows * count);
  if (out->in_columns) curve->columns = reserve_reals(out, (rows + GP_COLUMN_PADDING) * count);
  const int part_count = out->single ? GP_SINGLE_PART_COEFFICIENTS : GP_DOUBLE_PART_COEFFICIENTS;
  if (out->in_parts) curve->parts = reserve_reals(out, rows * GP_PARTS * part_count);
  double next_octave = INFINITY, next_part = INFINITY; /* the values that they start with */
  for (int64_t row = rows - 1; out->memory && row >= 0; row--) {
    const double *const chebyshev =
        source->coefficients + (row ? row + skipped : 0) * GP_CHEBYSHEV_TERMS;
    if (row == 0) next_octave = next_part = INFINITY; /* the value at distance 0 stays exact */
    double powers[GP_CHEBYSHEV_TERMS];
    const int terms = out->in_parts ? GP_CHEBYSHEV_TERMS : count;
    gp_chebyshev_to_powers(chebyshev, terms, powers);
    next_octave = join_to_next(powers, terms, -1, 1, next_octave);
    if (out->in_parts) {
      next_part = pack_parts(out, curve, row, part_count, powers, next_part);
      continue;
    }
    for (int power = 0; power < count; power++) {
      put_real(out, curve->coefficients, row * count + power, powers[power]);
      if (out->in_columns)
        put_real(out, curve->columns, power * (rows + GP_COLUMN_PADDING) + row, powers[power]);
    }
  }
}

static int most_edges_in_a_cell(const packer *out, const gp_curve_source *source, int shift) {
  int most = 0, run = 0;
  for (int64_t row = 1, previous = -1; row < source->rows; row++) {
    const int64_t cell = bits_of(out, source->edges[row]) >> shift;
    run = cell == previous ? run + 1 : 1;
    most = run > most ? run : most;
    previous = cell;
  }
  return most;
}

static double edge_of(const gp_curve_source *source, int64_t row) {
  return row < source->rows ? source->edges[row] : INFINITY;
}

/* Cells as fine as it takes to hold one edge each, within a budget of memory. */
static void pack_guide(packer *out, const gp_curve_source *source, gp_curve *curve) {
  const int rows = source->rows;
  curve->lowest = source->edges[source->edges[1] > 0 || rows < 3 ? 1 : 2];
  curve->highest = source->edges[rows - 1];
  const int64_t low = bits_of(out, curve->lowest), high = bits_of(out, curve->highest);
  int shift = mantissa_bits(out);
  while (most_edges_in_a_cell(out, source, shift) > 1 && mantissa_bits(out) - shift < 16 &&
         (high - low) >> (shift - 1) < 32 * (int64_t)rows + 1024)
    shift--;
  const int span = most_edges_in_a_cell(out, source, shift);
  curve->shift = shift;
  curve->first_cell = (int)(low >> shift);
  for (curve->first_step = 1; 2 * curve->first_step <= span;)
    curve->first_step *= 2;

  const int64_t cells = (high >> shift) - curve->first_cell + 1;
  const int64_t padded_rows = rows + 2 * (int64_t)curve->first_step;
  curve->guide = reserve_reals(out, 2 * cells);
  curve->edges = reserve_reals(out, padded_rows);
  if (!out->memory) return;
  for (int64_t cell = 0, row = source->edges[1] == 0; cell < cells; cell++) {
    while (row + 1 < rows &&
           bits_of(out, source->edges[row + 1]) >> shift < curve->first_cell + cell)
      row++;
    put_integer(out, curve->guide, 2 * cell, row);
    put_real(out, curve->guide, 2 * cell + 1, edge_of(source, row + curve->first_step));
  }
  for (int64_t row = 0; row < padded_rows; row++)
    put_real(out, curve->edges, row, edge_of(source, row));
}

static void pack_pieces(packer *out, const gp_curve_source *source, gp_curve *curve) {
  const int count = coefficient_count(out), width = count + 2;
  curve->coefficients = reserve_reals(out, (int64_t)source->rows * width);
  for (int64_t row = 0; out->memory && row < source->rows; row++) {
    double entries[GP_CHEBYSHEV_TERMS + 2] = {0};
    gp_chebyshev_to_powers(source->coefficients + row * GP_CHEBYSHEV_TERMS, count, entries);
    if (row > 0 && row + 1 < source->rows) {
      entries[count] = (source->edges[row] + source->edges[row + 1]) / 2;
      entries[count + 1] = fmin(2 / (source->edges[row + 1] - source->edges[row]), DBL_MAX);
    }
    for (int i = 0; i < width; i++)
      put_real(out, curve->coefficients, row * width + i, entries[i]);
  }
}

static void pack_lines(packer *out, const gp_curve_source *source, gp_curve *curve) {
  curve->coefficients = reserve_reals(out, 2 * (int64_t)source->rows);
  for (int64_t i = 0; out->memory && i < 2 * (int64_t)source->rows; i++)
    put_real(out, curve->coefficients, i, source->coefficients[i]);
}

static gp_curve pack_curve(packer *out, const gp_curve_source *source) {
  gp_curve curve = {.kind = source->kind, .rows = source->rows, .sharpness = source->sharpness};
  if (source->kind == GP_CURVE_OCTAVES) {
    pack_octaves(out, source, &curve);
  } else if (source->kind == GP_CURVE_PIECES) {
    pack_guide(out, source, &curve);
    pack_pieces(out, source, &curve);
  } else if (source->kind == GP_CURVE_LINEAR) {
    pack_guide(out, source, &curve);
    pack_lines(out, source, &curve);
  } else {
    memcpy(curve.closed, source->coefficients, sizeof curve.closed);
  }
  return curve;
}

/* The first three curves are often a component's own and its two derivatives. */
static int64_t pack_bundle(packer *out, const gp_curve *three) {
  if (!GP_SAME_OCTAVES(three, three + 1) || !GP_SAME_OCTAVES(three, three + 2)) return 0;
  const int64_t count = (int64_t)three->rows * GP_PARTS * GP_DOUBLE_PART_COEFFICIENTS;
  const int64_t bundle = reserve_reals(out, 4 * count);
  for (int64_t i = 0; out->memory && i < count; i++)
    for (int64_t c = 0; c < 3; c++)
      memcpy(out->memory + bundle + 8 * (4 * i + c), out->memory + three[c].parts + 8 * i, 8);
  return bundle;
}

static void *pack_array(packer *out, const void *array, int64_t count, size_t size) {
  const int64_t offset = reserve(out, count * (int64_t)size);
  if (!out->memory) return NULL;
  if (array && count > 0) memcpy(out->memory + offset, array, (size_t)count * size);
  return out->memory + offset;
}

static gp_model pack_into(packer out, gp_model model, int dimension, const gp_curve_source *sources,
                          int curve_count) {
  const int64_t components = model.component_count;
  gp_curve *const curves = pack_array(&out, NULL, curve_count, sizeof(gp_curve));
  model.components = pack_array(&out, model.components, components, sizeof(gp_component));
  model.terms = pack_array(&out, model.terms, model.term_count, sizeof(gp_term));
  model.scales = pack_array(&out, model.scales, components * dimension, sizeof(double));
  if (model.loadings)
    model.loadings = pack_array(&out, model.loadings, components * dimension, sizeof(double));
  gp_curve first[3] = {{0}};
  for (int i = 0; i < curve_count; i++) {
    const gp_curve curve = pack_curve(&out, sources + i);
    if (curves) curves[i] = curve;
    if (i < 3) first[i] = curve;
  }
  const int64_t bundle = out.in_bundles ? pack_bundle(&out, first) : 0;
  if (curves) curves->bundle = bundle;
  model.curves = curves;
  model.tables = out.memory;
  model.bytes = out.used;
  return model;
}

gp_model gp_pack_model(gp_context *context, gp_model outline, int dimension,
                       const gp_curve_source *sources, int curve_count) {
  const bool on_cpu = context->device < 0;
  packer out = {.single = outline.single,
                .in_parts = on_cpu && context->instructions != GP_AVX512,
                .in_bundles = on_cpu && context->instructions == GP_AVX2 && !outline.single,
                .in_columns = on_cpu};
  const int64_t bytes = pack_into(out, outline, dimension, sources, curve_count).bytes;
  out.memory = gp_allocate_zeros(context, bytes, 1);
  return pack_into(out, outline, dimension, sources, curve_count);
}
