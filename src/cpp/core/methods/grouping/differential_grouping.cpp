#include "core/methods/grouping/differential_grouping.hpp"

#include <algorithm>
#include <cmath>

#include "rules/random.hpp"

namespace pyopso {
namespace {

constexpr std::uint64_t kAttempts = 20;

}  // namespace

DifferentialGrouping::DifferentialGrouping(const SearchProblem& problem, std::uint64_t budget)
    : problem_(problem), dim_(problem.axes.size()), budget_(budget), base_(dim_), moved_(dim_) {
  draw_ends();
  if (dim_ < 2 || 2 * dim_ + 2 > budget) stage_ = Stage::kDone;
}

// The paper takes the bounds and the middle of the box, where symmetry can hide an interaction.
// These ends are random, and a quarter to three quarters of the starting range apart.
void DifferentialGrouping::draw_ends() {
  const std::uint64_t key = branch(step_key(problem_.seed, Purpose::kScatter, kNobody), attempt_);
  for (std::size_t j = 0; j < dim_; ++j) {
    const double unit = high_unit<double>(branch(key, j));
    const double other = unit + 0.25 + 0.5 * low_unit<double>(branch(key, j));
    const Axis& axis = problem_.axes[j];
    base_[j] = within_start(unit, axis);
    moved_[j] = within_start(other < 1.0 ? other : other - 1.0, axis);
    if (attempt_ != 0 || problem_.x0.empty()) continue;
    // The first end is x0, so that it is evaluated first, and the other is the farther from it.
    const double start = problem_.x0[j];
    if (std::fabs(base_[j] - start) > std::fabs(moved_[j] - start)) moved_[j] = base_[j];
    base_[j] = start;
  }
}

// Rows come in pairs: without the set moved, then with. kAllPending ends with the set alone.
std::size_t DifferentialGrouping::propose() {
  if (stage_ == Stage::kEnds) return 2;
  if (stage_ == Stage::kSingles) return 2 * dim_;
  return 2 * ranges_.size() + (stage_ == Stage::kAllPending ? 1 : 0);
}

void DifferentialGrouping::point(std::size_t row, double* out) const {
  const bool second = row % 2 == 1;
  if (stage_ <= Stage::kSingles) {
    std::copy_n((second ? moved_ : base_).begin(), dim_, out);
    if (stage_ == Stage::kSingles) out[row / 2] = (second ? base_ : moved_)[row / 2];
    return;
  }
  std::copy(base_.begin(), base_.end(), out);
  const bool alone = row / 2 == ranges_.size();
  for (std::size_t k = 0; (second || alone) && k < set_.size(); ++k) out[set_[k]] = moved_[set_[k]];
  if (alone) return;
  for (std::size_t k = ranges_[row / 2].begin; k < ranges_[row / 2].end; ++k) {
    out[pending_[k]] = moved_[pending_[k]];
  }
}

// The threshold is twice the estimate of rounding errors in Sun, Omidvar, Kirley and Li, "Adaptive
// threshold parameter estimation with recursive differential grouping for problem decomposition".
// A value that is not finite shows no interaction.
bool DifferentialGrouping::interacts(double first_moved, double second_moved,
                                     double both_moved) const {
  const double sizes = std::fabs(base_value_) + std::fabs(first_moved) + std::fabs(second_moved) +
                       std::fabs(both_moved);
  const double rounding = 0x1p-52 * (root(static_cast<double>(dim_)) + 2.0) * sizes;
  return std::fabs((first_moved - base_value_) - (both_moved - second_moved)) > rounding;
}

void DifferentialGrouping::accept(const Evaluations& evaluations) {
  const double* values = evaluations.values;
  spent_ += propose();
  if (stage_ == Stage::kEnds) {
    base_value_ = values[0];
    set_value_ = values[1];
    if (std::isfinite(base_value_) && std::isfinite(set_value_)) {
      stage_ = Stage::kSingles;
    } else if (++attempt_ < kAttempts) {
      draw_ends();
    } else {
      stage_ = Stage::kDone;
    }
  } else if (stage_ == Stage::kSingles) {
    for (std::size_t j = 0; j < dim_; ++j) {
      if (interacts(values[2 * j], values[2 * j + 1], set_value_)) pending_.push_back(j);
    }
    begin_round();
  } else {
    accept_ranges(values);
  }
  if (stage_ == Stage::kDone || spent_ + propose() <= budget_) return;
  set_.insert(set_.end(), partners_.begin(), partners_.end());
  close_set();
  pending_.clear();
  partners_.clear();
  ranges_.clear();
  stage_ = Stage::kDone;
}

void DifferentialGrouping::accept_ranges(const double* values) {
  if (stage_ == Stage::kAllPending) set_value_ = values[2 * ranges_.size()];
  std::vector<Range> halves;
  for (const auto& [begin, end] : ranges_) {
    const bool linked = interacts(set_value_, values[0], values[1]);
    values += 2;
    if (!linked) continue;
    if (end - begin == 1) {
      partners_.push_back(pending_[begin]);
    } else {
      halves.insert(halves.end(), {{begin, (begin + end) / 2}, {(begin + end) / 2, end}});
    }
  }
  ranges_ = std::move(halves);
  stage_ = Stage::kHalves;
  if (ranges_.empty()) begin_round();
}

// A set that has gained partners may have more through them. Otherwise it is complete.
void DifferentialGrouping::begin_round() {
  std::sort(partners_.begin(), partners_.end());
  const auto joins = [&](std::size_t j) {
    return std::binary_search(partners_.begin(), partners_.end(), j);
  };
  pending_.erase(std::remove_if(pending_.begin(), pending_.end(), joins), pending_.end());
  set_.insert(set_.end(), partners_.begin(), partners_.end());
  if (partners_.empty() || pending_.empty()) close_set();
  partners_.clear();
  if (set_.empty() && pending_.size() < 2) {
    stage_ = Stage::kDone;
    return;
  }
  if (set_.empty()) {
    set_.push_back(pending_.front());
    pending_.erase(pending_.begin());
  }
  ranges_ = {{0, pending_.size()}};
  stage_ = Stage::kAllPending;
}

void DifferentialGrouping::close_set() {
  if (set_.size() > 1) {
    found_.members.insert(found_.members.end(), set_.begin(), set_.end());
    found_.starts.push_back(found_.members.size());
  }
  set_.clear();
}

void DifferentialGrouping::serialize(Serializer& serializer) {
  serializer(stage_, spent_, attempt_, base_value_, set_value_, pending_, set_, partners_, ranges_,
             found_);
  if (!serializer.loading()) return;
  const auto require = [](bool holds) { Serializer::require(holds, "grouping"); };
  require(stage_ <= Stage::kDone && spent_ <= budget_);
  require(stage_ == Stage::kAllPending || stage_ == Stage::kHalves
              ? !ranges_.empty()
              : ranges_.empty() && partners_.empty() && set_.empty());
  require(stage_ > Stage::kSingles || (pending_.empty() && found_.members.empty()));
  std::vector<bool> seen(dim_);
  for (const std::vector<std::size_t>* list : {&found_.members, &set_, &pending_}) {
    for (const std::size_t j : *list) {
      require(j < dim_ && !seen[j]);
      seen[j] = true;
    }
  }
  // Each pending variable is a partner, or in one range, or neither.
  require(std::is_sorted(pending_.begin(), pending_.end()));
  const auto claim = [&](std::size_t j) {
    require(std::binary_search(pending_.begin(), pending_.end(), j) && seen[j]);
    seen[j] = false;
  };
  std::for_each(partners_.begin(), partners_.end(), claim);
  for (const auto& [begin, end] : ranges_) {
    require(begin < end && end <= pending_.size());
    for (std::size_t k = begin; k < end; ++k) claim(pending_[k]);
  }
  const std::vector<std::size_t>& starts = found_.starts;
  require(!starts.empty() && starts.front() == 0 && starts.back() == found_.members.size() &&
          std::adjacent_find(starts.begin(), starts.end(), std::greater_equal<>()) == starts.end());
  draw_ends();
}

}  // namespace pyopso
