// The method of Levenberg and Marquardt: which steps to try, which to take, and when to end.
//
// With rows to spare, a batch tries a ladder of dampings, and each step brings the differences at
// its own end. An iteration then takes one round.
#include <algorithm>
#include <array>
#include <cmath>
#include <deque>
#include <memory>

#include "core/base/long_loop.hpp"
#include "core/methods/gradient/descent.hpp"
#include "core/methods/gradient/fit_checks.hpp"
#include "core/methods/gradient/fit_slopes.hpp"
#include "core/methods/gradient/fit_steps.hpp"
#include "core/methods/local/linearised.hpp"

namespace pyopso::search {
namespace {

// Damping is relative to the squared length of each scaled column.
constexpr double kFirstDamping = 1e-2, kLeastDamping = 1e-24, kMostDamping = 1e20;
// The further rungs of a ladder, the most useful first. One is left out if its step is within the
// share of another's.
constexpr std::array kRungs{16.0, 0.03, 256.0, 4.0, 1e-3, 64.0, 0.2, 4096.0, 1e-5, 1024.0, 1e-8};
constexpr double kSameStep = 0.05;
// Spare rows hold no more residuals than this in all.
constexpr std::size_t kMostSpareResiduals = std::size_t{1} << 24;
// A step that gains this share of what was expected needs no correction, and earns less damping.
constexpr double kGoodRatio = 0.6;
constexpr std::size_t kMostCorrections = 4;
// Shares of the cost: a gain that ends the search, and one that a step should have been able to
// make.
constexpr double kNegligibleFall = 1e-13, kMissedFall = 1e-8;
// The share of the cost that may be left to gain: the first times the square of the variables,
// since they make each further Jacobian dearer, and at most the second.
constexpr double kLastFall = 1e-12, kMostLastFall = 1e-9;
constexpr double kLeastReach = 1e-6;
constexpr std::size_t kMostSteps = 2000;
// A larger Jacobian is copied to the findings only near the end.
constexpr std::size_t kCheapToCopy = 100'000;

class LevenbergMarquardt final : public Descent {
 public:
  LevenbergMarquardt(const SearchProblem& problem, const Vector& start, bool rough)
      : Descent(problem, start),
        loss_(problem.loss.value_or(Loss{})),
        rough_(rough),
        jacobian_(problem, subspace_, slopes_, iterate_),
        steps_(problem, subspace_, iterate_, jacobian_.at),
        trial_(start) {}

  void steer(std::size_t width, Score /*bar*/) override {
    width_ = std::min(width, kMostSpareResiduals / (at().residuals.size() + 1));
  }
  std::size_t propose() override {
    if (stage_ == kDifferences) return jacobian_.lay_out().rows();
    if (ladder_.empty()) build_ladder();
    return ladder_.size() * rung_rows();
  }
  [[nodiscard]] bool joined() const override { return joined_; }
  [[nodiscard]] Need need() const override {
    return jacobian_.exact ? Need::kDerivatives : Need::kResiduals;
  }
  void point(std::size_t row, double* out) const override {
    if (stage_ == kDifferences) {
      jacobian_.differences().point(row, out);
    } else if (const Rung& rung = ladder_[row / rung_rows()]; row % rung_rows() == 0) {
      std::copy(rung.end.x.begin(), rung.end.x.end(), out);
    } else {
      rung.stencil->point(row % rung_rows() - 1, out);
    }
  }

  void serialize(Serializer& serializer) override {
    Descent::serialize(serializer);
    serializer(stage_, jacobian_, steps_, trial_, damping_, expected_, cost_at_level_, corrections_,
               taken_, best_trial_, best_local_, best_gain_, joined_, width_, before_);
    if (!serializer.loading() || finished_) return;
    const std::size_t count = at().residuals.size();
    const auto require = [](bool holds) { Serializer::require(holds, "fit"); };
    require(stage_ <= kTrial && subspace_.admits(trial_) && damping_ >= kLeastDamping);
    require(stage_ == kStart ? !reused()
                             : count != 0 && subspace_.admits(at().x) && fits(iterate_));
    require(best_gain_ == 0.0 || (fits(best_trial_) && best_local_.residuals.size() == count));
    require(before_.x.empty() ||
            (subspace_.admits(before_.x) && before_.residuals.size() == count));
    if (stage_ != kTrial) return;
    require(at().jacobian.size() == count * dim_ && jacobian_.gauges.norms.size() == dim_);
    steps_.make_model();
  }

