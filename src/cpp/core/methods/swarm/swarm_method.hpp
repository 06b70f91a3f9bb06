// What the methods "pso" and "cooperative" share: a swarm on a device that moves by the settings.
#pragma once

#include <memory>
#include <vector>

#include "core/methods/score_range.hpp"
#include "core/methods/strategy.hpp"
#include "core/methods/swarm/schedules.hpp"

namespace pyopso {

// The convergence test: the best point has all but stood still for many iterations. It looks at
// positions, not values, so scaling or offsetting the objective does not change it. A best point
// also stands still on a plateau, so the test waits until two scores have differed.
class StagnationTest {
 public:
  explicit StagnationTest(const std::vector<Axis>& axes, std::uint64_t window)
      : axes_(axes), window_(window), anchor_(axes.size(), kNaN) {}

  [[nodiscard]] bool on_plateau() const { return seen_.flat(); }
  void note(const ScoreRange& scores) { seen_.add(scores); }
  // Does nothing before iteration `next_check`.
  void observe(std::uint64_t iteration, const std::vector<double>& best);
  [[nodiscard]] std::uint64_t next_check() const { return next_check_; }
  [[nodiscard]] bool stagnant() const { return stagnant_; }
  void serialize(Serializer& serializer);
  void serialize_plateau(Serializer& serializer);

 private:
  const std::vector<Axis>& axes_;
  std::uint64_t window_;
  std::vector<double> anchor_;
  std::uint64_t next_check_ = 0;
  bool stagnant_ = false;
  ScoreRange seen_;  // The same on all ranks. It is kept up only on a plateau.
};

class SwarmMethod : public Strategy, public RankExchange, public DeviceSteps {
 public:
  [[nodiscard]] std::uint64_t iteration() const final { return iteration_; }
  [[nodiscard]] bool proposed() const final { return proposed_; }
  [[nodiscard]] bool converged() const final { return stagnation_.stagnant(); }
  [[nodiscard]] bool on_plateau() const final { return stagnation_.on_plateau(); }
  RankExchange& across_ranks() final { return *this; }
  DeviceSteps* on_device() final { return this; }
  void fused_values(double* out) const final;

 protected:
  SwarmMethod(const RunContext& run, std::uint64_t stagnation_window);

  [[nodiscard]] Motion motion(std::uint64_t iteration) const {
    return schedules_.motion(iteration);
  }
  void launch() { swarm_->launch(schedules_.launch()); }
  // Puts the best current score of each group in `group_bests_`, and returns the best, by row.
  BestOf best_of_scores();
  [[nodiscard]] std::vector<double> read(Field field) const;
  // Refuses work that needs so many copies of a remote swarm's coordinates on the host.
  void require_host_copies(double copies) const;
  // On a plateau, `survey` notes a score for each of this rank's rows, by default those on the
  // device. `pool_survey`, which is collective, shows them to the convergence test.
  void survey();
  void survey(const double* values, const double* violations);
  void pool_survey();
  void serialize_swarm(Serializer& serializer, Shards& shards);

  // The extent of a device loop that must leave iteration `end` to the host.
  [[nodiscard]] LoopExtent extent_until(std::uint64_t end, std::size_t evaluations) const {
    if (proposed_ || end <= iteration_ || layout_.rows == 0 || stagnation_.on_plateau()) return {};
    return {end - iteration_, evaluations};
  }

  // `tolerance_at(iteration)` is the violation that counts as none among personal bests.
  template <class Tolerance>
  void run_iterations(DeviceLoop& loop, Tolerance tolerance_at) {
    LoopRunner& loop_runner = *swarm_->loop_runner();
    const std::uint64_t first = iteration_;
    loop_runner.start(loop);
    for (; iteration_ < first + loop.iterations; ++iteration_, proposed_ = false) {
      propose();
      loop_runner.close_iteration(tolerance_at(iteration_));
    }
    loop_runner.finish(loop);
    proposed_ = first + loop.records.size() < iteration_;
    iteration_ = first + loop.records.size();
  }

  const RunContext& run_;
  const Settings& settings_;
  SwarmSchedules schedules_{settings_};
  Layout layout_;
  Share particles_;
  std::unique_ptr<Swarm> swarm_;
  std::vector<BestOf> group_bests_;
  StagnationTest stagnation_;
  std::uint64_t iteration_ = 0;
  bool proposed_ = false;

 private:
  // The coordinates that the particles below that id have between them.
  [[nodiscard]] std::size_t coordinates_below(std::size_t id) const;
  void check_loaded(Field field, const std::vector<double>& numbers) const;

  ScoreRange surveyed_;
};

}  // namespace pyopso
