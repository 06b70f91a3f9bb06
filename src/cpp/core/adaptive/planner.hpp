// Divides the budget among the errands.
#pragma once

#include <array>
#include <cstdint>

#include "core/adaptive/swarm_run.hpp"

namespace pyopso::adaptive {

enum class Errand : std::uint8_t {
  // A short swarm run, there to give the polish a start.
  kScout = 0,
  // A swarm run long enough to converge on its own.
  kMain = 1,
  // No swarm: the polish starts from the record with some integers changed.
  kHop = 2,
  // No swarm: the record is swept, one variable at a time. It happens once, after the scouts.
  kSweep = 3,
};

class Planner {
 public:
  Planner(const SearchProblem& problem, const Frame& frame);

  [[nodiscard]] bool polishes() const { return problem_.polish && continuous_ > 0.0; }
  [[nodiscard]] Errand errand() const { return errand_; }
  [[nodiscard]] std::uint64_t batches() const { return batches_; }
  [[nodiscard]] std::uint64_t hops() const { return hops_; }

  // Counts a batch towards the present errand.
  void charge(std::size_t rows);
  // Notes whether the errand just ended set a record, and whether its polish was worth having.
  void review(bool set_record, bool polish_paid);
  // Picks the next errand. `confirming` asks for a scout even if they have had their share.
  void choose(bool confirming);
  // The size and length of that errand's swarm run.
  RunPlan plan();
  // The rounds that a sweep could be given now.
  [[nodiscard]] std::uint64_t sweep_rounds() const;

  void archive(Archive& archive);

 private:
  // An amount of both things that a limit can count.
  struct Effort {
    double evaluations = 0.0, batches = 0.0;
    void archive(Archive& archive) { archive(evaluations, batches); }
  };

  [[nodiscard]] Effort spent() const;
  [[nodiscard]] double share(const Effort& part, const Effort& whole) const;
  [[nodiscard]] bool polish_pays() const;
  [[nodiscard]] double usable(double left, double per_polish_step) const;
  RunPlan plan_main_run();

  const SearchProblem& problem_;
  double dim_, integers_, continuous_;

  // What the search plans to have spent at the end.
  Effort horizon_;
  std::array<Effort, 4> spent_on_{};
  std::uint64_t batches_ = 0, hops_ = 0;
  Errand errand_ = Errand::kScout;
  double main_length_;
  // In a row.
  std::uint64_t vain_polishes_ = 0, vain_hops_ = 0;
  // Since the last swarm run.
  bool hop_set_record_ = false;
};

}  // namespace pyopso::adaptive
