// Nearest particles by comparing every pair: the method for many dimensions.
//
// A single-precision filter bounds from below the distance from a query to each block of
// particles. The most promising blocks are measured exactly, and then every block that the bound
// cannot rule out. So rounding in the filter can cost time but never changes the answer, and where
// the filter is blind (inside tight clusters that lie far apart) this is a vectorised brute force.
//
// The bound. Let z be a position, centred and scaled exactly, y its image in floats, and n = |y|^2.
// With u = 2^-24, y is within u|z| + kFlush of z in each of the d coordinates, which gives
//   |z_p - z_q|^2 >= |y_p - y_q|^2 - 7u (n_p + n_q) - 4d kFlush^2 / u.
// The kernel sums s = (1 - e) n_p / 2 - y_p . y_q to within 1.01 (d + 2) u (n_p + n_q). So with
// e = (3d + 16) u,
//   |z_p - z_q|^2 >= 2s + (1 - e) n_q - 4d kFlush^2 / u.
#include <array>
#include <cfloat>
#include <cmath>
#include <limits>

#include "cpu/nearest_method.hpp"

namespace pyopso {
namespace {

constexpr double kRoundoff = 0x1p-24;
// Scaled coordinates are zero or between kFlush and 2^kTopExponent in size, so that sums of their
// products neither overflow nor go subnormal.
constexpr double kFlush = 0x1p-40;
constexpr int kTopExponent = 40;
// The bound needs d * u to be small.
constexpr std::size_t kMaxFilterDim = 65536;
constexpr float kUnbounded = std::numeric_limits<float>::infinity();

template <class Visit>
void for_each_bit(std::uint64_t bits, const Visit& visit) {
  for (; bits != 0; bits &= bits - 1) visit(static_cast<std::size_t>(__builtin_ctzll(bits)));
}

class NearestScan final : public NearestMethod {
 public:
  NearestScan(NearestShape shape, const NearestKernels& kernels, Threads& threads)
      : shape_(shape),
        kernels_(kernels),
        threads_(threads),
        can_filter_(shape.blocks() > 2 * (shape.others + 1) && shape.dim <= kMaxFilterDim),
        tile_(can_filter_ ? kPanel : kBlock),
        slack_((3.0 * static_cast<double>(shape.dim) + 16.0) * kRoundoff),
        blocks_(shape.blocks() * kBlock * shape.dim),
        scratch_(static_cast<std::size_t>(threads.limit())),
        pack_loop_(interruptible_loop(static_cast<double>(kBlock * shape.dim))),
        scale_loop_(pack_loop_),
        search_loop_(interruptible_loop(static_cast<double>(shape.particles * (shape.dim + 10)) *
                                        (can_filter_ ? 0.5 : 1.0))) {
    if (!can_filter_) return;
    centre_.resize(shape.dim);
    reaches_.resize(shape.blocks());
    images_.resize(blocks_.size());
    norms_.resize(shape.particles);
    offsets_.assign(shape.blocks() * kBlock, kUnbounded);
  }

  void answer(const NearestQuery& query) override {
    if (can_filter_) find_centre(query.positions);
    threads_.run(pack_loop_, shape_.blocks(), [&](std::size_t begin, std::size_t end, int) {
      for (std::size_t block = begin; block < end; ++block) pack(query.positions, block);
    });
    const bool filter = can_filter_ && prepare_filter(query.positions);
    const std::size_t tiles = (query.count + tile_ - 1) / tile_;
    threads_.run(search_loop_, tiles, [&](std::size_t begin, std::size_t end, int thread) {
      for (std::size_t index = begin; index < end; ++index) {
        const std::size_t done = index * tile_;
        const Tile tile{query.positions, query.first + done, std::min(tile_, query.count - done),
                        scratch_[static_cast<std::size_t>(thread)]};
        filter ? search_filtered(tile) : search_all(tile);
        for (std::size_t q = 0; q < tile.count; ++q) {
          write_guide(query, tile.first + q, tile.scratch.nearest[q]);
        }
      }
    });
  }

 private:
  struct Scratch {
    std::array<Shortlist, kPanel> nearest;
    std::array<Shortlist, kPanel> promising;  // Blocks, by their bound.
    LineVector<float> panel;
    LineVector<float> bounds;
  };

  // Consecutive particles that are answered together, so that a block is fetched once for all.
  struct Tile {
    const double* positions;
    std::size_t first;
    std::size_t count;
    Scratch& scratch;

