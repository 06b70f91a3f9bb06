// What the methods "pso" and "cooperative" share: a swarm on a device that flies by the settings.
#pragma once

#include <memory>
#include <vector>

#include "core/strategy.hpp"

namespace pyopso {

// The convergence test: the best point has all but stood still for many iterations. It looks at
// positions, not values, so scaling or offsetting the objective does not change it.
class Stillness {
 public:
  explicit Stillness(const std::vector<Axis>& axes, std::uint64_t window)
      : axes_(axes), window_(window), anchor_(axes.size(), kNaN) {}

  // Does nothing before iteration `next_check`.
  void observe(std::uint64_t iteration, const std::vector<double>& best);
  [[nodiscard]] std::uint64_t next_check() const { return next_check_; }
  [[nodiscard]] bool still() const { return still_; }
  void archive(Archive& archive);

 private:
  const std::vector<Axis>& axes_;
  std::uint64_t window_;
  std::vector<double> anchor_;
  std::uint64_t next_check_ = 0;
  bool still_ = false;
};

class Flight : public Strategy {
 public:
  [[nodiscard]] std::uint64_t iteration() const final { return iteration_; }
  [[nodiscard]] bool proposed() const final { return proposed_; }
  [[nodiscard]] bool converged() const final { return stillness_.still(); }
  void flown_values(double* out) const final;

 protected:
  Flight(const Workplace& workplace, std::uint64_t stillness_window);

  [[nodiscard]] Motion motion(std::uint64_t iteration) const;
  void launch();
  // Tallies the current scores of each group into `tallies_`, and returns their sum, by row.
  Tally tally_scores();
  [[nodiscard]] std::vector<double> read(Field field) const;
  void archive_swarm(Archive& archive, Shards& shards);

  // The reach of a sprint that must leave iteration `end` to the host.
  [[nodiscard]] Reach reach_until(std::uint64_t end, std::size_t evaluations) const {
    if (proposed_ || end <= iteration_ || layout_.rows == 0) return {};
    return {end - iteration_, evaluations};
  }

  // `tolerance_at(iteration)` is the violation that counts as none among personal bests.
  template <class Tolerance>
  void run_laps(Sprint& sprint, Tolerance tolerance_at) {
    Sprinter& sprinter = *swarm_->sprinter();
    const std::uint64_t first = iteration_;
    sprinter.start(sprint);
    for (; iteration_ < first + sprint.iterations; ++iteration_, proposed_ = false) {
      propose();
      swarm_->score(sprint.function);
      swarm_->commit(tolerance_at(iteration_));
      sprinter.close_lap(sprint);
    }
    sprinter.finish(sprint);
    proposed_ = first + sprint.laps.size() < iteration_;
    iteration_ = first + sprint.laps.size();
  }

  Workplace workplace_;
  const Settings& settings_;
  Layout layout_;
  Share particles_;
  std::unique_ptr<Swarm> swarm_;
  std::vector<Tally> tallies_;
  Stillness stillness_;
  std::uint64_t iteration_ = 0;
  bool proposed_ = false;

 private:
  // The coordinates that the particles below that id have between them.
  [[nodiscard]] std::size_t coordinates_below(std::size_t id) const;
  void check_loaded(Field field, const std::vector<double>& numbers) const;

  double kick_rate_ = 0.0;
};

}  // namespace pyopso
