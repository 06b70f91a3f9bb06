#include "core/methods/model/global_search.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/methods/model/constants.hpp"
#include "core/numerics/normal.hpp"

namespace pyopso::model {
namespace {

// The samples to fit. The best come first. They are thinned, so that the steps of a local search do
// not crowd out the rest; and if there are too many, the worse ones are taken at even intervals.
Indices training_set(const Archive& archive, const Indices& ranked) {
  const auto most = static_cast<std::size_t>(most_points(archive, kMostGlobalPoints));
  Indices chosen;
  for (std::size_t rank = 0; rank < ranked.size() && chosen.size() < most;) {
    const Sample& sample = archive[ranked[rank]];
    const bool crowded = std::any_of(chosen.begin(), chosen.end(), [&](std::size_t i) {
      return sample.local() && archive.distance(sample.x, archive[i].x) < 2 * kGlobalSpacing;
    });
    if (!crowded) chosen.push_back(ranked[rank]);
    const std::size_t room = std::max<std::size_t>(most - chosen.size(), 1);
    rank += crowded || 2 * chosen.size() < most
                ? 1
                : std::max<std::size_t>((ranked.size() - rank) / room, 1);
  }
  const std::size_t with_pending = chosen.size() + static_cast<std::size_t>(kMostPending);
  for (std::size_t i = archive.size(); i-- > 0 && chosen.size() < with_pending;) {
    if (archive[i].pending) chosen.push_back(i);
  }
  return chosen;
}

class Acquisition {
 public:
  Acquisition(const Archive& archive, const Indices& samples,
              std::vector<KernelParameters>& parameters, int steps) {
    for (std::size_t g = 0; g < kGroups; ++g) {
      const auto group = static_cast<Group>(g);
      const Indices fitted = members(archive, group, samples);
      if (fitted.empty()) continue;
      models_.emplace_back(archive, group, fitted, parameters[g], steps);
      if (group != Group::kObjective) continue;
      has_objective_ = true;
      const Response& response = models_[0].responses()[0];
      const Sample& best = archive[fitted[0]];
      if (archive.feasible(best) || archive.seeks_feasibility()) {
        incumbent_ = GlobalModel::mean(response, models_[0].covariances(best.x));
      }
    }
  }

  [[nodiscard]] double length(std::size_t k) const {
    return models_.empty() ? 1.0 : models_[0].length(k);
  }

  // Its logarithm, or anything up to `to_beat` if it is no more than that.
  [[nodiscard]] double operator()(const Vector& x, double to_beat) const {
    double sum = 0.0;
    for (std::size_t m = 0; m < models_.size(); ++m) {
      const Vector covariances = models_[m].covariances(x);
      const double deviation = std::max(models_[m].deviation(x, covariances), 1e-6);
      for (const Response& response : models_[m].responses()) {
        const double mean = GlobalModel::mean(response, covariances);
        const double spread =
            deviation * (response.variance > 0.0 ? std::sqrt(response.variance) : 1.0);
        if (m == 0 && has_objective_) {
          // With no feasible point to improve on, this only keeps pending points apart.
          sum += logarithm(spread);
          if (!std::isnan(incumbent_))
            sum += log_expected_improvement((incumbent_ - mean) / spread);
        } else {
          const Limits& limits = response.limits;
          const double slack = std::max(0.0, kEqualityBand - 0.5 * (limits.high - limits.low));
          sum += log_normal_between((limits.low - slack - mean) / spread,
                                    (limits.high + slack - mean) / spread);
        }
      }
      // The terms after the objective's can only lower it.
      if (sum <= to_beat) break;
    }
    return sum;
  }

