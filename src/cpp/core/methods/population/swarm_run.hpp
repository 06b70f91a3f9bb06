// One run of the adaptive swarm, from a fresh start until its plan is spent or it has converged.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/methods/population/eigenbasis.hpp"
#include "core/methods/population/run.hpp"

namespace pyopso::search {

class SwarmRun final : public Run {
 public:
  // Unless it is `oriented`, it learns no basis.
  SwarmRun(const SearchProblem& problem, const Subspace& subspace, const RunPlan& plan,
           bool oriented);

  std::size_t propose() override;
  void point(std::size_t row, double* out) const override;
  void take(const Evaluations& evaluations) override;
  [[nodiscard]] bool converged() const override;
  void serialize_population(Serializer& serializer) override;
  [[nodiscard]] Population population() const override;
  [[nodiscard]] Vector best_point() const override;
  [[nodiscard]] Score best() const override { return scores_[ranking_.front()]; }
  [[nodiscard]] Score median() const override { return scores_[ranking_[size() / 2]]; }

 private:
  enum Move : std::uint8_t { kVelocity, kCoordinate };
  // Running means of a kind of move's share of the gains, and of how many particles made it.
  struct Credit {
    double gain = 0.1, used = 1.0;
  };

  [[nodiscard]] std::size_t size() const override { return scores_.size(); }
  [[nodiscard]] Vector mean_of_best(std::size_t count) const;

  void scatter();
  void move_particle(std::size_t i, const double* guide, const double* from, const double* to,
                     Draws& draws);
  void vary_coordinate(std::size_t i, Draws& draws);

  void give_credit(const Evaluations& evaluations);
  void update_bests(const Evaluations& evaluations);
  void rank();
  void shrink();
  void learn_basis();

  // Row by row, over the subspace's variables, in the problem's own units.
  Vector positions_, velocities_, bests_;
  std::vector<Score> scores_;
  // What each particle last had evaluated, which after a coordinate move is not its position.
  Vector tried_;
  Eigenbasis basis_;
  std::array<Credit, 2> credits_;
  // Evaluations since the better half last differed in score.
  std::uint64_t level_for_ = 0;

  std::vector<std::size_t> ranking_;
  Vector trials_, trial_velocities_;
  std::vector<Move> moves_;
  Vector own_pull_, social_pull_, pull_;
};

}  // namespace pyopso::search
