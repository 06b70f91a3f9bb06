#include "core/problem/arrangement.hpp"

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <functional>

namespace pyopso {

bool Arrangement::holds(const double* point) const {
  const double* x = point + first;
  if (kind == kSubset) return std::adjacent_find(x, x + count, std::greater_equal<>()) == x + count;
  std::vector<unsigned char> seen(count);
  unsigned char* marks = seen.data();
  const double least = low, end = low + static_cast<double>(count);
  for (const double* last = x + count; x != last; ++x) {
    if (!(*x >= least && *x < end)) return false;
    const auto item = static_cast<std::int64_t>(*x - least);
    if (least + static_cast<double>(item) != *x) return false;
    marks[item] = 1;
  }
  return std::memchr(marks, 0, count) == nullptr;
}

void Arrangement::decode(double* point) const {
  double* x = point + first;
  if (kind == kSubset) {
    std::sort(x, x + count);
    for (std::size_t k = 1; k < count; ++k) x[k] = std::max(x[k], x[k - 1] + 1.0);
    for (std::size_t k = 0; k < count; ++k)
      x[k] = std::min(x[k], low + items - static_cast<double>(count - k));
    return;
  }
  if (holds(point)) return;
  // Each variable gets the rank of its key, and the earlier of two equal keys the lower.
  std::vector<std::size_t> below(count + 1);
  for (std::size_t k = 0; k < count; ++k) ++below[static_cast<std::size_t>(x[k] - low) + 1];
  for (std::size_t k = 1; k < count; ++k) below[k] += below[k - 1];
  for (std::size_t k = 0; k < count; ++k)
    x[k] = low + static_cast<double>(below[static_cast<std::size_t>(x[k] - low)]++);
}

bool all_hold(const std::vector<Arrangement>& arrangements, const double* point) {
  return std::all_of(arrangements.begin(), arrangements.end(),
                     [&](const Arrangement& one) { return one.holds(point); });
}

void decode_all(const std::vector<Arrangement>& arrangements, double* point) {
  for (const Arrangement& one : arrangements) one.decode(point);
}

}  // namespace pyopso
