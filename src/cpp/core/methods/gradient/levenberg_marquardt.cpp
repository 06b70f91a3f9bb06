// The method of Levenberg and Marquardt, with the scaling of Moré, "The Levenberg-Marquardt
// algorithm: implementation and theory". Under constraints each step is a quadratic program, and is
// judged by an exact penalty.
#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>

#include "core/methods/gradient/descent.hpp"
#include "core/methods/gradient/gauss_newton.hpp"
#include "core/methods/gradient/residual_differences.hpp"
#include "core/methods/local/linearised.hpp"

namespace pyopso::search {
namespace {

// Damping is relative to the squared length of each scaled column.
constexpr double kFirstDamping = 1e-2, kLeastDamping = 1e-24, kMostDamping = 1e20;
// A step that gains this share of what was expected needs no correction, and earns less damping.
constexpr double kGoodRatio = 0.6;
constexpr std::size_t kMostCorrections = 4;
// A column's scale falls by no more than this in a step, so that a variable whose effect fades
// does not run away.
constexpr double kScaleMemory = 0.3;
// A step leaves this share of the way to a bound, since a model often loses all slope there. Only
// one that pushes against it so many times in a row may reach it.
constexpr double kShareLeft = 0.1;
constexpr std::size_t kPushesToReach = 3;
// Shares of the cost: a gain that ends the search, and one that a step should have been able to
// make.
constexpr double kNegligibleFall = 1e-13, kMissedFall = 1e-8;
constexpr std::size_t kMostSteps = 2000;

class LevenbergMarquardt final : public Descent {
 public:
  LevenbergMarquardt(const SearchProblem& problem, const Vector& start)
      : Descent(problem, start),
        exact_(has_exact_derivatives(problem)),
        level_(std::min(findings_.step_level, kStepLevels - 1)),
        trial_(start),
        scales_(dim_, 0.0),
        pushes_(dim_, 0) {}

  std::size_t propose() override {
    if (stage_ != kDifferences) return 1;
    base_.clear();
    if (problem_.keeps_feasible) base_ = slopes_.inner_point(iterate_, differences().steps());
    return differences().rows();
  }
  [[nodiscard]] Need need() const override {
    return exact_ ? Need::kDerivatives : Need::kResiduals;
  }
  void point(std::size_t row, double* out) const override {
    if (stage_ == kDifferences) {
      differences().point(row, out);
    } else {
      std::copy(trial_.begin(), trial_.end(), out);
    }
  }

  void serialize(Serializer& serializer) override {
    Descent::serialize(serializer);
    serializer(stage_, exact_, level_, trial_, at_, scales_, pushes_, penalties_, damping_, reach_,
               least_weight_, expected_, cost_at_level_, corrections_, steps_, best_trial_,
               best_local_, best_gain_);
    if (!serializer.loading() || finished_) return;
    const std::size_t count = at_.residuals.size();
    const auto require = [](bool holds) { Serializer::require(holds, "fit"); };
    require(stage_ <= kTrial && level_ < kStepLevels && subspace_.admits(trial_));
    require(scales_.size() == dim_ && pushes_.size() == dim_ && damping_ >= kLeastDamping);
    require(stage_ == kStart || (count != 0 && fits(iterate_)));
    require(best_gain_ == 0.0 || (fits(best_trial_) && best_local_.residuals.size() == count));
    if (stage_ != kTrial) return;
    require(at_.jacobian.size() == count * dim_ &&
            penalties_.size() == problem_.constraints.size());
    make_model();
  }

 private:
  enum Stage : std::uint8_t { kStart, kDifferences, kTrial };

  [[nodiscard]] ResidualDifferences differences() const {
    return {subspace_, iterate_, base_, level_};
  }
  [[nodiscard]] double cost() const { return iterate_.outputs[0]; }

