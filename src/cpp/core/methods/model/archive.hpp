// Every point that the search has proposed or was given, with what came of it.
#pragma once

#include <cstdint>
#include <vector>

#include "core/methods/subspace.hpp"

namespace pyopso::model {

using namespace numerics;
using search::Subspace;
using Indices = std::vector<std::size_t>;

// Who chose a point.
enum class Origin : std::uint8_t { kDesign, kGlobal, kLocalStep, kLocalSample };

struct Sample {
  // Its coordinates in the free subspace, settled: as the objective gets them, and on the scale of
  // the models.
  Vector given, x;
  Origin origin = Origin::kDesign;
  bool pending = true;
  // Whether a local search has started from it.
  bool started = false;
  // A known point that lies outside the bounds. It only informs the models.
  bool outside = false;
  Score score;
  Vector outputs;
  // For a local point: its distance from the centre, and the gain that the model expected of it.
  double length = 0.0, expected = 0.0;

  [[nodiscard]] bool local() const { return origin >= Origin::kLocalStep; }
  void serialize(Serializer& serializer) {
    serializer(given, origin, pending, started, outside, score, outputs, length, expected);
  }
};

class Archive {
 public:
  explicit Archive(const SearchProblem& searched)
      : problem(searched), space(Subspace::free(searched)) {}

  [[nodiscard]] std::size_t size() const { return samples.size(); }
  [[nodiscard]] std::size_t dim() const { return space.size(); }
  const Sample& operator[](std::size_t i) const { return samples[i]; }

  // Sizes, rates and doses often act through their logarithms, so the models may take those of all
  // variables whose bounds are positive and far apart. Such a scale keeps the bounds in place.
  [[nodiscard]] bool has_two_scales() const;
  [[nodiscard]] bool logarithmic() const { return logarithmic_; }
  void switch_scale();
  [[nodiscard]] Vector on_scale(Vector given) const;
  [[nodiscard]] Vector off_scale(Vector x) const;
  // A pending sample at a whole point.
  [[nodiscard]] Sample sample_of(const double* point) const;

  // The nearest coordinates that the objective may be given.
  [[nodiscard]] Vector admitted(Vector x) const;
  [[nodiscard]] Vector random_point(Draws& draws) const;
  // How far variable k may go from a value. That is to its bounds, but only most of the way to one
  // on which the objective has always failed, as x log x does at 0.
  [[nodiscard]] Limits reach(std::size_t k, double from) const;
  // The first sample at this point, or kNobody.
  [[nodiscard]] std::size_t find(const Vector& x) const;
  [[nodiscard]] bool contains(const Vector& x) const { return find(x) != kNobody; }
  // The root mean square of the differences, each as a share of its variable's range.
  [[nodiscard]] double distance(const Vector& a, const Vector& b) const;
  // The finished samples inside the bounds, best first.
  [[nodiscard]] Indices ranked() const;
  // The latest of the pending samples, in their order.
  [[nodiscard]] Indices pending(std::size_t most) const;
  [[nodiscard]] std::size_t finished() const { return finished_; }
  // Whether the objective is random: so declared, or shown by known points that disagree.
  [[nodiscard]] bool noisy() const { return problem.noise || disagrees; }

  [[nodiscard]] bool feasible(const Sample& sample) const {
    return sample.score.violation <= problem.constraint_tol;
  }
  // Whether all the components of its constraints are finite.
  [[nodiscard]] bool has_outputs(const Sample& sample) const;
  // Whether it failed or is infeasible for a reason that those components do not show.
  [[nodiscard]] bool breaks_hidden_constraint(const Sample& sample) const;
  // Whether even the best sample has a violation that no component shows.
  [[nodiscard]] bool seeks_feasibility() const { return seeks_feasibility_; }
  // What the models minimise: the violation while that is so, and then the value. NaN if the sample
  // does not have it. With a column, it is the further objective there, with the sign that is
  // minimised.
  [[nodiscard]] double objective(const Sample& sample, std::size_t column = kNobody) const;

  // Stores the result of a pending sample, and returns whether it is the best so far.
  bool finish(std::size_t i, Score score, Vector outputs);
  // kNobody until a sample inside the bounds has finished.
  [[nodiscard]] std::size_t best() const { return best_; }
  void serialize(Serializer& serializer);

  const SearchProblem& problem;
  const Subspace space;
  std::vector<Sample> samples;
  bool disagrees = false;

 private:
  [[nodiscard]] double shown_violation(const Sample& sample) const;
  [[nodiscard]] bool has_hidden_violation(const Sample& sample) const;
  bool consider(std::size_t i);

  enum class Bound : std::uint8_t { kUntried, kFails, kWorks };
  // The lower and the upper of each variable.
  std::vector<Bound> bounds_ = std::vector<Bound>(2 * dim());
  std::size_t best_ = kNobody, finished_ = 0;
  bool seeks_feasibility_ = false, logarithmic_ = false;
};

}  // namespace pyopso::model
