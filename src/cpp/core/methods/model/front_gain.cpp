#include "core/methods/model/front_gain.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/methods/model/constants.hpp"
#include "core/methods/pareto/objectives.hpp"

namespace pyopso::model {
namespace {

// The middles of 16 equally likely parts of the normal distribution.
constexpr Strip kQuantiles = {-1.863, -1.318, -1.010, -0.776, -0.579, -0.402, -0.237, -0.078,
                              0.078,  0.237,  0.402,  0.579,  0.776,  1.010,  1.318,  1.863};
// The logarithm of a gain that is less than any real one.
constexpr double kNoGain = -40;

// The hypervolume is the mean, over rays from the reference point, of a power of how far the front
// reaches along each: Zhang and Golovin, "Random hypervolume scalarizations for provable
// multi-objective black box optimization". So its cost is linear in the number of objectives.
class Rays {
 public:
  Rays(const std::vector<Belief>& all, const std::vector<Belief>& front, Draws& draws)
      : width_(front[0].objectives.size()),
        count_(width_ == 2 ? kRaysInPlane : kRays),
        per_unit_(width_ * count_),
        reached_(count_, 0.0) {
    const double margin =
        kLeastReferenceMargin + kReferenceMarginSpan * square(square(draws.unit()));
    for (std::size_t k = 0; k < width_; ++k) {
      Limits span{kInfinity, -kInfinity};
      for (const Belief& member : front) {
        span = {std::min(span.low, member.objectives[k]),
                std::max(span.high, member.objectives[k])};
      }
      // A front of few points is taken to spread as the samples do.
      Vector values{span.high};
      for (const Belief& one : all) values.push_back(one.objectives[k]);
      std::sort(values.begin(), values.end());
      const double typical =
          (values[values.size() / 2] - span.low) / static_cast<double>(front.size());
      double extent = std::max(span.high - span.low, typical);
      if (!(extent > 0.0)) extent = values.back() > span.low ? values.back() - span.low : 1.0;
      sides_.push_back(std::min((1.0 + margin) * extent, kFarthest));
      reference_.push_back(span.low + sides_.back());
    }
    const double phase = draws.unit();
    Vector ray(width_);
    for (std::size_t r = 0; r < count_; ++r) {
      const double angle =
          0.5 * kPi * (static_cast<double>(r) + phase) / static_cast<double>(count_);
      for (double& part : ray) part = width_ == 2 ? 0.0 : std::fabs(draws.normal());
      if (width_ == 2) ray = {sine(angle), cosine(angle)};
      const double length = norm(ray);
      for (std::size_t k = 0; k < width_; ++k) per_unit_[k * count_ + r] = length / (ray[k] + 1e-9);
    }
    for (const Belief& member : front) include(member.objectives);
  }

  void include(const Vector& objectives) {
    const Vector own = reaches(depths(objectives));
    for (std::size_t r = 0; r < count_; ++r) reached_[r] = greatest(own[r], reached_[r]);
  }

  // The logarithm of the mean gain of some outcomes, none of which is anywhere better than `best`.
  // Without any gain it is very low, but rises as `best` nears the front.
  template <class Outcome>
  [[nodiscard]] double log_gain(const Vector& best, Outcome outcome) const {
    const Vector farthest = reaches(depths(best));
    Indices open;
    double nearest = -kInfinity;
    for (std::size_t r = 0; r < count_; ++r) {
      nearest = greatest(farthest[r] - reached_[r], nearest);
      if (farthest[r] > reached_[r]) open.push_back(r);
    }
    double sum = 0.0;
    for (std::size_t draw = 0; draw < kPanelWidth && !open.empty(); ++draw) {
      const Vector own = depths(outcome(draw));
      for (const std::size_t r : open) {
        double reach = own[0] * per_unit_[r];
        for (std::size_t k = 1; k < width_; ++k)
          reach = least(reach, own[k] * per_unit_[k * count_ + r]);
        if (reach > reached_[r]) sum += volume(reach) - volume(reached_[r]);
      }
    }
    return sum > 0.0 ? std::max(logarithm(sum), kNoGain)
                     : kNoGain + 10.0 * (std::min(nearest, 0.0) - 1.0);
  }

 private:
  // How far each objective is below the reference, as a share of the box.
  [[nodiscard]] Vector depths(Vector objectives) const {
    for (std::size_t k = 0; k < width_; ++k) {
      objectives[k] = clamp((reference_[k] - objectives[k]) / sides_[k], -1e6, 1e6);
    }
    return objectives;
  }
  [[nodiscard]] Vector reaches(const Vector& depths) const {
    Vector all(count_, kInfinity);
    for (std::size_t k = 0; k < width_; ++k) {
      const double depth = depths[k];
      const double* per_unit = &per_unit_[k * count_];
      for (std::size_t r = 0; r < count_; ++r) all[r] = least(depth * per_unit[r], all[r]);
    }
    return all;
  }
  [[nodiscard]] double volume(double reach) const {
    double product = reach;
    for (std::size_t k = 1; k < width_; ++k) product *= reach;
    return product;
  }