  void take(const Evaluations& evaluations) override {
    if (stage_ == kStart) {
      const LocalData& local = evaluations.local(0);
      finished_ = evaluations[0].status == EvaluationStatus::kFailed ||
                  !std::isfinite(evaluations.values[0]) || local.residuals.empty();
      if (!finished_) move_to(iterate_at(trial_, evaluations), local);
    } else if (stage_ == kTrial) {
      take_trial(evaluations);
    } else if (differences().read(evaluations, at_, iterate_.jacobian) || level_ > 0) {
      linearised();
    } else {
      level_ = 1;  // The other side of a point that failed may do.
    }
  }

  void move_to(Iterate iterate, const LocalData& local) {
    // The old slopes show where differences can be taken.
    if (problem_.keeps_feasible && !exact_ && fits(iterate_)) iterate.jacobian = iterate_.jacobian;
    iterate_ = std::move(iterate);
    at_.residuals = local.residuals;
    model_.reset();
    stage_ = kDifferences;
    const std::size_t count = at_.residuals.size();
    const std::size_t whole = iterate_.x.size();
    exact_ = exact_ && has_exact_derivatives(problem_);
    if (!exact_ || local.jacobian.size() != count * whole) return;
    at_.jacobian.resize(dim_ * count);
    at_.accuracy = 1e-12;
    for (std::size_t at = 0; at < at_.jacobian.size(); ++at) {
      const std::size_t k = at / count;
      const double slope =
          local.jacobian[at % count * whole + subspace_.places[k]] * subspace_.axes[k].range;
      at_.jacobian[at] = std::isfinite(slope) ? slope : 0.0;
    }
    linearised();
  }

  void make_model() {
    model_.reset();  // First, so that two are never held.
    model_ =
        std::make_unique<GaussNewton>(at_, problem_.loss.value_or(Loss{}), scales_, least_weight_);
  }

  void publish() {
    if (leads()) findings_.fit = at_;
  }

  void linearised() {
    const std::size_t count = at_.residuals.size();
    slopes_.complete(iterate_);
    at_.x = iterate_.x;
    at_.components.assign(iterate_.outputs.data() + 1, &iterate_.outputs.back() + 1);
    at_.constraint_jacobian.assign(iterate_.jacobian.data() + dim_, &iterate_.jacobian.back() + 1);
    publish();
    // Crossing a variable's whole range counts for something even where it has no slope.
    const double least = std::max(1e-3 * std::sqrt(cost()), 1e-150);
    for (std::size_t k = 0; k < dim_; ++k) {
      const double length = std::min(norm(&at_.jacobian[k * count], count), 1e300);
      scales_[k] = std::max({length, kScaleMemory * scales_[k], least});
    }
    penalties_.resize(problem_.constraints.size(), 0.0);
    make_model();
    plan(kInfinity);
  }

  [[nodiscard]] std::vector<Limits> room() const {
    std::vector<Limits> room = room_around(subspace_, iterate_.x);
    for (std::size_t k = 0; problem_.constraints.empty() && k < dim_; ++k) {
      const double share = pushes_[k] < kPushesToReach ? 1.0 - kShareLeft : 1.0;
      room[k] = {share * room[k].low, share * room[k].high};
    }
    return room;
  }

  // How much the penalty falls from the iterate to a point with these outputs.
  [[nodiscard]] double relief(const Vector& outputs) const {
    double fall = 0.0;
    for (std::size_t j = 0; j < penalties_.size(); ++j) {
      const Limits& limits = problem_.constraints[j];
      fall += penalties_[j] *
              (excess(iterate_.outputs[j + 1], limits) - excess(outputs[j + 1], limits));
    }
    return fall;
  }

  // The outputs plus so many times their linear change over a step.
  [[nodiscard]] Vector along(Vector outputs, double times, const Vector& step) const {
    for (std::size_t j = 1; j < outputs.size(); ++j) {
      outputs[j] += times * dot(&iterate_.jacobian[j * dim_], step.data(), dim_);
    }
    return outputs;
  }

