// The evaluator's work for local searches that need more than values.
#include "core/driver/evaluating/evaluator.hpp"
#include "core/methods/gradient/residual_differences.hpp"
#include "core/problem/linear/linear_constraints.hpp"

namespace pyopso {

void Evaluator::require_residual_count(std::size_t count) {
  if (count == 0) refuse(Subject{"fun"}, "fun returned no residuals");
  if (count > kMaxJacobian / dim_) {
    refuse(Subject{"fun"}, "a fit's Jacobian may have ", kMaxJacobian, " numbers, but there are ",
           count, " residuals and ", dim_, " variables");
  }
  if (residual_count_ == 0) residual_count_ = problem_.findings->fit.residuals.size();
  if (residual_count_ != 0 && count != residual_count_) {
    refuse(Subject{"fun"}, "fun returned ", count, " residuals after ", residual_count_);
  }
  residual_count_ = count;
}

void Evaluator::take_local(const double* residuals, const double* jacobian, std::size_t row,
                           Batch& batch) const {
  LocalData& local = batch.local(row);
  if (residuals != nullptr &&
      (batch.need(row) != Need::kValue || residual_count_ <= kFewResiduals)) {
    local.residuals.assign(residuals, residuals + residual_count_);
  }
  if (jacobian == nullptr || batch.need(row) != Need::kDerivatives) return;
  local.jacobian.assign(jacobian, jacobian + (problem_.loss ? residual_count_ : 1) * dim_);
  for (double& slope : local.jacobian) slope *= sign_;
  // The rows of the bounded outputs follow, and go among those that were computed.
  const double* told = jacobian + local.jacobian.size();
  const bool sparse = problem_.linear && problem_.linear->sparse;
  for (const std::size_t column : components_.told()) {
    const auto unstored =
        std::count_if(problem_.traits.begin(),
                      problem_.traits.begin() + static_cast<std::ptrdiff_t>(sparse ? column : 0),
                      [](const ComponentTraits& traits) { return traits.linear(); });
    const auto at =
        static_cast<std::ptrdiff_t>(column * dim_) - unstored * static_cast<std::ptrdiff_t>(dim_);
    local.constraint_jacobian.insert(local.constraint_jacobian.begin() + at, told, told + dim_);
    told += dim_;
  }
}

int Evaluator::call_differentiable(const Objective& objective, const double* x, std::size_t row,
                                   Batch& batch) const {
  std::vector<double> out(problem_.loss ? residual_count_ : 1, kNaN);
  std::vector<double> jacobian(batch.need(row) == Need::kDerivatives ? out.size() * dim_ : 0, kNaN);
  double* wanted = jacobian.empty() ? nullptr : jacobian.data();
  const int code = objective.differentiable(x, dim_, out.data(), wanted, objective.user);
  if (code != 0) return code;
  take_local(problem_.loss ? out.data() : nullptr, wanted, row, batch);
  batch.finish(row, problem_.loss ? problem_.loss->cost(out.data(), out.size()) : sign_ * out[0]);
  return 0;
}

// A constraint's calls are no evaluations, so one without a Jacobian is simply differenced here.
void Evaluator::difference(const Constraint& constraint, const double* x, double* jacobian) {
  const std::size_t width = constraint.limits.size();
  const std::size_t most = window_rows(dim_) / 2;
  std::vector<double> ends;
  for (std::size_t first = 0; first < dim_; first += most) {
    const std::size_t count = std::min(most, dim_ - first);
    ends.clear();
    for (std::size_t end = 0; end < 2 * count; ++end) {
      const std::size_t j = first + end / 2;
      const Axis& axis = problem_.axes[j];
      const double reach = axis.integral ? 0.0 : search::difference_step(axis, x[j], 6e-6);
      ends.insert(ends.end(), x, x + dim_);
      ends[end * dim_ + j] = clamp(end % 2 == 0 ? x[j] + reach : x[j] - reach, axis.low, axis.high);
    }
    compute(constraint, ends.data(), 2 * count);
    for (std::size_t k = 0; k < count; ++k) {
      const std::size_t j = first + k;
      const double span = ends[2 * k * dim_ + j] - ends[(2 * k + 1) * dim_ + j];
      for (std::size_t i = 0; i < width; ++i) {
        const double rise = results_[2 * k * width + i] - results_[(2 * k + 1) * width + i];
        jacobian[i * dim_ + j] = std::isfinite(rise / span) ? rise / span : 0.0;
      }
    }
  }
}

void Evaluator::differentiate_constraints(const double* x, std::size_t row, Batch& batch) {
  const bool sparse = problem_.linear && problem_.linear->sparse;
  std::vector<double> all;
  for (const Constraint& constraint : components_.constraints()) {
    if (constraint.told() || (sparse && constraint.linear())) continue;
    std::vector<double> own(constraint.limits.size() * dim_, constraint.linear() ? 0.0 : kNaN);
    double* jacobian = own.data();
    if (constraint.jacobian != nullptr) {
      const auto call = [&](std::size_t, std::size_t) {
        return constraint.jacobian(x, 1, dim_, jacobian, constraint.jacobian_user);
      };
      attempt("a constraint's Jacobian", 1, call,
              [&](std::size_t, const std::string&) { difference(constraint, x, jacobian); });
    } else if (constraint.linear()) {
      for (std::size_t i = 0; i < constraint.rows.size(); ++i) {
        add_scaled(jacobian + i * dim_, 1.0, constraint.rows[i]);
      }
    } else {
      difference(constraint, x, jacobian);
    }
    for (std::size_t i = 0; i < constraint.limits.size(); ++i) {
      if (sparse && constraint.traits[i].linear()) continue;
      all.insert(all.end(), jacobian + i * dim_, jacobian + (i + 1) * dim_);
    }
  }
  batch.local(row).constraint_jacobian = std::move(all);
}

}  // namespace pyopso
