// The method of Levenberg and Marquardt, with the scaling of Moré, "The Levenberg-Marquardt
// algorithm: implementation and theory". Under constraints each step is a quadratic program, and is
// judged by an exact penalty.
//
// Differences are most of what a fit costs. So a Jacobian serves for as long as its steps bear it
// out, far from the end it is taken in groups, and central differences are only for a doubt.
#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>

#include "core/methods/gradient/descent.hpp"
#include "core/methods/gradient/fit_checks.hpp"
#include "core/methods/gradient/gauss_newton.hpp"
#include "core/methods/gradient/residual_differences.hpp"
#include "core/methods/local/linearised.hpp"
#include "core/numerics/gram.hpp"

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
// The share of the cost that may be left to gain: the first times the square of the variables,
// since they make each further Jacobian dearer, and at most the second.
constexpr double kLastFall = 1e-12, kMostLastFall = 1e-9;
// Below this share, a gain needs slopes that are whole.
constexpr double kNearTheEnd = 1e-5;
// Shares of a step's effect that the slopes may have missed: to serve for another step, and to be
// good enough for error bars, if their columns are as independent as the third.
constexpr double kMissedToReuse = 0.2, kMissedToTrust = 3e-4, kIndependentToTrust = 1e-5;
constexpr std::size_t kMostSteps = 2000, kMostRetakes = 4;
// A larger Jacobian is copied to the findings only near the end.
constexpr std::size_t kCheapToCopy = 100'000;

class LevenbergMarquardt final : public Descent {
 public:
  LevenbergMarquardt(const SearchProblem& problem, const Vector& start, bool rough)
      : Descent(problem, start),
        loss_(problem.loss.value_or(Loss{})),
        rough_(rough),
        exact_(has_exact_derivatives(problem)),
        level_(std::min(findings_.step_level, kStepLevels - 1)),
        trial_(start),
        scales_(dim_, 0.0),
        pushes_(dim_, 0) {}

  std::size_t propose() override {
    if (stage_ != kDifferences) return 1;
    base_.clear();
    const auto lay_out = [&] {
      differences_ = std::make_unique<ResidualDifferences>(subspace_, iterate_, base_, level_,
                                                           gauges_, source_ == kGrouped);
    };
    lay_out();
    if (problem_.keeps_feasible) {
      base_ = slopes_.inner_point(iterate_, differences_->steps());
      lay_out();
    }
    return differences_->rows();
  }
  [[nodiscard]] bool joined() const override { return joined_; }
  [[nodiscard]] Need need() const override {
    return exact_ ? Need::kDerivatives : Need::kResiduals;
  }
  void point(std::size_t row, double* out) const override {
    if (stage_ == kDifferences) {
      differences_->point(row, out);
    } else {
      std::copy(trial_.begin(), trial_.end(), out);
    }
  }

  void serialize(Serializer& serializer) override {
    Descent::serialize(serializer);
    serializer(stage_, exact_, level_, trial_, at_, scales_, pushes_, penalties_, damping_, reach_,
               least_weight_, expected_, cost_at_level_, corrections_, steps_, best_trial_,
               best_local_, best_gain_, source_, gauges_, trusted_, retakes_, joined_);
    if (!serializer.loading() || finished_) return;
    const std::size_t count = at_.residuals.size();
    const auto require = [](bool holds) { Serializer::require(holds, "fit"); };
    require(stage_ <= kTrial && level_ < kStepLevels && subspace_.admits(trial_));
    require(scales_.size() == dim_ && pushes_.size() == dim_ && damping_ >= kLeastDamping);
    require(source_ <= kReused && gauges_.fits(dim_, count));
    require(source_ != kGrouped || (level_ == 0 && gauges_.spans.size() == dim_));
    require(stage_ == kStart || subspace_.admits(at_.x));
    require(stage_ == kStart || (count != 0 && fits(iterate_)));
    require(best_gain_ == 0.0 || (fits(best_trial_) && best_local_.residuals.size() == count));
    if (stage_ != kTrial) return;
    require(at_.jacobian.size() == count * dim_ && gauges_.norms.size() == dim_ &&
            penalties_.size() == problem_.constraints.size());
    make_model();
  }

 private:
  enum Stage : std::uint8_t { kStart, kDifferences, kTrial };
  // Where the slopes come from, or are to come from.
  enum Source : std::uint8_t { kWhole, kGrouped, kReused };
  using Outcome = ResidualDifferences::Outcome;

  [[nodiscard]] double cost() const { return iterate_.outputs[0]; }
  [[nodiscard]] bool unconstrained() const { return problem_.constraints.empty(); }
  // Whether the slopes are fresh, and lack nothing.
  [[nodiscard]] bool whole() const { return source_ == kWhole || (source_ == kGrouped && apart()); }
  [[nodiscard]] bool apart() const { return gauges_.apart && problem_.may_converge; }
  // A cost or a gain that is lost in the rounding of the residuals.
  [[nodiscard]] double floor() const { return gauges_.rounding * gauges_.rounding; }

