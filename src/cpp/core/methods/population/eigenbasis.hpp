// The principal axes of the swarm's better half. Drawing the random factors along them, instead of
// along the variables, lets a swarm follow a valley that lies askew.
#pragma once

#include <cstddef>
#include <cstdint>

#include "core/base/serializer.hpp"
#include "core/numerics/vector.hpp"

namespace pyopso::search {

using namespace numerics;

class Eigenbasis {
 public:
  // Beyond this many variables no basis is kept: it costs dim^2 for each move, and more samples to
  // learn than a run has.
  static constexpr std::size_t kMostVariables = 100;

  explicit Eigenbasis(std::size_t dim);

  [[nodiscard]] bool kept() const { return dim_ != 0; }
  // Blends in the shape of some centred points, given row by row.
  void learn(const Vector& points, std::uint64_t iteration);
  [[nodiscard]] const double* direction(std::size_t k) const { return &directions_[k * dim_]; }
  void serialize(Serializer& serializer);

 private:
  std::size_t dim_;
  Vector covariance_;
  Vector directions_;
};

}  // namespace pyopso::search
