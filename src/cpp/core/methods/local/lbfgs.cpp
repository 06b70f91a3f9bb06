// Projected BFGS within the bounds.
#include <algorithm>
#include <cmath>

#include "core/methods/local/inverse_hessian.hpp"
#include "core/methods/local/local_model.hpp"

namespace pyopso::search {
namespace {

class Lbfgs final : public LocalModel {
 public:
  Lbfgs(const SearchProblem& problem, const Subspace& subspace, bool bold)
      : subspace_(subspace),
        dim_(subspace.size()),
        tolerance_(problem.constraint_tol),
        inverse_(dim_, bold) {}

  bool find_direction(const Iterate& iterate, const Vector& step, Path& path) override {
    Vector& z = path.direction;
    z = iterate.jacobian;
    std::vector<std::size_t> blocked;
    for (std::size_t k = 0; k < dim_; ++k) {
      const double x = iterate.x[subspace_.places[k]];
      if ((x <= subspace_.axes[k].low && z[k] > 0.0) ||
          (x >= subspace_.axes[k].high && z[k] < 0.0)) {
        blocked.push_back(k);
        z[k] = 0.0;
      }
    }
    const double steepness = norm(z);
    if (!(steepness > 0.0 && steepness < kInfinity)) return false;
    Vector change = iterate.jacobian;
    add_scaled(change.data(), -1.0, gradient_.data(), dim_);
    if (!step.empty()) inverse_.learn(step, change);
    gradient_ = iterate.jacobian;
    if (inverse_.empty()) inverse_.reset(first_step(dim_) / steepness);
    inverse_.apply(z);
    for (double& component : z) component = -component;
    for (const std::size_t k : blocked) z[k] = 0.0;
    return true;
  }

  [[nodiscard]] double gain(const Iterate& iterate, const Vector& outputs,
                            double violation) const override {
    // Violations that the caller tells have no slopes to follow, so they act as a wall.
    if (violation > std::max(tolerance_, iterate.violation)) return 0.0;
    return iterate.outputs[0] - outputs[0];
  }

  void serialize(Serializer& serializer) override {
    serializer(gradient_, inverse_);
    Serializer::require(gradient_.size() == dim_, "gradient");
  }

 private:
  const Subspace& subspace_;
  std::size_t dim_;
  double tolerance_;
  Vector gradient_ = Vector(dim_, 0.0);
  InverseHessian inverse_;
};

}  // namespace

std::unique_ptr<LocalModel> make_lbfgs(const SearchProblem& problem, const Subspace& subspace,
                                       bool bold) {
  return std::make_unique<Lbfgs>(problem, subspace, bold);
}

}  // namespace pyopso::search
