// Compares the caller's derivatives at one point with central differences, and notes the verdict in
// the run's findings. Many variables are moved in groups, so that it takes few evaluations.
#pragma once

#include "core/methods/subspace.hpp"

namespace pyopso::search {

class DerivativeCheck final : public Solver {
 public:
  DerivativeCheck(const SearchProblem& problem, Vector x)
      : problem_(problem), subspace_(Subspace::continuous(problem)), x_(std::move(x)) {}

  std::size_t propose() override { return stage_ == kCentre ? 1 : 2 * groups(); }
  [[nodiscard]] Need need() const override;
  void point(std::size_t row, double* out) const override;
  void accept(const Evaluations& evaluations) override;
  [[nodiscard]] bool converged() const override { return stage_ == kDone; }
  void serialize(Serializer& serializer) override;

 private:
  // Only derivatives that differ at both steps are wrong: one may be lost in noise, and the other
  // too long for the curvature.
  enum Stage : std::uint8_t { kCentre, kShortSteps, kLongSteps, kDone };

  [[nodiscard]] std::size_t groups() const { return std::min<std::size_t>(subspace_.size(), 8); }
  // A row's point, after any repair by the driver.
  [[nodiscard]] Vector evaluated(const Evaluations& evaluations, std::size_t row) const;
  // The residuals, or else the value, and then the components. None if the evaluation failed.
  [[nodiscard]] Vector numbers_of(const Evaluations& evaluations, std::size_t row) const;
  // Whether that group's differences contradict the derivatives, with where noted in the findings.
  bool differs(const Evaluations& evaluations, std::size_t group);

  const SearchProblem& problem_;
  Subspace subspace_;
  Vector x_;
  Stage stage_ = kCentre;
  // At `x_`: those numbers, and a row of derivatives for each.
  Vector centre_, derivatives_;
  std::uint64_t suspects_ = 0;  // A bit for each group.
};

}  // namespace pyopso::search
