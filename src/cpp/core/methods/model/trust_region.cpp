#include "core/methods/model/trust_region.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/methods/model/constants.hpp"

namespace pyopso::model {
namespace {

// Only a variable without bounds can take the radius this far.
constexpr double kLargestRadius = 1e6;

Vector random_direction(std::size_t dim, double length, Draws& draws) {
  Vector z(dim);
  for (double& coordinate : z) coordinate = draws.normal();
  const double factor = length / std::max(norm(z), 1e-300);
  for (double& coordinate : z) coordinate *= factor;
  return z;
}

// The length of the box's diagonal, with each range as 1.
double diagonal(const Archive& archive) { return std::sqrt(static_cast<double>(archive.dim())); }

double apart(Vector a, const Vector& b) {
  add_scaled(a.data(), -1.0, b.data(), a.size());
  return std::sqrt(dot(a, a));
}

}  // namespace

TrustRegion::TrustRegion(const Archive& archive) : archive_(archive) { forget(); }

void TrustRegion::forget() {
  start(center_);
  active_ = false;
}

void TrustRegion::forget_fit() {
  fit_.reset();
  recipe_ = Recipe();
}

void TrustRegion::start(std::size_t sample) {
  active_ = news_ = true;
  sample_due_ = false;
  center_ = sample;
  first_sample_ = archive_.size();
  shape_ = Shape(archive_.dim());
  radius_ = resolution_ = kFirstResolution * diagonal(archive_);
  log_weights_.clear();
  penalties_.clear();
  minimum_.clear();
  error_ = 1.0;
  failures_ = least_resolution_ = 0.0;
  forget_fit();
}

void TrustRegion::start_among_samples(std::size_t sample, Draws& draws) {
  start(sample);
  Vector distances;
  for (const Sample& other : archive_.samples) {
    const double distance = archive_.distance(other.x, archive_[sample].x) * diagonal(archive_);
    if (!other.pending && distance > 0.0) distances.push_back(distance);
  }
  const std::size_t dim = archive_.dim();
  if (distances.size() < dim) return;
  std::sort(distances.begin(), distances.end());
  if (!archive_.noisy()) resolution_ = std::min(resolution_, distances[dim - 1]);
  radius_ = std::min(radius_, 2.0 * resolution_);
  active_ = resolution_ > kSettledSpacing;
  if (!active_) return;
  const Indices moving = moving_variables();
  if (distances.size() < 2 * dim || moving.empty() || std::isnan(merit(archive_[sample]))) return;
  // The search that made them is lost, so this may be the turn of a step or of a sample.
  sample_due_ = draws.unit() < kSampleDueChance;
  error_ = 0.5;
  for (int lesson = 0; lesson < kFirstFits; ++lesson) refit(moving);
  forget_fit();
}

void TrustRegion::move_to(std::size_t sample) {
  const double first = kFirstResolution * diagonal(archive_);
  const double distance =
      archive_.distance(archive_[sample].x, archive_[center_].x) * diagonal(archive_);
  if (distance > first && distance > 3.0 * radius_) {
    start(sample);
    return;
  }
  resolution_ = std::max(resolution_, std::min(0.5 * distance, first));
  radius_ = std::max(radius_, resolution_);
  active_ = news_ = true;
  sample_due_ = false;
  center_ = sample;
  failures_ = 0.0;
  forget_fit();
}

bool TrustRegion::covers(std::size_t sample) const {
  const Frame frame = shape_.frame(archive_, moving_variables(), archive_[center_].x);
  return active_ && frame.holds(archive_[sample].x) &&
         norm(frame.coordinates(archive_, archive_[sample].x)) <= 1.5 * radius_;
}

// An integer moves while the region spans a step of it, unless it may be a choice.
Indices TrustRegion::moving_variables() const {
  Indices moving;
  const std::size_t dim = archive_.dim();
  for (std::size_t k = 0; k < dim; ++k) {
    const Axis& axis = archive_.space.axes[k];
    const double reach = resolution_ * shape_.reach(k) * axis.range;
    if (!axis.integral || (!axis.unordered && axis.range > kMostLevels && reach >= 1.0))
      moving.push_back(k);
  }
  return moving;
}

// The exact penalty function. NaN for a sample that cannot be the centre.
double TrustRegion::merit(const Sample& sample) const {
  if (archive_.breaks_hidden_constraint(sample)) return kNaN;
  double sum = archive_.objective(sample);
  if (!archive_.has_outputs(sample) || penalties_.size() != sample.outputs.size()) return sum;
  for (std::size_t j = 0; j < penalties_.size(); ++j) {
    sum += penalties_[j] * excess(sample.outputs[j], archive_.problem.constraints[j]);
  }
  return sum;
}

// Whether the nearest samples differ by too little for the search to have much left to gain: beside
// their rounding, or beside their distance from the best sample.
bool TrustRegion::hopeless() const {
  const double here = merit(archive_[center_]);
  std::size_t wanted = 2 * archive_.dim() + 2;
  double spread = 0.0;
  for (const std::size_t i : recipe_.samples) {
    const double difference = std::fabs(merit(archive_[i]) - here);
    if (std::isnan(difference)) continue;
    spread = std::max(spread, difference);
    if (--wanted == 0) break;
  }
  const Sample& best = archive_[archive_.best()];
  if (wanted > 0 || archive_.noisy() || !archive_.feasible(best)) return false;
  return spread <= kHopeless * (here - archive_.objective(best)) ||
         spread <= 1e-14 * std::fabs(here);
}

// Whether a step would tell nothing new, since it lands beside a sample.
bool TrustRegion::crowded(const LocalStep& step, const Indices& pending) const {
  const Vector z = fit_->frame().coordinates(archive_, step.x);
  const double length = apart(z, step.center);
  const auto any_within = [&](const Indices& samples, double share) {
    return std::any_of(samples.begin(), samples.end(), [&](std::size_t i) {
      return apart(fit_->coordinates(i), z) <= share * length;
    });
  };
  return any_within(pending, kPendingSpacing) || archive_.contains(step.x) ||
         any_within(recipe_.later, kStepSpacing) || any_within(recipe_.samples, kStepSpacing);
}

// Fits the models around the centre. For the next fit, it improves their weights and turns the
// ellipsoid a little towards their contours, so that the search does not depend on the variables'
// scales or on how they are mixed. It turns less where the models have been wrong.
void TrustRegion::refit(Indices moving) {
  fit_.reset();
  log_weights_.resize(groups_of(archive_).size(), LocalModel::first_weights());
  recipe_.shape = shape_;
  recipe_.moving = std::move(moving);
  recipe_.resolution = resolution_;
  recipe_.log_weights = log_weights_;
  recipe_.choose_samples(archive_, center_);
  fit_ = std::make_unique<LocalFit>(archive_, recipe_);
  fit_->learn(log_weights_);
  if (!informed() || fit_->models()[0].flat()) return;

  const Subproblem& subproblem = fit_->step(center_, radius_).subproblem;
  const double unit = recipe_.unit;
  const Vector hessian =
      fit_->models().size() > 1 ? subproblem.curvature(resolution_ / unit) : fit_->curvature();
  const Frame& frame = fit_->frame();
  shape_.adapt(frame, unit, hessian, subproblem.damping, kShapeRate * (1.0 - error_));
  if (!archive_.noisy()) return;
  // The distance at which the Lagrangian, or a part of the slope, rises well above the noise.
  double bend = 0.0;
  for (std::size_t k = 0; k < frame.dim(); ++k) {
    bend += std::fabs(hessian[frame.turned() ? k * frame.dim() + k : k]);
  }
  bend /= static_cast<double>(frame.dim());
  const Prediction here = subproblem.predict(Vector(frame.dim(), 0.0));
  const double slope = kSlopeShare * norm(here.gradients.data(), frame.dim());
  const double rise = kRiseOverNoise * subproblem.noise();
  const double distance = 2.0 * rise / (slope + std::sqrt(square(slope) + 2.0 * bend * rise));
  least_resolution_ = distance < kLargestRadius ? distance * unit : kLargestRadius;
}

void TrustRegion::keep_penalties(const Subproblem& subproblem) {
  const Sample& center = archive_[center_];
  penalties_.clear();
  if (center.outputs.empty() || !archive_.has_outputs(center)) return;
  penalties_.resize(center.outputs.size());
  const Warp& objective = fit_->models()[0].responses()[0].warp;
  std::size_t limit = 0;
  for (const LocalModel& model : fit_->models()) {
    if (model.group().kind != Group::kConstraints) continue;
    for (std::size_t r = 0; r < model.responses().size(); ++r) {
      const std::size_t j = model.group().columns[r];
      const Warp& warp = model.responses()[r].warp;
      const double slopes = exponential(warp.log_slope(center.outputs[j]) -
                                        objective.log_slope(archive_.objective(center)));
      const double penalty = subproblem.penalties[limit++] * slopes * objective.unit / warp.unit;
      penalties_[j] = penalty < 1e300 ? penalty : 1e300;
    }
  }
}

// Under noise, the centre is the sample that the models think best, and not the luckiest.
void TrustRegion::choose_center(const Subproblem& subproblem) {
  Indices rivals{center_};
  for (const std::size_t i : recipe_.later.empty() ? recipe_.samples : recipe_.later) {
    if (!archive_[i].outside && !std::isnan(merit(archive_[i]))) rivals.push_back(i);
  }
  double least = kInfinity;
  for (std::size_t first = 0; first < rivals.size(); first += kPanelWidth) {
    std::vector<Vector> points;
    for (std::size_t at = first; at < std::min(first + kPanelWidth, rivals.size()); ++at) {
      points.push_back(fit_->coordinates(rivals[at]));
    }
    const Strip merits = subproblem.merits(points, nullptr);
    for (std::size_t c = 0; c < points.size(); ++c) {
      if (!(merits[c] < least)) continue;
      least = merits[c];
      center_ = rivals[first + c];
    }
  }
  const Warp& warp = fit_->models()[0].responses()[0].warp;
  estimate_ = clamp(warp.origin + warp.offset_of(least), -kFarthest, kFarthest);
}

// The step is not evaluated before it is believed, so it must gain more than it adds in doubt.
void TrustRegion::choose_minimum(const LocalStep& step) {
  fit_->await({});
  Strip deviations;
  const Strip merits = step.subproblem.merits(
      {fit_->frame().coordinates(archive_, step.x), step.center}, &deviations);
  const double spread = kDoubt * std::sqrt(fit_->models()[0].responses()[0].variance);
  const bool gains = merits[0] + spread * deviations[0] <= merits[1] + spread * deviations[1];
  minimum_ = gains ? step.x : archive_[center_].x;
}

// The most promising of some random points around the line of the step, by a lower confidence
// bound.
std::optional<Vector> TrustRegion::sample_near(const LocalStep& step, Draws& draws) const {
  const Frame& frame = fit_->frame();
  const LocalModel& model = fit_->models()[0];
  const double spread = model.flat() ? 1.0 : std::sqrt(model.responses()[0].variance);
  const double ahead = kSampleAhead * draws.unit();
  Vector around = frame.coordinates(archive_, step.x);
  for (std::size_t k = 0; k < around.size(); ++k) {
    around[k] = step.center[k] + ahead * (around[k] - step.center[k]);
  }
  const double fading =
      archive_.noisy() ? 1.0 : kCloseSamplesFrom / static_cast<double>(frame.dim());
  const double length =
      clamp(kSampleRadius * fading, kLeastSampleRadius, kSampleRadius) * resolution_ / recipe_.unit;
  std::optional<Vector> best;
  double lowest = kInfinity;
  for (std::size_t first = 0; first < kSampleCandidates; first += kPanelWidth) {
    std::vector<Vector> xs;
    std::vector<Vector> zs;
    while (xs.size() < kPanelWidth) {
      Vector z = random_direction(around.size(), length, draws);
      add_scaled(z.data(), 1.0, around.data(), z.size());
      zs.push_back(frame.coordinates(archive_, xs.emplace_back(frame.point(archive_, z))));
    }
    Strip deviations;
    const Strip merits = step.subproblem.merits(zs, &deviations);
    for (std::size_t c = 0; c < kPanelWidth; ++c) {
      const double bound = merits[c] - kExploration * spread * deviations[c];
      if ((best && !(bound < lowest)) || archive_.contains(xs[c])) continue;
      best = std::move(xs[c]);
      lowest = bound;
    }
  }
  return best;
}

std::optional<Sample> TrustRegion::propose(Draws& draws, bool hurry) {
  Indices moving = moving_variables();
  // Near zero, a variable can be resolved far more finely than its range.
  const double size =
      std::min(1.0, archive_.distance(archive_[center_].x, Vector(archive_.dim(), 0.0)));
  active_ = active_ && !moving.empty() && !std::isnan(merit(archive_[center_])) &&
            resolution_ > kLastResolution * size + kSmallestResolution;
  if (!active_) return std::nullopt;
  const bool news = std::exchange(news_, false);
  const bool stands = !recipe_.outdated(archive_) && moving == recipe_.moving;
  if (stands && !fit_) fit_ = std::make_unique<LocalFit>(archive_, recipe_);
  if (!stands || (news && norm(fit_->coordinates(center_)) > 1.0)) refit(std::move(moving));
  if (news && archive_.noisy()) choose_center(fit_->step(center_, radius_).subproblem);
  const LocalStep& step = fit_->step(center_, radius_);
  keep_penalties(step.subproblem);
  if (news && informed() && archive_.noisy()) choose_minimum(step);
  active_ = !hopeless();
  if (!active_) return std::nullopt;

  const Frame& frame = fit_->frame();
  Indices pending;
  for (const std::size_t i : archive_.pending(kMostPending)) {
    if (frame.holds(archive_[i].x)) pending.push_back(i);
  }
  const auto length_to = [&](const Vector& x) {
    return apart(frame.coordinates(archive_, x), step.center) * recipe_.unit;
  };
  Sample sample;
  sample.origin = Origin::kLocalStep;
  sample.x = step.x;
  const bool too_short =
      length_to(step.x) <= (archive_.noisy()
                                ? (fit_->models().size() > 1 ? kStepSpacing : kShortestNoisyStep)
                                : kShortestStep) *
                               resolution_ &&
      (archive_.noisy() || archive_.feasible(archive_[center_]));
  if (!informed() || (!hurry && (sample_due_ || too_short)) || crowded(step, pending)) {
    const bool resolved = too_short && informed() && news && !sample_due_ && error_ < kAccurate &&
                          0.5 * resolution_ > least_resolution_;
    sample.origin = Origin::kLocalSample;
    sample_due_ = false;
    fit_->await(pending);
    std::optional<Vector> x = sample_near(step, draws);
    if (resolved || !x) radius_ = resolution_ *= 0.5;
    if (!x) return std::nullopt;
    sample.x = std::move(*x);
  }
  const auto merit_at = [&](const Vector& z) {
    const double warped = step.subproblem.merit(step.subproblem.predict(z, false).values);
    return fit_->models()[0].responses()[0].warp.offset_of(warped);
  };
  sample.length = length_to(sample.x);
  sample.expected = merit_at(step.center) - merit_at(frame.coordinates(archive_, sample.x));
  // The sign of a NaN depends on the processor, and this is saved.
  if (std::isnan(sample.expected)) sample.expected = 0.0;
  return sample;
}

void TrustRegion::update(std::size_t index, std::size_t parallel) {
  news_ = true;
  const Sample& sample = archive_[index];
  if (!recipe_.samples.empty()) {
    const Frame held{recipe_.moving, archive_[recipe_.samples[0]].x, {}, {}};
    if (held.holds(sample.x)) recipe_.later.push_back(index);
    // There may be no model of the failures to add it to.
    if (archive_.breaks_hidden_constraint(sample)) forget_fit();
  }
  const double gain = (archive_.noisy() ? estimate_ : merit(archive_[center_])) - merit(sample);
  const bool improved = gain > 0.0;
  if (improved && !archive_.noisy()) center_ = index;
  const double before = resolution_;
  const double error =
      std::fabs(gain - sample.expected) / (std::fabs(gain) + std::fabs(sample.expected));
  error_ =
      std::min(1.0, kErrorMemory * error_ + (1.0 - kErrorMemory) * (error < 1.0 ? error : 1.0));

  // Points that were chosen at once say less about the resolution than points chosen in turn.
  const auto dim = static_cast<double>(archive_.dim());
  const double weight = std::min(1.0, dim / static_cast<double>(parallel));
  failures_ = improved ? 0.0 : failures_ + std::sqrt(weight);
  const double rounds = std::max(0.0, failures_ / (dim + 2.0) - 1.0);
  const double rate = kShrinkRate * clamp(dim / kHasteFrom, 1.0, kMostHaste);
  const double shrink = exponential(-weight * (rate + kStreakRate * rounds) / dim);
  if (sample.origin == Origin::kLocalSample) {
    resolution_ *= improved ? exponential(kSampleGrowth / dim) : shrink;
  } else if (improved && gain > kGoodRatio * sample.expected) {
    const double reach = kGrowth * sample.length;
    radius_ = clamp(reach, 0.5 * radius_, kGrowth * radius_);
    resolution_ = clamp(reach, kLeastFactor * resolution_, kMostFactor * resolution_);
  } else if (improved && gain > kPoorRatio * sample.expected) {
    radius_ = clamp(sample.length, 0.5 * radius_, radius_);
  } else {
    // A poor step is blamed on its length if that can be cut, and else on the model.
    radius_ = std::min(radius_, sample.length);
    sample_due_ = radius_ <= 1.5 * resolution_;
    if (sample_due_ && !improved) resolution_ *= shrink;
    radius_ *= 0.5;
  }
  if (resolution_ < least_resolution_)
    resolution_ = std::min(least_resolution_, before * exponential(kNoisyGrowth / dim));
  resolution_ = std::min(resolution_, kLargestResolution * diagonal(archive_));
  radius_ = clamp(radius_, resolution_, kLargestRadius);
}

void TrustRegion::serialize(Serializer& serializer) {
  serializer(active_, center_, first_sample_, shape_, radius_, resolution_, log_weights_,
             penalties_, error_, failures_, sample_due_, news_, minimum_, estimate_,
             least_resolution_, recipe_);
  if (!serializer.loading()) return;
  fit_.reset();
  const std::size_t dim = archive_.dim();
  const auto variable = [&](std::size_t k) { return k < dim; };
  const bool sizes =
      (center_ < archive_.size() || (center_ == 0 && !active_)) &&
      (!active_ || !archive_[center_].outside) && shape_.fits(dim) &&
      std::all_of(recipe_.moving.begin(), recipe_.moving.end(), variable) &&
      (minimum_.empty() || (minimum_.size() == dim && archive_.admitted(minimum_) == minimum_));
  const bool ranges = resolution_ >= 0.0 && resolution_ <= radius_ && radius_ <= kLargestRadius &&
                      error_ >= 0.0 && error_ <= 1.0 && failures_ >= 0.0;
  Serializer::require(
      sizes && ranges && recipe_.fits(archive_) &&
          std::all_of(log_weights_.begin(), log_weights_.end(), LocalModel::are_weights),
      "trust region");
}

}  // namespace pyopso::model
