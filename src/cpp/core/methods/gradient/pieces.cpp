#include "core/methods/gradient/pieces.hpp"

#include <map>

namespace pyopso::search {
namespace {

constexpr std::size_t kLeastPieces = 4;
// The share of the pairs of pieces whose positions must be in the order of their spans.
constexpr double kOrderedShare = 0.95;

// The share of the pairs in which the second number rises.
double rising_share(const std::vector<std::pair<double, double>>& sorted) {
  double rising = 0.0, pairs = 0.0;
  for (std::size_t i = 0; i < sorted.size(); ++i) {
    for (std::size_t j = 0; j < i; ++j, pairs += 1.0)
      rising += sorted[i].second > sorted[j].second    ? 1.0
                : sorted[i].second == sorted[j].second ? 0.5
                                                       : 0.0;
  }
  return rising / pairs;
}

}  // namespace

std::optional<Pieces> Pieces::find(const Subspace& subspace, const Vector& coordinates,
                                   const std::vector<Span>& spans, std::size_t count) {
  std::map<std::pair<double, double>, std::vector<std::size_t>> kinds;
  for (std::size_t k = 0; k < subspace.size(); ++k)
    kinds[{subspace.axes[k].low, subspace.axes[k].high}].push_back(k);
  for (const auto& [bounds, positions] : kinds) {
    Pieces pieces;
    for (const std::size_t k : positions) {
      if (spans[k].size() != 0) pieces.landmarks_.emplace_back(spans[k].middle(), coordinates[k]);
    }
    if (pieces.landmarks_.size() < kLeastPieces) continue;
    std::sort(pieces.landmarks_.begin(), pieces.landmarks_.end());
    const double rising = rising_share(pieces.landmarks_);
    if (std::max(rising, 1.0 - rising) < kOrderedShare) continue;
    const Axis& axis = subspace.axes[positions[0]];
    const auto [first, last] = rising > 0.5 ? std::pair(axis.start_low, axis.start_high)
                                            : std::pair(axis.start_high, axis.start_low);
    pieces.landmarks_.emplace(pieces.landmarks_.begin(), -1.0, first);
    pieces.landmarks_.emplace_back(static_cast<double>(count) + 1.0, last);
    pieces.kinds_.push_back(positions);
    for (const auto& [others, kind] : kinds) {
      if (others == bounds || kind.size() % positions.size() != 0) continue;
      // Kinds with the same bounds take turns, as in a list of one piece after another.
      const std::size_t turns = kind.size() / positions.size();
      for (std::size_t turn = 0; turn < turns; ++turn) {
        std::vector<std::size_t>& own = pieces.kinds_.emplace_back();
        for (std::size_t i = turn; i < kind.size(); i += turns) own.push_back(kind[i]);
      }
    }
    return pieces;
  }
  return std::nullopt;
}

std::vector<std::size_t> Pieces::variables(std::size_t piece) const {
  std::vector<std::size_t> own;
  own.reserve(kinds_.size());
  for (const std::vector<std::size_t>& kind : kinds_) own.push_back(kind[piece]);
  return own;
}

double Pieces::position_at(double residual) const {
  const auto after =
      std::upper_bound(landmarks_.begin(), landmarks_.end() - 1, std::pair(residual, kInfinity));
  const auto& before = *(after - 1);
  const double share = (residual - before.first) / (after->first - before.first);
  return before.second + share * (after->second - before.second);
}

}  // namespace pyopso::search
