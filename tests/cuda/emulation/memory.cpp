// Device memory: pages that fault unless a stream is at work, full of junk when new, and with
// gaps between allocations that AddressSanitizer watches.
#include <sys/mman.h>

#include <map>

#include "machine.hpp"

namespace emulation {
namespace {

constexpr std::size_t kAlignment = 256;  // As cudaMalloc promises.
constexpr std::size_t kPage = std::size_t{1} << 16;

struct Allocation {
  std::size_t bytes;
  int device;
};

std::size_t rounded_up(std::size_t bytes, std::size_t unit) {
  return (bytes + unit - 1) / unit * unit;
}

char* arena() {
  static void* const start =
      mmap(nullptr, kCapacity, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (start == MAP_FAILED) condemn("no address space for device memory");
  return static_cast<char*>(start);
}

std::map<const char*, Allocation>& allocations() {
  static auto* const all = new std::map<const char*, Allocation>;  // Outlives late destructors.
  return *all;
}

// The bytes from the start of the arena to past the gap after the last allocation.
std::size_t extent() {
  if (allocations().empty()) return 0;
  const auto& [start, last] = *allocations().rbegin();
  return rounded_up(static_cast<std::size_t>(start - arena()) + last.bytes + kAlignment, kPage);
}

}  // namespace

void expose(bool exposed) {
  if (mprotect(arena(), extent(), exposed ? PROT_READ | PROT_WRITE : PROT_NONE) != 0) {
    condemn("mprotect failed");
  }
}

void* allocate(std::size_t bytes, int device) {
  if (bytes > kCapacity) return nullptr;
  const auto room = [](std::size_t size) { return rounded_up(size, kAlignment) + kAlignment; };
  char* place = arena() + kAlignment;
  for (const auto& [start, other] : allocations()) {
    if (place + room(bytes) <= start) break;
    place = arena() + (start - arena()) + room(other.bytes);
  }
  if (static_cast<std::size_t>(place - arena()) + room(bytes) + kPage > kCapacity) return nullptr;
  allocations()[place] = {bytes, device};
  ASAN_POISON_MEMORY_REGION(place - kAlignment, kAlignment + room(bytes));
  ASAN_UNPOISON_MEMORY_REGION(place, bytes);
  expose(true);
  std::memset(place, 0xcd, bytes);
  expose(false);
  return place;
}

bool release(void* memory) {
  const auto found = allocations().find(static_cast<const char*>(memory));
  if (found == allocations().end()) return false;
  ASAN_POISON_MEMORY_REGION(memory, found->second.bytes);
  allocations().erase(found);
  return true;
}

std::size_t bytes_in_use() {
  std::size_t bytes = 0;
  for (const auto& entry : allocations()) bytes += entry.second.bytes;
  return bytes;
}

bool on_device(const void* address) {
  return reinterpret_cast<std::uintptr_t>(address) - reinterpret_cast<std::uintptr_t>(arena()) <
         kCapacity;
}

int owner_of(const void* address, std::size_t bytes) {
  const auto* first = static_cast<const char*>(address);
  auto after = allocations().upper_bound(first);
  if (!on_device(address) || after == allocations().begin()) return -1;
  const auto& [start, allocation] = *--after;
  return static_cast<std::size_t>(first - start) + bytes <= allocation.bytes ? allocation.device
                                                                             : -1;
}

}  // namespace emulation
