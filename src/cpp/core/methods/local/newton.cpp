#include "core/methods/local/newton.hpp"

#include <array>
#include <numeric>

#include "core/methods/local/linearised.hpp"
#include "core/methods/local/quadratic_stencil.hpp"
#include "core/numerics/eigen.hpp"
#include "core/problem/linear/linear_constraints.hpp"
#include "rules/elementary.hpp"

namespace pyopso::search {
namespace {

// A trial step. Up to a length of 1 it is damped to that share of Newton's, and beyond it is a
// multiple. A bent one allows for the third derivatives, as in Chebyshev's method.
struct Recipe {
  double length;
  bool bent;
};
constexpr std::array<Recipe, 20> kRecipes{
    {{1, false},   {0.3, false}, {1.6, true},    {0.1, false},  {1, true},
     {0.6, false}, {2, false},   {0.02, false},  {2.5, true},   {1.4, false},
     {0.6, true},  {3, false},   {0.004, false}, {4, true},     {0.2, false},
     {0.3, true},  {0.8, false}, {5, false},     {0.05, false}, {6, true}}};
constexpr std::size_t kFewestTrials = 6, kMostStencils = 12;
// The weight of a recipe's earlier gains, beside its last.
constexpr double kRecipeMemory = 0.4;
// A trial with a stencil is taken if it gains this share of what the best one does.
constexpr double kGoodEnough = 0.5;
// The steps of the first stencil, and the limits on those of the others.
constexpr double kFirstStencilStep = 3e-3;
constexpr double kLongestStencilStep = 1e-2;
constexpr double kShortestStencilStep = 1e-9;
// Each of those steps is to raise the value by this share of the last gain.
constexpr double kStencilRise = 1e-2;
// After a batch without a gain, the stencil and the trials shrink by this.
constexpr double kRetreat = 0.03;
constexpr std::size_t kMostFailures = 2;
// It gives up after so many gains in a row below this share of its gap to the bar.
constexpr double kHopelessSteps = 2;
constexpr double kHopelessGain = 0.05;
// At a kink only heavily damped steps gain. After so many in a row it leaves the rest to the
// polish.
constexpr double kCrawl = 0.1;
constexpr std::size_t kMostCrawls = 3;
constexpr double kSettledGain = 1e-12;
constexpr std::size_t kMostNewtonSteps = 200;
// A recipe with this merit brings its stencil even if there is no room for that.
constexpr double kSureMerit = 1.2;
// The longest step along one axis of the Hessian, in units of the ranges.
constexpr double kLongestAlongAxis = 0.125;
// The most numbers in the Hessians.
constexpr double kMostCurvatures = 0x1p20;
constexpr std::size_t kMostNewtonVariables = 64;

class Newton final : public Solver {
 public:
  Newton(const SearchProblem& problem, const Vector& start)
      : problem_(problem),
        subspace_(Subspace::continuous(problem)),
        dim_(subspace_.size()),
        whole_(problem.axes.size()),
        directions_(scaled_identity(dim_, 1.0)),
        steps_(dim_, kFirstStencilStep),
        merits_(kRecipes.size()) {
    iterate_.x = start;
  }

  void steer(std::size_t width, Score bar) override {
    width_ = width;
    bar_ = bar;
  }
  std::size_t propose() override {
    if (points_.empty()) lay_out();
    return points_.size() / whole_;
  }
  void point(std::size_t row, double* out) const override {
    std::copy_n(&points_[row * whole_], whole_, out);
  }
  void accept(const Evaluations& evaluations) override;
  [[nodiscard]] bool converged() const override { return stage_ >= Stage::kSettled; }
  [[nodiscard]] bool at_minimum() const override { return stage_ == Stage::kSettled; }
  void serialize(Serializer& serializer) override;

 private:
  enum class Stage : std::uint8_t { kStencil, kTrials, kSettled, kGivenUp };

  struct Trial {
    std::size_t recipe = 0;
    // The first rows of the others of its stencil and of their centre, or 0 if it has none.
    std::size_t others = 0, centre = 0;
  };

