// Sequential quadratic programming with the damped BFGS update and the exact penalty of Powell,
// "A fast algorithm for nonlinearly constrained optimization calculations". Where the linearised
// constraints contradict each other, a step lowers the largest violation instead.
#include <algorithm>
#include <cmath>

#include "core/base/long_loop.hpp"
#include "core/methods/local/component_slopes.hpp"
#include "core/methods/local/inverse_hessian.hpp"
#include "core/methods/local/linearised.hpp"
#include "core/methods/local/local_model.hpp"
#include "core/problem/violation.hpp"

namespace pyopso::search {
namespace {

// Beyond this many variables the Hessian has limited memory, as long as a step meets few
// constraints, and is otherwise a multiple of the identity.
constexpr std::size_t kMostDenseVariables = 200, kMostMetConstraints = 32;
constexpr double kPenaltyFactor = 1.5;
// The weight of a restoring step's length against the violation that it leaves.
constexpr double kRestoringDamping = 1e-2;

class Sqp final : public LocalModel {
 public:
  Sqp(const SearchProblem& problem, const Subspace& subspace)
      : problem_(problem),
        subspace_(subspace),
        slopes_(problem, subspace),
        dim_(subspace.size()),
        count_(problem.constraints.size()),
        dense_(dim_ <= kMostDenseVariables && !slopes_.sparse()),
        gradient_(dim_, 0.0),
        multipliers_(count_, 0.0),
        penalties_(count_, 0.0),
        inverse_(dim_, false) {}

  bool find_direction(const Iterate& iterate, const Vector& step, Path& path) override {
    for (const double output : iterate.outputs) {
      if (std::isnan(output)) return false;
    }
    if (!step.empty() && !restoring_ && !hessian_.empty())
      learn(lagrangian_gradient(iterate), step);
    if (!LongLoop::in_time([&] { path.direction = direction_from(iterate); })) {
      // The run is out of time. Any step will do, but having none would claim a minimum.
      path.direction.assign(dim_, 0.0);
      add_scaled(path.direction.data(),
                 -first_step(dim_) / (1.0 + norm(iterate.jacobian.data(), dim_)),
                 iterate.jacobian.data(), dim_);
    }
    const double length = norm(path.direction);
    return length > 0.0 && length < kInfinity;
  }

  // Along a curved constraint a whole step can be right and still be refused. Solving again with
  // the error that it met gives the second-order correction.
  void correct(const Iterate& iterate, const Vector& outputs, Path& path) override {
    if (restoring_ || hessian_.empty()) return;
    Vector shifted = outputs;
    for (std::size_t j = 0; j < count_; ++j) {
      shifted[j + 1] -= slopes_.along(iterate, j, path.direction);
    }
    aim_inside(problem_, iterate, outputs, shifted);
    if (std::any_of(shifted.begin() + 1, shifted.end(), [](double one) { return std::isnan(one); }))
      return;
    QuadraticSolution solution;
    if (!LongLoop::in_time([&] { solution = step_from(iterate, shifted); })) return;
    add_scaled(solution.x.data(), -1.0, path.direction.data(), dim_);
    if (solution.solved && norm(solution.x) < norm(path.direction)) path.correction = solution.x;
  }

  [[nodiscard]] double gain(const Iterate& iterate, const Vector& outputs,
                            double violation) const override {
    if (std::isnan(outputs[0])) return 0.0;
    if (restoring_) return iterate.violation - violation;
    // Violations that the caller tells have no slopes to follow, so they act as a wall.
    if (violation > std::max({problem_.constraint_tol, iterate.violation, violation_of(outputs)})) {
      return 0.0;
    }
    double gained = iterate.outputs[0] - outputs[0];
    for (std::size_t j = 0; j < count_; ++j) {
      const Limits& limits = problem_.constraints[j];
      gained +=
          penalties_[j] * (excess(iterate.outputs[j + 1], limits) - excess(outputs[j + 1], limits));
    }
    return gained;
  }

  [[nodiscard]] bool restoring() const override { return restoring_; }

  void serialize(Serializer& serializer) override {
    serializer(hessian_, gradient_, multipliers_, penalties_, restoring_);
    serializer.optional_section("memory", !inverse_.empty(), [&] { serializer(inverse_); });
    Serializer::require((hessian_.empty() || hessian_.size() == (dense_ ? dim_ * dim_ : dim_)) &&
                            gradient_.size() == dim_ && multipliers_.size() == count_ &&
                            penalties_.size() == count_,
                        "size in the constrained polish");
  }

