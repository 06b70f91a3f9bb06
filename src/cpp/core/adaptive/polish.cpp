#include "core/adaptive/polish.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "rules/elementary.hpp"
#include "rules/random.hpp"

namespace pyopso {
namespace adaptive {
namespace {

// Step lengths, tried five at a time until one gains.
constexpr std::size_t kRungSize = 5;
constexpr std::array<double, 15> kLadder{1.0,  4.0,  2.0,  0.5,  0.2,  0.06, 0.02, 6e-3,
                                         2e-3, 6e-4, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8};
// More points than this on one line tell nothing new.
constexpr std::size_t kWidestLine = 64;
constexpr double kEvaluationsPerVariable = 1000;
// A gain is negligible below this share of the value, or of its distance to the record.
constexpr double kNegligible = 1e-14;
constexpr double kHopeless = 1e-5;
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

// Without components there is no slope that leads back inside the constraints.
bool workable(const SearchProblem& problem, Score score) {
  return std::isfinite(score.value) &&
         (!problem.constraints.empty() || score.violation <= problem.constraint_tol);
}

}  // namespace

Polish::Polish(const SearchProblem& problem, const Vector& start, std::optional<Score> score,
               Score record, std::uint64_t number)
    : problem_(problem),
      frame_(Frame::continuous(problem)),
      model_(problem.constraints.empty() ? make_descent(problem, frame_)
                                         : make_sqp(problem, frame_)),
      record_(record),
      best_(score.value_or(Score{kNaN, kInfinity})),
      best_point_(start),
      number_(number),
      guessed_(!score) {
  site_.x = start;
  site_.readings.assign(problem.constraints.size() + 1, 0.0);
  site_.slopes.assign(site_.readings.size() * frame_.size(), 0.0);
  path_.direction.assign(frame_.size(), 0.0);
  path_.bend = path_.direction;
  if (frame_.size() == 0 || (score && !workable(problem, *score))) stage_ = kFinished;
}

// The rows that a batch may have at no extra cost: a user who set `particles` has workers for as
// many, and where only iterations are limited, a batch costs the same at any size.
std::size_t Polish::width() const {
  if (problem_.particles != 0) return problem_.particles;
  return problem_.evaluations == kUnlimited && problem_.iterations != kUnlimited ? 20 : 0;
}

std::size_t Polish::variables_in_batch() const {
  const std::size_t rows = most_rows(problem_);
  return std::clamp<std::size_t>(rows / stencil_.rows_per_variable(), 1, frame_.size() - sloped_);
}

// Under constraints the whole step is tried alone first, since what it meets bends the path.
std::size_t Polish::trial_rungs() const { return problem_.constraints.empty() ? 0 : 1; }

// Beside a long batch of differences, a finer line costs next to nothing.
std::size_t Polish::rung_size() const {
  return std::clamp(std::max(width(), frame_.size() / 8), kRungSize, kWidestLine);
}

std::size_t Polish::rungs() const {
  return trial_rungs() + (kLadder.size() + rung_size() - 1) / rung_size();
}

Vector Polish::step_lengths() const {
  if (rung_ < trial_rungs()) return {1.0};
  const std::size_t size = rung_size();
  if (size < kLadder.size()) {
    const std::size_t first = (rung_ - trial_rungs()) * size;
    return {kLadder.data() + first, kLadder.data() + std::min(kLadder.size(), first + size)};
  }
  Vector lengths(kLadder.begin(), kLadder.end());
  // Spare rows go between 0.05 and 20, evenly in the logarithm.
  const std::size_t spare = size - kLadder.size();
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
  } else if (stage_ == kSlopes) {
    rows_ = variables_in_batch() * stencil_.rows_per_variable();
  } else if (stage_ == kLine) {
    lengths_ = step_lengths();
    rows_ = lengths_.size();
  }
  return rows_;
}

void Polish::point(std::size_t row, double* out) const {
  std::copy(site_.x.begin(), site_.x.end(), out);
  if (stage_ == kProbe) {
    const std::uint64_t key = step_key(problem_.seed, Purpose::kPolish, number_);
    place_probe(frame_, branch(key, evaluations_), row, out);
  } else if (stage_ == kSlopes) {
    stencil_.place(frame_, sloped_, row, out);
  } else {
    const double a = lengths_[row];
    for (std::size_t k = 0; k < frame_.size(); ++k) {
      const Axis& axis = frame_.axes[k];
      const std::size_t place = frame_.places[k];
      const double moved = out[place] + a * (path_.direction[k] + a * path_.bend[k]) * axis.range;
      if (!std::isnan(moved)) out[place] = clamp(moved, axis.low, axis.high);
    }
  }
}

void Polish::accept(const Outcomes& outcomes) {
  std::size_t leader = rows_;
  for (std::size_t row = 0; row < rows_; ++row) {
    const Score score{outcomes.values[row], outcomes.violations[row]};
    if (!better(score, best_, problem_.constraint_tol)) continue;
    best_ = score;
    leader = row;
  }
  if (leader < rows_) point(leader, best_point_.data());
  evaluations_ += rows_;
  if (stage_ == kProbe) {
    accept_probe(outcomes);
  } else if (stage_ == kSlopes) {
    accept_slopes(outcomes);
  } else if (stage_ == kLine) {
    accept_line(outcomes);
  }
  rows_ = 0;
}

void Polish::accept_probe(const Outcomes& outcomes) {
  // With noise, a fresh reading also undoes the luck that got this site chosen.
  site_.readings = readings_of(outcomes, 0, problem_.constraints.size());
  site_.violation = outcomes.violations[0];
  stencil_.step = steadiest_step(frame_, outcomes, problem_.constraints.size());
  noise_ = noise_in_value(outcomes);
  const bool noisy = stencil_.step > kNoisyStep * std::sqrt(static_cast<double>(frame_.size()));
  stencil_.central = stencil_.central || noisy || width() >= 2 * frame_.size();
  // Curvature does not bias a central difference, so a longer step can rise further above noise.
  if (noisy) stencil_.step = exponential(kNoisyPower * logarithm(stencil_.step));
  stage_ = stencil_.step > 0.0 && workable(problem_, site_.score()) ? kSlopes : kFinished;
}

void Polish::accept_slopes(const Outcomes& outcomes) {
  const std::size_t count = variables_in_batch();
  stencil_.read(frame_, sloped_, count, outcomes, site_);
  sloped_ += count;
  if (sloped_ < frame_.size()) return;
  sloped_ = 0;
  rung_ = 0;
  std::fill(path_.bend.begin(), path_.bend.end(), 0.0);
  const bool aimed = model_->aim(site_, last_step_, path_);
  last_step_.clear();
  stage_ = kLine;
  if (!aimed) recover();
}

// Gains this small will not close the gap to the record.
double Polish::hopeless_gain() const {
  if (model_->restoring()) {
    return 1e-9 * site_.violation + 1e-3 * std::max(0.0, site_.violation - record_.violation);
  }
  const double gap = site_.readings[0] - record_.value;
  return record_.violation <= problem_.constraint_tol && gap > 0.0 ? kHopeless * gap : 0.0;
}

void Polish::accept_line(const Outcomes& outcomes) {
  const std::size_t components = problem_.constraints.size();
  std::size_t chosen = 0;
  double gain = 0.0;
  for (std::size_t row = 0; row < rows_; ++row) {
    const Vector readings = readings_of(outcomes, row, components);
    const double gained = model_->gain(site_, readings, outcomes.violations[row]);
    if (gained > gain) {
      gain = gained;
      chosen = row;
    }
  }
  if (gain == 0.0) {
    if (rung_ < trial_rungs()) model_->correct(site_, readings_of(outcomes, 0, components), path_);
    if (++rung_ >= rungs()) recover();
    return;
  }

  Vector x(site_.x.size());
  point(chosen, x.data());
  last_step_.resize(frame_.size());
  for (std::size_t k = 0; k < frame_.size(); ++k) {
    last_step_[k] = (x[frame_.places[k]] - site_.x[frame_.places[k]]) / frame_.axes[k].range;
  }
  site_.x = x;
  site_.readings = readings_of(outcomes, chosen, components);
  site_.violation = outcomes.violations[chosen];
  stage_ = kSlopes;
  // A forward difference is biased by half its step, which shows once the moves are as small.
  if (largest(last_step_.data(), frame_.size()) < kCentralBelow * stencil_.step)
    stencil_.central = true;
  judge(gain);
}

void Polish::judge(double gain) {
  // While a violation remains, a step is worth taking even if the value cannot show it.
  const double indistinct =
      site_.violation > problem_.constraint_tol
          ? 0.0
          : kNegligible * std::fabs(site_.readings[0]) + kNoiseMultiple * noise_;
  const bool hopeless = gain <= hopeless_gain();
  if (!hopeless && gain > indistinct) {
    idle_steps_ = remedies_ = 0;
  } else if (++idle_steps_ >= kIdleSteps || (hopeless && guessed_)) {
    idle_steps_ = 0;
    if (hopeless) remedies_ = kRemedies;
    recover();
  }
  const double allowance = kEvaluationsPerVariable * static_cast<double>(frame_.size());
  if (static_cast<double>(evaluations_) >= allowance || !std::isfinite(site_.readings[0])) {
    stage_ = kFinished;
  }
}

// The path led nowhere, so the slopes are wrong or this is the optimum. Noise and curvature may
// have changed since the last probe, and the probe may have missed the flattest variables.
void Polish::recover() {
  rung_ = 0;
  stencil_.central = true;
  if (guessed_ && better(record_, best_, problem_.constraint_tol)) remedies_ = kRemedies;
  if (remedies_ == 0) {
    stage_ = kProbe;
  } else if (remedies_ < kRemedies) {
    stage_ = kSlopes;
    stencil_.step *= kWiden;
  } else {
    stage_ = kFinished;
  }
  ++remedies_;
}

void Polish::archive(Archive& archive) {
  bool proposed = rows_ != 0;
  archive(proposed, guessed_, record_, best_, best_point_, noise_, number_, stage_, evaluations_,
          site_.x, site_.readings, site_.violation, site_.slopes, stencil_.step, stencil_.central,
          sloped_, rung_, path_.direction, path_.bend, last_step_, idle_steps_, remedies_, *model_);
  if (!archive.loading()) return;
  const std::size_t dim = frame_.size();
  const std::size_t readings = problem_.constraints.size() + 1;
  Archive::require(stage_ == kFinished || (stage_ < kFinished && sloped_ < dim && rung_ < rungs()),
                   "stage of the polish");
  Archive::require(site_.readings.size() == readings && site_.slopes.size() == readings * dim &&
                       path_.direction.size() == dim && path_.bend.size() == dim &&
                       (last_step_.empty() || last_step_.size() == dim),
                   "size in the polish");
  Archive::require(frame_.admits(site_.x) && frame_.admits(best_point_), "point");
  if (proposed) propose();
}

}  // namespace adaptive

std::unique_ptr<Search> make_polish(const SearchProblem& problem, const std::vector<double>& start,
                                    Score score) {
  return std::make_unique<adaptive::Polish>(problem, start, score, Score{kNaN, kInfinity}, 0);
}

}  // namespace pyopso
