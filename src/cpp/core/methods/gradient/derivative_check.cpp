#include "core/methods/gradient/derivative_check.hpp"

#include <cmath>

#include "core/methods/gradient/left_out.hpp"
#include "core/methods/gradient/residual_differences.hpp"
#include "core/methods/local/component_slopes.hpp"
#include "core/problem/linear/linear_constraints.hpp"

namespace pyopso::search {
namespace {

// How far rounding may move the difference of two numbers, which may have only single precision.
double rounding_of(double a, double b) {
  const auto single = [](double x) { return (to_bits(x) & 0x1fffffff) == 0; };
  return (single(a) && single(b) ? 3e-7 : 1e-13) * std::fabs(a);
}

}  // namespace

Need DerivativeCheck::need() const {
  return stage_ == kCentre ? Need::kDerivatives : problem_.loss ? Need::kResiduals : Need::kValue;
}

void DerivativeCheck::point(std::size_t row, double* out) const {
  std::copy(x_.begin(), x_.end(), out);
  Draws draws(step_key(problem_.seed, Purpose::kMultistart, kNobody));
  for (std::size_t k = row / 2; stage_ != kCentre && k < subspace_.size(); k += groups()) {
    const Axis& axis = subspace_.axes[k];
    double& x = out[subspace_.places[k]];
    const double share = (stage_ == kShortSteps ? 1e-6 : 1e-3) * (0.5 + draws.unit());
    const double least = stage_ == kShortSteps ? 0.0 : 0.01 * share * axis.range;
    const double reach = std::max(difference_step(axis, x, share), least);
    x = clamp(row % 2 == 0 ? x + reach : x - reach, axis.low, axis.high);
  }
  if (problem_.linear) problem_.linear->keep(out);
}

Vector DerivativeCheck::evaluated(const Evaluations& evaluations, std::size_t row) const {
  Vector x(x_.size());
  point(row, x.data());
  if (evaluations.points != nullptr)
    std::copy_n(evaluations.points + row * x.size(), x.size(), x.data());
  return x;
}

Vector DerivativeCheck::numbers_of(const Evaluations& evaluations, std::size_t row) const {
  const Evaluation evaluation = evaluations[row];
  if (evaluation.status == EvaluationStatus::kFailed || std::isinf(evaluation.score.value))
    return {};
  Vector numbers =
      problem_.loss ? evaluations.local(row).residuals : Vector{evaluation.score.value};
  for (const std::size_t output : sloped_outputs(problem_)) {
    if (output != 0) numbers.push_back(evaluation.outputs[output - 1]);
  }
  return numbers;
}

bool DerivativeCheck::differs(const Evaluations& evaluations, std::size_t group) {
  const Vector up = numbers_of(evaluations, 2 * group);
  const Vector down = numbers_of(evaluations, 2 * group + 1);
  if (up.size() != centre_.size() || down.size() != centre_.size()) return false;
  Vector span = evaluated(evaluations, 2 * group);
  add_scaled(span.data(), -1.0, evaluated(evaluations, 2 * group + 1).data(), span.size());
  // Numbers from `first` to `last` are judged together.
  const auto contradict = [&](std::size_t first, std::size_t last) {
    const bool may_lack = first != 0 || (!problem_.loss && !problem_.constraints.empty());
    if (may_lack && is_left_out(&derivatives_[first * x_.size()], x_.size())) return false;
    double error = 0.0;
    double allowed = 0.0;
    for (std::size_t i = first; i < last; ++i) {
      double expected = 0.0;
      // A repair may have moved variables outside the group.
      for (const std::size_t place : subspace_.places) {
        if (span[place] != 0.0) expected += derivatives_[i * x_.size() + place] * span[place];
      }
      error += std::fabs(up[i] - down[i] - expected);
      // Curvature, a kink and noise all show in the second difference.
      allowed +=
          2e-3 * std::fabs(up[i] - down[i]) + rounding_of(centre_[i], up[i]) +
          (stage_ == kShortSteps ? 0.0 : 2.0 * std::fabs(up[i] + down[i] - 2.0 * centre_[i]));
    }
    return !(error <= allowed);
  };
  const std::vector<std::size_t> outputs = sloped_outputs(problem_);
  const std::size_t own = centre_.size() + 1 - outputs.size();
  Findings& findings = *problem_.findings;
  findings.wrong_variable =
      groups() == subspace_.size() ? static_cast<std::int64_t>(subspace_.places[group]) : -1;
  findings.wrong_component = -1;
  if (contradict(0, own)) return true;
  for (std::size_t i = own; i < centre_.size(); ++i) {
    findings.wrong_component = static_cast<std::int64_t>(outputs[i - own + 1] - 1);
    if (contradict(i, i + 1)) return true;
  }
  return false;
}

void DerivativeCheck::accept(const Evaluations& evaluations) {
  Findings::Check& verdict = problem_.findings->check;
  if (stage_ == kCentre) {
    const LocalData& local = evaluations.local(0);
    centre_ = numbers_of(evaluations, 0);
    derivatives_ = local.jacobian;
    derivatives_.insert(derivatives_.end(), local.constraint_jacobian.begin(),
                        local.constraint_jacobian.end());
    const bool usable = !centre_.empty() && derivatives_.size() == centre_.size() * x_.size();
    stage_ = usable ? kShortSteps : kDone;
    if (!usable) verdict = Findings::kUnchecked;
    // The differences that a fit must then take give all its slopes.
    if (usable && problem_.loss && !rows_left_out(local, x_.size()).empty()) {
      verdict = Findings::kDiffers;
      problem_.findings->wrong_component = kLeftOut;
      stage_ = kDone;
    }
    return;
  }
  for (std::size_t group = 0; group < groups(); ++group) {
    if (stage_ == kShortSteps) {
      suspects_ |= differs(evaluations, group) ? std::uint64_t{1} << group : 0;
    } else if ((suspects_ >> group & 1) != 0 && differs(evaluations, group)) {
      verdict = Findings::kDiffers;
      break;
    }
  }
  stage_ = stage_ == kShortSteps && suspects_ != 0 ? kLongSteps : kDone;
  if (stage_ == kDone && verdict != Findings::kDiffers) verdict = Findings::kAgrees;
}

void DerivativeCheck::serialize(Serializer& serializer) {
  serializer(x_, stage_, centre_, derivatives_, suspects_);
  const bool sized = centre_.size() >= sloped_outputs(problem_).size() &&
                     derivatives_.size() == centre_.size() * x_.size();
  Serializer::require(
      groups() != 0 && subspace_.admits(x_) && stage_ < kDone && (stage_ == kCentre || sized),
      "check of the derivatives");
}

}  // namespace pyopso::search
