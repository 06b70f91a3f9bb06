// A batch whose points every rank can make. The ranks split its evaluation and pool the results.
#pragma once

#include <algorithm>
#include <vector>

#include "core/parallel/ranks.hpp"
#include "core/problem/batch.hpp"

namespace pyopso {

class SharedBatch {
 public:
  // Each evaluation has `width` outputs. Keeps references to the first two.
  SharedBatch(Ranks& ranks, const std::vector<double>& rank_speeds, std::size_t width)
      : ranks_(ranks), rank_speeds_(rank_speeds), width_(width) {}

  void resize(std::size_t rows) {
    if (!starts_.empty() && rows == share_.total) return;
    starts_ = starts_of(apportion(rows, rank_speeds_, 0));
    share_ = share_of(starts_, ranks_.rank());
    if (ranks_.alone()) return;
    // A rank that ran out of memory in `pool` could not tell the others.
    packed_.reserve(rows * (2 + width_));
    values_.reserve(rows);
    violations_.reserve(rows);
    outputs_.reserve(rows * width_);
  }
  [[nodiscard]] const Share& share() const { return share_; }

  // The evaluations of all ranks, valid until the batch is opened again.
  Evaluations pool(const Batch& batch) {
    const Evaluations own = batch.evaluations();
    if (ranks_.alone()) return own;
    width_ = own.width;
    const std::size_t stride = 2 + width_;
    packed_.resize(share_.total * stride);
    for (std::size_t row = 0; row < share_.count; ++row) {
      const Evaluation evaluation = own[row];
      double* to = &packed_[(share_.first + row) * stride];
      to[0] = evaluation.score.value;
      to[1] = evaluation.score.violation;
      std::copy_n(evaluation.outputs, width_, to + 2);
    }
    ranks_.allgather(packed_.data(), starts_, stride);
    values_.clear();
    violations_.clear();
    outputs_.clear();
    for (const double* row = packed_.data(); values_.size() < share_.total; row += stride) {
      values_.push_back(row[0]);
      violations_.push_back(row[1]);
      outputs_.insert(outputs_.end(), row + 2, row + stride);
    }
    return {own.first_id - share_.first, width_, values_.data(), violations_.data(),
            outputs_.data()};
  }

  // Adds all ranks' local data to those.
  void pool_local_data(const Batch& batch, Evaluations& pooled) {
    if (ranks_.alone()) return;
    locals_.clear();
    for (std::size_t rank = 0; rank < ranks_.size(); ++rank) {
      if (starts_[rank] == starts_[rank + 1]) continue;
      std::vector<LocalData> part;
      const LocalData* own = batch.evaluations().locals;
      if (static_cast<int>(rank) == ranks_.rank()) part.assign(own, own + share_.count);
      ranks_.share(static_cast<int>(rank), part);
      std::move(part.begin(), part.end(), std::back_inserter(locals_));
    }
    pooled.locals = locals_.data();
  }

  // Gives those the points as they were repaired, if they were.
  void pool_points(const Batch& batch, std::size_t dim, Evaluations& pooled) {
    pooled.points = batch.repaired();
    if (ranks_.alone()) return;
    points_.resize(share_.total * dim);
    std::copy_n(batch.repaired(), share_.count * dim, points_.data() + share_.first * dim);
    ranks_.allgather(points_.data(), starts_, dim);
    pooled.points = points_.data();
  }

 private:
  Ranks& ranks_;
  const std::vector<double>& rank_speeds_;
  std::size_t width_;
  std::vector<std::size_t> starts_;
  Share share_;
  std::vector<double> packed_, values_, violations_, outputs_, points_;
  std::vector<LocalData> locals_;
};

}  // namespace pyopso
