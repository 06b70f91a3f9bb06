// What the adaptive method's global searches have in common.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "core/methods/population/constrained.hpp"
#include "core/methods/population/linear_equalities.hpp"
#include "core/methods/population/run_plan.hpp"
#include "core/methods/subspace.hpp"

namespace pyopso::search {

// One search with a population, from its start until its plan is spent or it has converged.
class Run : public Solver {
 public:
  void accept(const Evaluations& evaluations) final;
  void serialize(Serializer& serializer) final {
    serialize_population(serializer);
    serialize_constraints(serializer);
  }
  virtual void serialize_population(Serializer& serializer) = 0;
  // What it has learnt of those.
  void serialize_constraints(Serializer& serializer) {
    violation_sum_.serialize(serializer);
    equalities_.serialize(serializer);
  }
  [[nodiscard]] std::uint64_t first_particle() const final { return 0; }
  void hurry(double share) final { hurried_ = share; }
  // The rows of its next batch.
  [[nodiscard]] virtual std::size_t size() const = 0;
  // Just after a batch: how far its good points lie above that value, in units of their own
  // scatter. It is 0 while they break the constraints.
  [[nodiscard]] double lag_behind(double value) const {
    if (std::max(good_.violation, fair_.violation) > problem_.constraint_tol) return 0.0;
    return (good_.value - value) / (fair_.value - good_.value);
  }

 protected:
  Run(const SearchProblem& problem, const Subspace& subspace, const RunPlan& plan)
      : problem_(problem), subspace_(subspace), dim_(subspace.size()), plan_(plan) {}

  // Learns from a batch, whose violations are those to rank by.
  virtual void take(const Evaluations& evaluations) = 0;

  [[nodiscard]] double progress() const {
    return std::max({static_cast<double>(evaluations_) / plan_.evaluations,
                     static_cast<double>(batches_) / plan_.batches, hurried_});
  }

  [[nodiscard]] std::uint64_t key() const {
    return branch(step_key(problem_.seed, Purpose::kAdaptive, plan_.number), batches_);
  }

  // Takes the population's score at each place in its ranking.
  template <class ScoreAt>
  void note_quantiles(ScoreAt score_at) {
    good_ = score_at(size() / 20);
    fair_ = score_at(size() / 4);
  }

  // The size falls linearly over the run.
  [[nodiscard]] std::size_t planned_size() const;
  // Coordinate k of a row of the first batch: from `x0`, or else from the uniform number `unit`.
  [[nodiscard]] double starting_coordinate(std::size_t row, std::size_t k, std::uint64_t batch_key,
                                           double unit) const;
  // Moves a trial's coordinates to meet the linear constraints, where the problem calls for that.
  // `parent` has those of the member that it was made from, or is null.
  void repair(double* trial, const double* parent) const {
    if (problem_.constraints.empty()) return;
    repair_coordinates(problem_, subspace_, equalities_.repair(), trial, parent);
  }
  // The same for a row of the first batch, unless that is from `x0`.
  void repair_start(std::size_t row, double* trial) const {
    if (plan_.number != 0 || row >= problem_.x0.size() / problem_.axes.size())
      repair(trial, nullptr);
  }
  // Lowers `tolerance_` after a batch, given the population's scores.
  void tighten(const std::vector<Score>& scores);
  // Whether two scores of the population are too close together to promise anything.
  [[nodiscard]] bool level(Score first, Score middle, double tolerance) const;
  // Whether a population that has been level for so many evaluations is done.
  [[nodiscard]] bool finished(std::uint64_t level_for, std::size_t size) const;
  // Rows of coordinates as whole points, at rest. Empty unless there is a row for each value.
  [[nodiscard]] Population show(const Vector& positions, const Vector& bests, Vector values) const;
  // Refuses a loaded population that does not fit the plan or cannot be sorted.
  void check_loaded(const std::vector<Score>& scores) const;
  // Refuses loaded rows of coordinates that lie outside the bounds.
  void check_inside(const Vector& rows) const;

  const SearchProblem& problem_;
  const Subspace& subspace_;
  std::size_t dim_;
  RunPlan plan_;
  std::uint64_t evaluations_ = 0, batches_ = 0;
  // The violation that counts as none for now, and what it was at first.
  double tolerance_ = 0.0, first_tolerance_ = 0.0;

 private:
  double hurried_ = 0.0;
  Score good_, fair_;
  ViolationSum violation_sum_;
  LinearEqualities equalities_{problem_, subspace_};
};

// The gain from `before` to `after`, where that is a usable number.
inline double fall(double before, double after) {
  const double gain = before - after;
  return gain > 0.0 && gain < 1e300 ? gain : 0.0;
}

}  // namespace pyopso::search
