// The method "pso" under option "concurrency".
#include <algorithm>

#include "core/methods/swarm/host_swarm.hpp"
#include "core/methods/swarm/methods.hpp"

namespace pyopso {
namespace {

class ConcurrentPso final : public HostSwarm {
 public:
  explicit ConcurrentPso(const Settings& settings) : HostSwarm(settings) {}

 private:
  const Members& nearest_to(std::size_t i) {
    std::vector<std::pair<double, std::size_t>> distances;
    for (std::size_t other = 0; other < size_; ++other) {
      double sum = other == i ? -1.0 : 0.0;
      for (std::size_t j = 0; j < dim_; ++j)
        sum += square(positions_[other * dim_ + j] - positions_[i * dim_ + j]);
      distances.emplace_back(sum, other);
    }
    std::sort(distances.begin(), distances.end());
    nearest_.clear();
    for (std::size_t k = 0; k < std::min(settings_.swarm.neighbors, size_); ++k)
      nearest_.push_back(distances[k].second);
    return nearest_;
  }

  void update(std::size_t i, const Motion& motion) override {
    const bool near = settings_.swarm.topology == Topology::kKnn;
    const double* followed = best(near ? best_among(nearest_to(i)) : guide(i));
    const std::uint64_t key = branch(motion.velocity_key, std::uint64_t{i});
    for (std::size_t j = 0, at = i * dim_; j < dim_; ++j, ++at) {
      const Pulls<double> pulls =
          draw_pulls<double>(motion, key, motion.draws_per_particle ? 0 : j);
      move_coordinate<false>(positions_[at], velocities_[at], bests_[at], followed[j], pulls,
                             axes_[j], motion, std::uint64_t{i}, j);
    }
  }

  Members nearest_;
};

}  // namespace

std::unique_ptr<Search> make_concurrent_pso(const RunContext& run) {
  if (run.settings.problem.concurrency == 0) return nullptr;
  return search_by(std::make_unique<ConcurrentPso>(run.settings), run.settings);
}

}  // namespace pyopso
