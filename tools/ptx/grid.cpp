/* Runs a launch a block at a time, and each warp as far as the next barrier of its block. */
#include "thread.h"

namespace ptx {
namespace {

/* Goes up whenever threads meet: see races.h. */
uint64_t now = 1;

uint32_t mask_of(const thread &self) {
  const instruction &in = self.waiting_at();
  return static_cast<uint32_t>(self.value(in, in.op == opcode::bar    ? 0
                                              : in.op == opcode::vote ? 2
                                                                      : 4));
}

bool votes_for(const thread &self, int operand) {
  return (self.value(self.waiting_at(), operand) & 1) != self.waiting_at().operand_negated;
}

/* The fourth operand holds the bits that name a lane's segment of the warp, and a bound in it. */
void shuffle(thread *self, int lane, const uint64_t *offers) {
  const instruction &in = self->waiting_at();
  const auto amount = static_cast<int>(self->value(in, 2) & 31);
  const auto control = static_cast<int>(self->value(in, 3)), segment = control >> 8 & 31;
  const int bound = (lane & segment) | (control & 31 & ~segment);
  int source = (lane & segment) | (amount & ~segment);
  if (in.variant == form::up) source = lane - amount;
  if (in.variant == form::down) source = lane + amount;
  if (in.variant == form::butterfly) source = lane ^ amount;
  const bool within = in.variant == form::up ? source >= bound : source <= bound;
  self->result(in) = offers[within ? source : lane];
  self->registers[in.second_result] = within;
}

/* Releases the threads that `first` waits for, if they have all arrived or ended. */
bool meet_in_warp(thread *warp, uint32_t size, const thread &first) {
  const uint32_t mask = mask_of(first);
  const opcode op = first.waiting_at().op;
  uint32_t present = 0, ballot = 0;
  uint64_t offers[WARP];
  std::fill_n(offers, WARP, UINT64_MAX);
  for (uint32_t lane = 0; lane < size; lane++) {
    const thread &other = warp[lane];
    if (!(mask >> lane & 1) || other.status == state::ended) continue;
    if (other.status != state::waits_for_warp || mask_of(other) != mask ||
        other.waiting_at().op != op)
      return false;
    present |= 1U << lane;
    ballot |= uint32_t{votes_for(other, 1)} << lane;
    offers[lane] = other.value(other.waiting_at(), 1);
  }
  const bool orders_memory = op == opcode::bar && mask == UINT32_MAX;
  if (orders_memory) now++;
  for (uint32_t lane = 0; lane < size; lane++) {
    if (!(present >> lane & 1)) continue;
    thread &self = warp[lane];
    const instruction &in = self.waiting_at();
    if (op == opcode::shfl) shuffle(&self, static_cast<int>(lane), offers);
    if (op == opcode::vote)
      self.result(in) = in.variant == form::all   ? ballot == present
                        : in.variant == form::any ? ballot != 0
                                                  : ballot;
    if (orders_memory) self.view.warp.met = now;
    self.status = state::running;
  }
  return present != 0;
}

void run_warp(thread *warp, uint32_t size, surroundings *block) {
  for (bool released = true; released;) {
    released = false;
    for (uint32_t lane = 0; lane < size; lane++) {
      warp[lane].view.now = now;
      run_thread(warp + lane, block);
    }
    for (uint32_t lane = 0; lane < size; lane++)
      if (warp[lane].status == state::waits_for_warp)
        released |= meet_in_warp(warp, size, warp[lane]);
  }
}

/* Releases the threads at a barrier. False if all have ended. */
bool meet_in_block(thread *threads, uint32_t size, const kernel &program) {
  bool waiting = false, any = false;
  for (const thread *self = threads; self < threads + size; self++) {
    if (self->status == state::waits_for_warp) stop("a deadlock in " + program.name);
    if (self->status == state::ended) continue;
    waiting = true;
    any |= self->waiting_at().variant == form::reduce && votes_for(*self, 2);
  }
  now++;
  for (thread *self = threads; self < threads + size; self++) {
    if (self->status == state::ended) continue;
    if (self->waiting_at().variant == form::reduce) self->result(self->waiting_at()) = any;
    self->view.block.met = now;
    self->status = state::running;
  }
  return waiting;
}

struct grid_place {
  uint32_t block, blocks, thread, threads;
};

void start_thread(thread *self, const kernel &program, const grid_place &at, uint64_t launched) {
  if (self->registers.size() < program.registers) self->registers.resize(program.registers);
  std::vector<uint64_t> &registers = self->registers;
  const uint32_t lane = at.thread % WARP, first = at.block * at.threads, number = first + at.thread;
  registers[THREAD] = at.thread;
  registers[THREADS] = at.threads;
  registers[BLOCK] = at.block;
  registers[BLOCKS] = at.blocks;
  registers[LANE] = lane;
  registers[LANES_BELOW] = (uint64_t{1} << lane) - 1;
  registers[LANES_UP_TO] = (uint64_t{2} << lane) - 1;
  registers[LANES_FROM] = UINT32_MAX << lane;
  self->local.assign(program.local_bytes, POISON);
  self->next = program.code.data();
  self->status = state::running;
  const uint32_t last = first + at.threads - 1;
  self->view = {number,
                now,
                {number - lane, std::min(number - lane + WARP - 1, last), 0},
                {first, last, 0},
                launched};
}

} // namespace

void run_grid(const kernel &program, uint32_t blocks, uint32_t threads, size_t dynamic_shared_bytes,
              void *const *arguments) {
  if (program.shared_bytes > 0 && dynamic_shared_bytes > 0)
    stop("shared memory is both static and dynamic in " + program.name);
  surroundings block = {program, std::vector<char>(program.parameter_bytes), region(0),
                        is_ours(program.name)};
  for (const extent &parameter : program.parameters)
    std::copy_n(static_cast<const char *>(*arguments++), parameter.bytes,
                &block.parameters[parameter.start]);
  static std::vector<thread> pool; /* kept, since a large kernel has thousands of registers */
  pool.resize(std::max<size_t>(pool.size(), threads));
  const uint64_t launched = ++now;
  for (uint32_t number = 0; number < blocks; number++) {
    block.shared = region(program.shared_bytes + dynamic_shared_bytes);
    for (uint32_t i = 0; i < threads; i++) {
      start_thread(&pool[program.cooperates ? i : 0], program, {number, blocks, i, threads},
                   launched);
      if (!program.cooperates) run_thread(pool.data(), &block);
    }
    if (!program.cooperates) continue;
    do {
      for (uint32_t first = 0; first < threads; first += WARP)
        run_warp(&pool[first], std::min(WARP, threads - first), &block);
    } while (meet_in_block(pool.data(), threads, program));
  }
}

} // namespace ptx
