// Mends a large fit piece by piece, where each variable acts on only a stretch of the residuals.
//
// A descent of many peaks all but surely leaves a few in the wrong place, and a restart leaves
// others there. So this takes the variables of one piece, draws them again where that best matches
// the residuals, and descends only in those and their neighbours. A sweep, which descends in all
// the variables for as long as that gains quickly, comes first and whenever the patches run dry.
#pragma once

#include <memory>

#include "core/methods/gradient/pieces.hpp"

namespace pyopso::search {

// Whether the problem and its best fit have that form.
bool can_patch(const SearchProblem& problem);

class Patching final : public Solver {
 public:
  // Starts from the fit in the problem's findings, or `afresh` from a random point. `number` picks
  // the draws.
  Patching(const SearchProblem& problem, std::uint64_t number, bool afresh);

  std::size_t propose() override;
  void point(std::size_t row, double* out) const override;
  void accept(const Evaluations& evaluations) override;
  [[nodiscard]] bool converged() const override { return stage_ == Stage::kEnded; }
  void serialize(Serializer& serializer) override;
  [[nodiscard]] Need need() const override {
    return stage_ == Stage::kDescent ? descent_->need() : Need::kResiduals;
  }

  // NaN unless a patch has gained.
  [[nodiscard]] Score best() const override { return patched_ ? Score{fit_.cost, 0.0} : Score{}; }
  [[nodiscard]] Vector best_point() const override { return fit_.x; }

 private:
  enum class Stage : std::uint8_t { kSamples, kDescent, kEnded };

  struct Fit {
    Vector x, residuals;
    double cost = kInfinity;
    void serialize(Serializer& serializer) { serializer(x, residuals, cost); }
  };
  // What is known of a continuous variable.
  struct Variable {
    // Where most of its effect lies, and how loosely the data hold it.
    Span span;
    double spread = 0.0;
    // How much patches of it have failed.
    double failures = 0.0;
    void serialize(Serializer& serializer) { serializer(span, spread, failures); }
  };

  void survey(const Linearization& at, const std::vector<std::size_t>& members);
  [[nodiscard]] double variance() const;
  [[nodiscard]] std::size_t seed() const;
  void redraw(Draws& draws);
  void relocate(const Pieces& pieces, Draws& draws);
  void next_round();
  void take_samples(const Evaluations& samples);
  void add_neighbors(const Vector& residuals);
  void begin_sweep(Vector start);
  [[nodiscard]] bool sweeps() const { return piece_.empty(); }
  void begin_descent();
  void end_descent();
  void fail(double weight);

  const SearchProblem& problem_;
  const Subspace subspace_;
  const Loss loss_;
  std::uint64_t number_;
  Stage stage_ = Stage::kEnded;
  Fit fit_, trial_;
  std::vector<Variable> variables_;
  // The variables that are drawn again, with the seed first, and those that descend. A sweep draws
  // none.
  std::vector<std::size_t> piece_, members_;
  // For each sample, the values of the first.
  std::vector<Vector> samples_;
  // The residuals that the piece leaves, if the samples take it elsewhere.
  Span left_;
  std::uint64_t round_ = 0;
  // Since the last patch that gained.
  double failures_ = 0.0;
  bool patched_ = false;
  // The cost after the last sweep. During one: the cost at its last check, and its rows since.
  double swept_ = kInfinity;
  std::size_t rows_ = 0;
  // The problem in which only the members are free.
  SearchProblem part_;
  std::unique_ptr<Solver> descent_;
};

}  // namespace pyopso::search
