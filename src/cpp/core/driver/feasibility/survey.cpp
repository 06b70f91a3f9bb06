#include "core/driver/feasibility/survey.hpp"

#include <algorithm>

#include "core/base/checksum.hpp"
#include "core/driver/feasibility/output_scales.hpp"
#include "core/numerics/draws.hpp"
#include "core/problem/linear/linear_constraints.hpp"

namespace pyopso {
namespace {

using numerics::SparseRows;
using numerics::Vector;

// A component that stays below this size is held to the default tolerance times its size.
constexpr double kSmallScale = 1e-3;
constexpr std::size_t kSurveyPoints = 8;
// A kept equality is tested for being linear, at a call for each variable, up to this many.
constexpr std::size_t kMostTestedVariables = 500;
constexpr double kLinearWithin = 1e-12;
// Local searches keep linear rows sparse from this many, in more than so many variables.
constexpr std::size_t kSparseRows = 10, kSparseVariables = 200;

// Some components as A x + offsets. A row that is not linear has a NaN offset.
struct Affine {
  SparseRows rows;
  Vector offsets;
};

class Survey {
 public:
  Survey(const SearchProblem& problem, Evaluator& evaluator)
      : axes_(problem.axes), arrangements_(problem.arrangements), evaluator_(evaluator) {}

  // The largest of each component's finite limits and, as far as it matters, of its sizes.
  Vector scales(const Constraint& constraint) {
    Vector scales;
    for (const Limits& limits : constraint.limits) {
      const auto size = [](double limit) { return std::isinf(limit) ? 0.0 : std::fabs(limit); };
      scales.push_back(std::max(size(limits.low), size(limits.high)));
    }
    if (constraint.linear()) {
      Vector far;
      for (const Axis& axis : axes_) far.push_back(std::max(-axis.start_low, axis.start_high));
      for (std::size_t i = 0; i < scales.size(); ++i) {
        scales[i] = std::max(scales[i], dot_of_sizes(constraint.rows[i], far.data()));
      }
    }
    for (std::size_t number = 0; constraint.function != nullptr && number < kSurveyPoints;
         ++number) {
      if (*std::min_element(scales.begin(), scales.end()) >= kSmallScale) break;
      const Vector values = at(constraint, sample(number));
      for (std::size_t i = 0; i < scales.size(); ++i) {
        if (std::isfinite(values[i])) scales[i] = std::max(scales[i], std::fabs(values[i]));
      }
    }
    return scales;
  }

  // Finds the equalities of a function that are linear. An inequality that only looked so would
  // hide a part of the feasible region.
  Affine linear_equalities(const Constraint& constraint) {
    const std::size_t count = constraint.limits.size();
    Affine affine{{}, Vector(count, kNaN)};
    std::vector<bool> linear(count);
    for (std::size_t i = 0; i < count; ++i) {
      linear[i] = constraint.limits[i].low == constraint.limits[i].high;
    }
    const auto any = [&] { return std::find(linear.begin(), linear.end(), true) != linear.end(); };
    if (axes_.size() > kMostTestedVariables || !arrangements_.empty() || !any()) return affine;
    test_on_a_line(constraint, linear);
    if (!any()) return affine;

    const Vector origin = sample(0);
    const Vector base = at(constraint, origin);
    affine.rows = slopes(constraint, origin, base).transposed(count);
    for (std::size_t number = 1; number < kSurveyPoints && any(); ++number) {
      const Vector x = sample(number);
      const Vector values = at(constraint, x);
      for (std::size_t i = 0; i < count; ++i) {
        const SparseRows::Row row = affine.rows[i];
        const double rise = dot(row, x.data()) - dot(row, origin.data());
        const double size = dot_of_sizes(row, x.data()) + std::fabs(base[i]);
        linear[i] = linear[i] && row.size() != 0 &&
                    std::fabs(values[i] - base[i] - rise) <= kLinearWithin * size;
      }
    }
    for (std::size_t i = 0; i < count; ++i) {
      if (linear[i]) affine.offsets[i] = base[i] - dot(affine.rows[i], origin.data());
    }
    return affine;
  }

