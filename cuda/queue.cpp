#include "queue.hpp"

#include <utility>

#include "core/base/error.hpp"

namespace pyopso::cuda {
namespace {

// As many as every supported GPU can keep resident, if they are small.
constexpr std::size_t kBlocksPerProcessor = 16;

// The device that would be current on this thread if the user had selected none.
thread_local int unchosen_device = 0;
// Of asking for the user's choice. The queue that follows reports it, when all ranks can be told.
thread_local cudaError_t choice_error = cudaSuccess;

std::string described(cudaError_t error) {
  return join(cudaGetErrorString(error), " (", cudaGetErrorName(error), ")");
}

}  // namespace

int device_count() noexcept {
  int count = 0;
  return cudaGetDeviceCount(&count) == cudaSuccess ? count : 0;
}

bool user_chose_device() noexcept {
  int current = 0;
  choice_error = cudaGetDevice(&current);
  return current != unchosen_device;
}

Queue::Queue(int place) : stays_(place >= 0) {
  int count = 0;
  const cudaError_t error = cudaGetDeviceCount(&count);
  if (error == cudaErrorInitializationError) {
    fail(Fault::kDevice, Subject{"device"},
         "device is 'cuda', but CUDA cannot start: ", described(error),
         ". A process forked after its parent used CUDA cannot use it; spawn it instead");
  }
  if (error != cudaSuccess || count == 0) {
    fail(Fault::kDevice, Subject{"device"}, "device is 'cuda', but no GPU can be used: ",
         described(error == cudaSuccess ? cudaErrorNoDevice : error),
         ". This build needs an NVIDIA GPU and a driver for CUDA ", CUDART_VERSION / 1000,
         "; otherwise use device 'cpu'");
  }
  check(std::exchange(choice_error, cudaSuccess), "finding the current device");
  if (stays_) {
    device_ = place % count;
  } else {
    check(cudaGetDevice(&device_), "finding the current device");
  }
  const Visit visit(*this);
  int processors = 0;
  check(cudaDeviceGetAttribute(&processors, cudaDevAttrMultiProcessorCount, device_),
        "counting multiprocessors");
  max_blocks_ = kBlocksPerProcessor * static_cast<std::size_t>(processors);
  check(cudaStreamCreateWithFlags(&stream_, cudaStreamNonBlocking), "creating a stream");
}

// For destructors, which must run even after a failure. Their own is kept for the next call.
template <class Call>
void Queue::tidy(Call call) noexcept {
  const auto note = [&](cudaError_t error) {
    if (error != cudaSuccess && failure_ == cudaSuccess) failure_ = error;
  };
  int home = device_;
  note(cudaGetDevice(&home));
  if (home != device_) note(cudaSetDevice(device_));
  note(call());
  if (home != device_) note(cudaSetDevice(home));
}

Queue::~Queue() {
  tidy([&] { return cudaStreamDestroy(stream_); });
}

Queue::Visit::Visit(Queue& queue) {
  queue.check(queue.failure_, "earlier work");
  int current = 0;
  queue.check(cudaGetDevice(&current), "finding the current device");
  if (current == queue.device_) return;
  queue.check(cudaSetDevice(queue.device_), "selecting the device");
  if (queue.stays_) {
    unchosen_device = queue.device_;
  } else {
    home_ = current;
  }
}

Queue::Visit::~Visit() {
  // It was current a moment ago. Were it to fail now, the user's next call on it would say so.
  if (home_ >= 0) static_cast<void>(cudaSetDevice(home_));
}

void Queue::check(cudaError_t error, const char* doing) {
  if (error == cudaSuccess) return;
  failure_ = error;
  const bool foreign = error == cudaErrorNoKernelImageForDevice;
  fail(Fault::kDevice, "CUDA device ", device_, " failed in ", doing, ": ", described(error),
       foreign ? ". Build pyopso with this GPU in PYOPSO_CUDA_ARCHITECTURES" : "");
}

std::size_t Queue::free_bytes() {
  const Visit visit(*this);
  std::size_t free = 0;
  std::size_t total = 0;
  check(cudaMemGetInfo(&free, &total), "measuring its memory");
  return free;
}

void* Queue::allocate(std::size_t bytes) {
  const Visit visit(*this);
  void* memory = nullptr;
  const cudaError_t error = cudaMalloc(&memory, bytes);
  if (error == cudaErrorMemoryAllocation) {
    // A caller that shares this runtime would take it for an error of its own next launch.
    static_cast<void>(cudaGetLastError());
    std::size_t free = 0;
    std::size_t total = 0;
    check(cudaMemGetInfo(&free, &total), "measuring its memory");
    fail(Fault::kMemory, "the swarm needs another ", (bytes + 999'999) / 1'000'000,
         " MB on CUDA device ", device_, ", which has ", free / 1'000'000, " of ",
         total / 1'000'000, " MB free; use fewer particles or device 'cpu'");
  }
  check(error, "allocating memory");
  return memory;
}

void Queue::release(void* memory) noexcept {
  if (memory == nullptr) return;
  // cudaFree may wait for queued work, but does not promise to.
  tidy([&] { return cudaStreamSynchronize(stream_); });
  tidy([&] { return cudaFree(memory); });
}

void Queue::zero(void* memory, std::size_t bytes) {
  if (bytes == 0) return;
  const Visit visit(*this);
  check(cudaMemsetAsync(memory, 0, bytes, stream_), "clearing memory");
}

// Whether an asynchronous copy is done with pageable memory when it returns is left open, so wait.
void Queue::copy(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind,
                 cudaStream_t stream) {
  if (bytes == 0) return;
  const Visit visit(*this);
  check(cudaMemcpyAsync(to, from, bytes, kind, stream), "a copy");
  check(cudaStreamSynchronize(stream), "a copy or the kernels before it");
}

void Queue::upload(void* to, const void* from, std::size_t bytes) {
  copy(to, from, bytes, cudaMemcpyHostToDevice, stream_);
}

void Queue::download(void* to, const void* from, std::size_t bytes) {
  copy(to, from, bytes, cudaMemcpyDeviceToHost, stream_);
}

void Queue::fetch(void* to, const void* from, std::size_t bytes, void* stream) {
  copy(to, from, bytes, cudaMemcpyDefault, static_cast<cudaStream_t>(stream));
}

void Queue::wait() {
  const Visit visit(*this);
  check(cudaStreamSynchronize(stream_), "a kernel");
}

void Queue::wait_for_all() {
  const Visit visit(*this);
  check(cudaDeviceSynchronize(), "the objective's work");
}

}  // namespace pyopso::cuda
