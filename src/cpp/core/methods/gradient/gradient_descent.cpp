// The polish's quasi-Newton models on the caller's gradient. Each trial point is evaluated with its
// gradient, so most steps cost one evaluation. Outputs whose slopes the caller leaves out are
// differenced once a step has been taken.
#include <algorithm>
#include <cmath>

#include "core/methods/gradient/descent.hpp"
#include "core/methods/gradient/left_out.hpp"
#include "core/methods/local/local_model.hpp"

namespace pyopso::search {
namespace {

constexpr std::size_t kMostBacktracks = 20;
// A step is lengthened while the slope at its end is this share of that at its start: Wolfe's
// curvature condition.
constexpr double kStillSteep = 0.9;
constexpr double kLengthening = 4.0;
constexpr double kNegligibleGain = 1e-15;
constexpr std::size_t kMostIdleSteps = 3;
// The square and the cube root of a double's precision, for forward and central differences.
constexpr double kForwardStep = 1.5e-8, kCentralStep = 6e-6;

class GradientDescent final : public Descent {
 public:
  GradientDescent(const SearchProblem& problem, const Vector& start)
      : Descent(problem, start), model_(new_model()), trial_(start) {}

  std::size_t propose() override {
    return differencing() ? variables_in_batch() * stencil_.rows_per_variable() : 1;
  }
  [[nodiscard]] Need need() const override {
    return differencing() ? Need::kValue : Need::kDerivatives;
  }
  void point(std::size_t row, double* out) const override {
    const Vector& x = differencing() ? iterate_.x : trial_;
    std::copy(x.begin(), x.end(), out);
    if (differencing()) stencil_.place(subspace_, differenced_, row, out);
  }

  void serialize(Serializer& serializer) override {
    Descent::serialize(serializer);
    serializer(trial_, path_.direction, path_.correction, length_, backtracks_, idle_steps_,
               fresh_model_, shorter_, shorter_gain_, left_out_, differenced_, last_step_);
    const auto in_jacobian = [&](std::size_t row) { return row < slopes_.outputs().size(); };
    Serializer::require(std::all_of(left_out_.begin(), left_out_.end(), in_jacobian) &&
                            (!differencing() || fits(iterate_)) &&
                            (last_step_.empty() || last_step_.size() == dim_),
                        "differences");
    serializer.section("model", [&] { serializer(*model_); });
    const bool on_line = path_.direction.size() == dim_ && path_.correction.size() == dim_;
    Serializer::require(subspace_.admits(trial_) && (shorter_gain_ == 0.0 || fits(shorter_)) &&
                            (finished_ || iterate_.outputs.empty() || differencing() ||
                             (on_line && fits(iterate_))),
                        "gradient descent");
  }

 private:
  [[nodiscard]] std::unique_ptr<LocalModel> new_model() const {
    return problem_.constraints.empty() ? make_lbfgs(problem_, subspace_, false)
                                        : make_sqp(problem_, subspace_);
  }

  [[nodiscard]] bool differencing() const { return differenced_ < dim_; }
  [[nodiscard]] std::size_t variables_in_batch() const {
    return std::clamp<std::size_t>(most_rows(problem_) / 2, 1, dim_ - differenced_);
  }

  void note_left_out(const LocalData& local) {
    const std::size_t whole = trial_.size();
    if (local.jacobian.size() != whole || problem_.constraints.empty()) return;
    left_out_ = rows_left_out(local, whole);
    if (is_left_out(local.jacobian.data(), whole)) left_out_.push_back(0);
  }

  // Begins a line from a new iterate, as soon as that has all its slopes.
  void arrive(Vector step) {
    last_step_ = std::move(step);
    if (left_out_.empty()) {
      begin_line(last_step_);
    } else {
      differenced_ = 0;
    }
  }

  void take_differences(const Evaluations& evaluations) {
    const std::size_t count = variables_in_batch();
    Iterate differenced = iterate_;
    stencil_.read(subspace_, differenced_, count, evaluations, slopes_.outputs(), differenced);
    for (const std::size_t row : left_out_) {
      const std::size_t first = row * dim_ + differenced_;
      std::copy_n(&differenced.jacobian[first], count, &iterate_.jacobian[first]);
    }
    differenced_ += count;
    if (!differencing()) begin_line(last_step_);
  }