 private:
  enum Stage : std::uint8_t { kStart, kDifferences, kTrial };

  // A point to try, of which only `x` is set. Its stencil, if it has one, follows it in the batch.
  struct Rung {
    Iterate end;
    double damping, expected;
    std::unique_ptr<ResidualDifferences> stencil;
  };

  [[nodiscard]] const Linearization& at() const { return jacobian_.at; }
  [[nodiscard]] GaussNewton& model() const { return steps_.model(); }
  [[nodiscard]] double cost() const { return iterate_.outputs[0]; }
  [[nodiscard]] bool unconstrained() const { return problem_.constraints.empty(); }
  [[nodiscard]] bool reused() const { return jacobian_.source == FitSlopes::kReused; }
  // A gain that may be only rounding.
  [[nodiscard]] double blur() const { return 1e2 * jacobian_.floor(); }

  void take(const Evaluations& evaluations) override {
    const auto in_full = [&] {
      stage_ == kDifferences ? take_differences(evaluations) : take_ladder(evaluations);
    };
    // If the run is ever taken up again, it goes on from the iterate.
    if (!LongLoop::in_time(in_full)) {
      best_gain_ = 0.0;
      take_slopes_again(FitSlopes::kWhole);
    }
    ladder_.clear();
  }

  // ---- Slopes ----

  void take_differences(const Evaluations& evaluations) {
    steps_.drop_model();
    const FitSlopes::Reading reading = jacobian_.read(evaluations);
    if (reading == FitSlopes::Reading::kTooRough) raise_level();
    if (reading == FitSlopes::Reading::kSlopes) begin_steps();
  }

  void move_to(Iterate iterate, LocalData local) {
    // The old slopes show where differences can be taken.
    if (problem_.keeps_feasible && !jacobian_.exact && fits(iterate_))
      iterate.jacobian = iterate_.jacobian;
    before_ = width_ > dim_ ? Linearization{at().x, at().residuals, {}, {}, {}} : Linearization{};
    iterate_ = std::move(iterate);
    jacobian_.move(std::move(local.residuals));
    finished_ = joined_ = heads_for_best();
    if (finished_) return;
    if (reused()) {
      model().aim_again();
      plan(kInfinity);
      return;
    }
    stage_ = kDifferences;
    if (jacobian_.read_exact(local.jacobian)) begin_steps();
  }

  void begin_steps() {
    steps_.rescale(jacobian_.gauges.norms);
    steps_.make_model();
    plan(kInfinity);
    if (stage_ == kTrial && !finished_) publish(expected_);
  }

  // Error bars, and the other searches, read the leader's last whole Jacobian.
  void publish(double gain) {
    const bool due = at().jacobian.size() <= kCheapToCopy || gain <= 1e-3 * cost();
    if (leads() && (rough_ || (due && jacobian_.whole()))) findings_.fit = at();
  }

  void take_slopes_again(FitSlopes::Source source) {
    jacobian_.source = source;
    stage_ = kDifferences;
  }

  void raise_level() {
    ++jacobian_.level;
    cost_at_level_ = cost();
    damping_ = std::min(damping_, 1e-6);
    steps_.reach = 1.0;
    take_slopes_again(FitSlopes::kWhole);
  }

  // ---- The ladder ----

  [[nodiscard]] std::size_t rung_rows() const {
    return 1 + (ladder_[0].stencil ? ladder_[0].stencil->rows() : 0);
  }

  void add_rung(Vector x, double damping, double expected, bool with_stencil) {
    Rung& rung = ladder_.emplace_back(Rung{{std::move(x), {}, 0.0, {}}, damping, expected, {}});
    if (with_stencil) rung.stencil = jacobian_.lay_out_at(rung.end);
  }

