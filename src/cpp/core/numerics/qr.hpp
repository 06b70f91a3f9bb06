// The factorisation AP = QR by Householder reflections with column pivoting, as in Businger and
// Golub, "Linear least squares solutions by Householder transformations".
#pragma once

#include "core/numerics/kernels.hpp"
#include "core/numerics/vector.hpp"

namespace pyopso::numerics {

class Qr {
 public:
  // Takes A column by column, so that a tall matrix is read in order. It must be finite.
  Qr(Vector by_columns, std::size_t rows, std::size_t columns);

  // The column of A that stands at each place of AP. R's diagonal never grows in size.
  [[nodiscard]] const std::vector<std::size_t>& order() const { return order_; }
  // The min(rows, columns) rows of R.
  [[nodiscard]] Vector triangle() const;
  // How many of R's diagonal entries are larger than `tolerance` times the first.
  [[nodiscard]] std::size_t rank(double tolerance) const;
  // Q'b.
  [[nodiscard]] Vector project(Vector b) const;
  // An x that minimises |Ax - b|. It is zero for the columns beyond that rank.
  [[nodiscard]] Vector solve(Vector b, double tolerance) const;

 private:
  // Of what is left of a column: as it is now, and as it was when last measured.
  struct Length {
    double now, measured;
  };

  [[nodiscard]] double* column(std::size_t k) { return &factors_[k * rows_]; }
  [[nodiscard]] const double* column(std::size_t k) const { return &factors_[k * rows_]; }
  [[nodiscard]] Length measured(std::size_t k, std::size_t from) const;
  void shorten(std::size_t k, std::size_t step, Length& length) const;
  void pivot(std::size_t step, std::vector<Length>& lengths);
  void reflect(std::size_t step, double* vector) const;

  const Kernels* fast_;
  std::size_t rows_, columns_;
  // R above the diagonal. From the diagonal down, each reflection's v, with H = I - vv' / v[0].
  Vector factors_;
  Vector diagonal_;
  std::vector<std::size_t> order_;
};

}  // namespace pyopso::numerics