 private:
  [[nodiscard]] Vector sample(std::size_t number) const {
    numerics::Draws draws(branch(step_key(0, Purpose::kStrata, number), kNobody));
    Vector x;
    for (const Axis& axis : axes_) x.push_back(settle(within_start(draws.unit(), axis), axis));
    decode_all(arrangements_, x.data());
    return x;
  }

  Vector at(const Constraint& constraint, const Vector& x) {
    return evaluator_.compute(constraint, x.data(), 1);
  }

  // Three calls rule out most functions.
  void test_on_a_line(const Constraint& constraint, std::vector<bool>& linear) {
    const Vector first = sample(0);
    Vector middle = sample(1);
    Vector last = middle;
    for (std::size_t k = 0; k < axes_.size(); ++k) {
      const double half = 0.5 * (last[k] - first[k]);
      middle[k] = first[k] + (axes_[k].integral ? std::trunc(half) : half);
      if (axes_[k].integral) last[k] = 2.0 * middle[k] - first[k];
    }
    const Vector a = at(constraint, first);
    const Vector b = at(constraint, middle);
    const Vector c = at(constraint, last);
    for (std::size_t i = 0; i < linear.size(); ++i) {
      const double size = std::fabs(a[i]) + std::fabs(c[i]);
      linear[i] = linear[i] && std::fabs(a[i] + c[i] - 2.0 * b[i]) <= 1e-9 * size;
    }
  }

  // A row for each variable, from a step to the far end of its start.
  SparseRows slopes(const Constraint& constraint, const Vector& origin, const Vector& base) {
    SparseRows columns;
    for (std::size_t k = 0; k < axes_.size(); ++k) {
      const Axis& axis = axes_[k];
      Vector x = origin;
      x[k] = settle(origin[k] < within_start(0.5, axis) ? axis.start_high : axis.start_low, axis);
      const Vector values = x[k] == origin[k] ? base : at(constraint, x);
      for (std::size_t i = 0; i < base.size(); ++i) {
        if (values[i] != base[i]) columns.add(i, (values[i] - base[i]) / (x[k] - origin[k]));
      }
      columns.end_row();
    }
    return columns;
  }

