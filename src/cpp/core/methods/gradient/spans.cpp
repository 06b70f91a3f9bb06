#include "core/methods/gradient/spans.hpp"

#include <numeric>

namespace pyopso::search {

Span span_of(const double* column, std::size_t count, double length, double share) {
  if (!(length > 1e-140 && length < 1e140)) return length == 0.0 ? Span{} : Span{0, count};
  const double left_out = share * length * length;
  Span span{0, count};
  for (double sum = 0.0; span.size() > 1; ++span.begin) {
    sum += column[span.begin] * column[span.begin];
    if (sum > left_out) break;
  }
  for (double sum = 0.0; span.size() > 1; --span.end) {
    sum += column[span.end - 1] * column[span.end - 1];
    if (sum > left_out) break;
  }
  return span;
}

std::vector<std::vector<std::size_t>> disjoint_groups(const std::vector<Span>& spans) {
  std::vector<std::size_t> order(spans.size());
  std::iota(order.begin(), order.end(), std::size_t{0});
  std::stable_sort(order.begin(), order.end(),
                   [&](std::size_t a, std::size_t b) { return spans[a].begin < spans[b].begin; });
  std::vector<std::vector<std::size_t>> groups;
  const auto ends_before = [&](const auto& a, const auto& b) {
    return spans[a.back()].end < spans[b.back()].end;
  };
  for (const std::size_t k : order) {
    // The group that has been free for longest leaves the widest gap.
    const auto group = std::min_element(groups.begin(), groups.end(), ends_before);
    const bool fits = group != groups.end() && spans[group->back()].end <= spans[k].begin;
    (fits ? *group : groups.emplace_back()).push_back(k);
  }
  return groups;
}

}  // namespace pyopso::search
