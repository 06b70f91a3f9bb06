// Differential evolution with two populations, after Stanovov and Semenkin, "Success rate-based
// adaptive differential evolution L-SRTDE for CEC 2024 competition": the newest successful points,
// and an archive of the best ever. The difference weight follows the rate of success. The crossover
// rate follows a history of successes, and the size falls linearly, as in Tanabe and Fukunaga,
// "Improving the search performance of SHADE using linear population size reduction".
#pragma once

#include <array>
#include <vector>

#include "core/methods/population/run.hpp"
#include "core/numerics/kernels.hpp"

namespace pyopso::search {

class DifferentialRun final : public Run {
 public:
  DifferentialRun(const SearchProblem& problem, const Subspace& subspace, const RunPlan& plan);

  std::size_t propose() override;
  void point(std::size_t row, double* out) const override;
  void take(const Evaluations& evaluations) override;
  [[nodiscard]] bool converged() const override { return finished(level_for_, size()); }
  void serialize_population(Serializer& serializer) override;
  [[nodiscard]] Population population() const override;
  [[nodiscard]] Vector best_point() const override;
  [[nodiscard]] Score best() const override { return archive_scores_.front(); }
  [[nodiscard]] Score median() const override { return archive_scores_[size() / 2]; }

 private:
  struct Trial {
    // Its parent's score, and the chance that a coordinate was changed.
    Score parent;
    double crossover = 0.0;
  };

  [[nodiscard]] std::size_t size() const override { return scores_.size(); }
  void make_trial(std::size_t row, double weight, Draws& draws, const numerics::Kernels& kernels);
  void learn(const Evaluations& evaluations, const std::vector<ScoredId>& successes);
  void update_archive(std::vector<ScoredId>& successes, double old_tolerance);
  void shrink();

  // Row by row. The newest points form a ring, and the archive is in order, best first.
  Vector newest_, archive_;
  std::vector<Score> scores_, archive_scores_;
  std::size_t oldest_ = 0;
  std::array<double, 5> crossovers_{1.0, 1.0, 1.0, 1.0, 1.0};
  std::size_t next_crossover_ = 0;
  double success_rate_ = 0.5;
  // Evaluations since the archive's better half last differed in score.
  std::uint64_t level_for_ = 0;
  // The last batch, for users to look at.
  Vector tried_;

  Vector points_, uniforms_, merged_;
  std::vector<Trial> trials_;
};

}  // namespace pyopso::search