  void lay_out();
  void append_stencil(std::size_t trial);
  [[nodiscard]] Vector trial_point(std::size_t row) const {
    return {&points_[row * whole_], &points_[row * whole_] + whole_};
  }
  [[nodiscard]] Vector damped(const Vector& gradient, double damping) const;
  [[nodiscard]] double damping_for(double length) const;
  [[nodiscard]] QuadraticSolution solve(double damping, const Vector& outputs) const;
  [[nodiscard]] Vector bend(const Vector& step, double damping) const;
  [[nodiscard]] Vector step_of(Recipe recipe) const;
  [[nodiscard]] double gain_of(const Evaluations& evaluations, std::size_t row) const;
  void take_trials(const Evaluations& evaluations);
  void move_to(const Evaluations& evaluations, std::size_t row);
  void fit_model();
  void judge(double gain);

  const SearchProblem& problem_;
  const Subspace subspace_;
  const std::size_t dim_, whole_;
  Stage stage_ = Stage::kStencil;
  std::size_t width_ = 0;
  Score bar_{kNaN, kInfinity};
  CurvedIterate iterate_;
  // The axes of the Lagrangian's Hessian, the size of its curvature along each, and the stencil's
  // steps there.
  Vector directions_, curvatures_, steps_;
  Vector multipliers_, penalties_;
  // The point and the value's Hessian at the model before, and then the changes since.
  Vector earlier_x_, earlier_hessian_, moved_, hessian_change_;
  // For each recipe, a fading sum of its gains, each as a share of its batch's best.
  Vector merits_;
  double last_gain_ = 0.0;
  std::size_t taken_ = 0, failures_ = 0, hopeless_ = 0, crawls_ = 0;
  // The batch, whose first rows are the trials.
  Vector points_;
  std::vector<Trial> trials_;
};

// ---- Steps ----

Vector Newton::damped(const Vector& gradient, double damping) const {
  Vector step(dim_);
  for (std::size_t i = 0; i < dim_; ++i) {
    const double* direction = &directions_[i * dim_];
    add_scaled(step.data(), -dot(direction, gradient.data(), dim_) / (curvatures_[i] + damping),
               direction, dim_);
  }
  return step;
}

double Newton::damping_for(double length) const {
  const Vector gradient(iterate_.jacobian.data(), iterate_.jacobian.data() + dim_);
  double damping = 0.0;
  double change = std::min(norm(gradient) / length, kFarthest);
  while (change > 1e-3 * damping && change > 1e-3 * curvatures_[0]) {
    if (norm(damped(gradient, damping + change)) > length) damping += change;
    change *= 0.5;
  }
  return damping;
}

QuadraticSolution Newton::solve(double damping, const Vector& outputs) const {
  QuadraticProgram program{Vector(iterate_.jacobian.data(), iterate_.jacobian.data() + dim_),
                           Vector(dim_ * dim_),
                           room_around(subspace_, iterate_.x),
                           {},
                           {}};
  QuadraticSolution free{true, damped(program.gradient, damping), {}};
  for (std::size_t k = 0; k < dim_; ++k)
    free.solved = free.solved && excess(free.x[k], program.bounds[k]) == 0.0;
  if (free.solved && problem_.constraints.empty()) return free;
  for (std::size_t at = 0; at < dim_ * dim_; ++at) {
    const std::size_t i = at / dim_;
    add_scaled(&program.hessian[at % dim_ * dim_], (curvatures_[i] + damping) * directions_[at],
               &directions_[i * dim_], dim_);
  }
  add_constraints(program, problem_, iterate_, outputs);
  return solve_active_set(program);
}

// The change of the Hessian over the last move gives the third derivatives along that move.
Vector Newton::bend(const Vector& step, double damping) const {
  Vector third(dim_);
  if (moved_.empty()) return third;
  const double share = dot(step, moved_) / dot(moved_, moved_);
  for (std::size_t k = 0; k < dim_; ++k) {
    const double* change = &hessian_change_[k * dim_];
    third[k] =
        share * (dot(change, step.data(), dim_) - 0.5 * share * dot(change, moved_.data(), dim_));
  }
  return damped(third, damping);
}

Vector Newton::step_of(Recipe recipe) const {
  const Vector gradient(iterate_.jacobian.data(), iterate_.jacobian.data() + dim_);
  const double whole = norm(damped(gradient, 0.0));
  const double length =
      std::min(whole, 1.0) * std::min(recipe.length, 1.0) * (failures_ > 0 ? kRetreat : 1.0);
  const double damping = length > 0.0 && length < whole ? damping_for(length) : 0.0;
  Vector step = solve(damping, iterate_.outputs).x;
  step.resize(dim_);
  if (!problem_.constraints.empty()) {
    // The constraints bend it instead, by their own curvature.
    Vector outputs = iterate_.outputs;
    for (std::size_t row = dim_; row < outputs.size() * dim_; ++row)
      outputs[row / dim_] +=
          0.5 * step[row % dim_] * dot(&iterate_.hessians[row * dim_], step.data(), dim_);
    const QuadraticSolution corrected = solve(damping, outputs);
    if (corrected.solved) step = corrected.x;
    for (double& one : step)
      one *= recipe.bent ? 0.3 * recipe.length : std::max(recipe.length, 1.0);
    return step;
  }
  for (double& one : step) one *= std::max(recipe.length, 1.0);
  if (recipe.bent) add_scaled(step.data(), 1.0, bend(step, damping).data(), dim_);
  return step;
}

// ---- Batches ----

void Newton::append_stencil(std::size_t trial) {
  const Vector x = trial_point(trial);
  const QuadraticStencil stencil(subspace_, directions_, steps_, x);
  trials_[trial].centre = stencil.centre() == x ? trial : points_.size() / whole_;
  if (stencil.centre() != x)
    points_.insert(points_.end(), stencil.centre().begin(), stencil.centre().end());
  trials_[trial].others = points_.size() / whole_;
  stencil.append_to(points_);
}

void Newton::lay_out() {
  if (stage_ == Stage::kStencil) {
    points_ = iterate_.x;
    trials_ = {{}};
    append_stencil(0);
    return;
  }
  std::vector<std::size_t> order(kRecipes.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](std::size_t a, std::size_t b) { return merits_[a] > merits_[b]; });
  // The likeliest come first. The others are those that cover the lengths best.
  const std::size_t rows = QuadraticStencil::rows_for(dim_);
  const std::size_t stencils = std::min(
      width_ / rows + (merits_[order[0]] > kSureMerit && rows > width_ ? 1 : 0), kMostStencils);
  std::sort(order.begin() + static_cast<std::ptrdiff_t>(std::max<std::size_t>(stencils, 2)),
            order.end());
  order.resize(std::clamp<std::size_t>(std::max<std::size_t>(width_ / 3, rows / 6), kFewestTrials,
                                       kRecipes.size()));
  trials_.clear();
  for (const std::size_t recipe : order) {
    const Vector step = step_of(kRecipes[recipe]);
    Vector x = iterate_.x;
    move_by(subspace_, x.data(),
            [&](std::size_t k) { return std::isfinite(step[k]) ? step[k] : 0.0; });
    bool repeats = false;
    for (std::size_t row = 0; row < trials_.size(); ++row)
      repeats = repeats || trial_point(row) == x;
    if (repeats) continue;
    points_.insert(points_.end(), x.begin(), x.end());
    trials_.push_back({recipe});
  }
  for (std::size_t trial = 0; trial < std::min(stencils, trials_.size()); ++trial)
    append_stencil(trial);
}

// By the exact penalty, as in the polish.
double Newton::gain_of(const Evaluations& evaluations, std::size_t row) const {
  const Evaluation evaluation = evaluations[row];
  if (problem_.constraints.empty() &&
      evaluation.score.violation > std::max(problem_.constraint_tol, iterate_.violation))
    return 0.0;
  double gain = iterate_.outputs[0] - evaluation.score.value;
  for (std::size_t j = 0; j < penalties_.size(); ++j) {
    const Limits& limits = problem_.constraints[j];
    gain += penalties_[j] *
            (excess(iterate_.outputs[j + 1], limits) - excess(evaluation.outputs[j], limits));
  }
  return gain > 0.0 && gain < kInfinity ? gain : 0.0;
}

void Newton::accept(const Evaluations& evaluations) {
  stage_ == Stage::kStencil ? move_to(evaluations, 0) : take_trials(evaluations);
  points_.clear();
}

void Newton::take_trials(const Evaluations& evaluations) {
  Vector gains(trials_.size());
  std::size_t best = 0, best_with_stencil = 0;
  for (std::size_t row = 0; row < trials_.size(); ++row) {
    gains[row] = gain_of(evaluations, row);
    if (gains[row] > gains[best]) best = row;
    if (trials_[row].others != 0 && gains[row] > gains[best_with_stencil]) best_with_stencil = row;
  }
  for (double& merit : merits_) merit *= kRecipeMemory;
  if (gains[best] == 0.0) {
    for (double& step : steps_) step = std::max(kRetreat * step, kShortestStencilStep);
    last_gain_ *= square(kRetreat);
    stage_ = ++failures_ >= kMostFailures ? Stage::kSettled : Stage::kStencil;
    judge(0.0);
    return;
  }
  for (std::size_t row = 0; row < trials_.size(); ++row)
    merits_[trials_[row].recipe] += gains[row] / gains[best];
  const bool has_stencil = trials_[best_with_stencil].others != 0;
  const std::size_t chosen = has_stencil && gains[best_with_stencil] >= kGoodEnough * gains[best]
                                 ? best_with_stencil
                                 : best;
  last_gain_ = gains[chosen];
  failures_ = 0;
  crawls_ = kRecipes[trials_[best].recipe].length <= kCrawl ? crawls_ + 1 : 0;
  move_to(evaluations, chosen);
  judge(gains[best]);
}

void Newton::move_to(const Evaluations& evaluations, std::size_t row) {
  const std::size_t components = problem_.constraints.size();
  const Trial& trial = trials_[row];
  iterate_.x = trial_point(row);
  iterate_.outputs = outputs_of(evaluations, row, components);
  iterate_.violation = evaluations[row].score.violation;
  stage_ = Stage::kStencil;
  if (trial.others != 0) {
    const QuadraticStencil stencil(subspace_, directions_, steps_, iterate_.x);
    const bool usable = stencil.read(outputs_of(evaluations, trial.centre, components),
                                     evaluations.from(trial.others, whole_), iterate_) &&
                        std::isfinite(norm(iterate_.outputs)) && norm(iterate_.jacobian) > 0.0;
    stage_ = usable ? Stage::kTrials : Stage::kSettled;
    if (usable) fit_model();
  }
  if (curvatures_.empty() || last_gain_ == 0.0) return;
  // A rise must stand clear of the value's rounding.
  const double rise = std::max(kStencilRise * last_gain_, 1e-10 * std::fabs(iterate_.outputs[0]));
  for (std::size_t i = 0; i < dim_; ++i)
    steps_[i] = clamp(root(2.0 * rise / curvatures_[i]), kShortestStencilStep, kLongestStencilStep);
}

// Negative curvature counts by its size, so that every step goes downhill.
void Newton::fit_model() {
  const std::size_t size = dim_ * dim_, components = problem_.constraints.size();
  Vector hessian(iterate_.hessians.data(), iterate_.hessians.data() + size);
  if (!earlier_x_.empty() && earlier_x_ != iterate_.x) {
    hessian_change_ = hessian;
    add_scaled(hessian_change_.data(), -1.0, earlier_hessian_.data(), size);
    moved_ = step_between(subspace_, earlier_x_, iterate_.x);
  }
  earlier_x_ = iterate_.x;
  earlier_hessian_ = hessian;
  multipliers_.resize(components);
  penalties_.resize(components);
  for (std::size_t j = 0; j < components; ++j)
    add_scaled(hessian.data(), -multipliers_[j], &iterate_.hessians[(j + 1) * size], size);
  if (!(norm(hessian) < kFarthest)) {
    stage_ = Stage::kSettled;
    return;
  }
  const Eigensystem system = symmetric_eigen(hessian, dim_);
  std::vector<std::size_t> order(dim_);
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](std::size_t a, std::size_t b) {
    return std::fabs(system.values[a]) < std::fabs(system.values[b]);
  });
  const double least = std::max({1e-13 * std::fabs(system.values[order.back()]),
                                 1e-3 * norm(iterate_.jacobian.data(), dim_), 1e-300});
  // One flat axis must not swamp the step. Where a limit holds, a slope remains at the optimum.
  const std::vector<Limits> room = room_around(subspace_, iterate_.x);
  const bool free = components == 0 && std::all_of(room.begin(), room.end(), [](const Limits& one) {
                      return one.low != 0.0 && one.high != 0.0;
                    });
  curvatures_.resize(dim_);
  for (std::size_t i = 0; i < dim_; ++i) {
    std::copy_n(&system.vectors[order[i] * dim_], dim_, &directions_[i * dim_]);
    const double slope = free ? dot(&directions_[i * dim_], iterate_.jacobian.data(), dim_) : 0.0;
    curvatures_[i] =
        std::max({std::fabs(system.values[order[i]]), least, std::fabs(slope) / kLongestAlongAxis});
  }
  if (components == 0) return;
  // Where the linearised constraints contradict each other, the polish has a remedy.
  const QuadraticSolution solution = solve(0.0, iterate_.outputs);
  if (!solution.solved) stage_ = Stage::kSettled;
  for (std::size_t j = 0; solution.solved && j < components; ++j) {
    const double slope = norm(&iterate_.jacobian[(j + 1) * dim_], dim_);
    multipliers_[j] = slope > 0.0 ? solution.multipliers[j] / slope : 0.0;
    const double needed = 2.0 * std::fabs(multipliers_[j]);
    penalties_[j] = std::max(needed, 0.5 * (penalties_[j] + needed));
  }
}