  // The step, or none. It removes the share `reach_` of each violation.
  std::optional<Vector> solve(const Vector& target, Vector outputs, bool weighs) {
    if (problem_.constraints.empty()) return model_->step(target, damping_, room());
    for (std::size_t j = 0; j < penalties_.size(); ++j) {
      const Limits& limits = problem_.constraints[j];
      const double now = iterate_.outputs[j + 1];
      outputs[j + 1] -= (1.0 - reach_) * (now - std::clamp(now, limits.low, limits.high));
      if (std::isnan(outputs[j + 1])) return std::nullopt;
    }
    const double unit = largest(scales_.data(), dim_) * largest(scales_.data(), dim_);
    QuadraticProgram program = model_->program(target, damping_, unit);
    program.bounds = room();
    add_constraints(program, problem_, iterate_, outputs);
    const QuadraticSolution solution = solve_active_set(program);
    if (!solution.solved) return std::nullopt;
    for (std::size_t j = 0; weighs && j < penalties_.size(); ++j) {
      const double slope = norm(&iterate_.jacobian[(j + 1) * dim_], dim_);
      const double least =
          slope > 0.0 ? 3.0 * unit * std::fabs(solution.multipliers[j]) / slope : 0.0;
      penalties_[j] = std::max(least, 0.5 * (penalties_[j] + least));
    }
    return solution.x;
  }

  // Raises the damping until the step is expected to gain and is shorter than `longest`.
  void plan(double longest) {
    stage_ = kTrial;
    corrections_ = 0;
    for (; damping_ < kMostDamping && reach_ > 1e-6; damping_ *= 4.0) {
      if (const std::optional<Vector> step = solve(model_->target(), iterate_.outputs, true)) {
        trial_ = moved(*step);
        const Vector taken = step_to(trial_);
        expected_ = model_->gain(taken) + relief(along(iterate_.outputs, 1.0, taken));
        const double negligible = feasible() ? 0.01 * kNegligibleFall * cost() : 0.0;
        if (trial_ == iterate_.x || std::fabs(expected_) <= negligible) break;
        if (expected_ > 0.0 && model_->length(taken) < longest) return;
      }
      if (!feasible()) reach_ *= 0.5;
    }
    stall();
  }

  void take_trial(const Evaluations& evaluations) {
    Iterate trial = iterate_at(trial_, evaluations);
    const LocalData& local = evaluations.local(0);
    const bool usable = local.residuals.size() == at_.residuals.size() &&
                        std::isfinite(trial.outputs[0]) && trial.violation < kInfinity;
    const double gain = usable ? cost() - trial.outputs[0] + relief(trial.outputs) : kNaN;
    const Vector step = step_to(trial_);
    Vector missed = along(trial.outputs, -1.0, step);
    aim_inside(problem_, iterate_, trial.outputs, missed);
    const bool rejected = problem_.keeps_feasible && !usable && trial.violation > 0.0;
    if (rejected && best_gain_ == 0.0 && corrections_++ < kMostCorrections &&
        correct(step, model_->target(), missed)) {
      return;
    }
    const bool improves = gain > best_gain_;
    if (improves) {
      best_trial_ = std::move(trial);
      best_local_ = local;
      best_gain_ = gain;
    }
    const bool corrects = usable && gain < kGoodRatio * expected_ &&
                          expected_ > kMissedFall * cost() && (improves || corrections_ == 0);
    if (corrects && corrections_++ < kMostCorrections &&
        correct(step, model_->corrected_target(at_, step, local.residuals), missed)) {
      return;
    }
    if (best_gain_ > 0.0) {
      advance();
    } else if (feasible() && expected_ <= kNegligibleFall * cost()) {
      stall();
    } else {
      damping_ *= 4.0;
      if (!feasible()) reach_ *= 0.5;
      plan(0.5 * model_->length(step));
    }
  }

  bool correct(const Vector& step, const Vector& target, const Vector& outputs) {
    const std::optional<Vector> corrected = solve(target, outputs, false);
    if (!corrected) return false;
    Vector change = *corrected;
    add_scaled(change.data(), -1.0, step.data(), dim_);
    const double share = model_->length(change) / model_->length(step);
    if (!(share > 0.0 && share < 0.75)) return false;
    trial_ = moved(*corrected);
    return true;
  }