  void build_ladder() {
    // Under keep_feasible, where the differences can be taken depends on the step's own result.
    add_rung(trial_, damping_, expected_,
             width_ > 1 && !jacobian_.exact && !problem_.keeps_feasible);
    if (rung_rows() > width_) ladder_[0].stencil.reset();
    if (stage_ == kStart || corrections_ != 0) return;
    for (std::size_t k = 0; k < kRungs.size() && (ladder_.size() + 1) * rung_rows() <= width_;
         ++k) {
      const double damping = std::clamp(kRungs[k] * damping_, kLeastDamping, kMostDamping);
      const std::optional<Vector> step = steps_.solve(model().target(), iterate_.outputs, damping);
      if (!step) continue;
      const double expected = steps_.expected(step_to(moved(*step)), damping);
      Vector x = moved(bent(*step, damping));
      const auto resembles = [&](const Rung& rung) {
        Vector apart = step_to(rung.end.x);
        add_scaled(apart.data(), -1.0, step_to(x).data(), dim_);
        return !(model().length(apart) > kSameStep * model().length(*step));
      };
      if (expected > blur() && std::none_of(ladder_.begin(), ladder_.end(), resembles))
        add_rung(std::move(x), damping, expected, ladder_[0].stencil != nullptr);
    }
  }

  // A ladder has no round for a correction. But the last iterate shows how the residuals bend along
  // the way, as in Schnabel and Frank, "Tensor methods for nonlinear equations".
  Vector bent(const Vector& step, double damping) {
    if (before_.x.empty() || !unconstrained() || reused()) return step;
    const Vector back = step_to(before_.x);
    double along = 0.0;
    for (std::size_t k = 0; k < dim_; ++k) along += step[k] * back[k] * square(steps_.scales()[k]);
    const double share = square(along / square(model().length(back)));
    Vector target = model().corrected_target(back, before_.residuals);
    for (std::size_t k = 0; k < dim_; ++k)
      target[k] = model().target()[k] + share * (target[k] - model().target()[k]);
    return steps_.corrected(step, target, iterate_.outputs, damping).value_or(step);
  }

  // NaN if the row has nothing to go on from.
  [[nodiscard]] double gain_of(const Evaluations& row) const {
    const bool usable = row.local(0).residuals.size() == at().residuals.size() &&
                        std::isfinite(row.values[0]) && row.violations[0] < kInfinity;
    if (!usable) return kNaN;
    return cost() - row.values[0] + steps_.relief(outputs_of(row, 0, problem_.constraints.size()));
  }

  // Goes on as if it had tried only the rung that gained most, or else the most damped.
  void take_ladder(const Evaluations& evaluations) {
    const std::size_t whole = trial_.size();
    std::size_t chosen = 0;
    double most = 0.0;
    for (std::size_t r = 0; ladder_.size() > 1 && r < ladder_.size(); ++r) {
      const double gain = gain_of(evaluations.from(r * rung_rows(), whole));
      if (gain > most || (most == 0.0 && ladder_[r].damping > ladder_[chosen].damping)) chosen = r;
      if (gain > most) most = gain;
    }
    const Rung& rung = ladder_[chosen];
    trial_ = rung.end.x;
    damping_ = rung.damping;
    expected_ = rung.expected;
    const Evaluations own = evaluations.from(chosen * rung_rows(), whole);
    const std::size_t level = jacobian_.level;
    const bool grouped = jacobian_.source == FitSlopes::kGrouped;
    stage_ == kStart ? take_start(own) : take_trial(own);
    if (finished_ || !rung.stencil || stage_ != kDifferences || iterate_.x != rung.end.x ||
        jacobian_.level != level || (grouped && jacobian_.source != FitSlopes::kGrouped)) {
      return;
    }
    if (!grouped) jacobian_.source = FitSlopes::kWhole;
    jacobian_.lay_out();
    take_differences(own.from(1, whole));
  }

  // ---- Steps ----

  void take_start(const Evaluations& evaluations) {
    const LocalData& local = evaluations.local(0);
    finished_ = evaluations[0].status == EvaluationStatus::kFailed ||
                !std::isfinite(evaluations.values[0]) || local.residuals.empty();
    if (!finished_) move_to(iterate_at(trial_, evaluations), local);
  }