void Newton::judge(double gain) {
  const bool feasible = iterate_.violation <= problem_.constraint_tol;
  const double gap =
      bar_.violation <= problem_.constraint_tol ? iterate_.outputs[0] - bar_.value : 0.0;
  const double rounding = kSettledGain * std::fabs(iterate_.outputs[0]);
  hopeless_ = gain < kHopelessGain * gap && gap > 1e3 * rounding ? hopeless_ + 1 : 0;
  if (static_cast<double>(hopeless_) >= kHopelessSteps) {
    stage_ = Stage::kGivenUp;
  } else if (++taken_ >= kMostNewtonSteps || crawls_ >= kMostCrawls ||
             (feasible && gain > 0.0 && gain <= rounding)) {
    stage_ = Stage::kSettled;
  }
}

void Newton::serialize(Serializer& serializer) {
  serializer(stage_, width_, bar_, iterate_, directions_, curvatures_, steps_, multipliers_,
             penalties_, earlier_x_, earlier_hessian_, moved_, hessian_change_, merits_, last_gain_,
             taken_, failures_, hopeless_, crawls_);
  if (!serializer.loading()) return;
  const auto require = [](bool holds) { Serializer::require(holds, "descent"); };
  const auto sized = [](const Vector& numbers, std::size_t size) {
    return numbers.size() == size && std::isfinite(norm(numbers));
  };
  const std::size_t size = dim_ * dim_, outputs = problem_.constraints.size() + 1;
  require(dim_ != 0 && subspace_.admits(iterate_.x) && sized(directions_, size) &&
          sized(steps_, dim_) && sized(merits_, kRecipes.size()));
  require(earlier_x_.empty() || (earlier_x_.size() == whole_ && earlier_hessian_.size() == size));
  require(moved_.empty() || (moved_.size() == dim_ && hessian_change_.size() == size));
  require(curvatures_.empty() || (sized(curvatures_, dim_) &&
                                  *std::min_element(curvatures_.begin(), curvatures_.end()) > 0.0));
  require(stage_ == Stage::kStencil ||
          (!curvatures_.empty() && sized(iterate_.outputs, outputs) &&
           penalties_.size() + 1 == outputs && sized(iterate_.jacobian, outputs * dim_) &&
           sized(iterate_.hessians, outputs * size)));
}

}  // namespace

bool newton_pays(const SearchProblem& problem, std::size_t slots, double left) {
  const std::size_t dim = Subspace::continuous(problem).size();
  if (dim == 0 || dim > kMostNewtonVariables || slots < 4) return false;
  // A repair would move the points of a stencil.
  if (problem.keeps_feasible || (problem.linear && problem.linear->sparse)) return false;
  const auto rows = static_cast<double>(QuadraticStencil::rows_for(dim));
  return rows <= static_cast<double>(slots) && 10.0 * rows <= left &&
         static_cast<double>((problem.constraints.size() + 1) * dim * dim) <= kMostCurvatures;
}

std::unique_ptr<Solver> make_newton(const SearchProblem& problem, const Vector& start) {
  return std::make_unique<Newton>(problem, start);
}

}  // namespace pyopso::search