 private:
  std::vector<GlobalModel> models_;
  bool has_objective_ = false;
  double incumbent_ = kNaN;
};

// Changes some of the variables, each by about `scale` of its length.
Vector mutated(const Archive& archive, const Acquisition& acquisition, Vector x, double scale,
               Draws& draws) {
  const std::size_t surely = draws.index(x.size());
  const double chance = draws.unit();
  for (std::size_t k = 0; k < x.size(); ++k) {
    if (k != surely && draws.unit() >= chance) continue;
    const Axis& axis = archive.space.axes[k];
    const double move = scale * std::min(acquisition.length(k), 1.0) * axis.range * draws.normal();
    if (axis.unordered) {
      if (k == surely || draws.unit() < scale) x[k] = within_start(draws.unit(), axis);
    } else if (!axis.integral || k != surely) {
      const Limits reach = archive.reach(k, x[k]);
      x[k] = clamp(x[k] + move, reach.low, reach.high);
    } else if (axis.range <= kMostLevels && draws.unit() < 0.5) {
      x[k] = within_start(draws.unit(), axis);
    } else {
      x[k] += move + (move < 0.0 ? -0.5 : 0.5);
    }
  }
  return x;
}

// Whether a sample has the same integers and almost the same continuous variables.
bool beside_sample(const Archive& archive, const Vector& x) {
  return std::any_of(archive.samples.begin(), archive.samples.end(), [&](const Sample& sample) {
    for (std::size_t k = 0; k < x.size(); ++k) {
      const Axis& axis = archive.space.axes[k];
      if (std::fabs(x[k] - sample.x[k]) > (axis.integral ? 0.0 : kGlobalSpacing * axis.range)) {
        return false;
      }
    }
    return true;
  });
}

}  // namespace

std::optional<Sample> GlobalSearch::propose(Draws& draws) {
  if (archive_.covers_space()) return std::nullopt;
  const Indices ranked = archive_.ranked();
  const Indices samples = training_set(archive_, ranked);
  // Small fits are cheap, and they have the most to learn.
  const int steps = ranked.size() == fitted_ ? 0
                    : samples.size() <= 32   ? 4
                    : samples.size() <= 64   ? 2
                                             : 1;
  fitted_ = ranked.size();
  const Acquisition acquisition(archive_, samples, parameters_, steps);

  std::optional<Sample> best;
  double highest = -kInfinity;
  const auto consider = [&](Vector x) {
    x = archive_.admitted(std::move(x));
    const double value = acquisition(x, highest);
    if ((best && !(value > highest)) || beside_sample(archive_, x)) return;
    best.emplace();
    best->origin = Origin::kGlobal;
    best->x = std::move(x);
    highest = std::isnan(value) ? -kInfinity : value;
  };
  const auto finished = static_cast<double>(count_finished(archive_, samples));
  // A fifth are uniform, two fifths lie near good samples, and the rest climb from the best.
  for (int candidate = 0; candidate < kGlobalCandidates; ++candidate) {
    const double progress = candidate / kGlobalCandidates;
    if (progress < 0.2 || ranked.empty() || (progress >= 0.6 && !best)) {
      Vector x(archive_.dim());
      for (std::size_t k = 0; k < x.size(); ++k) {
        x[k] = within_start(draws.unit(), archive_.space.axes[k]);
      }
      consider(std::move(x));
    } else if (progress < 0.6) {
      const double share = square(square(draws.unit())) * 0.5;
      const Vector& parent = archive_[samples[static_cast<std::size_t>(share * finished)]].x;
      consider(mutated(archive_, acquisition, parent, exponential(-3.0 * draws.unit()), draws));
    } else if (best) {
      consider(
          mutated(archive_, acquisition, best->x, exponential(-1.0 - 3.0 * draws.unit()), draws));
    }
  }
  return best;
}

void GlobalSearch::serialize(Serializer& serializer) {
  serializer(parameters_, fitted_);
  Serializer::require(parameters_.size() == kGroups, "kernel");
  for (const KernelParameters& parameters : parameters_) {
    Serializer::require(parameters.fits(archive_), "kernel");
  }
}

}  // namespace pyopso::model
