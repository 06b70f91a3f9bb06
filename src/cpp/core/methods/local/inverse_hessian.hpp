// The inverse Hessian of BFGS in the two-loop form of Nocedal, "Updating quasi-Newton matrices with
// limited storage". With few variables the memory is long enough to act as the full method.
#pragma once

#include <algorithm>
#include <cmath>

#include "core/methods/subspace.hpp"

namespace pyopso::search {

class InverseHessian {
 public:
  // It is `bold` for a caller that tries several step lengths at once.
  InverseHessian(std::size_t dim, bool bold) : dim_(dim), bold_(bold) {}

  [[nodiscard]] bool empty() const { return pairs_.empty(); }
  // Forgets all, and becomes this times the identity.
  void reset(double scale) {
    pairs_.clear();
    scale_ = scale;
  }

  void learn(const Vector& step, const Vector& gradient_change) {
    Pair pair{step, Vector(dim_, 0.0)};
    for (std::size_t k = 0; k < dim_; ++k) {
      // A variable held at its bound says nothing of the curvature among the others.
      if (step[k] != 0.0) pair.change[k] = gradient_change[k];
    }
    const double product = dot(pair.step, pair.change);
    const double change = norm(pair.change);
    if (!(product > 1e-12 * norm(step) * change && product < kInfinity)) return;
    // BFGS soon corrects an inverse that is too large, and only slowly one that is too small. So
    // unexplored directions are taken to be as flat as the flattest one seen. That often
    // overshoots, which a single step length cannot afford.
    scale_ = bold_ ? std::max(scale_, dot(step, step) / product) : product / change / change;
    const double root = std::sqrt(product);
    for (std::size_t k = 0; k < dim_; ++k) {
      pair.step[k] /= root;
      pair.change[k] /= root;
    }
    const std::size_t memory = std::clamp<std::size_t>((std::size_t{1} << 18) / dim_, 8, kMemory);
    if (pairs_.size() >= memory) pairs_.erase(pairs_.begin());
    pairs_.push_back(std::move(pair));
  }

  void apply(Vector& z) const {
    Vector weights(pairs_.size());
    for (std::size_t i = pairs_.size(); i-- > 0;) {
      weights[i] = dot(pairs_[i].step, z);
      add_scaled(z.data(), -weights[i], pairs_[i].change.data(), dim_);
    }
    for (double& component : z) component *= scale_;
    for (std::size_t i = 0; i < pairs_.size(); ++i) {
      add_scaled(z.data(), weights[i] - dot(pairs_[i].change, z), pairs_[i].step.data(), dim_);
    }
  }

  void serialize(Serializer& serializer) {
    serializer(scale_, pairs_);
    for (const Pair& pair : pairs_) {
      Serializer::require(pair.step.size() == dim_ && pair.change.size() == dim_, "curvature");
    }
  }

 private:
  static constexpr std::size_t kMemory = 200;

  // A step and the change of gradient over it, scaled so that their product is 1.
  struct Pair {
    Vector step, change;
    void serialize(Serializer& serializer) { serializer(step, change); }
  };

  std::size_t dim_;
  bool bold_;
  // Before any pair it is this times the identity.
  double scale_ = 0.0;
  std::vector<Pair> pairs_;
};

}  // namespace pyopso::search
