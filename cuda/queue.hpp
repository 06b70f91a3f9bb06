// One stream on one device, and the memory that it works on. Every call to the CUDA runtime is made
// here or in queue.cpp, and checked.
#pragma once

#include <cuda_runtime.h>

#include <atomic>
#include <cstddef>

namespace pyopso::cuda {

constexpr unsigned kWarp = 32;
constexpr unsigned kThreads = 256;  // The most in a block.

struct Grid {
  std::size_t blocks;
  unsigned threads;
};

// 0 without a driver.
int device_count() noexcept;
bool user_chose_device() noexcept;

// Work is only queued, unless a function says that it waits. After a failure the state on the
// device is unknown, so every later call fails too; only running out of memory is forgiven.
class Queue {
 public:
  // A rank takes the device numbered `place`, wrapping round, and makes it the current one so that
  // the user's own GPU code follows. A negative `place` takes the one that is current.
  explicit Queue(int place);
  Queue(const Queue&) = delete;
  Queue& operator=(const Queue&) = delete;
  ~Queue();

  [[nodiscard]] int device() const { return device_; }
  [[nodiscard]] cudaStream_t stream() const { return stream_; }

  // The most in one launch.
  [[nodiscard]] std::size_t max_blocks() const { return max_blocks_; }

  std::size_t free_bytes();
  void* allocate(std::size_t bytes);
  void release(void* memory) noexcept;
  void zero(void* memory, std::size_t bytes);

  // These wait.
  void upload(void* to, const void* from, std::size_t bytes);
  void download(void* to, const void* from, std::size_t bytes);
  void wait();
  // Reads memory of the user's, after the work on a stream of the user's.
  void fetch(void* to, const void* from, std::size_t bytes, void* stream);
  // Waits for every stream of the device.
  void wait_for_all();

  // A thread for each item. Kernels stride over whatever the grid does not cover.
  [[nodiscard]] static Grid threads_for(std::size_t items, unsigned threads = kThreads) {
    return {(items + threads - 1) / threads, threads};
  }

  template <class... Parameters, class... Arguments>
  void launch(const char* name, void (*kernel)(Parameters...), Grid grid,
              const Arguments&... arguments) {
    if (grid.blocks == 0) return;
    const Visit visit(*this);
    cudaLaunchConfig_t config = {};
    config.gridDim.x = static_cast<unsigned>(grid.blocks < max_blocks_ ? grid.blocks : max_blocks_);
    config.gridDim.y = config.gridDim.z = 1;
    config.blockDim.x = grid.threads;
    config.blockDim.y = config.blockDim.z = 1;
    config.stream = stream_;
    check(cudaLaunchKernelEx(&config, kernel, arguments...), name);
  }

 private:
  // The current device belongs to the calling thread, and the user may have changed it.
  class Visit {
   public:
    explicit Visit(Queue& queue);
    Visit(const Visit&) = delete;
    Visit& operator=(const Visit&) = delete;
    ~Visit();

   private:
    int home_ = -1;
  };

  void check(cudaError_t error, const char* doing);
  void copy(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind,
            cudaStream_t stream);
  template <class Call>
  void tidy(Call call) noexcept;

  int device_ = 0;
  bool stays_;  // Whether the device is left current.
  std::size_t max_blocks_ = 0;
  cudaStream_t stream_ = nullptr;
  std::atomic<cudaError_t> failure_{cudaSuccess};
};

// Owns items in the memory of a queue's device. The queue must outlive it.
template <class Item>
class DeviceArray {
 public:
  explicit DeviceArray(Queue& queue) : queue_(queue) {}
  // Starts as zero bytes.
  DeviceArray(Queue& queue, std::size_t size) : DeviceArray(queue) {
    reserve(size);
    queue.zero(items_, size * sizeof(Item));
  }
  DeviceArray(const DeviceArray&) = delete;
  DeviceArray& operator=(const DeviceArray&) = delete;
  ~DeviceArray() { queue_.release(items_); }

  // Null until there is room for an item.
  [[nodiscard]] Item* data() const { return items_; }
  [[nodiscard]] std::size_t size() const { return size_; }

  // Growing loses the contents.
  void reserve(std::size_t size) {
    if (size <= size_) return;
    queue_.release(items_);
    items_ = nullptr;
    size_ = 0;
    items_ = static_cast<Item*>(queue_.allocate(size * sizeof(Item)));
    size_ = size;
  }

  void assign(const Item* items, std::size_t count) {
    reserve(count);
    queue_.upload(items_, items, count * sizeof(Item));
  }
  template <class List>
  void assign(const List& list) {
    assign(list.data(), list.size());
  }
  void copy_to(Item* items, std::size_t count) const {
    queue_.download(items, items_, count * sizeof(Item));
  }

 private:
  Queue& queue_;
  Item* items_ = nullptr;
  std::size_t size_ = 0;
};

}  // namespace pyopso::cuda
