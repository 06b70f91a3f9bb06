// The best result of the jobs so far, and how many independent runs bear it out. Nothing here
// depends on the objective's unit.
#pragma once

#include <cstdint>

#include "core/methods/subspace.hpp"

namespace pyopso::search {

// What a job's result says of the best one.
enum class Evidence : std::uint8_t {
  kNone,
  // It looked well around the best point.
  kNeighborhood,
  // These two start afresh. The second is long enough to converge by itself.
  kRestart,
  kMainRun
};

// What a finished job found.
struct Outcome {
  Evidence evidence;
  const ScoredPoint& best;
  bool log_scale, descended;
  // As in `Solver`.
  const std::vector<bool>& idle;
};

class Consensus {
 public:
  explicit Consensus(const SearchProblem& problem) : problem_(problem) {}

  [[nodiscard]] Score score() const { return score_; }
  // Empty until a job has ended.
  [[nodiscard]] const Vector& point() const { return point_; }
  // Whether the job that made the last clear improvement had a log scale.
  [[nodiscard]] bool found_on_log_scale() const { return found_on_log_scale_; }
  // The floors of the variables for which a log scale is worth trying, or none.
  [[nodiscard]] Vector floors() const;

  // Values that differ by less than this are the same for all purposes.
  [[nodiscard]] double margin() const;
  [[nodiscard]] bool unanimous() const { return agreeing_runs_ == runs_; }
  [[nodiscard]] bool agreed() const;
  // The jobs that started afresh. Since the last clear improvement: those of them that ended at the
  // best value, wherever that was, and the descents that have ended.
  [[nodiscard]] std::uint64_t runs() const { return runs_; }
  [[nodiscard]] std::uint64_t agreeing() const { return agreeing_anywhere_; }
  [[nodiscard]] std::uint64_t fruitless() const { return fruitless_; }
  // Whether what might prove agreeing runs wrong is still to be tried.
  [[nodiscard]] bool needs_log_scale() const;
  [[nodiscard]] bool needs_neighborhood() const;

  // Takes the median score of a population: after the very first batch, and when a run has ended.
  void note_start(Score median) {
    if (!std::exchange(started_, true)) first_median_ = median;
  }
  void note_end(Evidence evidence, Score median);
  // Returns whether the outcome is a clear improvement.
  bool enter(const Outcome& found);
  void serialize(Serializer& serializer);

 private:
  [[nodiscard]] double depth() const;
  [[nodiscard]] bool near(const Outcome& found, double share) const;
  [[nodiscard]] bool same_value(const Outcome& found) const;

  const SearchProblem& problem_;
  Score score_{kNaN, kInfinity};
  Vector point_;
  Score first_median_;
  // The least median value at the end of a short restart, or else of the first run.
  double reference_ = kNaN;
  std::uint64_t runs_ = 0, agreeing_runs_ = 0, agreeing_main_runs_ = 0;

  std::uint64_t agreeing_anywhere_ = 0, fruitless_ = 0;
  bool started_ = false;
  bool found_on_log_scale_ = false;
  // For each variable, 1 if it had no effect at the incumbent.
  Bytes idle_;
  // Since the last clear improvement.
  std::uint64_t log_scale_runs_ = 0;
  bool neighborhood_searched_ = false;
};

}  // namespace pyopso::search
