#include "core/problem/linear/repair.hpp"

#include <algorithm>
#include <utility>

#include "core/numerics/draws.hpp"

namespace pyopso {
namespace {

using numerics::Projection;

// A projection aims this far inside an inequality, as a share of the sizes of its terms, so that
// the point meets it in whichever order they are summed.
constexpr double kInside = 1e-14;
// An equality within this share of those sizes is left alone.
constexpr double kOnLimit = 4e-15;
constexpr std::size_t kQuickRounds = 12;
// With more rows than this, a full projection of every point would cost too much.
constexpr std::size_t kManyRows = 100;
constexpr int kCompensations = 2;
// Dense rows are written out only if there are at most so many variables for each that moves.
constexpr std::size_t kMostSpread = 4;

bool is_equality(Limits limits) { return limits.low == limits.high; }

}  // namespace

Repair::Repair(numerics::SparseRows rows, std::vector<Limits> limits, std::vector<Axis> axes,
               bool thorough, bool nearest)
    : rows_(std::move(rows)),
      limits_(std::move(limits)),
      axes_(std::move(axes)),
      thorough_(thorough),
      integers_(rows_, limits_, axes_) {
  const numerics::SparseRows by_columns = rows_.transposed(axes_.size());
  const auto moves = [&](std::size_t k) { return !axes_[k].integral && axes_[k].range > 0.0; };
  std::vector<std::size_t> index(axes_.size());
  for (std::size_t k = 0; k < axes_.size(); ++k) {
    index[k] = places_.size();
    if (moves(k) && by_columns[k].size() != 0) places_.push_back(k);
  }
  for (std::size_t i = 0; i < rows_.size(); ++i) {
    for (const auto& [k, a] : rows_[i]) {
      if (moves(k)) scaled_.add(index[k], a * axes_[k].range);
    }
    scaled_.end_row();
  }
  if (places_.empty()) return;
  projection_.emplace(scaled_, places_.size());
  if (!nearest) prepare_dense();
  if (integers_.empty()) find_anchor();
}

void Repair::prepare_dense() {
  numerics::SparseRows equalities, inequalities;
  for (std::size_t i = 0; i < rows_.size(); ++i) {
    (is_equality(limits_[i]) ? equalities : inequalities).add_row(scaled_[i]);
  }
  if (!DenseProjection::pays(equalities, inequalities.size(), places_.size()) ||
      axes_.size() > kMostSpread * places_.size()) {
    return;
  }
  dense_.emplace(equalities, inequalities, places_.size());
  for (std::size_t i = 0; i < rows_.size(); ++i) {
    if (!is_equality(limits_[i])) continue;
    dense_rows_.resize(dense_rows_.size() + axes_.size());
    add_scaled(&dense_rows_[dense_rows_.size() - axes_.size()], 1.0, rows_[i]);
  }
}

// Returns whether it found a point. Otherwise it leaves x as it is.
bool Repair::project_dense(double* x) const {
  if (!dense_) return false;
  std::vector<double> changes;
  std::vector<Limits> room = room_at(x);
  for (std::size_t i = 0; i < rows_.size(); ++i) {
    const Limits& limits = limits_[i];
    if (is_equality(limits)) {
      const double* row = &dense_rows_[changes.size() * axes_.size()];
      changes.push_back(limits.low - numerics::dot(row, x, axes_.size()));
      continue;
    }
    const double value = dot(rows_[i], x);
    const double depth = roomy_ ? 10.0 * kInside * dot_of_sizes(rows_[i], x) : 0.0;
    room.push_back(numerics::narrowed({limits.low - value, limits.high - value},
                                      {-kInfinity, kInfinity}, depth));
  }
  const std::vector<double> step = dense_->step(changes, room);
  if (!step.empty()) take_step(step, room, x);
  return !step.empty();
}

// How far each of the variables that move can go, in units of its range.
std::vector<Limits> Repair::room_at(const double* x) const {
  std::vector<Limits> room;
  room.reserve(places_.size());
  for (const std::size_t k : places_) {
    const Axis& axis = axes_[k];
    room.push_back({(axis.low - x[k]) / axis.range, (axis.high - x[k]) / axis.range});
  }
  return room;
}

void Repair::take_step(const std::vector<double>& step, const std::vector<Limits>& room,
                       double* x) const {
  for (std::size_t n = 0; n < places_.size(); ++n) {
    const Axis& axis = axes_[places_[n]];
    double& at = x[places_[n]];
    if (step[n] == 0.0 || std::isnan(step[n])) continue;
    at = step[n] <= room[n].low    ? axis.low
         : step[n] >= room[n].high ? axis.high
                                   : clamp(at + step[n] * axis.range, axis.low, axis.high);
  }
}

void Repair::find_anchor() {
  std::vector<double> centre;
  centre.reserve(axes_.size());
  for (const Axis& axis : axes_) centre.push_back(within_start(0.5, axis));
  std::vector<double> x = centre;
  roomy_ = project(x.data(), 1e3 * kInside, 0.0, Projection::kThorough);
  possible_ = roomy_ || project(x.data(), 0.0, 0.0, Projection::kThorough);
  if (!roomy_ || !thorough_ || rows_.size() <= kManyRows ||
      std::any_of(limits_.begin(), limits_.end(), is_equality)) {
    return;
  }
  double margin = 0.25 / static_cast<double>(rows_.size());
  for (int attempt = 0; attempt < 4 && anchor_.empty(); ++attempt, margin *= 0.03) {
    x = centre;
    if (project(x.data(), 0.0, margin, Projection::kThorough) && met(x.data())) anchor_ = x;
  }
}

bool Repair::met(const double* x) const {
  for (std::size_t i = 0; i < rows_.size(); ++i) {
    double value = 0.0;
    double size = 0.0;
    for (const auto& [k, a] : rows_[i]) {  // In one pass, the two sums take the time of one.
      value += a * x[k];
      size += std::fabs(a * x[k]);
    }
    const Limits& limits = limits_[i];
    const double depth = std::min(value - limits.low, limits.high - value);
    // One or two terms have only one sum.
    const double needed = limits.low == limits.high           ? -kOnLimit * size
                          : !roomy_ || scaled_[i].size() == 0 ? -rounding_of(rows_[i], x)
                          : rows_[i].size() > 2               ? 0.1 * kInside * size
                                                              : 0.0;
    if (!(depth >= needed)) return false;
  }
  return true;
}

// `margin` is a further distance to keep from each limit. Returns whether there was such a point.
bool Repair::project(double* x, double inside, double margin, std::size_t rounds,
                     const std::vector<bool>& movable) const {
  if (!projection_) return false;
  std::vector<Limits> room = room_at(x);
  for (std::size_t n = 0; n < movable.size(); ++n) {
    if (!movable[n]) room[n] = {0.0, 0.0};
  }
  std::vector<Limits> changes;
  changes.reserve(rows_.size());
  for (std::size_t i = 0; i < rows_.size(); ++i) {
    const double value = dot(rows_[i], x);
    const Limits reach = reach_of(scaled_[i], room);
    const double depth =
        inside * dot_of_sizes(rows_[i], x) + (margin > 0.0 ? margin * norm(scaled_[i]) : 0.0);
    changes.push_back(
        numerics::narrowed({limits_[i].low - value, limits_[i].high - value}, reach, depth));
  }
  const auto solution = projection_->solve(std::vector<double>(places_.size(), 0.0), room,
                                           std::move(changes), rounds);
  take_step(solution.x, room, x);
  return solution.solved;
}

// Makes up for a change in one variable with as few others as there are equalities. Spreading it
// over all of them would move each off the step or kink that it had found.
void Repair::compensate(double* x, const double* from) const {
  std::size_t changed = places_.size();
  for (std::size_t n = 0; n < places_.size(); ++n) {
    if (x[places_[n]] == from[places_[n]]) continue;
    if (std::exchange(changed, n) != places_.size()) return;
  }
  const auto equalities = std::count_if(limits_.begin(), limits_.end(), is_equality);
  if (changed == places_.size() || equalities == 0) return;
  numerics::Draws draws(to_bits(x[places_[changed]]));
  std::vector<bool> movable(places_.size());
  std::vector<double> moved;
  for (int attempt = 0; attempt < kCompensations; ++attempt) {
    for (std::ptrdiff_t i = 0; i < equalities; ++i) {
      movable[(changed + 1 + draws.index(places_.size() - 1)) % places_.size()] = true;
    }
    moved.assign(x, x + axes_.size());
    if (!project(moved.data(), roomy_ ? kInside : 0.0, 0.0, kQuickRounds, movable)) continue;
    std::copy(moved.begin(), moved.end(), x);
    return;
  }
}

// Goes along the line to the anchor until every row is met.
void Repair::move_to_anchor(double* x) const {
  double share = 0.0;
  for (std::size_t i = 0; i < rows_.size(); ++i) {
    const double value = dot(rows_[i], x);
    const double there = dot(rows_[i], anchor_.data());
    const double depth = kInside * std::max(dot_of_sizes(rows_[i], x), std::fabs(there));
    const double goal = clamp(value, limits_[i].low + depth, limits_[i].high - depth);
    if (goal != value && there != value) share = std::max(share, (goal - value) / (there - value));
  }
  for (const std::size_t k : places_) {
    x[k] = clamp(x[k] + std::min(share, 1.0) * (anchor_[k] - x[k]), axes_[k].low, axes_[k].high);
  }
}

void Repair::operator()(double* x, const double* from) const {
  if (!possible_ || met(x)) return;
  integers_(x, from);
  if (!projection_) return;
  if (dense_ && project_dense(x) && (!thorough_ || met(x) || (project_dense(x) && met(x)))) return;
  if (from != nullptr && places_.size() > 2) compensate(x, from);
  if (!anchor_.empty()) {
    project(x, kInside, 0.0, 2);
    if (!met(x)) move_to_anchor(x);
  }
  // Integers may leave the rest no solution, and that takes longest to find out.
  const std::size_t rounds = !thorough_          ? kQuickRounds
                             : integers_.empty() ? Projection::kThorough
                                                 : 3 * kQuickRounds;
  // A long step has a rounding error of its own, which a second one removes.
  for (int pass = 0; pass < (thorough_ ? 3 : 1) && !met(x); ++pass) {
    if (project(x, roomy_ ? kInside : 0.0, 0.0, rounds)) continue;
    if (thorough_ && roomy_) project(x, 0.0, 0.0, rounds);
    return;
  }
}

}  // namespace pyopso
