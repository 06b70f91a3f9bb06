#include "core/problem/batch.hpp"

#include <algorithm>

namespace pyopso {

void Batch::open(const Share& share, std::uint64_t first_id, std::size_t width) {
  share_ = share;
  first_id_ = first_id;
  width_ = width;
  values_.assign(share.count, 0.0);
  violations_.assign(share.count, 0.0);
  outputs_.assign(share.count * width, 0.0);
  states_.assign(share.count, kWaiting);
  repaired_.clear();
  annotations_.clear();
  needs_.clear();
  locals_.clear();
  handouts_.clear();
  violated_ = false;
}

void Batch::grow(std::size_t rows, bool with_local_data) {
  share_ = {rows, 0, rows, rows};
  values_.resize(rows);
  violations_.resize(rows);
  outputs_.resize(rows * width_);
  states_.resize(rows, kWaiting);
  if (annotated()) annotate();
  if (with_local_data) needs_.resize(rows, Need::kValue);
  if (with_local_data) locals_.resize(rows);
  if (!handouts_.empty()) handouts_.resize(rows, kNeverSuggested);
}

std::size_t Batch::allowed(std::uint64_t allowance) const {
  if (allowance <= share_.first) return 0;
  return std::min<std::uint64_t>(allowance - share_.first, share_.count);
}

void Batch::queue(std::vector<std::uint32_t> rows, std::size_t window) {
  queue_ = std::move(rows);
  cursor_ = 0;
  window_ = window;
  windows_left_ = queue_.size() <= window ? 0 : (queue_.size() - 1) / window;
}

void Batch::queue(std::uint64_t allowance, std::size_t window, bool alone) {
  const std::size_t rows = allowed(allowance);
  queue_.resize(rows);
  std::size_t queued = 0;
  for (std::size_t row = 0; row < rows; ++row) {
    queue_[queued] = static_cast<std::uint32_t>(row);
    queued += done(row) ? 0 : 1;
  }
  queue_.resize(queued);
  cursor_ = 0;
  window_ = window;
  const std::size_t longest = alone ? queued : std::min<std::uint64_t>(share_.largest, allowance);
  windows_left_ = longest <= window ? 0 : (longest - 1) / window;
}

Rows Batch::window() const {
  return {queue_.data() + cursor_, std::min(window_, queue_.size() - cursor_)};
}

bool Batch::next_window() {
  cursor_ += window().count;
  if (windows_left_ == 0) return false;
  --windows_left_;
  return true;
}

void Batch::violate(std::size_t row, double violation) {
  if (violation <= violations_[row]) return;
  violations_[row] = violation > 0.0 ? violation : kInfinity;
  violated_ = true;
}

void Batch::widen(std::size_t width, std::size_t kept) {
  std::vector<double> wider(share_.count * width, kNaN);
  for (std::size_t row = 0; row < share_.count; ++row) {
    std::copy_n(outputs_.data() + row * width_, kept, wider.data() + row * width);
  }
  outputs_ = std::move(wider);
  width_ = width;
}

void Batch::clear(std::size_t row) {
  states_[row] = kWaiting;
  violations_[row] = 0.0;
  if (annotated()) annotations_[row] = {};
  if (!locals_.empty()) locals_[row] = {};
  if (!handouts_.empty()) handouts_[row] = kNeverSuggested;
}

void Batch::suggest(std::size_t row) {
  handouts_.resize(share_.count, kNeverSuggested);
  handouts_[row] = kOutstanding;
}

double* Batch::adopt() {
  std::fill(states_.begin(), states_.end(), kCounted);
  return values_.data();
}

BestOf Batch::harvest(double tolerance, std::uint64_t& evaluations, std::uint32_t& derivatives) {
  BestOf found;
  for (std::size_t row = 0; row < share_.count; ++row) {
    if (states_[row] != kDone) continue;
    states_[row] = kCounted;
    ++evaluations;
    derivatives += differentiated(row) ? 1 : 0;
    const Score score{values_[row], violations_[row]};
    // An output that is NaN makes a violation.
    if (!violated_ && score.value >= found.best.score.value) continue;
    found.failures += this->evaluations()[row].status == EvaluationStatus::kFailed ? 1 : 0;
    if (found.best.id == kNobody || better(score, found.best.score, tolerance)) {
      found.best = {score, row};
    }
  }
  return found;
}

// Each rank saves those of its own rows, and loads whichever are now its own.
template <class Item>
void Batch::serialize_rows(Shards& shards, std::string_view name, std::vector<Item>& items) {
  Bytes bytes;
  Serializer out(bytes);
  for (std::size_t row = 0; row < items.size(); ++row) {
    std::size_t place = share_.first + row;
    if (!done(row)) continue;
    out(place, items[row]);
    out.align();
  }
  shards.pooled(name, bytes);
  for (Serializer in(bytes.data(), shards.loading() ? bytes.size() : 0); in.left() > 0;
       in.align()) {
    std::size_t place = 0;
    Item item;
    in(place, item);
    if (place - share_.first >= share_.count) continue;
    items.resize(share_.count);
    items[place - share_.first] = std::move(item);
  }
}

void Batch::serialize(Serializer& serializer, Shards& shards) {
  serializer.optional_section("suggested", !handouts_.empty(), [&] {
    serializer(handouts_);
    // Ranks take no part in suggest and observe, and evaluate those rows as any others.
    if (handouts_.size() != share_.count) handouts_.clear();
  });
  std::vector<double> finished(share_.count);
  for (std::size_t row = 0; row < share_.count; ++row)
    finished[row] = reused(row) ? 2.0 : done(row) ? 1.0 : 0.0;
  const auto column = [&](std::string_view name, std::vector<double>& numbers, std::size_t width) {
    shards(name, numbers.data(), share_.first * width, numbers.size(), share_.total * width);
  };
  column("done", finished, 1);
  column("value", values_, 1);
  column("violation", violations_, 1);
  column("outputs", outputs_, width_);
  for (std::size_t row = 0; row < share_.count; ++row) {
    Serializer::require(violations_[row] >= 0.0, "violation");
    states_[row] = finished[row] == 2.0 ? kReused : finished[row] != 0.0 ? kCounted : kWaiting;
    violated_ = violated_ || violations_[row] > 0.0;
  }
  serialize_rows(shards, "annotations", annotations_);
  serialize_rows(shards, "local_data", locals_);
}

}  // namespace pyopso
