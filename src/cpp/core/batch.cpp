#include "core/batch.hpp"

#include <algorithm>

namespace pyopso {

void Batch::open(const Share& share, std::size_t components) {
  share_ = share;
  components_ = components;
  values_.assign(share.count, 0.0);
  violations_.assign(share.count, 0.0);
  constraints_.assign(share.count * components, 0.0);
  progress_.assign(share.count, kWaiting);
  violated_ = false;
}

void Batch::queue(std::uint64_t allowance, std::size_t window, bool alone) {
  const std::size_t allowed = allowance > share_.first
                                  ? std::min<std::uint64_t>(allowance - share_.first, share_.count)
                                  : 0;
  queue_.resize(allowed);
  std::size_t queued = 0;
  for (std::size_t row = 0; row < allowed; ++row) {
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

double* Batch::adopt() {
  std::fill(progress_.begin(), progress_.end(), kCounted);
  return values_.data();
}

Tally Batch::harvest(double tolerance, std::uint64_t& evaluations) {
  Tally tally;
  for (std::size_t row = 0; row < share_.count; ++row) {
    if (progress_[row] != kDone) continue;
    progress_[row] = kCounted;
    ++evaluations;
    const Score score{values_[row], violations_[row]};
    if (!violated_ && score.value >= tally.best.score.value) continue;
    tally.failures += std::isnan(score.value) ? 1 : 0;
    if (tally.best.id == kNobody || better(score, tally.best.score, tolerance)) {
      tally.best = {score, row};
    }
  }
  return tally;
}

void Batch::archive(Shards& shards) {
  std::vector<double> finished(share_.count);
  for (std::size_t row = 0; row < share_.count; ++row) finished[row] = done(row) ? 1.0 : 0.0;
  for (std::vector<double>* list : {&finished, &values_, &violations_}) {
    shards(list->data(), share_.first, share_.count, share_.total);
  }
  shards(constraints_.data(), share_.first * components_, constraints_.size(),
         share_.total * components_);
  for (std::size_t row = 0; row < share_.count; ++row) {
    Archive::require(violations_[row] >= 0.0, "violation");
    progress_[row] = finished[row] != 0.0 ? kCounted : kWaiting;
    violated_ = violated_ || violations_[row] > 0.0;
  }
}

}  // namespace pyopso
