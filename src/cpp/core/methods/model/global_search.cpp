#include "core/methods/model/global_search.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/methods/model/constants.hpp"
#include "core/methods/model/front_gain.hpp"
#include "core/numerics/normal.hpp"

namespace pyopso::model {
namespace {

// The steps of learning for a first fit to many samples.
constexpr int kFirstLessons = 20;
// Those for a comparison of the scales.
constexpr int kScaleLessons = 8;

// The finished samples, those that matter most first. For a front, those are its members and then
// the latest, which lie near it.
Indices by_importance(const Archive& archive) {
  Indices order;
  if (archive.problem.several_objectives()) {
    for (const Belief& member : front_of(readings_of(archive))) order.push_back(member.sample);
    std::reverse(order.begin(), order.end());
  }
  if (order.empty()) {
    order = archive.ranked();
  } else {
    order.resize(std::min(order.size(), static_cast<std::size_t>(kMostGlobalPoints / 4)));
  }
  std::vector<bool> listed(archive.size());
  for (const std::size_t i : order) listed[i] = true;
  for (std::size_t i = archive.size(); i-- > 0;) {
    if (!listed[i] && !archive[i].pending) order.push_back(i);
  }
  return order;
}

// The samples to fit. They are thinned, so that the steps of a local search do not crowd out the
// rest; and if there are too many, the later ones are taken at even intervals.
Indices training_set(const Archive& archive, const Indices& order) {
  const auto most = static_cast<std::size_t>(archive.noisy() ? kNoisyGlobalPoints
                                             : archive.problem.several_objectives()
                                                 ? kMostGlobalPoints
                                                 : most_points(archive, kMostGlobalPoints));
  Indices chosen;
  for (std::size_t rank = 0; rank < order.size() && chosen.size() < most;) {
    const Sample& sample = archive[order[rank]];
    const bool crowded = sample.local() && !archive.noisy() &&
                         std::any_of(chosen.begin(), chosen.end(), [&](std::size_t i) {
                           return archive.distance(sample.x, archive[i].x) < 2 * kGlobalSpacing;
                         });
    if (!crowded) chosen.push_back(order[rank]);
    const std::size_t room = std::max<std::size_t>(most - chosen.size(), 1);
    rank += crowded || 2 * chosen.size() < most
                ? 1
                : std::max<std::size_t>((order.size() - rank) / room, 1);
  }
  return chosen;
}

// The search for an improvement on one sample, or on none. The samples are the best first.
Climb improvement_on(std::size_t incumbent, const Archive& archive, const Forecast& forecast,
                     const Indices& samples, Draws& draws) {
  const bool feasible = incumbent != kNobody && forecast.objectives() != 0 &&
                        !std::isnan(archive.objective(archive[incumbent])) &&
                        (archive.feasible(archive[incumbent]) || archive.seeks_feasibility());
  double bar = feasible ? forecast.at({archive[incumbent].x}).means[0][0] : kNaN;
  // With only samples outside the bounds, the bar is the best of those, which the warp maps to 0.
  if (incumbent == kNobody && !samples.empty()) bar = 0.0;
  Climb task;
  task.panels = kGlobalPanels;
  task.criterion = [&forecast, bar](const std::vector<Vector>& points) {
    const Outlook outlook = forecast.at(points);
    Strip values = outlook.log_feasible;
    for (std::size_t c = 0; c < points.size() && forecast.objectives() != 0; ++c) {
      // With no feasible point to improve on, this only keeps pending points apart.
      const double spread = outlook.spreads[0][c];
      values[c] += logarithm(spread);
      if (!std::isnan(bar))
        values[c] += log_expected_improvement((bar - outlook.means[0][c]) / spread);
    }
    return values;
  };
  if (samples.empty()) return task;
  task.parent = [&] {
    const double share = square(square(draws.unit())) * 0.5;
    return archive[samples[static_cast<std::size_t>(share * static_cast<double>(samples.size()))]]
        .x;
  };
  return task;
}

}  // namespace

// Small fits are cheap, and they have the most to learn. So has one that gets many results at once.
int GlobalSearch::learning_steps(std::size_t samples) const {
  if (archive_.finished() == fitted_) return 0;
  if (fitted_ == 0 && archive_.finished() > 2 * archive_.dim() + 2) return kFirstLessons;
  const int usual = samples <= 32 ? 4 : samples <= 64 ? 2 : 1;
  return archive_.problem.several_objectives() ? 2 * usual : usual;
}

void GlobalSearch::choose_leader(const Forecast& forecast, const Indices& samples) {
  if (forecast.objectives() == 0) return;
  Indices rivals;
  if (leader_ != kNobody) rivals.push_back(leader_);
  for (const std::size_t i : samples) {
    const Sample& sample = archive_[i];
    if (!sample.outside && archive_.feasible(sample) && !std::isnan(archive_.objective(sample)))
      rivals.push_back(i);
  }
  double least = kInfinity;
  std::size_t at = 0;
  const std::size_t holder = leader_;
  for (const std::vector<Vector>& points : in_panels(archive_, rivals)) {
    const Outlook outlook = forecast.at(points);
    for (std::size_t c = 0; c < points.size(); ++c, ++at) {
      const double doubt = rivals[at] == holder ? 0.0 : kDoubt * outlook.spreads[0][c];
      const bool likely = outlook.log_feasible[c] > logarithm(rivals[at] == holder ? 0.02 : 0.8);
      if (!likely || !(outlook.means[0][c] + doubt < least)) continue;
      least = outlook.means[0][c] + doubt;
      leader_ = rivals[at];
    }
  }
}

std::optional<Vector> GlobalSearch::propose(Draws& draws) {
  const Indices samples = training_set(archive_, by_importance(archive_));
  const int steps = learning_steps(samples.size());
  fitted_ = archive_.finished();
  const Forecast forecast(archive_, samples, parameters_, steps);
  if (archive_.problem.several_objectives()) {
    const std::vector<Belief> front = front_of(
        archive_.noisy() ? feasible_beliefs(archive_, forecast, samples) : readings_of(archive_));
    if (!front.empty() && front[0].objectives.size() == forecast.objectives())
      return climb(archive_, forecast, front_gain(archive_, forecast, front, draws), draws);
  } else if (archive_.noisy()) {
    choose_leader(forecast, samples);
  }
  const std::size_t incumbent = leader_ != kNobody ? leader_ : archive_.best();
  return climb(archive_, forecast, improvement_on(incumbent, archive_, forecast, samples, draws),
               draws);
}

bool GlobalSearch::prefers_other_scale() {
  const Indices samples = training_set(archive_, by_importance(archive_));
  Archive other = archive_;
  other.switch_scale();
  std::vector<KernelParameters> own, others;
  const double here = Forecast(archive_, samples, own, kScaleLessons).unexplained();
  const double there = Forecast(other, samples, others, kScaleLessons).unexplained();
  if (!(there < kScaleAdvantage * here)) return false;
  parameters_ = std::move(others);
  return true;
}

std::optional<Vector> GlobalSearch::propose_in(const Branch& branch, Draws& draws) const {
  Indices own;
  for (const std::size_t i : archive_.ranked()) {
    if (archive_[i].x[branch.variable] == branch.label) own.push_back(i);
  }
  own = training_set(archive_, own);
  std::vector<KernelParameters> parameters;
  const Forecast forecast(archive_, own, parameters, own.size() <= 32 ? 8 : 3);
  Climb task = improvement_on(own.empty() ? kNobody : own[0], archive_, forecast, own, draws);
  task.branch = branch;
  return climb(archive_, forecast, task, draws);
}

std::vector<Belief> beliefs_about(const Archive& archive) {
  const Indices order = by_importance(archive);
  std::vector<KernelParameters> parameters;
  const Forecast forecast(archive, training_set(archive, order), parameters, kFirstLessons);
  return feasible_beliefs(archive, forecast, order);
}

void GlobalSearch::serialize(Serializer& serializer) {
  serializer(parameters_, fitted_, leader_);
  Serializer::require(
      leader_ == kNobody ||
          (leader_ < archive_.size() && !archive_[leader_].pending && !archive_[leader_].outside),
      "leader");
  for (const KernelParameters& parameters : parameters_) {
    Serializer::require(parameters.fits(archive_), "kernel");
  }
}

}  // namespace pyopso::model
