// An evolution strategy that adapts its covariance matrix, after Hansen, "The CMA evolution
// strategy: a tutorial", whose equations the comments number. It samples through a Cholesky factor,
// as in Krause, Arbonès and Igel, "CMA-ES with optimal covariance update and storage complexity".
// Where a full matrix would take too long to learn, it has a diagonal one (Ros and Hansen, "A
// simple modification in CMA-ES achieving linear time and space complexity") and a few long
// directions (Loshchilov, Glasmachers and Beyer, "Large scale black-box optimization by
// limited-memory matrix adaptation"), at a cost that is linear in the variables. It needs only
// ranks and averages over many points, so ripples and noise mislead it little.
#pragma once

#include <vector>

#include "core/methods/population/run.hpp"

namespace pyopso::search {

class CovarianceRun final : public Run {
 public:
  // It starts from the coordinates `centre`, or if there are none from a random point. `spread` is
  // the first standard deviation, in units of the starting ranges.
  CovarianceRun(const SearchProblem& problem, const Subspace& subspace, const RunPlan& plan,
                Vector centre, double spread);

  std::size_t propose() override;
  void point(std::size_t row, double* out) const override;
  void take(const Evaluations& evaluations) override;
  [[nodiscard]] bool converged() const override;
  void serialize_population(Serializer& serializer) override;
  [[nodiscard]] Population population() const override;
  [[nodiscard]] Vector best_point() const override { return best_point_; }
  [[nodiscard]] Score best() const override { return best_; }
  [[nodiscard]] Score median() const override { return median_; }
  // The mean of the distribution, as a whole point.
  [[nodiscard]] Vector centre() const;
  // Whether it ended only because the scores stopped falling, as they do at the level of the noise.
  [[nodiscard]] bool stagnant() const { return !collapsed_ && level_for_ < kLevelBatches; }
  // Goes on from where it is with a population of this size.
  void enlarge(std::size_t size);

 private:
  // What follows from the number of variables and the size of the population.
  struct Rates {
    Rates(std::size_t dim, std::size_t size, bool coupled, double learning);
    // By rank. The parents' sum to 1, and the others are negative.
    Vector weights;
    std::size_t parents;
    double mass, step_path, damping, shape_path, rank_one, rank_mu, decay;
  };

  [[nodiscard]] std::size_t size() const override { return plan_.first_size; }
  [[nodiscard]] bool coupled() const { return coupled_; }
  [[nodiscard]] std::size_t diagonal(std::size_t k) const { return coupled() ? k * dim_ + k : k; }
  [[nodiscard]] Vector margins() const;
  void reflect(const Vector& margins, double* coordinates) const;
  void adapt(const std::vector<ScoredId>& ranking);
  void adapt_shape(const std::vector<ScoredId>& ranking);
  void stretch(double* step) const;
  void follow_directions(const Vector& draw);
  void factorise();
  void watch_progress(Score first);

  // The length of a padded row.
  std::size_t stride_;
  bool coupled_;
  Rates rates_;
  // The starting ranges, which are the units of steps.
  Vector units_;

  // The mean may lie outside the bounds, beyond which the objective is taken to be mirrored.
  Vector mean_;
  double spread_;
  // The lower triangle of C, and an upper U with U'U = C as of a few batches ago.
  Vector covariance_, factor_;
  Vector step_path_, shape_path_;
  // Unless it is coupled: row by row, paths of the draws with ever longer memories.
  Vector directions_;
  Score best_{kNaN, kInfinity}, median_;
  Vector best_point_;
  // The last batch, for users to look at.
  Vector tried_, values_;
  // The best median so far, and the batches since that fell or since the scores last differed.
  Score least_median_{kNaN, kInfinity};
  std::uint64_t stagnant_for_ = 0, level_for_ = 0;
  bool collapsed_ = false;

  // Padded rows of z and y = U'z, and the coordinates that they lead to.
  Vector draws_, steps_, trials_;
  Vector weighted_;
};

}  // namespace pyopso::search
