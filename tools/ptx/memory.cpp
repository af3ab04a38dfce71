#include "memory.h"

#include "program.h"

#include <map>

namespace ptx {
namespace {

/* Addresses are never reused, and a gap follows each allocation, so a stray access hits none. */
constexpr uint64_t PAGE = 4096;

std::map<uint64_t, region> allocations;
uint64_t next_address = GLOBAL_WINDOW;
size_t total_bytes = 0;

} // namespace

uint64_t allocate(size_t bytes) {
  const uint64_t address = next_address;
  allocations.emplace(address, bytes);
  next_address += (bytes / PAGE + 2) * PAGE;
  total_bytes += bytes;
  return address;
}

void release(uint64_t address) {
  const auto found = allocations.find(address);
  if (found == allocations.end()) stop("cudaFree() was given no allocation");
  total_bytes -= found->second.size();
  allocations.erase(found);
}

size_t allocated_bytes() {
  return total_bytes;
}

region *find_allocation(uint64_t *address, size_t bytes) {
  auto found = allocations.upper_bound(*address);
  if (found == allocations.begin()) return nullptr;
  *address -= (--found)->first;
  return found->second.holds(*address, bytes) ? &found->second : nullptr;
}

} // namespace ptx