    [[nodiscard]] std::uint64_t queries() const { return (std::uint64_t{1} << count) - 1; }
  };

  [[nodiscard]] std::size_t block_end(std::size_t block) const {
    return std::min(shape_.particles, (block + 1) * kBlock);
  }

  // Where coordinate 0 of a particle lies in `blocks_` and `images_`.
  [[nodiscard]] std::size_t slot(std::size_t id) const {
    return id / kBlock * kBlock * shape_.dim + id % kBlock;
  }

  // A median, unlike a mean, stays inside a contracted swarm that has a few stragglers.
  void find_centre(const double* positions) {
    std::array<double, 15> sample{};
    for (std::size_t j = 0; j < shape_.dim; ++j) {
      for (std::size_t i = 0; i < sample.size(); ++i) {
        sample[i] = positions[i * shape_.particles / sample.size() * shape_.dim + j];
      }
      std::nth_element(sample.begin(), sample.begin() + sample.size() / 2, sample.end());
      centre_[j] = sample[sample.size() / 2];
    }
  }

  void pack(const double* positions, std::size_t block) {
    double reach = 0.0;
    for (std::size_t id = block * kBlock; id < block_end(block); ++id) {
      const double* row = positions + id * shape_.dim;
      double* packed = &blocks_[slot(id)];
      for (std::size_t j = 0; j < shape_.dim; ++j) {
        packed[j * kBlock] = row[j];
        if (can_filter_) reach = std::max(reach, std::abs(row[j] - centre_[j]));
      }
    }
    if (can_filter_) reaches_[block] = reach;
  }

  // False if the swarm is too wide to be centred.
  bool prepare_filter(const double* positions) {
    const double reach = *std::max_element(reaches_.begin(), reaches_.end());
    if (reach == kInfinity) return false;
    int exponent = 0;
    std::frexp(reach, &exponent);
    scale_ = std::ldexp(1.0, std::min(kTopExponent - exponent, DBL_MAX_EXP - 1));
    threads_.run(scale_loop_, shape_.blocks(), [&](std::size_t begin, std::size_t end, int) {
      for (std::size_t id = begin * kBlock; id < block_end(end - 1); ++id) {
        const double* row = positions + id * shape_.dim;
        float* image = &images_[slot(id)];
        double norm = 0.0;
        for (std::size_t j = 0; j < shape_.dim; ++j) {
          const double z = (row[j] - centre_[j]) * scale_;
          image[j * kBlock] = static_cast<float>(std::abs(z) < kFlush ? 0.0 : z);
          norm += square<double>(image[j * kBlock]);
        }
        norms_[id] = (1.0 - slack_) * norm;
        offsets_[id] = static_cast<float>(0.5 * norms_[id]);
      }
    });
    return true;
  }

  // A block whose bound is not below this holds nothing within `distance` of the particle.
  // `scaled` allows for rounding and underflow in the distance itself.
  [[nodiscard]] float bound_limit(std::size_t id, double distance) const {
    const auto dim = static_cast<double>(shape_.dim);
    const double scaled = (distance + dim * DBL_MIN) * scale_ * scale_ * (1.0 + slack_);
    const double limit = 0.5 * (scaled - norms_[id] + 4.0 * dim * kFlush * kFlush / kRoundoff);
    return limit < FLT_MAX ? std::nextafter(static_cast<float>(limit), kUnbounded) : kUnbounded;
  }

  // Offers a block's particles, at their exact distances, to the chosen queries of a tile.
  void measure(const Tile& tile, std::size_t block, const std::size_t* chosen, std::size_t count) {
    // NOLINTBEGIN(cppcoreguidelines-pro-type-member-init): written before they are read
    std::array<const double*, kPanel> rows;
    alignas(kCacheLine) std::array<double, kPanel * kBlock> distances;
    // NOLINTEND(cppcoreguidelines-pro-type-member-init)
    for (std::size_t i = 0; i < count; ++i) {
      rows[i] = tile.positions + (tile.first + chosen[i]) * shape_.dim;
    }
    const std::size_t first = block * kBlock;
    const std::size_t size = block_end(block) - first;
    kernels_.distances(&blocks_[slot(first)], shape_.dim, rows.data(), count, distances.data());
    for (std::size_t i = 0; i < count; ++i) {
      Shortlist& nearest = tile.scratch.nearest[chosen[i]];
      for (std::size_t p = 0; p < size; ++p) {
        if (first + p == tile.first + chosen[i]) continue;
        nearest.offer({distances[i * kBlock + p], static_cast<std::uint32_t>(first + p)});
      }
    }
  }

