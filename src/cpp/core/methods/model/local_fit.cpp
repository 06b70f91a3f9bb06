#include "core/methods/model/local_fit.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/methods/model/constants.hpp"

namespace pyopso::model {
namespace {

double room_for_samples(const Archive& archive, double dim) {
  const double most =
      clamp(kLocalPointsPerVariable * dim, most_points(archive, kMostLocalPoints), kMostWidePoints);
  if (archive.noisy()) return std::max(most, kNoisyLocalPoints);
  return std::min(kLocalPoints * (dim + 1.0) * (dim + 2.0) / 2.0, most);
}

}  // namespace

void Recipe::choose_samples(const Archive& archive, std::size_t origin) {
  struct Near {
    double distance;
    std::size_t index;
    Vector z;
  };
  const Frame frame = shape.frame(archive, moving, archive[origin].x);
  std::vector<Near> all{{0.0, origin, Vector(frame.dim(), 0.0)}};
  for (std::size_t i = 0; i < archive.size(); ++i) {
    if (i == origin || archive[i].pending || !frame.holds(archive[i].x)) continue;
    Vector z = frame.coordinates(archive, archive[i].x);
    all.push_back({std::sqrt(dot(z, z)), i, std::move(z)});
  }
  std::stable_sort(all.begin(), all.end(),
                   [](const Near& a, const Near& b) { return a.distance < b.distance; });
  const double room = room_for_samples(archive, static_cast<double>(frame.dim()));
  // Under noise, every reading helps.
  const double spacing = archive.noisy() ? 0.0 : kThinning * resolution;
  std::vector<const Near*> kept;
  samples.clear();
  for (const Near& near : all) {
    const auto crowds = [&](const Near* other) {
      if (near.distance - other->distance >= spacing) return false;
      double sum = 0.0;
      for (std::size_t k = 0; k < near.z.size() && sum < square(spacing); ++k) {
        sum += square(near.z[k] - other->z[k]);
      }
      return sum < square(spacing);
    };
    if (static_cast<double>(kept.size()) >= room) break;
    if (std::any_of(kept.begin(), kept.end(), crowds)) continue;
    kept.push_back(&near);
    samples.push_back(near.index);
  }
  unit = std::max(kept[kept.size() / 2]->distance, resolution);
  later.clear();
  finished = archive.finished();
  seeks_feasibility = archive.seeks_feasibility();
}

bool Recipe::outdated(const Archive& archive) const {
  const double allowed = (static_cast<double>(samples.size()) - kFreshPoints) / kStalePoints;
  const auto results = static_cast<double>(archive.finished() - finished);
  return samples.empty() || results >= std::max(1.0, allowed) ||
         seeks_feasibility != archive.seeks_feasibility() ||
         log_weights.size() != groups_of(archive).size();
}

bool Recipe::fits(const Archive& archive) const {
  if (samples.empty()) return true;
  const auto done = [&](std::size_t i) { return i < archive.size() && !archive[i].pending; };
  const auto length = [](double x) { return x > 0.0 && x < kInfinity; };
  return shape.fits(archive.dim()) && std::all_of(samples.begin(), samples.end(), done) &&
         std::all_of(later.begin(), later.end(), done) && length(unit) && length(resolution) &&
         std::all_of(log_weights.begin(), log_weights.end(), LocalModel::are_weights) &&
         finished <= archive.finished() && std::isfinite(archive[samples[0]].score.value) &&
         (outdated(archive) || !std::isnan(archive.objective(archive[samples[0]])));
}

LocalFit::LocalFit(const Archive& archive, const Recipe& recipe)
    : archive_(archive),
      recipe_(recipe),
      frame_(recipe.shape.frame(archive, recipe.moving, archive[recipe.samples[0]].x)) {
  frame_.stretch(recipe.unit);
  const std::vector<Group> groups = groups_of(archive);
  for (std::size_t g = 0; g < groups.size(); ++g) {
    const Indices fitted = members(archive, groups[g], recipe.samples);
    if (fitted.empty()) continue;
    models_.emplace_back(archive, frame_, groups[g], fitted, recipe.log_weights[g]);
    groups_.push_back(g);
  }
  curvature_ = Subproblem(archive, frame_, models_, Vector(frame_.dim(), 0.0))
                   .curvature(recipe.resolution / recipe.unit);
  convex_ = made_convex(curvature_, frame_.dim());
}

void LocalFit::learn(std::vector<Vector>& log_weights) const {
  for (std::size_t m = 0; m < models_.size(); ++m) models_[m].learn(log_weights[groups_[m]]);
}

const LocalStep& LocalFit::step(std::size_t center, double radius) {
  if (step_ && added_ == recipe_.later.size() && center == center_ && radius == radius_)
    return *step_;
  const Indices news(recipe_.later.begin() + static_cast<std::ptrdiff_t>(added_),
                     recipe_.later.end());
  for (LocalModel& model : models_) model.add(news);
  added_ = recipe_.later.size();
  center_ = center;
  radius_ = radius;

  const Vector from = coordinates(center);
  step_.emplace(LocalStep{Subproblem(archive_, frame_, models_, from), {}, from});
  Subproblem& subproblem = step_->subproblem;
  Vector z = subproblem.minimize(from, convex_, radius / recipe_.unit);
  if (models_.size() > 1) {
    subproblem.keep_margins(z);
    z = subproblem.minimize(z, convex_, radius / recipe_.unit);
  }
  step_->x = frame_.point(archive_, z);
  const auto integral = [&](std::size_t at) { return archive_.space.axes[at].integral; };
  if (std::any_of(frame_.moving.begin(), frame_.moving.end(), integral)) {
    // The other variables follow the rounding of the integers.
    subproblem.fix_integers(step_->x);
    z = subproblem.minimize(frame_.coordinates(archive_, step_->x), convex_, radius / recipe_.unit);
    step_->x = frame_.point(archive_, z);
  }
  return *step_;
}

}  // namespace pyopso::model
