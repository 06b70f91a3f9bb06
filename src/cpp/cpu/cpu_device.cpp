#include "cpu/cpu_device.hpp"

#include <algorithm>
#include <array>

#include "cpu/buffer.hpp"
#include "cpu/cpu_swarm.hpp"

namespace pyopso {
namespace {

const SwarmKernels& kernels_for([[maybe_unused]] Isa isa) {
#ifdef PYOPSO_HAS_AVX2
  if (isa == Isa::kAvx2) return avx2::kSwarmKernels;
#endif
#ifdef PYOPSO_HAS_AVX512
  if (isa == Isa::kAvx512) return avx512::kSwarmKernels;
#endif
#ifdef PYOPSO_HAS_NEON
  if (isa == Isa::kNeon) return neon::kSwarmKernels;
#endif
  return baseline::kSwarmKernels;
}

class CpuDevice final : public Device {
 public:
  explicit CpuDevice(Threads& threads)
      : isa_(chosen_isa()),
        kernels_(kernels_for(isa_)),
        threads_(threads),
        blocks_(static_cast<std::size_t>(threads.limit())) {
    loop_.schedule = threads.evaluations;
  }

  std::unique_ptr<Swarm> make_swarm(const Layout& layout) override {
    return make_cpu_swarm(layout, isa_, kernels_, threads_);
  }

  void evaluate(const Builtin& function, const double* points, std::size_t count,
                double* values) override {
    const std::size_t dim = function.dim;
    loop_.guess = 0.4 * static_cast<double>(dim * kBlock);
    threads_.run(loop_, (count + kBlock - 1) / kBlock,
                 [&](std::size_t begin, std::size_t end, int thread) {
                   Buffer& block = blocks_[static_cast<std::size_t>(thread)];
                   if (block.size() != dim * kBlock) block = Buffer(dim * kBlock);
                   for (std::size_t row = begin * kBlock; row < end * kBlock; row += kBlock) {
                     evaluate_block(function, points + row * dim, std::min(kBlock, count - row),
                                    block.data(), values + row);
                   }
                 });
  }

 private:
  void evaluate_block(const Builtin& function, const double* points, std::size_t rows,
                      double* block, double* values) const {
    const std::size_t dim = function.dim;
    if (rows == kBlock) kernels_.to_block(points, dim, block);
    for (std::size_t lane = 0; rows < kBlock && lane < kBlock; ++lane) {
      const double* point = points + std::min(lane, rows - 1) * dim;
      for (std::size_t j = 0; j < dim; ++j) block[j * kBlock + lane] = point[j];
    }
    std::array<double, kBlock> lanes{};
    kernels_.evaluate(function, block, 1, lanes.data());
    std::copy_n(lanes.begin(), rows, values);
  }

  Isa isa_;
  const SwarmKernels& kernels_;
  Threads& threads_;
  Loop loop_;
  std::vector<Buffer> blocks_;  // For each thread.
};

}  // namespace

std::unique_ptr<Device> make_cpu_device(Threads& threads) {
  return std::make_unique<CpuDevice>(threads);
}

}  // namespace pyopso
