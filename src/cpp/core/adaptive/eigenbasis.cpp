#include "core/adaptive/eigenbasis.hpp"

#include <algorithm>
#include <cmath>

namespace pyopso::adaptive {
namespace {

constexpr double kLearning = 0.4;
constexpr double kFastestLearning = 0.2;

}  // namespace

Eigenbasis::Eigenbasis(std::size_t dim)
    : dim_(dim >= 2 && dim <= kMostVariables ? dim : 0),
      covariance_(scaled_identity(dim_, 1.0 / static_cast<double>(std::max<std::size_t>(dim, 1)))),
      directions_(scaled_identity(dim_, 1.0)) {}

// C <- (1 - c) C + c S / trace S, where S is the points' scatter matrix.
void Eigenbasis::learn(const Vector& points, std::uint64_t iteration) {
  const double trace = dot(points, points);
  if (trace > 1e-280 && trace < kInfinity) {
    const double rate = std::min(kFastestLearning, kLearning / static_cast<double>(dim_));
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
  if (iteration % std::max<std::size_t>(1, dim_ / 5) == 0) sweep();
}

// One sweep of Jacobi rotations from the last basis. The covariance changes slowly, so that is
// enough to follow its eigenvectors.
void Eigenbasis::sweep() {
  Vector images(dim_ * dim_);
  Vector variances(dim_);
  for (std::size_t p = 0; p < dim_; ++p) {
    for (std::size_t k = 0; k < dim_; ++k) {
      images[p * dim_ + k] = dot(&covariance_[k * dim_], direction(p), dim_);
    }
    variances[p] = dot(direction(p), &images[p * dim_], dim_);
  }
  for (std::size_t p = 0; p < dim_; ++p) {
    for (std::size_t q = p + 1; q < dim_; ++q) {
      const double coupling = dot(direction(p), &images[q * dim_], dim_);
      if (!(coupling * coupling > 1e-4 * std::fabs(variances[p] * variances[q]))) continue;
      const double cotangent = (variances[p] - variances[q]) / (2.0 * coupling);
      const double tangent = (cotangent < 0.0 ? -1.0 : 1.0) /
                             (std::fabs(cotangent) + std::sqrt(1.0 + cotangent * cotangent));
      const double c = 1.0 / std::sqrt(1.0 + tangent * tangent);
      rotate(&directions_[p * dim_], &directions_[q * dim_], c, c * tangent, dim_);
      rotate(&images[p * dim_], &images[q * dim_], c, c * tangent, dim_);
      variances[p] += tangent * coupling;
      variances[q] -= tangent * coupling;
    }
  }
}

void Eigenbasis::archive(Archive& archive) {
  archive(covariance_, directions_);
  Archive::require(covariance_.size() == dim_ * dim_ && directions_.size() == dim_ * dim_, "basis");
}

}  // namespace pyopso::adaptive
