// What a method is told of the problem, and of the budget that it has.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "core/base/limits.hpp"
#include "core/base/serializer.hpp"
#include "core/problem/arrangement.hpp"
#include "core/problem/component_traits.hpp"
#include "core/problem/findings.hpp"
#include "core/problem/loss.hpp"
#include "core/problem/minima.hpp"
#include "rules/axis.hpp"
#include "rules/order.hpp"

namespace pyopso {

constexpr std::uint64_t kUnlimited = ~std::uint64_t{0};

// Points whose evaluations the caller had before the run began, row by row and best first. They are
// inside the bounds and settled, and their values have the sign that is minimised.
struct KnownPoints {
  std::vector<double> points, values, violations;
  // A number for each component of the constraints in each row; NaN where it was not given.
  std::vector<double> outputs;
  std::string best_details;
  // Those of every row, if there are several objectives. They are not saved: the front is.
  std::vector<std::string> details;

  void add(const std::vector<double>& point, Score score, const double* own, std::size_t width) {
    // Outputs are added only while every evaluation so far has failed.
    if (outputs.size() != values.size() * width) outputs.assign(values.size() * width, kNaN);
    points.insert(points.end(), point.begin(), point.end());
    values.push_back(score.value);
    violations.push_back(score.violation);
    outputs.insert(outputs.end(), own, own + width);
  }
  void serialize(Serializer& serializer) {
    serializer(points, values, violations, outputs, best_details);
  }
};

// Further points of the caller's, which only inform the models. None is proposed or can be the
// result.
struct Hints {
  // Results from beyond the bounds, in any order.
  KnownPoints outside;
  // Whole points inside the bounds that are being evaluated elsewhere.
  std::vector<double> pending;

  [[nodiscard]] bool empty() const { return outside.values.empty() && pending.empty(); }
  void serialize(Serializer& serializer) { serializer(outside, pending); }
};

// What an evaluation is taken to cost. It decides how long models search.
enum class Cost : std::uint8_t { kUsual, kCompiled, kExpensive };

struct LinearConstraints;

struct SearchProblem {
  std::vector<Axis> axes;
  // Their variables are integral. The driver reads whatever a method proposes for them as keys.
  std::vector<Arrangement> arrangements;
  // Starting points, row by row, to be evaluated exactly as given.
  std::vector<double> x0;
  // A score's violation is the furthest that any component lies outside its limits, times its
  // weight. It can be larger, and there may be no components at all, when the caller tells
  // violations of its own.
  // Components may be added until some evaluation has succeeded, which shows the outputs' sizes.
  std::vector<Limits> constraints;
  std::vector<ComponentTraits> traits;  // One for each of those.
  // Whether any component has a weight, and whether any is kept. A point that breaks a kept one is
  // repaired before it is evaluated, or else scores NaN with only the kept components known.
  bool weighted = false, keeps_feasible = false;
  std::shared_ptr<const LinearConstraints> linear;  // May be null.
  // The best of these are in `x0` too. A search that proposes one is answered without an
  // evaluation.
  KnownPoints known;
  Hints hints;
  double constraint_tol = 0.0;
  std::uint64_t seed = 0;
  // The population that the user asked for, or 0 to leave it to the search.
  std::size_t particles = 0;
  // The most evaluations that may be outstanding, or 0 for one batch at a time.
  std::size_t concurrency = 0;
  // The points in a batch of the models that the user asked for, or 0.
  std::size_t model_batch = 0;
  // Whether to search by models, if the user has said so.
  std::optional<bool> models;
  Cost cost = Cost::kUsual;
  bool latin_hypercube = true;
  bool polish = true;
  // The objective is random.
  bool noise = false;
  // The limits that the run began with, to plan by. A resumed run may be taken past them.
  std::uint64_t evaluations = kUnlimited;
  std::uint64_t iterations = kUnlimited;
  // Whether the user gave either of those.
  bool budgeted = false;
  // The user set no limit: `evaluations` is a default that a converged search need not use up.
  bool may_converge = false;
  // Set for a fit, whose value is the cost of its residuals.
  std::optional<Loss> loss;
  // Whether an evaluation can give its gradient, or a fit's Jacobian.
  bool derivatives = false;
  // How many distinct minima to look for, or 0.
  std::size_t minima_asked = 0;
  // These two are the parts of the problem that searches write to, for the result to read. The
  // first is null without any of the three above, and the second where minima are not noted.
  std::shared_ptr<Findings> findings;
  std::shared_ptr<Minima> minima;

  // Whether the objective may be given this point.
  [[nodiscard]] bool admits(const double* point) const {
    for (std::size_t j = 0; j < axes.size(); ++j) {
      if (point[j] != admit(point[j], axes[j])) return false;
    }
    return all_hold(arrangements, point);
  }

  // The same for any number of whole points.
  [[nodiscard]] bool admits_all(const std::vector<double>& points) const {
    bool all = points.size() % axes.size() == 0;
    for (std::size_t at = 0; all && at < points.size(); at += axes.size())
      all = admits(&points[at]);
    return all;
  }

  // Whether an evaluation gives more than a value.
  [[nodiscard]] bool differentiable() const { return derivatives || loss; }
  // The most solutions in the result if there are several objectives.
  std::size_t front_size = 0;

  // The value is then the first, and the others are the components that have a direction.
  [[nodiscard]] bool several_objectives() const {
    return std::any_of(constraints.begin(), constraints.end(),
                       [](const Limits& limits) { return limits.direction != 0; });
  }

  // Whether a component is a nonlinear equality that the driver solves each point for.
  [[nodiscard]] bool solves_for(std::size_t j) const {
    return traits[j].kept && !traits[j].linear() && constraints[j].low == constraints[j].high;
  }
  [[nodiscard]] bool solves_for_any() const {
    for (std::size_t j = 0; keeps_feasible && j < traits.size(); ++j) {
      if (solves_for(j)) return true;
    }
    return false;
  }
};

}  // namespace pyopso
