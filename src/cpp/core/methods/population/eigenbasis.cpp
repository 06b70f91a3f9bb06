#include "core/methods/population/eigenbasis.hpp"

#include <algorithm>
#include <cmath>

#include "core/methods/constants.hpp"
#include "core/numerics/eigen.hpp"

namespace pyopso::search {

Eigenbasis::Eigenbasis(std::size_t dim)
    : dim_(dim >= 2 && dim <= kMostVariables ? dim : 0),
      covariance_(scaled_identity(dim_, 1.0 / static_cast<double>(std::max<std::size_t>(dim, 1)))),
      directions_(scaled_identity(dim_, 1.0)) {}

// C <- (1 - c) C + c S / trace S, where S is the points' scatter matrix.
void Eigenbasis::learn(const Vector& points, std::uint64_t iteration) {
  const double trace = dot(points, points);
  if (trace > 1e-280 && trace < kInfinity) {
    const double rate = std::min(kFastestBasisLearning, kBasisLearning / static_cast<double>(dim_));
    const double weight = rate / trace;
    for (std::size_t j = 0; j < dim_; ++j) {
      double* row = &covariance_[j * dim_];
      for (std::size_t k = 0; k <= j; ++k) row[k] *= 1.0 - rate;
      for (std::size_t at = 0; at < points.size(); at += dim_) {
        add_scaled(row, weight * points[at + j], &points[at], j + 1);
      }
      for (std::size_t k = 0; k < j; ++k) covariance_[k * dim_ + j] = row[k];
    }
  }
  // The covariance changes slowly, so one sweep from the last basis is enough to follow it.
  if (iteration % std::max<std::size_t>(1, dim_ / 5) == 0) {
    jacobi_sweep(covariance_, dim_, 1e-4, directions_);
  }
}

void Eigenbasis::serialize(Serializer& serializer) {
  serializer(covariance_, directions_);
  if (covariance_.empty()) dim_ = 0;
  Serializer::require(covariance_.size() == dim_ * dim_ && directions_.size() == dim_ * dim_,
                      "basis");
}

}  // namespace pyopso::search
