#include "cpu/cpu_device.hpp"

#include <algorithm>

#include "cpu/block_scorer.hpp"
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
        scorer_(kernels_, threads.limit()),
        blocks_(static_cast<std::size_t>(threads.limit())) {
    loop_.schedule = threads.evaluations;
  }

  std::unique_ptr<Swarm> make_swarm(const Layout& layout) override {
    return make_cpu_swarm(layout, isa_, kernels_, threads_);
  }

  [[nodiscard]] const DrawKernels* draw_kernels() const override { return &kernels_.draws; }

  void evaluate(const Builtin& function, const double* points, std::size_t count,
                double* values) override {
    loop_.guess = (function.cost + 0.1 * static_cast<double>(function.dim)) * kBlock;
    if (function.uneven) loop_.guess = 0.0;
    loop_.interruptible = is_costly(function);
    const std::size_t together = std::clamp<std::size_t>(
        kRowNumbers / kBlock / (function.dim + function.outputs), 1, BlockScorer::kMostBlocks);
    threads_.run(loop_, (count + kBlock - 1) / kBlock,
                 [&](std::size_t begin, std::size_t end, int thread) {
                   const std::size_t stop = std::min(end * kBlock, count);
                   for (std::size_t row = begin * kBlock; row < stop; row += together * kBlock) {
                     evaluate_rows(function, points + row * function.dim,
                                   std::min(together * kBlock, stop - row),
                                   values + row * function.outputs, thread);
                   }
                 });
  }

 private:
  // The numbers of the points that are turned into blocks at once.
  static constexpr std::size_t kRowNumbers = 1280;

  void evaluate_rows(const Builtin& function, const double* points, std::size_t rows,
                     double* values, int thread) {
    const std::size_t dim = function.dim;
    const std::size_t width = function.outputs;
    const std::size_t whole = rows / kBlock * kBlock;
    const std::size_t padded = (rows + kBlock - 1) / kBlock * kBlock;
    Buffer& buffer = blocks_[static_cast<std::size_t>(thread)];
    if (buffer.size() < padded * (dim + width)) buffer = Buffer(padded * (dim + width));
    double* blocks = buffer.data();
    double* results = blocks + padded * dim;
    for (std::size_t row = 0; row < whole; row += kBlock) {
      kernels_.to_block(points + row * dim, dim, blocks + row * dim);
    }
    for (std::size_t row = whole; row < padded; ++row) {
      const double* point = points + std::min(row, rows - 1) * dim;
      double* lane = blocks + whole * dim + (row - whole);
      for (std::size_t j = 0; j < dim; ++j) lane[j * kBlock] = point[j];
    }
    scorer_(function, blocks, padded / kBlock, results, thread);
    for (std::size_t row = 0; row < rows; ++row) {
      const double* lane = results + row / kBlock * kBlock * width + row % kBlock;
      for (std::size_t k = 0; k < width; ++k) *values++ = lane[k * kBlock];
    }
  }

  Isa isa_;
  const SwarmKernels& kernels_;
  Threads& threads_;
  BlockScorer scorer_;
  Loop loop_;
  std::vector<Buffer> blocks_;  // For each thread.
};

}  // namespace

std::unique_ptr<Device> make_cpu_device(Threads& threads) {
  return std::make_unique<CpuDevice>(threads);
}

}  // namespace pyopso
