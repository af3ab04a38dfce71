/* A kernel as the interpreter runs it. Only the PTX that nvcc emits for graphgp and Thrust is
 * known, and anything else ends the process rather than being guessed at. */
#ifndef PTX_PROGRAM_H
#define PTX_PROGRAM_H

#include <cstdint>
#include <string>
#include <vector>

namespace ptx {

constexpr uint32_t WARP = 32;

/* `pack` and `unpack` are the forms of mov that join and split a register. */
enum class opcode : uint8_t {
  mov,
  pack,
  unpack,
  add,
  sub,
  mul,
  mad,
  fma,
  div,
  rem,
  neg,
  abs,
  min,
  max,
  sqrt,
  rsqrt,
  rcp,
  ex2,
  bit_and,
  bit_or,
  bit_xor,
  bit_not,
  shl,
  shr,
  shf,
  popc,
  clz,
  brev,
  bmsk,
  bfi,
  bfe,
  prmt,
  selp,
  setp,
  cvt,
  cvta,
  ld,
  st,
  atom,
  bra,
  brx,
  exit,
  bar,
  shfl,
  vote,
  nothing
};

enum class space : uint8_t { generic, global, local, shared, param };

/* The modifier that chooses among an instruction's forms. */
enum class form : uint8_t {
  plain,
  high,
  wide,
  to_space,
  minimum,
  up,
  down,
  butterfly,
  indexed,
  all,
  any,
  ballot,
  warp,
  reduce,
  right,
  equal,
  unequal,
  less,
  at_most,
  greater,
  at_least,
  ordered,
  unordered
};

enum class rounding : uint8_t { nearest, down, to_integer, to_integer_down, to_integer_inward };

struct type {
  char kind = 0; /* 'b', 'u', 's', 'f' or 'p' */
  uint8_t bits = 0;
};

/* Worth a register plus a constant. */
struct operand {
  uint32_t reg = 0;
  uint64_t constant = 0;
};

/* The first registers of every thread. */
enum special_register : uint32_t {
  ZERO,
  DISCARDED,
  THREAD,
  THREADS,
  BLOCK,
  BLOCKS,
  LANE,
  LANES_BELOW,
  LANES_UP_TO,
  LANES_FROM,
  SPECIAL_REGISTERS
};

struct instruction {
  opcode op = opcode::nothing;
  type result, source; /* only cvt has both */
  space memory = space::generic;
  form variant = form::plain;
  rounding round = rounding::nearest;
  uint8_t width = 1;         /* of a vector */
  bool synchronises = false; /* a volatile, relaxed or atomic access, which is no race */
  bool saturates = false, wraps = false;
  bool true_if_nan = false;
  bool guard_negated = false, operand_negated = false;
  uint32_t guard = 0, second_result = DISCARDED;
  uint32_t line = 0; /* in kernel::text */
  operand operands[6];
};

struct extent {
  uint32_t start, bytes;
};

struct kernel {
  std::string name;
  std::vector<instruction> code;
  std::vector<std::string> text;
  std::vector<std::vector<uint32_t>> jump_tables;
  std::vector<extent> parameters;
  uint32_t registers = SPECIAL_REGISTERS;
  uint32_t parameter_bytes = 0, local_bytes = 0, shared_bytes = 0;
  bool cooperates = false; /* whether its threads ever wait for one another */
};

/* From the files that `nvcc --keep` left in the folder GRAPHGP_PTX. */
const kernel &find_kernel(const std::string &name);

/* Thrust's kernels order their accesses by fences, which the search for races does not follow. */
inline bool is_ours(const std::string &name) {
  return name.rfind("_ZN7graphgp", 0) == 0;
}

[[noreturn]] void stop(const std::string &reason);

} // namespace ptx

#endif
