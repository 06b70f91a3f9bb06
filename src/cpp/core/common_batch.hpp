// A batch whose points every rank can make. The ranks split its evaluation and pool the scores.
#pragma once

#include <algorithm>
#include <vector>

#include "core/strategy.hpp"

namespace pyopso {

// This rank's part of rows that are cut at `starts`.
inline Share share_of(const std::vector<std::size_t>& starts, int rank) {
  const auto r = static_cast<std::size_t>(rank);
  Share share{starts.back(), starts[r], starts[r + 1] - starts[r]};
  for (std::size_t k = 1; k < starts.size(); ++k) {
    share.largest = std::max(share.largest, starts[k] - starts[k - 1]);
  }
  return share;
}

class CommonBatch {
 public:
  explicit CommonBatch(const Workplace& workplace) : workplace_(workplace) {}

  void resize(std::size_t rows) {
    if (!starts_.empty() && rows == share_.total) return;
    starts_ = starts_of(apportion(rows, workplace_.rank_speeds, 0));
    share_ = share_of(starts_, workplace_.ranks.rank());
    if (workplace_.ranks.alone()) return;
    // A rank that ran out of memory in `pool` could not tell the others.
    const std::size_t components = workplace_.settings.problem.constraints.size();
    packed_.reserve(rows * (2 + components));
    values_.reserve(rows);
    violations_.reserve(rows);
    constraints_.reserve(rows * components);
  }
  [[nodiscard]] const Share& share() const { return share_; }

  // The outcomes of all rows, valid until the batch is opened again.
  Outcomes pool(const Batch& batch) {
    const Outcomes own = batch.outcomes();
    if (workplace_.ranks.alone()) return own;
    const std::size_t components = workplace_.settings.problem.constraints.size();
    const std::size_t width = 2 + components;
    packed_.resize(share_.total * width);
    for (std::size_t row = 0; row < share_.count; ++row) {
      double* to = &packed_[(share_.first + row) * width];
      to[0] = own.values[row];
      to[1] = own.violations[row];
      std::copy_n(own.constraints + row * components, components, to + 2);
    }
    workplace_.ranks.allgather(packed_.data(), starts_, width);
    values_.clear();
    violations_.clear();
    constraints_.clear();
    for (const double* row = packed_.data(); values_.size() < share_.total; row += width) {
      values_.push_back(row[0]);
      violations_.push_back(row[1]);
      constraints_.insert(constraints_.end(), row + 2, row + width);
    }
    return {values_.data(), violations_.data(), constraints_.data()};
  }

 private:
  Workplace workplace_;
  std::vector<std::size_t> starts_;
  Share share_;
  std::vector<double> packed_, values_, violations_, constraints_;
};

}  // namespace pyopso