  void advance() {
    const double gain = std::exchange(best_gain_, 0.0);
    const double ratio = gain / expected_;
    const std::vector<Limits> edges = room();
    const Vector step = step_to(best_trial_.x);
    for (std::size_t k = 0; k < dim_; ++k) {
      const bool pushed = step[k] <= 0.999 * edges[k].low || step[k] >= 0.999 * edges[k].high;
      pushes_[k] = pushed ? pushes_[k] + 1 : 0;
    }
    damping_ = std::max(damping_ * (ratio > kGoodRatio ? 0.03
                                    : ratio > 0.25     ? 1.0
                                                       : 3.0),
                        kLeastDamping);
    reach_ = std::min(1.0, 2.0 * reach_);
    // Reweighting alone is safe but converges slowly, so it gives way as the gains get small.
    least_weight_ = gain > 0.01 * cost() ? 1.0 : std::max(0.3 * least_weight_, 0.01);
    const bool settled = feasible() && gain <= kNegligibleFall * cost();
    publish();
    finished_ = hopeless_after(gain) || ++steps_ >= kMostSteps || (settled && !leads());
    if (finished_) return;
    if (settled && (exact_ || level_ > 0)) {
      stall();
      return;
    }
    if (settled) raise_level();
    move_to(std::exchange(best_trial_, {}), std::exchange(best_local_, {}));
  }

  void raise_level() {
    ++level_;
    cost_at_level_ = cost();
    damping_ = std::min(damping_, 1e-6);
    reach_ = 1.0;
    stage_ = kDifferences;
  }

  // Whether the differences may be lost in noise: a variable has no slope, or no step was found
  // although they point clearly downhill.
  [[nodiscard]] bool differences_are_suspect() const {
    const std::size_t count = at_.residuals.size();
    const Vector step = model_->step(model_->target(), 1e-12, room());
    bool far = false;
    for (std::size_t k = 0; k < dim_; ++k) {
      const Axis& axis = subspace_.axes[k];
      if (largest(&at_.jacobian[k * count], count) == 0.0) return true;
      const double rounding = difference_step(axis, iterate_.x[subspace_.places[k]], 1e-10);
      far = far || std::fabs(step[k]) * axis.range > rounding;
    }
    return far && problem_.constraints.empty() && model_->gain(step) > kMissedFall * cost();
  }

  // No step gains. The leader ends on central differences, which its error bars need.
  void stall() {
    level_ground_ = largest(at_.jacobian.data(), at_.jacobian.size()) > 0.0;  // Else a plateau.
    publish();
    if (cost() < 0.99 * cost_at_level_ && cost_at_level_ > 1e-20 * dot(scales_, scales_)) {
      findings_.step_level = std::max(findings_.step_level, level_);
    }
    finished_ = exact_ || !leads() || level_ + 1 == kStepLevels ||
                (level_ > 0 && !differences_are_suspect());
    if (!finished_) raise_level();
  }

  Stage stage_ = kStart;
  bool exact_;
  std::size_t level_;
  Vector trial_;
  Vector base_;  // Of the differences under keep_feasible. It follows from the iterate.
  Linearization at_;
  std::unique_ptr<GaussNewton> model_;
  Vector scales_;
  std::vector<std::size_t> pushes_;
  Vector penalties_;
  double damping_ = kFirstDamping, reach_ = 1.0, least_weight_ = 1.0;
  // The gain that the model expects of the trial, and the cost when the level was last raised.
  double expected_ = 0.0, cost_at_level_ = 0.0;
  std::size_t corrections_ = 0, steps_ = 0;
  // The best of a trial and its corrections, if its gain is not 0.
  Iterate best_trial_;
  LocalData best_local_;
  double best_gain_ = 0.0;
};

}  // namespace

std::unique_ptr<Solver> make_levenberg_marquardt(const SearchProblem& problem,
                                                 const Vector& start) {
  return std::make_unique<LevenbergMarquardt>(problem, start);
}

}  // namespace pyopso::search
