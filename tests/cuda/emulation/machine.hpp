// What the parts of the emulation share. One lock in runtime.cpp guards all of it.
#pragma once

#include <cstdio>
#include <cstdlib>
#include <string>

#include "cuda_runtime.h"

#if __has_include(<sanitizer/asan_interface.h>)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(address, size)
#define ASAN_UNPOISON_MEMORY_REGION(address, size)
#endif

// Marks what tests call through ctypes.
#define EXPORTED extern "C" __attribute__((visibility("default")))

namespace emulation {

// For what a GPU would punish with a hang or a wrong answer rather than an error code.
[[noreturn]] inline void condemn(const std::string& reason) {
  std::fprintf(stderr, "emulated CUDA: %s\n", reason.c_str());
  std::abort();
}

// ---- threads.cpp ----

void run_grid(unsigned blocks, unsigned threads, const std::function<void()>& body);

// ---- memory.cpp ----

constexpr std::size_t kCapacity = std::size_t{1} << 30;

// Null if there is no room.
void* allocate(std::size_t bytes, int device);
bool release(void* memory);
std::size_t bytes_in_use();
// Whether the address is in the range kept for devices, allocated or not.
bool on_device(const void* address);
// The device whose allocation holds all of these bytes, or -1.
int owner_of(const void* address, std::size_t bytes);
// Device memory can be touched only while it is exposed.
void expose(bool exposed);

}  // namespace emulation