  void take(const Evaluations& evaluations) override {
    if (stage_ == kStart) {
      LocalData local = evaluations.local(0);
      finished_ = evaluations[0].status == EvaluationStatus::kFailed ||
                  !std::isfinite(evaluations.values[0]) || local.residuals.empty();
      if (!finished_) move_to(iterate_at(trial_, evaluations), std::move(local));
    } else if (stage_ == kTrial) {
      take_trial(evaluations);
    } else {
      take_differences(evaluations);
    }
  }

  // ---- Slopes ----

  void take_differences(const Evaluations& evaluations) {
    model_.reset();
    const Outcome outcome = differences_->read(evaluations, at_, iterate_.jacobian, gauges_);
    if (outcome == Outcome::kIncomplete && level_ == 0) {
      // The other side of a point that failed may do.
      if (std::exchange(source_, kWhole) == kWhole) level_ = 1;
    } else if (outcome == Outcome::kBent && retakes_ < kMostRetakes) {
      ++retakes_;
    } else if (outcome >= Outcome::kBent) {
      gauges_.reaches.clear();
      raise_level();
    } else {
      // Each Jacobian in groups must prove itself.
      trusted_ = trusted_ && source_ == kWhole;
      linearised();
      if (problem_.solves_for_any()) restore_normals(evaluations);
      begin_steps();
    }
  }

  // The search is freed from kept equalities, but the error bars need to know them.
  void restore_normals(const Evaluations& evaluations) {
    std::vector<std::size_t> kept;
    for (std::size_t j = 0; j < at_.constraint_jacobian.size() / dim_; ++j) {
      const Limits& limits = problem_.constraints[j];
      if (problem_.traits[j].kept && limits.low == limits.high) kept.push_back(j);
    }
    const Vector normals = differences_->normals(evaluations, kept.size());
    for (std::size_t i = 0; i < kept.size(); ++i)
      std::copy_n(&normals[i * dim_], dim_, &at_.constraint_jacobian[kept[i] * dim_]);
  }

  void move_to(Iterate iterate, LocalData local) {
    // The old slopes show where differences can be taken.
    if (problem_.keeps_feasible && !exact_ && fits(iterate_)) iterate.jacobian = iterate_.jacobian;
    iterate_ = std::move(iterate);
    at_.x = iterate_.x;
    at_.residuals = std::move(local.residuals);
    retakes_ = 0;
    finished_ = joined_ = heads_for_best();
    if (finished_) return;
    if (source_ == kReused) {
      model_->aim_again();
      plan(kInfinity);
      return;
    }
    stage_ = kDifferences;
    exact_ = exact_ && has_exact_derivatives(problem_);
    if (!exact_ || local.jacobian.size() != at_.residuals.size() * iterate_.x.size()) return;
    model_.reset();
    read_jacobian(local.jacobian);
    linearised();
    begin_steps();
  }

  void read_jacobian(const Vector& by_rows) {
    const std::size_t count = at_.residuals.size();
    const std::size_t whole = iterate_.x.size();
    at_.jacobian.resize(dim_ * count);
    at_.accuracy = 1e-12;
    for (std::size_t i = 0; i < count; ++i) {
      for (std::size_t k = 0; k < dim_; ++k) {
        const double slope = by_rows[i * whole + subspace_.places[k]] * subspace_.axes[k].range;
        // The far tails of a peak would slow every product down.
        at_.jacobian[k * count + i] =
            std::isfinite(slope) && std::fabs(slope) > 1e-150 ? slope : 0.0;
      }
    }
    const Kernels& fast = kernels();
    gauges_.norms.clear();
    for (std::size_t k = 0; k < dim_; ++k)
      gauges_.norms.push_back(std::min(norm(fast, &at_.jacobian[k * count], count), 1e300));
    gauges_.note(subspace_, at_);
  }

  void linearised() {
    slopes_.complete(iterate_);
    at_.components.assign(iterate_.outputs.data() + 1, &iterate_.outputs.back() + 1);
    at_.constraint_jacobian.assign(iterate_.jacobian.data() + dim_, &iterate_.jacobian.back() + 1);
  }

  void begin_steps() {
    // Crossing a variable's whole range counts for something even where it has no slope.
    const double least = std::max(1e-3 * std::sqrt(cost()), 1e-150);
    for (std::size_t k = 0; k < dim_; ++k)
      scales_[k] = std::max({gauges_.norms[k], kScaleMemory * scales_[k], least});
    penalties_.resize(problem_.constraints.size(), 0.0);
    make_model();
    plan(kInfinity);
    if (stage_ == kTrial && !finished_) publish(expected_);
  }

