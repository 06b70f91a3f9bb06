// The result of a run with several objectives: feasible solutions that no evaluated one dominates.
//
// It holds a few times as many as are asked for. Of those that it lets go it keeps the objectives,
// so that no later solution can enter which one of them dominates. When those grow too many,
// neighbours are merged into a point that dominates both, which errs on the side of keeping out.
#pragma once

#include "core/methods/pareto/archive.hpp"

namespace pyopso::pareto {

class Front {
 public:
  explicit Front(const SearchProblem& problem) : problem_(&problem) {}

  // Whether the evaluation is feasible and has finite objectives.
  [[nodiscard]] bool eligible(const Evaluation& evaluation) const;
  // Whether it also would be, or might become, a member.
  [[nodiscard]] bool wants(const Evaluation& evaluation) const;
  [[nodiscard]] Solution solution_of(const Evaluation& evaluation, Vector x,
                                     std::string details) const;

  // The members depend on the order in which solutions are added.
  void add(Solution solution);
  void add_known(const KnownPoints& known);
  // So the rows of an open batch wait here, in their order, until all of it is done.
  std::vector<Solution> pending;
  void add_pending();

  // These two count the pending solutions too.
  [[nodiscard]] bool empty() const { return members_.size() == 0 && pending.empty(); }
  // Up to `problem.front_size` of them, in the order of their objectives.
  [[nodiscard]] std::vector<Solution> select() const;

  // Those of every member.
  [[nodiscard]] std::vector<Vector> objectives() const {
    std::vector<Vector> all(members_.size());
    for (std::size_t i = 0; i < all.size(); ++i) all[i] = members_[i].objectives;
    return all;
  }

  void serialize(Serializer& serializer);

 private:
  [[nodiscard]] bool barred(const Vector& objectives) const;
  void let_go(const Vector& objectives);
  [[nodiscard]] std::vector<Solution> thinned() const;

  const SearchProblem* problem_;
  Archive members_{true};
  Vector dropped_;  // Objectives, row by row.
  std::size_t tidy_at_ = 0;
};

// The point that a front's hypervolume is measured up to, unless another is given: a tenth of its
// extent beyond its worst value in each objective.
Vector reference_point(const std::vector<Solution>& front);

}  // namespace pyopso::pareto