  // Raises the damping until the step is expected to gain and is shorter than `longest`.
  void plan(double longest) {
    stage_ = kTrial;
    corrections_ = 0;
    for (; damping_ < kMostDamping; damping_ *= 4.0) {
      // A violation that no step lessens is put up with, so that the cost can still fall.
      if (steps_.reach > 0.0 && steps_.reach <= kLeastReach) {
        steps_.reach = 0.0;
        damping_ = kFirstDamping;
      }
      if (const auto step = steps_.solve(model().target(), iterate_.outputs, damping_, true)) {
        trial_ = moved(*step);
        const Vector taken = step_to(trial_);
        expected_ = steps_.expected(taken, damping_);
        const double least = jacobian_.whole() ? 0.01 * kNegligibleFall : 0.1 * kNearTheEnd;
        const double negligible = feasible() ? least * cost() : 0.0;
        if (trial_ == iterate_.x || std::fabs(expected_) <= negligible) break;
        if (expected_ > 0.0 && model().length(taken) < longest) {
          if (longest == kInfinity) trial_ = moved(bent(*step, damping_));
          return;
        }
      }
      if (!feasible()) steps_.reach *= 0.5;
    }
    stall();
  }

  void take_trial(const Evaluations& evaluations) {
    Iterate trial = iterate_at(trial_, evaluations);
    const LocalData& local = evaluations.local(0);
    const double gain = gain_of(evaluations);
    const bool usable = !std::isnan(gain);
    const Vector step = step_to(trial_);
    Vector missed = steps_.along(trial.outputs, -1.0, step);
    aim_inside(problem_, iterate_, trial.outputs, missed);
    const bool rejected = problem_.keeps_feasible && !usable && trial.violation > 0.0;
    if (rejected && best_gain_ == 0.0 && corrections_++ < kMostCorrections &&
        correct(step, model().target(), missed)) {
      return;
    }
    const bool improves = gain > best_gain_;
    if (improves) {
      best_trial_ = std::move(trial);
      best_local_ = local;
      best_gain_ = gain;
    }
    // A step that has gained and has its stencil can as well be followed by a whole new one.
    const bool corrects = usable && !reused() && expected_ > blur() &&
                          gain < kGoodRatio * expected_ && expected_ > kMissedFall * cost() &&
                          (improves ? !ladder_[0].stencil : corrections_ == 0);
    if (corrects && corrections_++ < kMostCorrections &&
        correct(step, model().corrected_target(step, local.residuals), missed)) {
      return;
    }
    if (best_gain_ > 0.0) {
      advance();
    } else if (reused() || (feasible() && expected_ <= kNegligibleFall * cost() + blur()) ||
               (!jacobian_.whole() && expected_ < 1e2 * kNearTheEnd * cost())) {
      stall();
    } else {
      damping_ *= 4.0;
      if (!feasible()) steps_.reach *= 0.5;
      plan(0.5 * model().length(step));
    }
  }

  bool correct(const Vector& step, const Vector& target, const Vector& outputs) {
    const std::optional<Vector> corrected = steps_.corrected(step, target, outputs, damping_);
    if (corrected) trial_ = moved(*corrected);
    return corrected.has_value();
  }

  void advance() {
    const double gain = std::exchange(best_gain_, 0.0);
    const double ratio = gain / expected_;
    const Vector step = step_to(best_trial_.x);
    const bool steady = ratio > kGoodRatio && ratio < 2.0 - kGoodRatio;
    const FitSlopes::Source source =
        jacobian_.review(step, best_local_.residuals, gain,
                         steady && loss_.kind == Loss::kLinear && !rough_ && !ladder_[0].stencil);
    const bool settled = settles(gain, ratio);
    steps_.take(step, gain);
    // Slopes that have grown stale say nothing against the damping.
    const double harder = reused() || ratio > 0.25 ? 1.0 : 3.0;
    damping_ = std::max(damping_ * (ratio > kGoodRatio ? 0.03 : harder), kLeastDamping);
    // It may have come to lead only with this step.
    if (findings_.fit.x != at().x) publish(gain);
    finished_ = (!reused() && hopeless_after(gain)) || ++taken_ >= kMostSteps ||
                (rough_ && gain * static_cast<double>(at().residuals.size()) < cost());
    if (finished_) return;
    if (settled && (!leads() || jacobian_.level > 0 || jacobian_.suffice(model()))) {
      stall(true);
      return;
    }
    jacobian_.source = source;
    if (settled) raise_level();
    move_to(std::exchange(best_trial_, {}), std::exchange(best_local_, {}));
  }

