#include "core/methods/local/polish.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "core/problem/linear/linear_constraints.hpp"
#include "rules/elementary.hpp"
#include "rules/random.hpp"

namespace pyopso::search {
namespace {

// Step lengths, tried five at a time until one gains.
constexpr std::size_t kLineBatch = 5;
constexpr std::array<double, 15> kStepLengths{1.0,  4.0,  2.0,  0.5,  0.2,  0.06, 0.02, 6e-3,
                                              2e-3, 6e-4, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8};
// Those of the first five that are likeliest to win, in order.
constexpr std::array<std::size_t, kLineBatch> kLikeliest{0, 3, 2, 4, 1};
// A point that has brought its differences is taken if it gains this share of what the best does.
constexpr double kShareOfBestGain = 0.5;
// More points than this on one line tell nothing new.
constexpr std::size_t kWidestLine = 64;
constexpr double kEvaluationsPerVariable = 1000;
// A gain is negligible below this share of the value, or of its distance to the incumbent.
constexpr double kNegligible = 1e-14;
constexpr double kHopeless = 1e-4;
// A polish that gives up has still reached a minimum, if its gain was this share of a hopeless one.
constexpr double kLevelShare = 1e-4;
constexpr std::size_t kIdleSteps = 3;
constexpr std::size_t kRemedies = 2;
// The second remedy for a fruitless path is a difference step this much longer.
constexpr double kWiden = 100;
// Differences become central once a move is shorter than this many steps.
constexpr double kCentralBelow = 30;
// A probe that asks for a longer step than this has met more noise than doubles have. The step
// is then raised to a power.
constexpr double kNoisyStep = 3e-7;
constexpr double kNoisyPower = 0.7;
constexpr double kNoiseMultiple = 3;
// Sums taken in another order, even in single precision, differ by a smaller share than this.
constexpr double kRounding = 1e-5;
// The difference step where the constraints keep the probe from finding one.
constexpr double kUsualStep = 3e-8;

}  // namespace

Polish::Polish(const SearchProblem& problem, const Vector& start, std::optional<Score> score,
               Score incumbent, std::uint64_t number, std::size_t width)
    : problem_(problem),
      subspace_(Subspace::continuous(problem)),
      slopes_(problem, subspace_),
      model_(problem.constraints.empty() ? make_lbfgs(problem, subspace_)
                                         : make_sqp(problem, subspace_)),
      incumbent_(incumbent),
      best_(score.value_or(Score{kNaN, kInfinity})),
      best_point_(start),
      number_(number),
      guessed_(!score),
      width_(width) {
  if (problem.linear && !start.empty()) problem.linear->keep(best_point_.data());
  iterate_.x = best_point_;
  iterate_.outputs.assign(problem.constraints.size() + 1, 0.0);
  iterate_.jacobian.assign(slopes_.outputs().size() * subspace_.size(), 0.0);
  path_.direction.assign(subspace_.size(), 0.0);
  path_.correction = path_.direction;
  if (subspace_.size() == 0 || (score && !workable(problem, *score))) stage_ = kFinished;
}

// The rows that a batch may have at no extra cost: a user who set `particles` has workers for as
// many, and where only iterations are limited, a batch costs the same at any size.
std::size_t Polish::width() const {
  if (width_ != 0) return width_;
  if (problem_.particles != 0) return problem_.particles;
  return problem_.evaluations == kUnlimited && problem_.iterations != kUnlimited ? 20 : 0;
}

std::size_t Polish::variables_in_batch() const {
  const std::size_t rows = most_rows(problem_);
  return std::clamp<std::size_t>(rows / stencil_.rows_per_variable(), 1,
                                 subspace_.size() - differenced_);
}

// Under constraints the whole step is tried alone first, since what it meets bends the path.
std::size_t Polish::full_step_batches() const { return problem_.constraints.empty() ? 0 : 1; }

// Beside a long batch of differences, a finer line costs next to nothing.
std::size_t Polish::line_batch_size() const {
  return std::clamp(std::max(width(), subspace_.size() / 8), kLineBatch, kWidestLine);
}

std::size_t Polish::line_batches() const {
  return full_step_batches() + (kStepLengths.size() + line_batch_size() - 1) / line_batch_size();
}

// Where there is room, the likeliest points of a line bring their differences, which saves a batch.
std::size_t Polish::stencils_ahead() const {
  if (line_batch_ != 0 || problem_.keeps_feasible ||
      stencil_rows() > most_rows(problem_) / kLineBatch)
    return 0;
  const std::size_t fit = room_ / (stencil_rows() + 1);
  return std::min({fit, lengths_.size(), kLikeliest.size()});
}

Vector Polish::step_lengths() const {
  if (line_batch_ < full_step_batches()) return {1.0};
  const std::size_t size = line_batch_size();
  if (size < kStepLengths.size()) {
    const std::size_t first = (line_batch_ - full_step_batches()) * size;
    return {kStepLengths.data() + first,
            kStepLengths.data() + std::min(kStepLengths.size(), first + size)};
  }
  Vector lengths(kStepLengths.begin(), kStepLengths.end());
  // Spare rows go between 0.05 and 20, evenly in the logarithm.
  const std::size_t spare = size - kStepLengths.size();
  for (std::size_t i = 0; i < spare; ++i) {
    const double share = (static_cast<double>(i) + 0.75) / static_cast<double>(spare);
    lengths.push_back(exponential(6.0 * share - 3.0));
  }
  return lengths;
}

std::size_t Polish::propose() {
  rows_ = 0;
  if (stage_ == kProbe) {
    rows_ = kProbeRows;
  } else if (stage_ == kDifferences) {
    rows_ = variables_in_batch() * stencil_.rows_per_variable();
    if (problem_.keeps_feasible && differenced_ == 0) {
      base_ = slopes_.inner_point(iterate_, Vector(subspace_.size(), stencil_.step));
    }
    rows_ += base_.empty() ? 0 : 1;
  } else if (stage_ == kLine) {
    lengths_ = step_lengths();
    rows_ = lengths_.size() + stencils_ahead() * stencil_rows();
  }
  return rows_;
}

void Polish::point(std::size_t row, double* out) const {
  std::copy(iterate_.x.begin(), iterate_.x.end(), out);
  if (stage_ == kProbe) {
    const std::uint64_t key = step_key(problem_.seed, Purpose::kPolish, number_);
    place_probe(subspace_, branch(key, evaluations_), row, out);
  } else if (stage_ == kDifferences) {
    std::copy(base_.begin(), base_.end(), out);
    if (row < variables_in_batch() * stencil_.rows_per_variable()) {
      stencil_.place(subspace_, differenced_, row, out);
    }
  } else if (row >= lengths_.size()) {
    row -= lengths_.size();
    point(kLikeliest[row / stencil_rows()], out);
    stencil_.place(subspace_, 0, row % stencil_rows(), out);
  } else {
    const double a = lengths_[row];
    move_by(subspace_, out,
            [&](std::size_t k) { return a * (path_.direction[k] + a * path_.correction[k]); });
  }
  if (problem_.linear) problem_.linear->keep(out);
}

void Polish::accept(const Evaluations& evaluations) {
  // The probe's next row is far away, so it shows how large the objective's terms are.
  saw_noise_ = stage_ == kProbe && evaluations_ == 0 && !guessed_ &&
               std::fabs(evaluations.values[0] - best_.value) >
                   kRounding * std::max(std::fabs(best_.value), std::fabs(evaluations.values[1]));
  std::size_t leader = rows_;
  for (std::size_t row = 0; row < rows_; ++row) {
    const Score score = evaluations[row].score;
    if (!better(score, best_, problem_.constraint_tol)) continue;
    best_ = score;
    leader = row;
  }
  if (leader < rows_) point(leader, best_point_.data());
  evaluations_ += rows_;
  if (stage_ == kProbe) {
    accept_probe(evaluations);
  } else if (stage_ == kDifferences) {
    accept_differences(evaluations);
  } else if (stage_ == kLine) {
    accept_line(evaluations);
  }
  rows_ = 0;
}

void Polish::accept_probe(const Evaluations& evaluations) {
  // With noise, a fresh value also undoes the luck that got this iterate chosen.
  iterate_.outputs = outputs_of(evaluations, 0, problem_.constraints.size());
  iterate_.violation = evaluations[0].score.violation;
  if (problem_.keeps_feasible || slopes_.sparse()) {
    const bool whole = std::none_of(evaluations.values, evaluations.values + kProbeRows,
                                    [](double value) { return std::isnan(value); });
    stencil_.step = whole ? steadiest_step(subspace_, evaluations, 0) : 0.0;
    if (stencil_.step == 0.0) stencil_.step = kUsualStep;
  } else {
    stencil_.step = steadiest_step(subspace_, evaluations, problem_.constraints.size());
  }
  noise_ = noise_in_value(evaluations);
  const bool noisy = stencil_.step > kNoisyStep * std::sqrt(static_cast<double>(subspace_.size()));
  stencil_.central = stencil_.central || noisy || (room_ == 0 && width() >= 2 * subspace_.size());
  // Curvature does not bias a central difference, so a longer step can rise further above noise.
  if (noisy) stencil_.step = exponential(kNoisyPower * logarithm(stencil_.step));
  stage_ = stencil_.step > 0.0 && workable(problem_, iterate_.score()) ? kDifferences : kFinished;
}

void Polish::read_differences(const Evaluations& evaluations, std::size_t count) {
  if (base_.empty()) {
    stencil_.read(subspace_, differenced_, count, evaluations, slopes_.outputs(), iterate_);
    return;
  }
  const std::size_t last = count * stencil_.rows_per_variable();
  Iterate base{base_, outputs_of(evaluations, last, problem_.constraints.size()), 0.0,
               std::move(iterate_.jacobian)};
  stencil_.read(subspace_, differenced_, count, evaluations, slopes_.outputs(), base);
  iterate_.jacobian = std::move(base.jacobian);
  for (std::size_t row = 0; row <= last; ++row) {
    blocked_ =
        blocked_ || (std::isnan(evaluations.values[row]) && evaluations.violations[row] > 0.0);
  }
}

void Polish::accept_differences(const Evaluations& evaluations) {
  const std::size_t count = variables_in_batch();
  read_differences(evaluations, count);
  differenced_ += count;
  if (differenced_ < subspace_.size()) return;
  differenced_ = 0;
  slopes_.complete(iterate_);
  // Rejected points still gave the slopes of the kept components, and so a better base.
  stencil_.central = stencil_.central || (blocked_ && retaken_);
  retaken_ = std::exchange(blocked_, false) && !retaken_;
  if (!retaken_) begin_line();
}

void Polish::begin_line() {
  line_batch_ = 0;
  std::fill(path_.correction.begin(), path_.correction.end(), 0.0);
  const bool found = model_->find_direction(iterate_, last_step_, path_);
  last_step_.clear();
  stage_ = kLine;
  level_ = level_ || !found;
  if (!found) recover();
}

// Gains this small will not close the gap to the incumbent.
double Polish::hopeless_gain() const {
  if (model_->restoring()) {
    return 1e-9 * iterate_.violation +
           1e-3 * std::max(0.0, iterate_.violation - incumbent_.violation);
  }
  const double gap = iterate_.outputs[0] - incumbent_.value;
  return incumbent_.violation <= problem_.constraint_tol && gap > 0.0 ? kHopeless * gap : 0.0;
}

// A point of the line, without slopes.
Iterate Polish::trial(const Evaluations& evaluations, std::size_t row) const {
  Iterate found{iterate_.x,
                outputs_of(evaluations, row, problem_.constraints.size()),
                evaluations[row].score.violation,
                {}};
  point(row, found.x.data());
  return found;
}

Iterate Polish::sloped_trial(const Evaluations& evaluations, std::size_t stencil) const {
  Iterate found = trial(evaluations, kLikeliest[stencil]);
  found.jacobian.resize(iterate_.jacobian.size());
  stencil_.read(subspace_, 0, subspace_.size(),
                evaluations.from(lengths_.size() + stencil * stencil_rows(), found.x.size()),
                slopes_.outputs(), found);
  return found;
}

void Polish::accept_line(const Evaluations& evaluations) {
  const std::size_t components = problem_.constraints.size();
  Vector gains(lengths_.size());
  std::size_t chosen = 0, stencil = 0;
  for (std::size_t row = 0; row < gains.size(); ++row) {
    const double gain = model_->gain(iterate_, outputs_of(evaluations, row, components),
                                     evaluations[row].score.violation);
    gains[row] = gain > 0.0 ? gain : 0.0;
    if (gains[row] > gains[chosen]) chosen = row;
  }
  if (gains[chosen] == 0.0) {
    if (line_batch_ < full_step_batches())
      model_->correct(iterate_, outputs_of(evaluations, 0, components), path_);
    if (++line_batch_ < line_batches()) return;
    level_ = true;
    recover();
    return;
  }

  Iterate next = trial(evaluations, chosen);
  if (const std::size_t stencils = stencils_ahead(); stencils != 0) {
    for (std::size_t other = 1; other < stencils; ++other) {
      if (gains[kLikeliest[other]] > gains[kLikeliest[stencil]]) stencil = other;
    }
    if (gains[kLikeliest[stencil]] >= kShareOfBestGain * gains[chosen])
      next = sloped_trial(evaluations, stencil);
  }
  const bool has_slopes = !next.jacobian.empty();
  if (!has_slopes) next.jacobian = std::move(iterate_.jacobian);
  last_step_ = step_between(subspace_, iterate_.x, next.x);
  iterate_ = std::move(next);
  stage_ = has_slopes ? kLine : kDifferences;
  // A forward difference is biased by half its step, which shows once the moves are as small.
  if (largest(last_step_.data(), subspace_.size()) < kCentralBelow * stencil_.step)
    stencil_.central = true;
  judge(gains[chosen]);
  if (stage_ == kLine) begin_line();
}

void Polish::judge(double gain) {
  // While a violation remains, a step is worth taking even if the value cannot show it.
  const double indistinct =
      iterate_.violation > problem_.constraint_tol
          ? 0.0
          : kNegligible * std::fabs(iterate_.outputs[0]) + kNoiseMultiple * noise_;
  const bool hopeless = gain <= hopeless_gain();
  level_ = gain <= std::max(indistinct, kLevelShare * hopeless_gain());
  if (!hopeless && gain > indistinct) {
    idle_steps_ = remedies_ = 0;
  } else if (++idle_steps_ >= kIdleSteps || (hopeless && guessed_)) {
    idle_steps_ = 0;
    if (hopeless) remedies_ = kRemedies;
    recover();
  }
  const double allowance = kEvaluationsPerVariable * static_cast<double>(subspace_.size());
  if (static_cast<double>(evaluations_) >= allowance || !std::isfinite(iterate_.outputs[0])) {
    stage_ = kFinished;
  }
}

// The path led nowhere, so the slopes are wrong or this is the optimum. Noise and curvature may
// have changed since the last probe, and the probe may have missed the flattest variables.
void Polish::recover() {
  line_batch_ = 0;
  stencil_.central = true;
  if (guessed_ && better(incumbent_, best_, problem_.constraint_tol)) remedies_ = kRemedies;
  if (remedies_ == 0) {
    stage_ = kProbe;
  } else if (remedies_ < kRemedies) {
    stage_ = kDifferences;
    stencil_.step *= kWiden;
  } else {
    stage_ = kFinished;
  }
  ++remedies_;
}

std::vector<bool> Polish::idle_variables() const {
  const std::size_t dim = subspace_.size();
  std::vector<bool> idle(problem_.axes.size());
  // A probe that saw nothing vary was on a plateau.
  for (std::size_t k = 0; k < dim && stencil_.step > 0.0; ++k) {
    bool moves = false;
    for (std::size_t at = k; at < iterate_.jacobian.size(); at += dim) {
      moves = moves || iterate_.jacobian[at] != 0.0;
    }
    const std::size_t place = subspace_.places[k];
    idle[place] = !moves && !(slopes_.sparse() && problem_.linear->involved[place]);
  }
  return idle;
}

bool Polish::at_minimum() const {
  if (!converged() || !level_ || best_.violation > problem_.constraint_tol) return false;
  // A probe may have found a better point that it never followed, as it does from a saddle.
  const Vector away = step_between(subspace_, iterate_.x, best_point_);
  return largest(away.data(), away.size()) <= 1e-4 && std::isfinite(best_.value);
}

void Polish::serialize(Serializer& serializer) {
  serializer(guessed_, incumbent_, best_, best_point_, noise_, number_, stage_, evaluations_,
             iterate_.x, iterate_.outputs, iterate_.violation, iterate_.jacobian, stencil_.step,
             stencil_.central, differenced_, line_batch_, path_.direction, path_.correction,
             last_step_, idle_steps_, remedies_);
  serializer.section("model", [&] { serializer(*model_); });
  serializer.optional_section("level", level_, [&] { level_ = true; });
  serializer.optional_section("room", room_ != 0, [&] { serializer(room_); });
  serializer.optional_section("base", !base_.empty(), [&] {
    serializer(base_, blocked_, retaken_);
    Serializer::require(subspace_.admits(base_), "point");
  });
  if (!serializer.loading()) return;
  const std::size_t dim = subspace_.size();
  const std::size_t outputs = problem_.constraints.size() + 1;
  Serializer::require(stage_ == kFinished || (stage_ < kFinished && differenced_ < dim &&
                                              line_batch_ < line_batches()),
                      "stage of the polish");
  Serializer::require(iterate_.outputs.size() == outputs &&
                          iterate_.jacobian.size() == slopes_.outputs().size() * dim &&
                          path_.direction.size() == dim && path_.correction.size() == dim &&
                          (last_step_.empty() || last_step_.size() == dim),
                      "size in the polish");
  Serializer::require(subspace_.admits(iterate_.x) && subspace_.admits(best_point_), "point");
}

}  // namespace pyopso::search
