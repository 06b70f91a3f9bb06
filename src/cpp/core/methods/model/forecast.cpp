#include "core/methods/model/forecast.hpp"

#include <algorithm>
#include <cmath>

#include "core/methods/model/constants.hpp"
#include "core/numerics/normal.hpp"

namespace pyopso::model {

Forecast::Forecast(const Archive& archive, const Indices& samples,
                   std::vector<KernelParameters>& parameters, int steps)
    : archive_(archive) {
  const std::vector<Group> groups = groups_of(archive);
  parameters.resize(groups.size(), KernelParameters(&archive));
  const Indices pending = archive.pending(kMostPending);
  for (std::size_t g = 0; g < groups.size(); ++g) {
    const Indices fitted = members(archive, groups[g], samples);
    if (fitted.empty()) continue;
    const bool objective = groups[g].kind == Group::kObjective;
    // The doubt about a constraint must stay until it is measured, or it would seem to be met.
    models_.emplace_back(archive, groups[g], fitted, objective ? pending : Indices{}, parameters[g],
                         steps);
    objectives_ += objective ? 1 : 0;
  }
}

double Forecast::length(std::size_t k) const {
  double shortest = 1.0;
  for (std::size_t m = 0; m < objectives_; ++m) shortest = std::min(shortest, models_[m].length(k));
  return shortest;
}

double Forecast::unexplained() const {
  double sum = 0.0;
  for (const GlobalModel& model : models_) {
    const Regression& regression = model.regression();
    if (model.group().kind != Group::kFailures && !regression.flat())
      sum += regression.unexplained();
  }
  return sum;
}

Outlook Forecast::at(const std::vector<Vector>& points) const {
  Outlook outlook;
  for (std::size_t m = 0; m < models_.size(); ++m) {
    Panel means;
    Strip deviations;
    models_[m].predict(points, means, &deviations);
    for (std::size_t r = 0; r < means.size(); ++r) {
      const Response& response = models_[m].responses()[r];
      const double scale = response.variance > 0.0 ? std::sqrt(response.variance) : 1.0;
      Strip spreads = deviations;
      for (double& spread : spreads) spread = scale * std::max(spread, 1e-6);
      if (m < objectives_) {
        outlook.means.push_back(means[r]);
        outlook.spreads.push_back(spreads);
        continue;
      }
      const Limits& limits = response.limits;
      const double slack = std::max(0.0, kEqualityBand - 0.5 * (limits.high - limits.low));
      for (std::size_t c = 0; c < points.size(); ++c) {
        outlook.log_feasible[c] +=
            log_normal_between((limits.low - slack - means[r][c]) / spreads[c],
                               (limits.high + slack - means[r][c]) / spreads[c]);
      }
    }
  }
  return outlook;
}

std::vector<Belief> Forecast::beliefs(const Indices& samples) const {
  std::vector<Belief> all;
  for (const std::vector<Vector>& points : in_panels(archive_, samples)) {
    const Outlook outlook = at(points);
    for (std::size_t c = 0; c < points.size(); ++c) {
      Belief belief{samples[all.size()], {}, outlook.log_feasible[c] > logarithm(0.5)};
      for (std::size_t m = 0; m < objectives_; ++m) {
        belief.objectives.push_back(warp(m).value_of(outlook.means[m][c]));
      }
      all.push_back(std::move(belief));
    }
  }
  return all;
}

}  // namespace pyopso::model