  std::size_t width_, count_;
  Vector reference_, sides_;
  // For each objective and then each ray: how far along the ray a unit of depth takes.
  Vector per_unit_;
  Vector reached_;
};

}  // namespace

std::vector<Belief> readings_of(const Archive& archive) {
  std::vector<Belief> all;
  for (std::size_t i = 0; i < archive.size(); ++i) {
    const Sample& sample = archive[i];
    if (sample.pending || sample.outside || !archive.feasible(sample) ||
        !archive.has_outputs(sample))
      continue;
    Belief reading{i, {}, true};
    const Evaluation evaluation{i, {}, sample.score, sample.outputs.data()};
    if (pareto::read_objectives(archive.problem, evaluation, reading.objectives))
      all.push_back(std::move(reading));
  }
  return all;
}

std::vector<Belief> feasible_beliefs(const Archive& archive, const Forecast& forecast,
                                     const Indices& samples) {
  std::vector<Belief> all = forecast.beliefs(samples);
  const auto unfit = [&](const Belief& belief) {
    const Sample& sample = archive[belief.sample];
    return !belief.feasible || sample.outside || !archive.feasible(sample) ||
           !archive.has_outputs(sample) || !std::isfinite(sample.score.value);
  };
  all.erase(std::remove_if(all.begin(), all.end(), unfit), all.end());
  return all;
}

std::vector<Belief> front_of(std::vector<Belief> all) {
  const auto covers = [](const Belief& a, const Belief& b) {
    return pareto::weakly_dominates(a.objectives.data(), b.objectives.data(), a.objectives.size());
  };
  std::vector<Belief> front;
  for (Belief& one : all) {
    if (std::any_of(front.begin(), front.end(), [&](auto& member) { return covers(member, one); }))
      continue;
    const auto beaten = [&](const Belief& member) { return covers(one, member); };
    front.erase(std::remove_if(front.begin(), front.end(), beaten), front.end());
    front.push_back(std::move(one));
  }
  return front;
}

Climb front_gain(const Archive& archive, const Forecast& forecast, const std::vector<Belief>& front,
                 Draws& draws) {
  // On its own scale, an objective that spans decades along the front draws every point to its
  // large end. So some steps measure such a one on the scale that its model has chosen.
  std::vector<bool> warped(forecast.objectives());
  const bool warps = draws.unit() < kWarpedShare;
  for (std::size_t k = 0; warps && k < warped.size(); ++k) {
    const Warp& warp = forecast.warp(k);
    warped[k] =
        warp.power < 1.0 && std::any_of(
                                front.begin(), front.end(),
                                [&](auto& member) {
                                  return member.objectives[k] - warp.origin > kFarUnits * warp.unit;
                                });
  }
  const auto measured = [&](std::vector<Belief> beliefs) {
    for (Belief& belief : beliefs) {
      for (std::size_t k = 0; k < warped.size(); ++k) {
        if (warped[k]) belief.objectives[k] = forecast.warp(k)(belief.objectives[k]);
      }
    }
    return beliefs;
  };
  Rays rays(measured(readings_of(archive)), measured(front), draws);
  for (const Belief& belief : measured(forecast.beliefs(archive.pending(8 * kMostPending)))) {
    if (belief.feasible) rays.include(belief.objectives);
  }
  // A Latin hypercube of the objectives' errors.
  Panel errors(forecast.objectives(), kQuantiles);
  for (Strip& row : errors) {
    for (std::size_t c = 1; c < kPanelWidth; ++c) std::swap(row[c], row[draws.index(c + 1)]);
  }
  Climb task;
  task.panels = kFrontPanels;
  task.criterion = [&forecast, rays = std::move(rays), errors,
                    warped](const std::vector<Vector>& points) {
    const Outlook outlook = forecast.at(points);
    Strip values = outlook.log_feasible;
    for (std::size_t c = 0; c < points.size(); ++c) {
      const auto outcome = [&](std::size_t draw) {
        Vector objectives(errors.size());
        for (std::size_t k = 0; k < errors.size(); ++k) {
          const double error = draw == kNobody ? kQuantiles[0] : errors[k][draw];
          const double y = outlook.means[k][c] + error * outlook.spreads[k][c];
          objectives[k] = warped[k] ? y : forecast.warp(k).value_of(y);
        }
        return objectives;
      };
      values[c] += rays.log_gain(outcome(kNobody), outcome);
    }
    return values;
  };
  // A member, or a point on the line through two.
  task.parent = [&] {
    Vector x = archive[front[draws.index(front.size())].sample].x;
    if (draws.unit() < 0.5) return x;
    const Vector& other = archive[front[draws.index(front.size())].sample].x;
    const double share = draws.unit() - 0.3;
    for (std::size_t k = 0; k < x.size(); ++k) {
      if (!archive.space.axes[k].unordered) x[k] += share * (other[k] - x[k]);
    }
    return archive.admitted(std::move(x));
  };
  return task;
}

}  // namespace pyopso::model
