#include "core/methods/discrete/domain.hpp"

#include <algorithm>
#include <cmath>
#include <set>

namespace pyopso::discrete {
namespace {

constexpr double kExchangeShare = 0.4;
// An integer is changed as a label would be with the chance of this over its number of values.
constexpr double kLabelLevels = 4;

// A whole number from 0 to below `levels`, which may be more than 2^32.
double pick(double levels, Draws& draws) {
  const double unit = static_cast<double>(draws.bits() >> 11) * 0x1p-53;
  return std::min(std::floor(unit * levels), levels - 1.0);
}

// Another of them than `taken`.
double pick_other(double levels, double taken, Draws& draws) {
  const double other = pick(levels - 1.0, draws);
  return other < taken ? other : other + 1.0;
}

// Steps of every size up to `longest` are drawn, and the shortest most often.
double step_length(double longest, Draws& draws) {
  return std::floor(exponential(square(draws.unit()) * logarithm(longest + 1.0)));
}

double points_in(const Part& part) {
  if (part.kind == Part::kReal) return kInfinity;
  const auto count = static_cast<double>(part.count);
  const double factors = part.kind == Part::kSubset ? std::min(count, part.levels - count) : count;
  double points = 1.0;
  for (std::size_t k = 0; k < static_cast<std::size_t>(factors) && points < kInfinity; ++k) {
    points *= part.levels - static_cast<double>(k);
    if (part.kind == Part::kSubset) points /= static_cast<double>(k + 1);
  }
  return points;
}

Move::Kind draw_kind(Move::Kind first, Move::Kind last, const MoveWeights& weights, Draws& draws) {
  double total = 0.0;
  for (std::size_t kind = first; kind <= last; ++kind) total += weights[kind];
  double left = draws.unit() * total;
  for (std::size_t kind = first; kind < last; ++kind) {
    left -= weights[kind];
    if (left < 0.0) return static_cast<Move::Kind>(kind);
  }
  return last;
}

void draw_places(const Part& part, Move& move, Draws& draws) {
  const double one = pick(part.levels, draws);
  const double other = pick_other(part.levels, one, draws);
  move.a = std::min(one, other);
  move.b = std::max(one, other);
  const double span = move.b - move.a;
  const double moved =
      move.kind == Move::kLongRotation ? std::min(2.0 + pick(2.0, draws), span) : 1.0;
  move.c = one < other ? moved : span + 1.0 - moved;
}

void draw_items(const Part& part, const double* x, Move& move, Draws& draws) {
  move.a = x[draws.index(part.count)];
  if (move.kind == Move::kNearReplacement) {
    const double way = draws.unit() < 0.5 ? -1.0 : 1.0;
    move.b = move.a + way * step_length(part.levels, draws);
    const bool inside = move.b >= part.low && move.b < part.low + part.levels;
    if (inside && !std::binary_search(x, x + part.count, move.b)) return;
    move.kind = Move::kReplacement;
  }
  move.b = part.low + pick(part.levels - static_cast<double>(part.count), draws);
  for (std::size_t k = 0; k < part.count && x[k] <= move.b; ++k) move.b += 1.0;
}

bool alike(const Part& a, const Part& b) {
  return a.kind == b.kind && a.low == b.low && a.levels == b.levels;
}

bool reorder(const Move& move, const Part& part, double* x) {
  if (!(move.a >= 0.0 && move.a < move.b && move.b < part.levels && move.c >= 0.0 &&
        move.c <= move.b - move.a)) {
    return false;
  }
  double* first = x + static_cast<std::size_t>(move.a);
  double* last = x + static_cast<std::size_t>(move.b);
  if (move.kind == Move::kReversal) {
    std::reverse(first, last + 1);
  } else if (move.kind == Move::kSwap) {
    std::iter_swap(first, last);
  } else {
    std::rotate(first, first + static_cast<std::size_t>(move.c), last + 1);
  }
  return true;
}

bool replace(const Move& move, const Part& part, double* x) {
  double* end = x + part.count;
  double* leaving = std::lower_bound(x, end, move.a);
  double* place = std::lower_bound(x, end, move.b);
  const bool is_item =
      move.b >= part.low && move.b < part.low + part.levels && move.b == std::floor(move.b);
  if (!is_item || leaving == end || *leaving != move.a || (place != end && *place == move.b))
    return false;
  *leaving = move.b;
  if (place <= leaving) {
    std::rotate(place, leaving, leaving + 1);
  } else {
    std::rotate(leaving, leaving + 1, place);
  }
  return true;
}

// These return false where they wrap around to the first.
bool next_subset(const Part& part, double* x) {
  std::size_t k = part.count;
  while (k > 0 && x[k - 1] == part.low + part.levels - static_cast<double>(part.count - k + 1)) --k;
  double next = k == 0 ? part.low : x[k - 1] + 1.0;
  for (std::size_t j = std::max<std::size_t>(k, 1) - 1; j < part.count; ++j) x[j] = next++;
  return k > 0;
}

}  // namespace

Domain::Domain(const SearchProblem& problem) : problem_(problem) {
  std::vector<bool> arranged(dim());
  for (const Arrangement& one : problem.arrangements) {
    std::fill_n(arranged.begin() + static_cast<std::ptrdiff_t>(one.first), one.count, true);
    const bool is_subset = one.kind == Arrangement::kSubset;
    add({is_subset ? Part::kSubset : Part::kPermutation, one.first, one.count, one.low, one.items});
  }
  for (std::size_t j = 0; j < dim(); ++j) {
    const Axis& axis = problem.axes[j];
    if (axis.log_integer) {
      const double low = std::ceil(exponential(axis.low));
      add({Part::kLogInteger, j, 1, low, std::floor(exponential(axis.high)) - low + 1.0});
    } else if (axis.integral && !arranged[j]) {
      add({axis.unordered ? Part::kLabel : Part::kInteger, j, 1, axis.low + 0.5,
           axis.high - axis.low});
    }
  }
  for (std::size_t j = 0; j < dim(); ++j) {
    const Axis& axis = problem.axes[j];
    if (!axis.integral && !axis.log_integer && axis.range > 0.0) add({Part::kReal, j, 1, 0.0, 0.0});
  }
}

void Domain::add(const Part& part) {
  const double points = points_in(part);
  if (points <= 1.0) return;
  const auto count = static_cast<double>(part.count);
  double neighbors = std::min(part.levels - 1.0, 6.0);
  if (part.kind == Part::kPermutation) neighbors = 0.5 * count * (count - 1.0);
  if (part.kind == Part::kSubset) neighbors = count * (part.levels - count);
  if (part.kind == Part::kLabel) neighbors = part.levels - 1.0;
  if (part.kind != Part::kReal) {
    neighbors_ += neighbors;
    diameter_ += count;
  }
  size_ *= points;
  ++counts_[part.kind];
  parts_.push_back(part);
  // A part with few neighbours is still tried often enough to keep up with the others.
  const double share = part.kind == Part::kReal ? 2.0 : root(neighbors * count);
  shares_.push_back(share + (shares_.empty() ? 0.0 : shares_.back()));
}

double Domain::value_of(const Part& part, const double* point) const {
  const double x = point[part.first];
  if (part.kind != Part::kLogInteger) return x;
  return clamp(nearest(exponential(x)), part.low, part.low + part.levels - 1.0);
}

double Domain::coordinate_of(const Part& part, double value) const {
  const Axis& axis = problem_.axes[part.first];
  return part.kind == Part::kLogInteger ? clamp(logarithm(value), axis.low, axis.high) : value;
}

bool Domain::admits(const double* point) const {
  for (std::size_t j = 0; j < dim(); ++j) {
    const Axis& axis = problem_.axes[j];
    if (!(point[j] >= axis.low && point[j] <= axis.high) || point[j] != settle(point[j], axis))
      return false;
  }
  return all_hold(problem_.arrangements, point);
}

void Domain::snap(double* point) const {
  if (count(Part::kLogInteger) == 0) return;
  for (const Part& part : parts_) {
    if (part.kind == Part::kLogInteger)
      point[part.first] = coordinate_of(part, value_of(part, point));
  }
}

void Domain::drop_reals(double* point) const {
  for (std::size_t k = parts_.size() - count(Part::kReal); k < parts_.size(); ++k)
    point[parts_[k].first] = 0.0;
}

void Domain::draw_point(Draws& draws, double* out) const {
  for (std::size_t j = 0; j < dim(); ++j) {
    const Axis& axis = problem_.axes[j];
    const double x = settle(within_start(draws.unit(), axis), axis);
    out[j] = axis.integral ? clamp(x, axis.start_low + 0.5, axis.start_high - 0.5) : x;
  }
  for (const Arrangement& one : problem_.arrangements) {
    double* x = out + one.first;
    if (one.kind == Arrangement::kPermutation) {
      for (std::size_t k = 0; k < one.count; ++k) {
        x[k] = one.low + static_cast<double>(k);
        std::swap(x[k], x[draws.index(k + 1)]);
      }
      continue;
    }
    // Floyd's sampling, from Bentley and Floyd, "A sample of brilliance".
    std::set<double> items;
    for (std::size_t k = one.count; k > 0; --k) {
      const double last = one.items - static_cast<double>(k);
      if (!items.insert(one.low + pick(last + 1.0, draws)).second) items.insert(one.low + last);
    }
    std::copy(items.begin(), items.end(), x);
  }
  snap(out);
}

void Domain::advance(double* point) const {
  for (const Part& part : parts_) {
    double* x = point + part.first;
    if (part.kind == Part::kPermutation) {
      if (std::next_permutation(x, x + part.count)) return;
    } else if (part.kind == Part::kSubset) {
      if (next_subset(part, x)) return;
    } else {
      const double next = value_of(part, point) + 1.0;
      const bool wraps = next >= part.low + part.levels;
      *x = coordinate_of(part, wraps ? part.low : next);
      if (!wraps) return;
    }
  }
}

double Domain::changed(const Part& part, const double* point, Draws& draws) const {
  const Axis& axis = problem_.axes[part.first];
  const double value = value_of(part, point);
  if (part.kind == Part::kReal) {
    const double spread = axis.range * exponential(-7.0 * draws.unit());
    return clamp(value + spread * draws.normal(), axis.low, axis.high);
  }
  // An integer with few values may well be a label.
  if (part.kind == Part::kLabel ||
      (part.kind == Part::kInteger && draws.unit() * part.levels < kLabelLevels))
    return part.low + pick_other(part.levels, value - part.low, draws);
  const double longest = part.kind == Part::kLogInteger ? 2.0 * value : axis.range;
  const double length = step_length(longest, draws);
  const double high = part.low + part.levels - 1.0;
  const bool up = value == part.low || (value != high && draws.unit() < 0.5);
  return coordinate_of(part, clamp(up ? value + length : value - length, part.low, high));
}

// Under a capacity or a count no single change may help. So another variable of the same kind that
// has the new value sometimes takes the old one. `b` is 1 more than its part.
void Domain::draw_exchange(const double* point, Move& move, Draws& draws) const {
  if (draws.unit() >= kExchangeShare) return;
  for (std::size_t attempt = 0; attempt < std::min<std::size_t>(2 * parts_.size(), 64); ++attempt) {
    const std::size_t other = draws.index(parts_.size());
    if (!alike(parts_[move.part], parts_[other]) || point[parts_[other].first] != move.a) continue;
    move.b = static_cast<double>(other + 1);
    return;
  }
}

Move Domain::draw_move(const double* point, const MoveWeights& weights, bool with_reals,
                       Draws& draws) const {
  const std::size_t eligible = parts_.size() - (with_reals ? 0 : count(Part::kReal));
  if (eligible == 0) return {};
  const double* shares = shares_.data();
  const double share = draws.unit() * shares[eligible - 1];
  const auto chosen =
      static_cast<std::size_t>(std::upper_bound(shares, shares + eligible - 1, share) - shares);
  Move::Kind kind = Move::kAssignment;
  if (parts_[chosen].kind == Part::kPermutation)
    kind = draw_kind(Move::kReversal, Move::kLongRotation, weights, draws);
  if (parts_[chosen].kind == Part::kSubset)
    kind = draw_kind(Move::kReplacement, Move::kNearReplacement, weights, draws);
  return draw_move_of(chosen, kind, point, draws);
}

Move Domain::draw_move_of(std::size_t chosen, Move::Kind kind, const double* point,
                          Draws& draws) const {
  Move move{kind, chosen};
  const Part& part = parts_[chosen];
  if (part.kind == Part::kPermutation) {
    draw_places(part, move, draws);
  } else if (part.kind == Part::kSubset) {
    draw_items(part, point + part.first, move, draws);
  } else {
    move.a = changed(part, point, draws);
    if (part.kind == Part::kLabel || part.kind == Part::kInteger) draw_exchange(point, move, draws);
  }
  return move;
}

bool Domain::apply(const Move& move, double* point) const {
  if (move.kind >= Move::kNone || move.part >= parts_.size()) return false;
  const Part& part = parts_[move.part];
  double* x = point + part.first;
  if (part.kind == Part::kPermutation) return reorder(move, part, x);
  if (part.kind == Part::kSubset) return replace(move, part, x);
  const Axis& axis = problem_.axes[part.first];
  if (*x == move.a || !(move.a >= axis.low && move.a <= axis.high)) return false;
  if (move.b >= 1.0 && move.b <= static_cast<double>(parts_.size())) {
    const Part& partner = parts_[static_cast<std::size_t>(move.b) - 1];
    if (alike(part, partner) && point[partner.first] == move.a) point[partner.first] = *x;
  }
  *x = settle(move.a, axis);
  return true;
}

void Domain::wander(std::size_t moves, Draws& draws, double* point) const {
  for (std::size_t k = 0; k < moves; ++k)
    apply(draw_move(point, kEvenWeights, false, draws), point);
}

}  // namespace pyopso::discrete