 private:
  Vector direction_from(const Iterate& iterate) {
    const bool learnt = !hessian_.empty();
    if (!learnt) reset_hessian(iterate);
    QuadraticSolution solution = step_from(iterate, iterate.outputs);
    if (!solution.solved && learnt) {
      reset_hessian(iterate);
      solution = step_from(iterate, iterate.outputs);
    }
    restoring_ = !solution.solved;
    if (restoring_) {
      if (!(violation_of(iterate.outputs) > 0.0)) return Vector(dim_, 0.0);
      solution = slopes_.sparse() ? slopes_.project(iterate, iterate.outputs, Vector(dim_, 0.0))
                                  : solve(restoration(iterate));
      solution.x.resize(dim_);
    } else {
      weigh(iterate, solution.multipliers);
    }
    return solution.x;
  }

  [[nodiscard]] double violation_of(const Vector& outputs) const {
    return weighted_violation(problem_, outputs.data() + 1);
  }

  [[nodiscard]] QuadraticSolution solve(const QuadraticProgram& program) const {
    return dense_ ? solve_active_set(program) : solve_dual_ascent(program);
  }

  [[nodiscard]] Vector uniform_hessian(std::size_t size, double curvature) const {
    return dense_ ? scaled_identity(size, curvature) : Vector(size, curvature);
  }

  void reset_hessian(const Iterate& iterate) {
    inverse_.reset(0.0);
    const double steepness = norm(iterate.jacobian.data(), dim_);
    hessian_ = uniform_hessian(dim_, steepness > 0.0 ? steepness / first_step(dim_) : 1.0);
  }

  // The step by the limited memory. It is a sum of the inverse Hessian's images of the gradient and
  // of the constraints that it meets, which are found one by one. It is not solved if they are
  // many.
  [[nodiscard]] QuadraticSolution limited_step(const Iterate& iterate,
                                               const Vector& outputs) const {
    const std::vector<Limits> room = room_around(subspace_, iterate.x);
    const Vector pull = lagrangian_gradient(iterate);
    const auto image_of = [&](Vector z) {
      const auto hold = [&] {
        for (std::size_t k = 0; k < dim_; ++k)
          z[k] = (pull[k] > 0.0 ? room[k].low : room[k].high) == 0.0 ? 0.0 : z[k];
      };
      hold();
      inverse_.apply(z);
      hold();
      return z;
    };
    const Vector downhill = image_of({iterate.jacobian.data(), iterate.jacobian.data() + dim_});
    QuadraticSolution solution{false, Vector(dim_), Vector(count_)};
    add_scaled(solution.x.data(), -1.0, downhill.data(), dim_);
    std::vector<std::pair<std::size_t, Vector>> met;
    // Hildreth's method: each multiplier in turn is set to what its constraint needs.
    for (int sweep = 0; sweep < 200 && !solution.solved; ++sweep) {
      LongLoop().count(count_ * dim_);
      solution.solved = true;
      for (std::size_t j = 0; j < count_; ++j) {
        const Limits& limits = problem_.constraints[j];
        const double reached = outputs[j + 1] + slopes_.along(iterate, j, solution.x);
        double& multiplier = solution.multipliers[j];
        if (multiplier == 0.0 && excess(reached, limits) == 0.0) continue;
        auto found =
            std::find_if(met.begin(), met.end(), [j](const auto& one) { return one.first == j; });
        if (found == met.end()) {
          if (met.size() == kMostMetConstraints) return {};
          Vector slopes(dim_);
          slopes_.add_to(slopes, 1.0, iterate, j);
          found = met.emplace(met.end(), j, image_of(std::move(slopes)));
        }
        const double response = slopes_.along(iterate, j, found->second);
        const double without = reached - multiplier * response;
        const double change =
            (clamp(without, limits.low, limits.high) - without) / response - multiplier;
        if (!(response > 0.0 && std::isfinite(change))) return {};
        add_scaled(solution.x.data(), change, found->second.data(), dim_);
        multiplier += change;
        solution.solved = solution.solved && std::fabs(change) <= 1e-10 * std::fabs(multiplier);
      }
    }
    // A bound that cut the step short would undo what the constraints need.
    for (std::size_t k = 0; k < dim_ && !met.empty(); ++k)
      solution.solved = solution.solved && excess(solution.x[k], room[k]) == 0.0;
    for (std::size_t j = 0; j < count_; ++j) solution.multipliers[j] *= slopes_.length(iterate, j);
    return solution;
  }

  // The multipliers are for rows of length 1.
  [[nodiscard]] QuadraticSolution step_from(const Iterate& iterate, const Vector& outputs) const {
    if (!inverse_.empty() && !problem_.keeps_feasible) {
      if (QuadraticSolution solution = limited_step(iterate, outputs); solution.solved)
        return solution;
    }
    if (slopes_.sparse()) {
      Vector target(dim_, 0.0);
      add_scaled(target.data(), -1.0 / hessian_[0], iterate.jacobian.data(), dim_);
      QuadraticSolution solution = slopes_.project(iterate, outputs, target);
      for (std::size_t j = 0; j < count_; ++j) {
        solution.multipliers[j] *= hessian_[0] * slopes_.length(iterate, j);
      }
      return solution;
    }
    QuadraticProgram program{Vector(iterate.jacobian.data(), iterate.jacobian.data() + dim_),
                             hessian_,
                             room_around(subspace_, iterate.x),
                             {},
                             {}};
    add_constraints(program, problem_, iterate, outputs);
    return solve(program);
  }