  void take(const Evaluations& evaluations) override {
    if (differencing()) {
      take_differences(evaluations);
      return;
    }
    note_left_out(evaluations.local(0));
    Iterate trial = iterate_at(trial_, evaluations);
    if (iterate_.outputs.empty()) {
      iterate_ = std::move(trial);
      finished_ = !std::isfinite(iterate_.outputs[0]);
      if (!finished_) arrive({});
      return;
    }
    const double gain = model_->gain(iterate_, trial.outputs, trial.violation);
    const Vector step = step_to(trial_);
    const double descent = dot(iterate_.jacobian.data(), step.data(), dim_);
    if (gain > shorter_gain_) {
      const bool steep = dot(trial.jacobian.data(), step.data(), dim_) < kStillSteep * descent;
      shorter_ = trial;
      shorter_gain_ = gain;
      const bool lengthens = steep && backtracks_ == 0 && problem_.constraints.empty();
      if (lengthens && try_length(kLengthening * length_)) return;
    }
    if (shorter_gain_ > 0.0) {
      advance();
      return;
    }
    if (backtracks_++ == 0) {
      model_->correct(iterate_, trial.outputs, path_);
      if (norm(path_.correction) > 0.0 && try_length(length_)) return;
    }
    // The least of the parabola through what is known of the line.
    const double share = 0.5 * descent / (descent + gain);
    const double shortened = length_ * (share > 0.02 ? std::min(share, 0.5) : 0.1);
    if (backtracks_ > kMostBacktracks || !try_length(shortened)) recover();
  }

  // Returns whether that gives a new point.
  bool try_length(double length) {
    length_ = length;
    Vector step(dim_);
    for (std::size_t k = 0; k < dim_; ++k) {
      step[k] = length * (path_.direction[k] + length * path_.correction[k]);
    }
    const Vector last = std::exchange(trial_, moved(step));
    return trial_ != last && trial_ != iterate_.x;
  }

  void advance() {
    const double gain = std::exchange(shorter_gain_, 0.0);
    const Vector step = step_to(shorter_.x);
    iterate_ = std::exchange(shorter_, {});
    const bool idle = feasible() && gain <= kNegligibleGain * std::fabs(iterate_.outputs[0]);
    idle_steps_ = idle ? idle_steps_ + 1 : 0;
    fresh_model_ = fresh_model_ && idle;
    finished_ = (!model_->restoring() && hopeless_after(gain)) || idle_steps_ >= kMostIdleSteps ||
                !std::isfinite(iterate_.outputs[0]);
    if (!finished_) arrive(step);
  }

  void begin_line(const Vector& step) {
    backtracks_ = 0;
    path_ = {Vector(dim_, 0.0), Vector(dim_, 0.0)};
    if (!model_->find_direction(iterate_, step, path_) || !try_length(1.0)) recover();
  }

  // The curvature that was learnt may be what is wrong, so the leader tries once without it.
  void recover() {
    level_ground_ = norm(iterate_.jacobian.data(), dim_) > 0.0 || !fresh_model_;  // Else a plateau.
    finished_ = std::exchange(fresh_model_, true) || !leads();
    if (finished_) return;
    model_ = new_model();
    begin_line({});
  }

  std::unique_ptr<LocalModel> model_;
  Vector trial_;
  Path path_;
  double length_ = 1.0;
  std::size_t backtracks_ = 0, idle_steps_ = 0;
  // Whether the model has been without curvature since the last real gain.
  bool fresh_model_ = true;
  // The best point on the line so far, if its gain is not 0.
  Iterate shorter_;
  double shorter_gain_ = 0.0;
  // Under keep_feasible, one end of a difference may be rejected.
  const Stencil stencil_{problem_.keeps_feasible ? kCentralStep : kForwardStep,
                         problem_.keeps_feasible};
  // The rows of the Jacobian that must be differenced, and the variables along which they have
  // been.
  std::vector<std::size_t> left_out_;
  std::size_t differenced_ = dim_;
  Vector last_step_;
};

}  // namespace

std::unique_ptr<Solver> make_gradient_descent(const SearchProblem& problem, const Vector& start) {
  return std::make_unique<GradientDescent>(problem, start);
}

}  // namespace pyopso::search
