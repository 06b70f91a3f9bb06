#include "core/methods/gradient/residual_differences.hpp"

#include <algorithm>
#include <cmath>

#include "core/numerics/gram.hpp"
#include "core/numerics/qr.hpp"

namespace pyopso::search {
namespace {

constexpr double kRoundingUnit = 0x1p-52;
// The first two are the square root and the cube root of that.
constexpr std::array<double, kStepLevels> kSteps{1.5e-8, 6e-6, 2e-3};
constexpr std::array<double, kStepLevels> kAccuracies{1e-4, 1e-8, 1e-5};
// No step is chosen for a rounding error of more than this share of a variable's whole effect.
constexpr double kMostRounding = 1e-8;
// A central step is too long if the slopes on its two sides differ by this share.
constexpr double kMostBend = 3e-3;
// Fewer variables gain nothing from groups. A span leaves out this share of a column at each end.
constexpr std::size_t kLeastToGroup = 12;
constexpr double kTailShare = 1e-4;
// A slope has died away at this share of its column's length.
constexpr double kDiedAway = 5e-5;

// The move of a variable whose effect is as large as the rounding errors.
double blur(const Gauges& gauges, const Axis& axis, std::size_t k) {
  return gauges.norms[k] > 0.0 ? gauges.rounding / gauges.norms[k] * axis.range : 0.0;
}

bool dies_within(Span span, const double* column, std::size_t count, double length) {
  // A slope may be passing through 0, so two are read at each border.
  const auto dead = [&](std::size_t i) {
    return span.size() >= 4 && std::fabs(column[i]) + std::fabs(column[i + 1]) < kDiedAway * length;
  };
  return (span.begin == 0 || dead(span.begin)) && (span.end == count || dead(span.end - 2));
}

// It balances rounding against curvature, as in Gill, Murray and Wright, "Practical Optimization".
double gauged_step(const Gauges& gauges, const Axis& axis, std::size_t k, double x,
                   std::size_t level, bool grouped) {
  // A variable near 0, such as a phase, must still move far enough to show above the rounding.
  const double showing = std::min(1e2 * blur(gauges, axis, k) / kMostRounding, axis.range);
  double reach = std::max(difference_step(axis, x, 1.0), showing);
  if (!gauges.reaches.empty() && gauges.reaches[k] > 0.0)
    reach = std::min(reach, gauges.reaches[k]);
  const double share = std::clamp(blur(gauges, axis, k) / reach, kRoundingUnit, kMostRounding);
  double step = level == 0   ? std::sqrt(share)
                : level == 1 ? exponential(logarithm(share) / 3.0)
                             : kSteps[level];
  // In a group all have the same effect, so that none's tails swamp another's slopes.
  if (grouped) step = std::min(share / kSteps[0], 1e-4);
  return std::max(step * reach, 0x1p-44 * std::fabs(x));
}

}  // namespace

double difference_step(const Axis& axis, double x, double share) {
  // Where a variable keeps its sign, its size is its scale far further down.
  const double least = axis.low < 0.0 && axis.high > 0.0 ? 1e-3 : 1e-6;
  const double size = std::clamp(std::fabs(x), least * axis.range, axis.range);
  return std::max(share * size, 0x1p-44 * std::fabs(x));
}

// A model is computed no better than its variables are represented.
void Gauges::note(const Subspace& subspace, const Linearization& at) {
  const std::size_t count = at.residuals.size();
  double most = norm(kernels(), at.residuals.data(), count);
  for (std::size_t k = 0; k < norms.size(); ++k)
    most = std::max(most, std::fabs(at.x[subspace.places[k]]) / subspace.axes[k].range * norms[k]);
  rounding = kRoundingUnit * std::min(most, 1e300);
  spans.clear();
  apart = true;
  for (std::size_t k = 0; norms.size() >= kLeastToGroup && k < norms.size(); ++k) {
    const Span span = span_of(&at.jacobian[k * count], count, norms[k], kTailShare);
    // A variable without effect may come to have one anywhere.
    spans.push_back(span.size() == 0 ? Span{0, count} : span.widened(span.size() / 3 + 2, count));
    apart = apart && dies_within(spans[k], &at.jacobian[k * count], count, norms[k]);
  }
}

bool Gauges::fits(std::size_t dim, std::size_t count) const {
  const auto sized = [&](std::size_t size) { return size == 0 || size == dim; };
  return sized(norms.size()) && sized(reaches.size()) && sized(spans.size()) &&
         std::all_of(spans.begin(), spans.end(), [&](Span span) { return span.lies_in(count); });
}

ResidualDifferences::ResidualDifferences(const Subspace& subspace, const Iterate& iterate,
                                         const Vector& base, std::size_t level,
                                         const Gauges& gauges, bool grouped)
    : subspace_(subspace),
      iterate_(iterate),
      x_(base.empty() ? iterate.x : base),
      level_(level),
      sides_(level == 0 ? 1 : 2),
      gauged_(!gauges.norms.empty()) {
  if (grouped) groups_ = disjoint_groups(gauges.spans);
  for (std::size_t k = 0; k < subspace.size(); ++k) {
    const Axis& axis = subspace.axes[k];
    steps_.push_back(gauged_ ? gauged_step(gauges, axis, k, centre(k), level, grouped)
                             : difference_step(axis, centre(k), kSteps[level]));
    if (!grouped) groups_.push_back({k});
  }
}

double ResidualDifferences::displaced(std::size_t k, std::size_t side) const {
  const Axis& axis = subspace_.axes[k];
  const double x = centre(k);
  const bool down = sides_ == 2 ? side == 1 : x + steps_[k] > axis.high;
  const double wanted = down ? x - steps_[k] : x + steps_[k];
  const bool cramped = x - steps_[k] <= axis.low || x + steps_[k] >= axis.high;
  if (!gauged_ || sides_ == 1 || !cramped) return clamp(wanted, axis.low, axis.high);
  // Beside a bound both points lie on the inner side.
  const double inward = x - axis.low < axis.high - x ? steps_[k] : -steps_[k];
  return clamp(x + (side == 0 ? inward : 2.0 * inward), axis.low, axis.high);
}

Vector ResidualDifferences::steps() const {
  Vector steps = steps_;
  for (std::size_t k = 0; k < steps.size(); ++k) steps[k] /= subspace_.axes[k].range;
  return steps;
}

void ResidualDifferences::point(std::size_t row, double* out) const {
  std::copy(x_.begin(), x_.end(), out);
  if (row / sides_ >= groups_.size()) return;
  for (const std::size_t k : groups_[row / sides_])
    out[subspace_.places[k]] = displaced(k, row % sides_);
}

// The residuals that are nearer to this member's span than to any other's.
Span ResidualDifferences::territory(const std::vector<std::size_t>& group, std::size_t member,
                                    const Gauges& gauges, std::size_t count) const {
  const auto border = [&](std::size_t next) {
    return (gauges.spans[group[next - 1]].end + gauges.spans[group[next]].begin) / 2;
  };
  return {member == 0 ? 0 : border(member),
          member + 1 == group.size() ? count : border(member + 1)};
}

ResidualDifferences::Outcome ResidualDifferences::weigh_bend(std::size_t k,
                                                             const std::array<End, 2>& ends,
                                                             const Linearization& at,
                                                             Gauges& gauges) const {
  const double up = ends[0].x - centre(k);
  const double down = centre(k) - ends[1].x;
  if (up == 0.0 || down == 0.0) return Outcome::kGood;
  double apart = 0.0, together = 0.0;
  const double ratio = up / down;
  for (std::size_t i = 0; i < at.residuals.size(); ++i) {
    const double above = ends[0].numbers[i] - at.residuals[i];
    const double below = (at.residuals[i] - ends[1].numbers[i]) * ratio;
    apart += (above - below) * (above - below);
    together += (above + below) * (above + below);
  }
  gauges.reaches.resize(subspace_.size(), 0.0);
  if (apart + together == 0.0) return gauges.reaches[k] > 0.0 ? Outcome::kNoisy : Outcome::kGood;
  const double blurred = 100.0 * gauges.rounding * std::max(ratio, 1.0);
  if (!(apart > kMostBend * kMostBend * together && apart > blurred * blurred))
    return Outcome::kGood;
  // A bend as large as the slope shows only that the reach is well within the step.
  const double bend = std::sqrt(apart / together);
  gauges.reaches[k] = std::max(std::fabs(up), std::fabs(down)) * (bend < 0.3 ? 0.5 / bend : 0.1);
  return Outcome::kBent;
}

ResidualDifferences::Outcome ResidualDifferences::read(const Evaluations& evaluations,
                                                       Linearization& at, Vector& slopes,
                                                       Gauges& gauges) const {
  const Kernels& fast = kernels();
  const std::size_t dim = subspace_.size();
  const std::size_t count = at.residuals.size();
  at.jacobian.resize(dim * count);
  gauges.norms.resize(dim);
  const Vector norms_before = gauges.norms;
  const double rounding_before = gauges.rounding;
  const auto residuals_of = [&](std::size_t row) {
    const Vector& residuals = evaluations.local(row).residuals;
    const bool usable = residuals.size() == count && std::isfinite(evaluations.values[row]);
    return usable ? residuals.data() : nullptr;
  };
  const double* own_residuals = based() ? residuals_of(rows() - 1) : at.residuals.data();
  const double* own_components =
      based() ? evaluations[rows() - 1].outputs : iterate_.outputs.data() + 1;
  Outcome outcome = Outcome::kGood;
  std::vector<std::array<End, 2>> all_ends(dim);
  const bool grouped = groups_.size() < dim;
  bool apart = true;
  for (std::size_t number = 0; number < groups_.size(); ++number) {
    for (std::size_t member = 0; member < groups_[number].size(); ++member) {
      const std::size_t k = groups_[number][member];
      std::array<End, 2>& ends = all_ends[k];
      ends.fill({centre(k), own_residuals});
      std::array<End, 2> components{{{centre(k), own_components}, {centre(k), own_components}}};
      for (std::size_t side = 0; side < sides_; ++side) {
        const std::size_t row = number * sides_ + side;
        const double* found = residuals_of(row);
        if (found != nullptr) ends[side] = {displaced(k, side), found};
        // A rejected point still has its kept components.
        if (found != nullptr || based())
          components[side] = {displaced(k, side), evaluations[row].outputs};
      }
      const double range = subspace_.axes[k].range;
      const bool usable =
          ends[0].numbers != nullptr && ends[1].numbers != nullptr && ends[0].x != ends[1].x;
      if (!usable) outcome = Outcome::kIncomplete;
      const Span own = usable ? territory(groups_[number], member, gauges, count) : Span{};
      double* column = &at.jacobian[k * count];
      std::fill(column, column + own.begin, 0.0);
      std::fill(column + own.end, column + count, 0.0);
      const double squares =
          usable ? fast.difference(column + own.begin, range / (ends[0].x - ends[1].x),
                                   ends[0].numbers + own.begin, ends[1].numbers + own.begin,
                                   own.size())
                 : 0.0;
      gauges.norms[k] = std::min(norm_from(squares, column, count), 1e300);
      apart = apart && (!grouped || dies_within(own, column, count, gauges.norms[k]));
      const double inner = ends[0].x - centre(k), outer = ends[1].x - centre(k);
      if (usable && own_residuals != nullptr && inner * outer > 0.0) {
        // The slope between two points on one side is carried back to the centre.
        Vector first(count);
        fast.difference(first.data(), range / inner, ends[0].numbers, own_residuals, count);
        fast.difference(column, inner / outer, first.data(), column, count);
        fast.add_scaled(column, 1.0, first.data(), count);
      }
      for (std::size_t j = 0; j + 1 < iterate_.outputs.size(); ++j) {
        const auto slope = [&](const End& a, const End& b) {
          return (a.numbers[j] - b.numbers[j]) / ((a.x - b.x) / range);
        };
        double quotient = slope(components[0], components[1]);
        if (inner * outer > 0.0) {
          const double first = slope(components[0], {centre(k), own_components});
          quotient = first + inner / outer * (first - quotient);
        }
        slopes[(j + 1) * dim + k] = std::isfinite(quotient) ? quotient : 0.0;
      }
    }
  }
  gauges.note(subspace_, at);
  gauges.apart = grouped ? apart : gauges.apart;
  // Steps that were too long make the slopes, and so the rounding, seem less than they are.
  if (level_ == 1) gauges.rounding = std::max(gauges.rounding, rounding_before);
  at.accuracy = kAccuracies[level_];
  for (std::size_t k = 0; level_ == 1 && k < dim; ++k) {
    // A column that is all but lost in rounding says nothing of the others.
    const double error = blur(gauges, subspace_.axes[k], k) / steps_[k];
    if (error < 1e-5) at.accuracy = std::max(at.accuracy, error);
    // Points that the driver may have moved show its bends, not the model's.
    if (evaluations.points == nullptr && !based())
      outcome = std::max(outcome, weigh_bend(k, all_ends[k], at, gauges));
  }
  for (std::size_t k = 0; outcome == Outcome::kBent && k < dim; ++k)
    gauges.norms[k] = std::max(gauges.norms[k], norms_before[k]);
  return outcome;
}

Vector ResidualDifferences::normals(const Evaluations& evaluations, std::size_t count) const {
  const std::size_t dim = subspace_.size();
  const std::size_t whole = x_.size();
  // Column j of this is what each variable's step lost along variable j.
  Vector lost(dim * dim, 0.0);
  for (std::size_t k = 0; k < dim; ++k) {
    const double* above = evaluations.points + k * sides_ * whole;
    const double* below = sides_ == 2 ? above + whole : x_.data();
    const double asked = displaced(k, 0) - (sides_ == 2 ? displaced(k, 1) : centre(k));
    for (std::size_t j = 0; asked != 0.0 && j < dim; ++j) {
      const std::size_t place = subspace_.places[j];
      const double taken = (above[place] - below[place]) / subspace_.axes[j].range;
      lost[j * dim + k] = (j == k ? 1.0 : 0.0) - taken / (asked / subspace_.axes[k].range);
    }
  }
  const Qr qr(lost, dim, dim);
  Vector normals(count * dim, 0.0);
  for (std::size_t i = 0; i < std::min(count, qr.rank(1e-3)); ++i)
    std::copy_n(&lost[qr.order()[i] * dim], dim, &normals[i * dim]);
  return normals;
}

}  // namespace pyopso::search
