// Tries every single step of the integers from one point, and each other value of a label.
#pragma once

#include <cmath>

#include "core/methods/subspace.hpp"
#include "rules/elementary.hpp"

namespace pyopso::search {

class IntegerSteps final : public Solver {
 public:
  IntegerSteps(const SearchProblem& problem, Vector start)
      : tolerance_(problem.constraint_tol), start_(std::move(start)) {
    steps_.push_back({0, start_[0]});  // The start itself.
    for (std::size_t j = 0; j < start_.size(); ++j) {
      const Axis& axis = problem.axes[j];
      const auto add = [&](double x) {
        if (x != start_[j] && x >= axis.low && x <= axis.high) steps_.push_back({j, x});
      };
      if (axis.unordered) {
        for (std::size_t k = 0; static_cast<double>(k) < axis.range; ++k)
          add(axis.low + 0.5 + static_cast<double>(k));
      } else if (axis.integral || axis.log_integer) {
        const double value = axis.integral ? start_[j] : nearest(exponential(start_[j]));
        for (const double next : {value - 1.0, value + 1.0})
          add(axis.integral ? next : logarithm(std::max(next, 0.0)));
      }
    }
  }

  std::size_t propose() override { return steps_.size(); }
  void point(std::size_t row, double* out) const override {
    std::copy(start_.begin(), start_.end(), out);
    out[steps_[row].variable] = steps_[row].value;
  }
  void accept(const Evaluations& evaluations) override {
    Vector x(start_.size());
    for (std::size_t row = 0; row < steps_.size(); ++row) {
      point(row, x.data());
      best_.offer(x.data(), x.size(), evaluations[row].score, tolerance_);
      rises_ = rises_ || better(evaluations[0].score, evaluations[row].score, tolerance_);
    }
  }
  [[nodiscard]] bool converged() const override { return !best_.x.empty(); }
  // It ends with its first batch, so it is never saved with a result.
  void serialize(Serializer& /*serializer*/) override {}

  // The start, unless a step is better.
  [[nodiscard]] Score best() const override { return best_.score; }
  [[nodiscard]] Vector best_point() const override { return best_.x; }
  [[nodiscard]] bool at_minimum() const override {
    return (rises_ || steps_.size() == 1) && std::isfinite(best_.score.value) &&
           best_.score.violation <= tolerance_;
  }

 private:
  struct Step {
    std::size_t variable;
    double value;
  };

  double tolerance_;
  Vector start_;
  std::vector<Step> steps_;
  ScoredPoint best_;
  bool rises_ = false;
};

}  // namespace pyopso::search