  // Measures each block for the queries in the bit set `askers(block)` that could still use it.
  template <class Askers>
  void measure_blocks(const Tile& tile, const Askers& askers) {
    std::array<std::size_t, kPanel> chosen{};
    for (std::size_t block = 0; block < shape_.blocks(); ++block) {
      const Neighbor nearest_possible{0.0, static_cast<std::uint32_t>(block * kBlock)};
      std::size_t count = 0;
      for_each_bit(askers(block) & tile.queries(), [&](std::size_t q) {
        if (nearer(nearest_possible, tile.scratch.nearest[q].cutoff())) chosen[count++] = q;
      });
      if (count > 0) measure(tile, block, chosen.data(), count);
    }
  }

  void search_all(const Tile& tile) {
    for (std::size_t q = 0; q < tile.count; ++q) tile.scratch.nearest[q].reset(shape_.others);
    measure_blocks(tile, [&](std::size_t) { return tile.queries(); });
  }

  void bound_blocks(const Tile& tile) {
    Scratch& scratch = tile.scratch;
    scratch.panel.resize(shape_.dim * kPanel);
    scratch.bounds.resize(shape_.blocks() * kPanel);
    for (std::size_t q = 0; q < tile.count; ++q) {
      const float* image = &images_[slot(tile.first + q)];
      for (std::size_t j = 0; j < shape_.dim; ++j) {
        scratch.panel[j * kPanel + q] = -image[j * kBlock];
      }
    }
    kernels_.least_products(images_.data(), offsets_.data(), shape_.blocks(), shape_.dim,
                            scratch.panel.data(), scratch.bounds.data());
  }

  void find_promising(const Tile& tile) const {
    Scratch& scratch = tile.scratch;
    std::array<float, kPanel> cutoffs{};
    cutoffs.fill(kUnbounded);
    // One block more than neighbours, since a particle's own block always looks nearest.
    for (std::size_t q = 0; q < tile.count; ++q) scratch.promising[q].reset(shape_.others + 1);
    for (std::size_t block = 0; block < shape_.blocks(); ++block) {
      const float* bounds = &scratch.bounds[block * kPanel];
      for_each_bit(kernels_.below(bounds, cutoffs.data()) & tile.queries(), [&](std::size_t q) {
        scratch.promising[q].offer({bounds[q], static_cast<std::uint32_t>(block)});
        cutoffs[q] = static_cast<float>(scratch.promising[q].cutoff().distance);
      });
    }
  }

  void search_filtered(const Tile& tile) {
    Scratch& scratch = tile.scratch;
    bound_blocks(tile);
    find_promising(tile);
    std::array<float, kPanel> limits{};
    for (std::size_t q = 0; q < tile.count; ++q) {
      scratch.nearest[q].reset(shape_.others);
      for (const Neighbor& block : scratch.promising[q].settle()) {
        measure(tile, block.id, &q, 1);
        scratch.bounds[block.id * kPanel + q] = kUnbounded;  // So it is not measured again.
      }
      limits[q] = bound_limit(tile.first + q, scratch.nearest[q].settle().back().distance);
    }
    measure_blocks(tile, [&](std::size_t block) {
      return kernels_.below(&scratch.bounds[block * kPanel], limits.data());
    });
  }

  NearestShape shape_;
  const NearestKernels& kernels_;
  Threads& threads_;
  bool can_filter_;  // With few blocks per neighbour the filter could rule out too little.
  std::size_t tile_;
  double slack_;  // e
  double scale_ = 1.0;
  LineVector<double> blocks_;
  std::vector<double> centre_;
  std::vector<double> reaches_;  // Each block's largest coordinate gap from the centre.
  LineVector<float> images_;     // y
  std::vector<double> norms_;    // (1 - e) n
  std::vector<float> offsets_;   // Half of that, and infinite for the last block's padding.
  std::vector<Scratch> scratch_;
  Loop pack_loop_;
  Loop scale_loop_;
  Loop search_loop_;
};

}  // namespace

std::unique_ptr<NearestMethod> make_nearest_scan(NearestShape shape, const NearestKernels& kernels,
                                                 Threads& threads) {
  return std::make_unique<NearestScan>(shape, kernels, threads);
}

}  // namespace pyopso
