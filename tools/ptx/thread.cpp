#include "thread.h"

#include "arithmetic.h"
#include "control.h"

namespace ptx {
namespace {

uint64_t window_of(space memory) {
  return memory == space::local ? LOCAL_WINDOW : memory == space::shared ? SHARED_WINDOW : 0;
}

[[noreturn]] void refuse(const char *fault, const instruction &in, const kernel &program) {
  stop(fault + (": " + program.text[in.line]) + "in " + program.name);
}

/* Checks and counts an access, and returns where its bytes are. */
char *reach(thread *self, surroundings *block, const instruction &in, uint64_t address,
            bool writing) {
  const size_t bytes = size_t{in.result.bits} / 8 * in.width;
  space memory = in.memory;
  if (memory == space::generic) {
    const uint64_t window = address & ~WITHIN_WINDOW;
    memory = window == LOCAL_WINDOW    ? space::local
             : window == SHARED_WINDOW ? space::shared
                                       : space::global;
    address -= window_of(memory);
  } else if (memory == space::shared) {
    address = low_bits(address, 32);
  }
  if (address & (bytes - 1)) refuse("misaligned", in, block->program);
  if (memory == space::param || memory == space::local) {
    std::vector<char> &own = memory == space::param ? block->parameters : self->local;
    if (address >= own.size() || bytes > own.size() - address)
      refuse("out of bounds", in, block->program);
    if (memory == space::local) counts.local_bytes += bytes;
    return own.data() + address;
  }
  region *const place = memory == space::shared ? &block->shared : find_allocation(&address, bytes);
  if (!place || !place->holds(address, bytes)) refuse("out of bounds", in, block->program);
  (memory == space::shared ? counts.shared_bytes : counts.global_bytes) += bytes;
  if (block->seeks_races && !in.synchronises &&
      !place->note_access(address, bytes, writing, self->view))
    report_race(block->program, in);
  return place->at(address);
}

/* Constant sizes let the compiler copy without a call. */
void copy_element(void *to, const void *from, type t) {
  if (t.bits == 64)
    std::memcpy(to, from, 8);
  else if (t.bits == 32)
    std::memcpy(to, from, 4);
  else
    std::memcpy(to, from, t.bits / 8U);
}

uint64_t read_element(const char *from, type t) {
  uint64_t bits = 0;
  copy_element(&bits, from, t);
  return extend(bits, t);
}

void load(thread *self, surroundings *block, const instruction &in) {
  const char *from = reach(self, block, in, self->value(in, in.width), false);
  for (int i = 0; i < in.width; i++, from += in.result.bits / 8)
    self->result(in, i) = read_element(from, in.result);
}

void store(thread *self, surroundings *block, const instruction &in) {
  char *to = reach(self, block, in, self->value(in, 0), true);
  for (int i = 1; i <= in.width; i++, to += in.result.bits / 8) {
    const uint64_t bits = self->value(in, i);
    copy_element(to, &bits, in.result);
  }
}

void update_atomically(thread *self, surroundings *block, const instruction &in) {
  if (in.result.kind == 'f') refuse("a real number is added atomically", in, block->program);
  char *const place = reach(self, block, in, self->value(in, 1), true);
  instruction operation = in;
  operation.op = in.variant == form::minimum ? opcode::min : opcode::add;
  const uint64_t old = read_element(place, in.result);
  const uint64_t updated = compute_integer(operation, old, self->value(in, 2), 0, 0);
  copy_element(place, &updated, in.result);
  self->result(in) = old;
}

void pack(thread *self, const instruction &in) {
  const unsigned part = unsigned{in.result.bits} / in.width;
  uint64_t whole = 0;
  for (int i = in.width; i > 0; i--)
    whole = whole << part | low_bits(self->value(in, i), part);
  self->result(in) = whole;
}

void unpack(thread *self, const instruction &in) {
  uint64_t whole = self->value(in, in.width);
  for (int i = 0; i < in.width; i++, whole >>= in.result.bits / in.width)
    self->result(in, i) = whole;
}

void compute(thread *self, const instruction &in) {
  const uint64_t a = self->value(in, 1), b = self->value(in, 2), c = self->value(in, 3);
  uint64_t result = 0;
  if (in.result.kind == 'f') {
    counts.real_operations++;
    result =
        in.result.bits == 64 ? compute_real<double>(in, a, b, c) : compute_real<float>(in, a, b, c);
  } else {
    result = compute_integer(in, a, b, c, self->value(in, 4));
  }
  self->result(in) = result;
  if (in.op == opcode::setp) self->registers[in.second_result] = !result;
}

} // namespace

void run_thread(thread *self, surroundings *block) {
  const instruction *const code = block->program.code.data();
  while (self->status == state::running) {
    const instruction &in = *self->next++;
    counts.instructions++;
    if (in.guard != ZERO && (self->registers[in.guard] & 1) == in.guard_negated) continue;
    switch (in.op) {
    case opcode::mov: self->result(in) = self->value(in, 1); break;
    case opcode::pack: pack(self, in); break;
    case opcode::unpack: unpack(self, in); break;
    case opcode::selp: self->result(in) = self->value(in, self->value(in, 3) & 1 ? 1 : 2); break;
    case opcode::cvt: self->result(in) = convert(in, self->value(in, 1)); break;
    case opcode::cvta:
      self->result(in) = self->value(in, 1) + (in.variant == form::to_space ? -window_of(in.memory)
                                                                            : window_of(in.memory));
      break;
    case opcode::ld: load(self, block, in); break;
    case opcode::st: store(self, block, in); break;
    case opcode::atom: update_atomically(self, block, in); break;
    case opcode::bra: self->next = code + in.operands[1].constant; break;
    case opcode::brx:
      self->next = code + block->program.jump_tables[in.operands[1].constant].at(
                              low_bits(self->value(in, 0), 32));
      break;
    case opcode::exit: self->status = state::ended; break;
    case opcode::bar:
      self->status = in.variant == form::warp ? state::waits_for_warp : state::waits_for_block;
      break;
    case opcode::shfl:
    case opcode::vote: self->status = state::waits_for_warp; break;
    case opcode::nothing: break;
    default: compute(self, in);
    }
  }
}

} // namespace ptx
