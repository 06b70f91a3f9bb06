// A user's own CUDA code, which the tests call through ctypes. It builds with nvcc and under the
// emulation alike.
#include <cuda_runtime.h>

#include <cstddef>

#define FOR_TESTS extern "C" __attribute__((visibility("default")))

namespace {

// Sums squares in order, and then spoils the points, as a user may.
template <class Value>
__global__ void sphere_kernel(double* points, std::size_t count, std::size_t dim, Value* values,
                              std::ptrdiff_t step) {
  const std::size_t row = std::size_t{blockIdx.x} * blockDim.x + threadIdx.x;
  if (row >= count) return;
  double sum = 0.0;
  for (double* x = points + row * dim; x != points + (row + 1) * dim; ++x) {
    sum += *x * *x;
    *x = 1e9;
  }
  values[static_cast<std::ptrdiff_t>(row) * step] = static_cast<Value>(sum);
}

template <class... Parameters, class... Arguments>
int launch(void (*kernel)(Parameters...), std::size_t blocks, unsigned threads, void* stream,
           Arguments... arguments) {
  cudaLaunchConfig_t config = {};
  config.gridDim.x = static_cast<unsigned>(blocks);
  config.blockDim.x = threads;
  config.stream = static_cast<cudaStream_t>(stream);
  return cudaLaunchKernelEx(&config, kernel, arguments...);
}

__global__ void divergent_kernel() {
  if (threadIdx.x < 40) __syncthreads();
}

}  // namespace

// A pyopso_device_function.
FOR_TESTS int user_objective(double* points, std::size_t count, std::size_t dim, double* values,
                             void* stream, void* /*user*/) {
  return launch(sphere_kernel<double>, count / 32 + 1, 32, stream, points, count, dim, values, 1);
}

// The same into floats that lie `step` apart.
FOR_TESTS int user_floats(double* points, std::size_t count, std::size_t dim, float* values,
                          void* stream, std::ptrdiff_t step) {
  return launch(sphere_kernel<float>, count / 32 + 1, 32, stream, points, count, dim, values, step);
}

FOR_TESTS int user_diverge(unsigned threads) {
  const int error = launch(divergent_kernel, 1, threads, nullptr);
  return error != 0 ? error : cudaDeviceSynchronize();
}

FOR_TESTS void* user_stream() {
  cudaStream_t stream = nullptr;
  return cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking) == cudaSuccess ? stream
                                                                                  : nullptr;
}

FOR_TESTS int user_wait(void* stream) {
  return cudaStreamSynchronize(static_cast<cudaStream_t>(stream));
}

FOR_TESTS void* user_allocate(std::size_t bytes) {
  void* memory = nullptr;
  return cudaMalloc(&memory, bytes) == cudaSuccess ? memory : nullptr;
}

FOR_TESTS int user_free(void* memory) { return cudaFree(memory); }

FOR_TESTS int user_copy(void* to, const void* from, std::size_t bytes, void* stream) {
  const auto queue = static_cast<cudaStream_t>(stream);
  const int error = cudaMemcpyAsync(to, from, bytes, cudaMemcpyDefault, queue);
  return error != 0 ? error : user_wait(stream);
}

FOR_TESTS int user_select(int device) { return cudaSetDevice(device); }

FOR_TESTS int user_device() {
  int device = -1;
  return cudaGetDevice(&device) == cudaSuccess ? device : -1;
}
