#include "core/methods/local/coordinate_search.hpp"

#include <algorithm>
#include <utility>

namespace pyopso::search {
namespace {

// Every other round stays within this share of the range, to either side.
constexpr double kNearby = 0.1;
constexpr std::size_t kMergeRows = 3;
// Variables interact if their gains together are less than this share of the sum. Each time that
// they do, only that share of the remaining rounds is kept.
constexpr double kAdditive = 0.5, kKeptRounds = 0.7;

}  // namespace

CoordinateSearch::CoordinateSearch(const SearchProblem& problem, const Subspace& subspace,
                                   Vector start, Score score, Rounds rounds)
    : problem_(problem),
      subspace_(subspace),
      point_(std::move(start)),
      score_(score),
      rounds_(rounds) {}

std::size_t CoordinateSearch::variables_in_batch() const {
  return std::clamp<std::size_t>(most_rows(problem_), 1, subspace_.size() - first_);
}

// Variables that interact may not all help at once: merge them all, the better half, and so on.
std::size_t CoordinateSearch::merged_in(std::size_t row) const { return gains_.size() >> row; }

std::size_t CoordinateSearch::propose() {
  if (gains_.empty()) return rounds_.at_once * variables_in_batch();
  std::size_t rows = 1;
  while (rows < kMergeRows && merged_in(rows) > 1) ++rows;
  return rows;
}

void CoordinateSearch::try_variable(std::size_t trial, double* point) const {
  const std::size_t k = trial % subspace_.size();
  const std::uint64_t round = round_ + trial / subspace_.size();
  const Axis& axis = subspace_.axes[k];
  const std::uint64_t offset =
      branch(step_key(problem_.seed, Purpose::kAdaptive, kNobody - rounds_.number), k);
  // Multiples of the golden ratio, modulo 1, leave no wide gap at any count.
  const auto unit = high_unit<double>(offset + round / 2 * kGolden);
  const double own = point_[subspace_.places[k]];
  const double reach = axis.integral ? std::max(1.5, kNearby * axis.range) : kNearby * axis.range;
  const double tried = round % 2 == 0 ? within_start(unit, axis) : own + (2.0 * unit - 1.0) * reach;
  point[subspace_.places[k]] = admit(tried, axis);
}

void CoordinateSearch::point(std::size_t row, double* out) const {
  std::copy(point_.begin(), point_.end(), out);
  if (gains_.empty()) {
    try_variable(first_ + row, out);
    return;
  }
  for (std::size_t i = 0; i < merged_in(row); ++i) try_variable(gains_[i].id, out);
}

void CoordinateSearch::adopt(std::size_t count, Score score) {
  for (std::size_t i = 0; i < count; ++i) try_variable(gains_[i].id, point_.data());
  score_ = score;
  last_fruitful_round_ = round_;
  gains_.clear();
}

void CoordinateSearch::collect_gains(const Evaluations& evaluations, std::size_t rows) {
  const double tolerance = problem_.constraint_tol;
  const std::size_t variables = variables_in_batch();
  for (std::size_t k = 0; k < variables; ++k) {
    ScoredId best{score_, kNobody};
    for (std::size_t row = k; row < rows; row += variables) {
      if (better(evaluations[row].score, best.score, tolerance))
        best = {evaluations[row].score, first_ + row};
    }
    if (best.id != kNobody) gains_.push_back(best);
  }
  std::sort(gains_.begin(), gains_.end(),
            [&](const ScoredId& a, const ScoredId& b) { return precedes(a, b, tolerance); });
}

void CoordinateSearch::accept(const Evaluations& evaluations) {
  const double tolerance = problem_.constraint_tol;
  const std::size_t rows = propose();
  const auto score_of = [&](std::size_t row) { return evaluations[row].score; };
  if (gains_.empty()) {
    collect_gains(evaluations, rows);
    if (gains_.size() > 1) return;
    if (gains_.size() == 1) adopt(1, gains_.front().score);
  } else {
    std::size_t count = 1;
    Score score = gains_.front().score;
    for (std::size_t row = 0; row < rows; ++row) {
      if (!better(score_of(row), score, tolerance)) continue;
      count = merged_in(row);
      score = score_of(row);
    }
    double promised = 0.0;
    for (const ScoredId& gain : gains_) promised += score_.value - gain.score.value;
    if (score_.value - score_of(0).value < kAdditive * promised) {
      const auto left = static_cast<double>(rounds_.most - std::min(round_, rounds_.most));
      rounds_.most = round_ + static_cast<std::uint64_t>(kKeptRounds * left);
    }
    adopt(count, score);
  }
  first_ = (first_ + variables_in_batch()) % subspace_.size();
  if (first_ == 0) round_ += rounds_.at_once;
}

bool CoordinateSearch::converged() const {
  return round_ >= rounds_.most || round_ - last_fruitful_round_ > rounds_.patience;
}

void CoordinateSearch::serialize(Serializer& serializer) {
  serializer(point_, score_, rounds_.most, round_, last_fruitful_round_, first_, gains_);
  Serializer::require(subspace_.admits(point_) && first_ < subspace_.size(), "coordinate search");
  Serializer::require(
      rounds_.at_once == 1 || (rounds_.at_once > 1 && first_ == 0 &&
                               rounds_.at_once <= most_rows(problem_) / subspace_.size()),
      "coordinate search");
}

}  // namespace pyopso::search
