// Draws a few points, and picks the one that a descent should start from.
#pragma once

#include "core/methods/subspace.hpp"

namespace pyopso::search {

class Sampling final : public Solver {
 public:
  // Checkpoints of format 2 hold these numbers.
  enum Kind : std::uint8_t {
    kUniform = 1,
    // Half the coordinates are spread over the decades below their largest size.
    kDecades,
    // A few coordinates of the given point are drawn again.
    kPartial,
    // Around the given point, at a random scale.
    kNearby
  };

  // `number` picks the draws. The last two kinds need `start`, which is a whole point. `kPartial`
  // draws again all the variables that are listed as `idle`.
  Sampling(const SearchProblem& problem, Kind kind, std::size_t samples, std::uint64_t number,
           const ScoredPoint& start = {}, std::vector<std::size_t> idle = {})
      : problem_(problem),
        kind_(kind),
        samples_(samples),
        number_(number),
        start_(start.x),
        start_value_(start.score.value),
        idle_(std::move(idle)) {}

  std::size_t propose() override { return samples_; }
  void point(std::size_t row, double* out) const override;
  void accept(const Evaluations& evaluations) override;
  [[nodiscard]] bool converged() const override { return !chosen_.x.empty(); }
  // It ends with its first batch, so it is never saved with a result.
  void serialize(Serializer& /*serializer*/) override {}

  [[nodiscard]] Score best() const override { return chosen_.score; }
  [[nodiscard]] Vector best_point() const override { return chosen_.x; }
  [[nodiscard]] Score median() const override { return median_; }

 private:
  [[nodiscard]] std::size_t choose(const Evaluations& samples) const;
  [[nodiscard]] std::size_t most_isolated(const Evaluations& samples) const;

  const SearchProblem& problem_;
  Kind kind_;
  std::size_t samples_;
  std::uint64_t number_;
  Vector start_;
  double start_value_;
  std::vector<std::size_t> idle_;
  ScoredPoint chosen_;
  Score median_;
};

}  // namespace pyopso::search
