// The linear algebra of regression with a Gaussian process of mean zero, as in Rasmussen and
// Williams, "Gaussian processes for machine learning", algorithm 2.1. The caller has the kernel. It
// holds the factor of the covariance K = LL', to which points are added at the cost of a solve.
#pragma once

#include <algorithm>

#include "core/numerics/panel.hpp"

namespace pyopso::numerics {

class GaussianProcess {
 public:
  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] const Kernels& fast() const { return *fast_; }
  // Adds points until there are `size`. `covariances(first, count)` gives a column for each of
  // `count` new points, with a row for each point up to the last of them. A point that the earlier
  // ones explain to within rounding, or that is not finite, counts for little or nothing. The bits
  // do not depend on how many points are added at a time.
  template <class Covariances>
  void grow(std::size_t size, Covariances covariances) {
    while (size_ < size) {
      const std::size_t count = std::min(kPanelWidth, size - size_);
      append(covariances(size_, count));
    }
  }
  // Keeps only the first points.
  void truncate(std::size_t size);

  // Inverse(L) y over the first y.size() points. Its square is y' inverse(K) y.
  [[nodiscard]] Vector whiten(Vector y) const;
  // Inverse(K) y, from the whitened y. The mean at a point is its covariances times these.
  [[nodiscard]] Vector coefficients(Vector whitened) const;
  // The standard deviations at points with these prior variances and covariances with all others.
  [[nodiscard]] Strip deviations(Strip priors, Panel covariances) const;
  // Inverse(K) over the first `count` points. Panel p holds the columns from 16 p on, and the rows
  // from there to the last.
  [[nodiscard]] std::vector<Panel> precision(std::size_t count) const;

 private:
  [[nodiscard]] const double* row(std::size_t j) const { return &lower_[j * (j + 1) / 2]; }
  void append(Panel covariances);
  // Solves for the panel's rows, which stand for the points from `first` to `last`.
  void substitute(Panel& panel, std::size_t first, std::size_t last) const;

  const Kernels* fast_ = &kernels();
  std::size_t size_ = 0;
  // Only the entries up to the diagonal, row by row.
  Vector lower_;
};

}  // namespace pyopso::numerics
