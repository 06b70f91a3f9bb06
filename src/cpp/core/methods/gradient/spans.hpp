// Where among the residuals each variable of a fit acts. A peak of a spectrum, a knot of a spline
// or a parameter of one data set acts on one stretch of them only.
#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "core/base/serializer.hpp"

namespace pyopso::search {

// The residuals from `begin` to before `end`.
struct Span {
  std::size_t begin = 0, end = 0;

  [[nodiscard]] std::size_t size() const { return end - begin; }
  [[nodiscard]] double middle() const { return 0.5 * static_cast<double>(begin + end); }
  [[nodiscard]] bool overlaps(const Span& other) const {
    return begin < other.end && other.begin < end;
  }
  [[nodiscard]] bool lies_in(std::size_t count) const { return begin <= end && end <= count; }
  [[nodiscard]] Span widened(std::size_t by, std::size_t count) const {
    return {begin - std::min(by, begin), std::min(end + by, count)};
  }
  void serialize(Serializer& serializer) { serializer(begin, end); }
};

// The span that leaves out this share of a column's squared length on each side. That of a column
// of zeros is empty.
Span span_of(const double* column, std::size_t count, double length, double share);

// Variables whose spans do not overlap, in the order of those, so that one evaluation can give the
// differences of all: Curtis, Powell and Reid, "On the estimation of sparse Jacobian matrices".
std::vector<std::vector<std::size_t>> disjoint_groups(const std::vector<Span>& spans);

}  // namespace pyopso::search