  // Minimises s^2 + damping |d|^2, where no linearised component is further outside its limits
  // than s times the present violation. The last variable is s.
  [[nodiscard]] QuadraticProgram restoration(const Iterate& iterate) const {
    QuadraticProgram program{Vector(dim_ + 1, 0.0),
                             uniform_hessian(dim_ + 1, kRestoringDamping),
                             room_around(subspace_, iterate.x),
                             {},
                             {}};
    program.hessian.back() = 1.0;
    program.bounds.push_back({0.0, kInfinity});
    const double violation = violation_of(iterate.outputs);
    for (std::size_t j = 0; j < count_; ++j) {
      Vector row(&iterate.jacobian[(j + 1) * dim_], &iterate.jacobian[(j + 1) * dim_] + dim_);
      const ComponentTraits& traits = problem_.traits[j];
      if (traits.kept && norm(row) == 0.0) continue;
      const double slack = traits.kept ? 0.0 : violation / traits.weight;
      const Limits& limits = problem_.constraints[j];
      const double value = iterate.outputs[j + 1];
      row.push_back(slack);
      if (limits.low > -kInfinity) add_row(program, row, {limits.low - value, kInfinity}, 0.0);
      row.back() = -slack;
      if (limits.high < kInfinity) add_row(program, row, {-kInfinity, limits.high - value}, 0.0);
    }
    return program;
  }

  // A step goes downhill on the penalised value if each penalty exceeds its multiplier.
  void weigh(const Iterate& iterate, const Vector& unit_multipliers) {
    for (std::size_t j = 0; j < count_; ++j) {
      const double length = slopes_.length(iterate, j);
      multipliers_[j] = length > 0.0 ? unit_multipliers[j] / length : 0.0;
      const double needed = kPenaltyFactor * std::fabs(multipliers_[j]);
      penalties_[j] = std::max(needed, 0.5 * (penalties_[j] + needed));
    }
    gradient_ = lagrangian_gradient(iterate);
  }

  [[nodiscard]] Vector lagrangian_gradient(const Iterate& iterate) const {
    Vector gradient(iterate.jacobian.data(), iterate.jacobian.data() + dim_);
    for (std::size_t j = 0; j < count_; ++j) {
      slopes_.add_to(gradient, -multipliers_[j], iterate, j);
    }
    return gradient;
  }

  // H <- H + yy' / s'y - Hs (Hs)' / s'Hs, with y moved towards Hs until s'y >= 0.2 s'Hs.
  void learn(Vector change, const Vector& step) {
    add_scaled(change.data(), -1.0, gradient_.data(), dim_);
    if (!dense_) inverse_.learn(step, change);
    Vector expected(dim_);
    for (std::size_t k = 0; k < dim_; ++k) {
      expected[k] = dense_ ? dot(&hessian_[k * dim_], step.data(), dim_) : hessian_[k] * step[k];
    }
    const double modelled = dot(step, expected);
    const double seen = dot(step, change);
    if (!(modelled > 0.0 && std::isfinite(seen))) return;
    const double trust = seen >= 0.2 * modelled ? 1.0 : 0.8 * modelled / (modelled - seen);
    const double curvature = trust * seen + (1.0 - trust) * modelled;
    if (!dense_) {
      for (double& entry : hessian_) entry *= curvature / modelled;
      return;
    }
    for (std::size_t k = 0; k < dim_; ++k) {
      change[k] = trust * change[k] + (1.0 - trust) * expected[k];
    }
    for (std::size_t k = 0; k < dim_; ++k) {
      add_scaled(&hessian_[k * dim_], change[k] / curvature, change.data(), dim_);
      add_scaled(&hessian_[k * dim_], -expected[k] / modelled, expected.data(), dim_);
    }
  }

  const SearchProblem& problem_;
  const Subspace& subspace_;
  ComponentSlopes slopes_;
  std::size_t dim_, count_;
  bool dense_;
  // Of the Lagrangian. The Hessian is empty until the first direction.
  Vector hessian_, gradient_;
  Vector multipliers_, penalties_;
  bool restoring_ = false;
  InverseHessian inverse_;
};

}  // namespace

std::unique_ptr<LocalModel> make_sqp(const SearchProblem& problem, const Subspace& subspace) {
  return std::make_unique<Sqp>(problem, subspace);
}

}  // namespace pyopso::search