  // ---- The end ----

  // Whether next to nothing is left after a step. A ratio off 1 shows curvature that the model
  // lacks, and so how slowly the steps converge.
  [[nodiscard]] bool settles(double gain, double ratio) const {
    if (!feasible() || !jacobian_.whole()) return false;
    if (gain <= kNegligibleFall * cost()) return true;
    // The last digits cost a Jacobian, which a budget has to spare, and an exact one is cheap.
    if (leads() && (jacobian_.exact || !problem_.may_converge)) return false;
    const double left = gain * std::max(square(1.0 - ratio), 1e-3);
    const double allowed =
        cost() * std::min(kLastFall * static_cast<double>(dim_ * dim_), kMostLastFall);
    if (!unconstrained() || loss_.kind != Loss::kLinear || left > allowed) return false;
    const Vector undamped =
        model().step(model().target(), 1e-11, room_around(subspace_, iterate_.x));
    return model().gain(undamped, 1e-11) <= expected_ + allowed;
  }

  [[nodiscard]] bool heads_for_best() const {
    const Linearization& best = findings_.fit;
    if (leads() || rough_ || !feasible() || problem_.minima_asked > 1 ||
        !leads_to(best, subspace_, iterate_.x, at().residuals)) {
      return false;
    }
    const double there = loss_.cost(best.residuals.data(), best.residuals.size());
    return findings_.best.violation <= tolerance_ &&
           there - findings_.best.value <= 1e-6 * (cost() - findings_.best.value);
  }

  // Whether the differences may be lost in noise: a variable has no slope, or no step was found
  // although they point clearly downhill.
  [[nodiscard]] bool differences_are_suspect(bool settled) const {
    const Vector step = model().step(model().target(), 1e-12, steps_.room());
    bool far = false;
    for (std::size_t k = 0; k < dim_; ++k) {
      const Axis& axis = subspace_.axes[k];
      if (jacobian_.gauges.norms[k] == 0.0) return true;
      const double rounding = difference_step(axis, iterate_.x[subspace_.places[k]], 1e-10);
      far = far || std::fabs(step[k]) * axis.range > rounding;
    }
    return far && !settled && unconstrained() &&
           model().gain(step, 1e-12) > kMissedFall * cost() + blur();
  }

  // No step gains, or the last one has `settled` the fit.
  void stall(bool settled = false) {
    if (!jacobian_.whole() && (reused() || leads())) {
      damping_ = std::min(damping_, kFirstDamping);
      take_slopes_again(reused() ? jacobian_.fresh_source(expected_) : FitSlopes::kWhole);
      return;
    }
    level_ground_ = largest(jacobian_.gauges.norms.data(), dim_) > 0.0;  // Else a plateau.
    if (findings_.fit.x != at().x || findings_.fit.accuracy != at().accuracy ||
        at().jacobian.size() <= kCheapToCopy) {
      publish(0.0);
    }
    const std::size_t level = jacobian_.level;
    const Vector& scales = steps_.scales();
    if (cost() < 0.99 * cost_at_level_ && cost_at_level_ > 1e-20 * dot(scales, scales))
      findings_.step_level = std::max(findings_.step_level, level);
    finished_ = jacobian_.exact || rough_ || !leads() || level + 1 == kStepLevels ||
                ((level > 0 || jacobian_.suffice(model())) && !differences_are_suspect(settled));
    if (!finished_) raise_level();
  }

  const Loss loss_;
  const bool rough_;
  Stage stage_ = kStart;
  FitSlopes jacobian_;
  FitSteps steps_;
  Vector trial_;
  // The rows that a batch may have at no extra cost. The ladder follows from that and the trial.
  std::size_t width_ = 0;
  std::deque<Rung> ladder_;
  // The iterate before this one and its residuals, if there was room for a ladder.
  Linearization before_;
  bool joined_ = false;
  double damping_ = kFirstDamping;
  // The gain that the model expects of the trial, and the cost when the level was last raised.
  double expected_ = 0.0, cost_at_level_ = 0.0;
  std::size_t corrections_ = 0, taken_ = 0;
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