  void make_model() { model_ = std::make_unique<GaussNewton>(at_, loss_, scales_, least_weight_); }

  // Error bars, and the other searches, read the leader's last whole Jacobian.
  void publish(double gain) {
    const bool due = at_.jacobian.size() <= kCheapToCopy || gain <= 1e-3 * cost();
    if (leads() && due && (whole() || rough_)) findings_.fit = at_;
  }

  // The source for the point after a step that made this gain, and whose slopes missed so much.
  [[nodiscard]] Source next_source(double gain, double ratio, double missed) const {
    const bool steady = ratio > kGoodRatio && ratio < 2.0 - kGoodRatio;
    if (steady && missed < kMissedToReuse && loss_.kind == Loss::kLinear && !rough_ &&
        gain > kNearTheEnd * cost()) {
      return kReused;
    }
    return fresh_source(gain);
  }

  [[nodiscard]] Source fresh_source(double gain) const {
    const bool groups = unconstrained() && !exact_ && level_ == 0 && !gauges_.spans.empty() &&
                        (gain > kNearTheEnd * cost() || apart()) && cost() > 1e4 * floor();
    return groups && 2 * disjoint_groups(gauges_.spans).size() <= dim_ ? kGrouped : kWhole;
  }

  void take_slopes_again(Source source) {
    source_ = source;
    stage_ = kDifferences;
  }