  const std::vector<Axis>& axes_;
  const std::vector<Arrangement>& arrangements_;
  Evaluator& evaluator_;
};

// Gives each linear component its row. Returns null if there is none.
std::shared_ptr<LinearConstraints> gather_linear(std::vector<Constraint>& constraints,
                                                 const Settings& settings, Survey& survey) {
  const SearchProblem& problem = settings.problem;
  const std::size_t dim = settings.dim();
  const bool repairs = settings.method->can(Ability::kOwnPolish);
  auto linear = std::make_shared<LinearConstraints>();
  SparseRows kept_rows;
  std::vector<Limits>& limits = linear->limits;
  std::vector<Limits> kept_limits;
  bool loose_equality = false;
  for (Constraint& constraint : constraints) {
    const bool tested = constraint.function != nullptr && constraint.kept();
    const Affine found = tested ? survey.linear_equalities(constraint) : Affine{};
    for (std::size_t i = 0; (tested || constraint.linear()) && i < constraint.limits.size(); ++i) {
      const double offset = tested ? found.offsets[i] : 0.0;
      if (std::isnan(offset)) continue;
      const SparseRows::Row row = (tested ? found.rows : constraint.rows)[i];
      constraint.traits[i].row = limits.size();
      linear->rows.add_row(row);
      limits.push_back({constraint.limits[i].low - offset, constraint.limits[i].high - offset});
      if (constraint.traits[i].kept) {
        kept_rows.add_row(row);
        kept_limits.push_back(limits.back());
      } else {
        loose_equality = loose_equality || limits.back().low == limits.back().high;
      }
    }
  }
  if (limits.empty()) return nullptr;
  linear->involved.resize(dim);
  linear->arrangements = problem.arrangements;
  for (std::size_t i = 0; i < limits.size(); ++i) {
    for (const auto& entry : linear->rows[i]) {
      linear->involved[entry.column] = true;
      linear->integer_equality = linear->integer_equality || (limits[i].low == limits[i].high &&
                                                              problem.axes[entry.column].integral);
    }
  }
  linear->sparse = !problem.loss && dim > kSparseVariables && limits.size() >= kSparseRows;
  if (!kept_limits.empty())
    linear->kept.emplace(kept_rows, kept_limits, problem.axes, true, !repairs);
  if (repairs && loose_equality) linear->all.emplace(linear->rows, limits, problem.axes, false);
  return linear;
}

}  // namespace

double weight_of_scale(double scale) {
  return scale > 0.0 && scale < kSmallScale ? 1.0 / std::max(scale, 1e-290) : 1.0;
}

void apply_weights(std::vector<Constraint>& constraints, const std::vector<double>& weights,
                   SearchProblem& problem) {
  std::size_t at = 0;
  problem.weighted = false;
  for (Constraint& constraint : constraints) {
    constraint.traits.resize(constraint.limits.size());
    for (ComponentTraits& traits : constraint.traits) {
      Serializer::require(at < weights.size() && weights[at] < kInfinity &&
                              (weights[at] >= 1.0 || weights[at] == kUnseenWeight),
                          "weight of a constraint");
      traits.weight = std::max(weights[at++], 1.0);
      problem.weighted = problem.weighted || traits.weight != 1.0;
    }
  }
  Serializer::require(at == weights.size(), "weight of a constraint");
}

void survey_constraints(Request& request, Setup& setup, Components& components,
                        Evaluator& evaluator) {
  SearchProblem& problem = setup.settings.problem;
  std::vector<double>& weights = setup.identity.constraint_weights;
  // A run from before there were weights goes on as it began.
  if (request.constraints.empty() || (request.saved && weights.empty())) return;
  Survey survey(problem, evaluator);
  if (!request.saved) {
    weights.clear();
    for (const Constraint& constraint : request.constraints) {
      if (request.options.has(Option::kConstraintTol)) {
        weights.insert(weights.end(), constraint.limits.size(), 1.0);
        continue;
      }
      const Vector scales = survey.scales(constraint);
      for (std::size_t i = 0; i < scales.size(); ++i) {
        weights.push_back(OutputScales::applies(constraint, i) ? kUnseenWeight
                                                               : weight_of_scale(scales[i]));
      }
    }
  }
  apply_weights(request.constraints, weights, problem);
  for (const Constraint& constraint : request.constraints) {
    problem.keeps_feasible = problem.keeps_feasible || constraint.kept();
  }
  problem.linear = gather_linear(request.constraints, setup.settings, survey);
  components.lay_out();
}

std::uint64_t digest_constraints(const Request& request, bool as_dense) {
  const std::size_t dim = request.bounds.dim();
  Vector numbers;
  std::vector<std::string> names;
  for (const Constraint& constraint : request.constraints) {
    for (const Limits& limits : constraint.limits)
      numbers.insert(numbers.end(), {limits.low, limits.high});
    for (std::size_t i = 0; i < constraint.rows.size(); ++i) {
      const std::size_t first = numbers.size();
      if (as_dense) {
        numbers.resize(first + dim, 0.0);
        for (const auto& [k, a] : constraint.rows[i]) numbers[first + k] = a;
        for (std::size_t k = 0; k < dim && !constraint.signs.empty(); ++k) {
          if (constraint.signs[i * dim + k]) numbers[first + k] = -std::fabs(numbers[first + k]);
        }
        continue;
      }
      for (const auto& [k, a] : constraint.rows[i])
        numbers.insert(numbers.end(), {static_cast<double>(k), a});
      numbers.push_back(-1.0);
    }
    for (std::size_t i = 0, count = constraint.kept() ? constraint.traits.size() : 0; i < count;
         ++i) {
      numbers.push_back(constraint.traits[i].kept ? 1.0 : 0.0);
    }
    if (!constraint.name.empty()) names.push_back(constraint.name);
    if (constraint.limits[0].direction != 0) numbers.push_back(constraint.limits[0].direction);
  }
  return names.empty() ? digest_of(numbers) : digest_of(numbers, names);
}

}  // namespace pyopso
