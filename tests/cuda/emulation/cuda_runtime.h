// Stands in for CUDA's header, so that a C++ compiler can build the module and a CPU can run it.
// It has only what the module and its tests use, and is strict wherever CUDA leaves things open.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <functional>
#include <tuple>

// NOLINTBEGIN(bugprone-reserved-identifier): these are CUDA's names
#define CUDART_VERSION 13000
#define __global__
#define __device__
#define __launch_bounds__(threads, blocks)
#define __shared__ static  // Blocks run one after another.

enum cudaError_t {
  cudaSuccess = 0,
  cudaErrorInvalidValue = 1,
  cudaErrorMemoryAllocation = 2,
  cudaErrorInitializationError = 3,
  cudaErrorInvalidConfiguration = 9,
  cudaErrorNoDevice = 100,
  cudaErrorInvalidDevice = 101,
  cudaErrorNoKernelImageForDevice = 209,
  cudaErrorInvalidResourceHandle = 400,
  cudaErrorLaunchFailure = 719,
};
enum cudaMemcpyKind { cudaMemcpyHostToDevice = 1, cudaMemcpyDeviceToHost, cudaMemcpyDefault = 4 };
enum cudaDeviceAttr { cudaDevAttrMultiProcessorCount = 16 };
constexpr unsigned cudaStreamNonBlocking = 1;
using cudaStream_t = struct CUstream_st*;

struct dim3 {
  unsigned x = 1, y = 1, z = 1;
};

struct cudaLaunchConfig_t {
  dim3 gridDim, blockDim;
  std::size_t dynamicSmemBytes;
  cudaStream_t stream;
};

const char* cudaGetErrorName(cudaError_t error);
const char* cudaGetErrorString(cudaError_t error);
cudaError_t cudaGetLastError();
cudaError_t cudaGetDeviceCount(int* count);
cudaError_t cudaGetDevice(int* device);
cudaError_t cudaSetDevice(int device);
cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr attribute, int device);
cudaError_t cudaDeviceSynchronize();
cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned flags);
cudaError_t cudaStreamSynchronize(cudaStream_t stream);
cudaError_t cudaStreamDestroy(cudaStream_t stream);
cudaError_t cudaMalloc(void** memory, std::size_t bytes);
cudaError_t cudaFree(void* memory);
cudaError_t cudaMemGetInfo(std::size_t* free, std::size_t* total);
cudaError_t cudaMemsetAsync(void* memory, int byte, std::size_t bytes, cudaStream_t stream);
cudaError_t cudaMemcpyAsync(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream);

namespace emulation {

// Where a barrier stands in the source.
struct Site {
  const char* file;
  int line;
};

void meet_block(Site site);
// Returns the word that each lane brought.
const std::uint64_t* meet_warp(unsigned mask, std::uint64_t word, Site site);

// Ends the process if a kernel's argument holds an address that the device cannot reach.
void inspect(const void* argument, std::size_t bytes);
cudaError_t launch(const cudaLaunchConfig_t& config, std::function<void()> thread);

template <class Argument>
void inspect([[maybe_unused]] Argument argument) {
#if __has_builtin(__builtin_clear_padding)  // Padding may hold any stale address.
  __builtin_clear_padding(&argument);
  inspect(&argument, sizeof argument);
#endif
}

}  // namespace emulation

extern dim3 threadIdx, blockIdx, blockDim, gridDim;

template <class... Parameters, class... Arguments>
cudaError_t cudaLaunchKernelEx(const cudaLaunchConfig_t* config, void (*kernel)(Parameters...),
                               Arguments&&... arguments) {
  static_assert((sizeof(Parameters) + ... + 0) <= 4096, "a kernel takes at most 4 KB of arguments");
  static_assert((std::is_trivially_copyable_v<Parameters> && ...));
  return [&](Parameters... copies) {
    (emulation::inspect(copies), ...);
    return emulation::launch(*config, [=] { kernel(copies...); });
  }(arguments...);
}

#define EMULATED_SITE emulation::Site site = {__builtin_FILE(), __builtin_LINE()}

inline void __syncthreads(EMULATED_SITE) { emulation::meet_block(site); }

template <class Number>
Number __shfl_xor_sync(unsigned mask, Number number, int gap, EMULATED_SITE) {
  static_assert(sizeof number == sizeof(std::uint64_t));
  std::uint64_t word = 0;
  std::memcpy(&word, &number, sizeof word);
  const std::uint64_t* words = emulation::meet_warp(mask, word, site);
  std::memcpy(&number, words + ((threadIdx.x ^ static_cast<unsigned>(gap)) % 32), sizeof word);
  return number;
}

inline unsigned __ballot_sync(unsigned mask, bool vote, EMULATED_SITE) {
  const std::uint64_t* words = emulation::meet_warp(mask, vote ? 1 : 0, site);
  unsigned votes = 0;
  for (unsigned lane = 0; lane < 32; ++lane) votes |= static_cast<unsigned>(words[lane]) << lane;
  return votes;
}

inline int __ffs(int bits) { return __builtin_ffs(bits); }
// NOLINTEND(bugprone-reserved-identifier)