  // ---- Steps ----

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
        expected_ = model_->gain(taken, damping_) + relief(along(iterate_.outputs, 1.0, taken));
        const double least = whole() ? 0.01 * kNegligibleFall : 0.1 * kNearTheEnd;
        const double negligible = feasible() ? least * cost() : 0.0;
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
    const bool corrects = usable && source_ != kReused && expected_ > 1e2 * floor() &&
                          gain < kGoodRatio * expected_ && expected_ > kMissedFall * cost() &&
                          (improves || corrections_ == 0);
    if (corrects && corrections_++ < kMostCorrections &&
        correct(step, model_->corrected_target(step, local.residuals), missed)) {
      return;
    }
    if (best_gain_ > 0.0) {
      advance();
    } else if (source_ == kReused ||
               (feasible() && expected_ <= kNegligibleFall * cost() + 1e2 * floor()) ||
               (!whole() && expected_ < 1e2 * kNearTheEnd * cost())) {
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

  // The share of a step's effect on the residuals that the slopes did not predict.
  [[nodiscard]] double missed_share(const Vector& step, const Vector& residuals) const {
    if (exact_ || !unconstrained()) return kInfinity;
    const Kernels& fast = kernels();
    Vector change = change_over(at_, step);
    const double predicted = fast.dot(change.data(), change.data(), change.size());
    fast.add_scaled(change.data(), 1.0, at_.residuals.data(), change.size());
    const double missed =
        fast.difference(change.data(), 1.0, change.data(), residuals.data(), change.size());
    return std::sqrt(missed / predicted);
  }

  // Whether next to nothing is left after a step. A ratio off 1 shows curvature that the model
  // lacks, and so how slowly the steps converge.
  [[nodiscard]] bool settles(double gain, double ratio) const {
    if (!feasible() || !whole()) return false;
    if (gain <= kNegligibleFall * cost()) return true;
    // The last digits cost a Jacobian, which a budget has to spare, and an exact one is cheap.
    if (leads() && (exact_ || !problem_.may_converge)) return false;
    const double left = gain * std::max((1.0 - ratio) * (1.0 - ratio), 1e-3);
    const double allowed =
        cost() * std::min(kLastFall * static_cast<double>(dim_ * dim_), kMostLastFall);
    if (!unconstrained() || loss_.kind != Loss::kLinear || left > allowed) return false;
    const Vector undamped =
        model_->step(model_->target(), 1e-11, room_around(subspace_, iterate_.x));
    return model_->gain(undamped, 1e-11) <= expected_ + allowed;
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
    const double missed = missed_share(step, best_local_.residuals);
    trusted_ = trusted_ || (whole() && missed < kMissedToTrust);
    const bool settled = settles(gain, ratio);
    // Slopes that have grown stale say nothing against the damping.
    const double harder = source_ == kReused || ratio > 0.25 ? 1.0 : 3.0;
    damping_ = std::max(damping_ * (ratio > kGoodRatio ? 0.03 : harder), kLeastDamping);
    reach_ = std::min(1.0, 2.0 * reach_);
    // Reweighting alone is safe but converges slowly, so it gives way as the gains get small.
    least_weight_ = gain > 0.01 * cost() ? 1.0 : std::max(0.3 * least_weight_, 0.01);
    // It may have come to lead only with this step.
    if (findings_.fit.x != at_.x) publish(gain);
    finished_ = (source_ != kReused && hopeless_after(gain)) || ++steps_ >= kMostSteps ||
                (rough_ && gain * static_cast<double>(at_.residuals.size()) < cost());
    if (finished_) return;
    if (settled && (!leads() || level_ > 0 || slopes_suffice())) {
      stall(true);
      return;
    }
    source_ = next_source(gain, ratio, missed);
    if (settled) raise_level();
    move_to(std::exchange(best_trial_, {}), std::exchange(best_local_, {}));
  }

  // ---- The end ----

  [[nodiscard]] bool heads_for_best() const {
    const Linearization& best = findings_.fit;
    if (leads() || rough_ || !feasible() || problem_.minima_asked > 1 ||
        !leads_to(best, subspace_, iterate_.x, at_.residuals)) {
      return false;
    }
    const double there = loss_.cost(best.residuals.data(), best.residuals.size());
    return findings_.best.violation <= tolerance_ &&
           there - findings_.best.value <= 1e-6 * (cost() - findings_.best.value);
  }

  // Whether the error bars need no central differences. A budget has those to spare.
  [[nodiscard]] bool slopes_suffice() const {
    return exact_ ||
           (problem_.may_converge && trusted_ && model_->independence() > kIndependentToTrust &&
            *std::min_element(gauges_.norms.begin(), gauges_.norms.end()) > 0.0);
  }

  void raise_level() {
    ++level_;
    cost_at_level_ = cost();
    damping_ = std::min(damping_, 1e-6);
    reach_ = 1.0;
    take_slopes_again(kWhole);
  }

  // Whether the differences may be lost in noise: a variable has no slope, or no step was found
  // although they point clearly downhill.
  [[nodiscard]] bool differences_are_suspect(bool settled) const {
    const Vector step = model_->step(model_->target(), 1e-12, room());
    bool far = false;
    for (std::size_t k = 0; k < dim_; ++k) {
      const Axis& axis = subspace_.axes[k];
      if (gauges_.norms[k] == 0.0) return true;
      const double rounding = difference_step(axis, iterate_.x[subspace_.places[k]], 1e-10);
      far = far || std::fabs(step[k]) * axis.range > rounding;
    }
    return far && !settled && problem_.constraints.empty() &&
           model_->gain(step, 1e-12) > kMissedFall * cost() + 1e2 * floor();
  }

  // No step gains, or the last one has `settled` the fit.
  void stall(bool settled = false) {
    if (!whole() && (source_ == kReused || leads())) {
      damping_ = std::min(damping_, kFirstDamping);
      take_slopes_again(source_ == kReused ? fresh_source(expected_) : kWhole);
      return;
    }
    level_ground_ = largest(gauges_.norms.data(), dim_) > 0.0;  // Else a plateau.
    if (findings_.fit.x != at_.x || findings_.fit.accuracy != at_.accuracy ||
        at_.jacobian.size() <= kCheapToCopy) {
      publish(0.0);
    }
    if (cost() < 0.99 * cost_at_level_ && cost_at_level_ > 1e-20 * dot(scales_, scales_)) {
      findings_.step_level = std::max(findings_.step_level, level_);
    }
    finished_ = exact_ || rough_ || !leads() || level_ + 1 == kStepLevels ||
                ((level_ > 0 || slopes_suffice()) && !differences_are_suspect(settled));
    if (!finished_) raise_level();
  }

  const Loss loss_;
  const bool rough_;
  Stage stage_ = kStart;
  Source source_ = kWhole;
  bool exact_;
  std::size_t level_;
  Vector trial_;
  Vector base_;  // Of the differences under keep_feasible. It follows from the iterate.
  std::unique_ptr<ResidualDifferences> differences_;
  Gauges gauges_;
  // Whether a step has borne out the forward differences.
  bool trusted_ = false;
  bool joined_ = false;
  // At the iterate, though its slopes may be from before.
  Linearization at_;
  std::unique_ptr<GaussNewton> model_;
  Vector scales_;
  std::vector<std::size_t> pushes_;
  Vector penalties_;
  double damping_ = kFirstDamping, reach_ = 1.0, least_weight_ = 1.0;
  // The gain that the model expects of the trial, and the cost when the level was last raised.
  double expected_ = 0.0, cost_at_level_ = 0.0;
  std::size_t corrections_ = 0, steps_ = 0, retakes_ = 0;
  // The best of a trial and its corrections, if its gain is not 0.
  Iterate best_trial_;
  LocalData best_local_;
  double best_gain_ = 0.0;
};

}  // namespace

std::unique_ptr<Solver> make_levenberg_marquardt(const SearchProblem& problem, const Vector& start,
                                                 bool rough) {
  return std::make_unique<LevenbergMarquardt>(problem, start, rough);
}

}  // namespace pyopso::search
