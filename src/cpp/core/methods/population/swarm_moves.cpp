// How a swarm run makes its batches.
#include <algorithm>
#include <cmath>

#include "core/methods/population/swarm_run.hpp"
#include "rules/random.hpp"

namespace pyopso::search {

std::size_t SwarmRun::propose() {
  trials_.resize(size() * dim_);
  trial_velocities_.resize(size() * dim_);
  moves_.assign(size(), kVelocity);
  if (dim_ == 0) return size();
  if (batches_ == 0) {
    scatter();
    return size();
  }

  const auto merit = [&](Move move) {
    return square(credits_[move].gain / credits_[move].used + 1e-9);
  };
  const double coordinate_chance = kLeastChance + (1.0 - 2.0 * kLeastChance) * merit(kCoordinate) /
                                                      (merit(kCoordinate) + merit(kVelocity));
  const auto share = static_cast<std::size_t>(kEliteShare * static_cast<double>(size()));
  const std::size_t elite = std::min(size(), std::max<std::size_t>(2, share));
  const Vector centre = mean_of_best(elite);
  const double t = std::min(progress(), 1.0);
  const std::uint64_t batch_key = key();
  Vector guide(dim_);
  for (std::size_t i = 0; i < size(); ++i) {
    Draws draws(branch(batch_key, i));
    if (draws.unit() < coordinate_chance) {
      vary_coordinate(i, draws);
      repair(&trials_[i * dim_], &bests_[i * dim_]);
      continue;
    }
    const double* leader = &bests_[ranking_[draws.index(elite)] * dim_];
    for (std::size_t k = 0; k < dim_; ++k) guide[k] = leader[k] + t * (centre[k] - leader[k]);
    const double* from = &bests_[draws.index(size()) * dim_];
    const double* to = &bests_[draws.index(size()) * dim_];
    move_particle(i, guide.data(), from, to, draws);
    if (subspace_.same(&trials_[i * dim_], &bests_[i * dim_])) vary_coordinate(i, draws);
    repair(&trials_[i * dim_], &bests_[i * dim_]);
  }
  return size();
}

void SwarmRun::scatter() {
  const std::uint64_t batch_key = key();
  for (std::size_t i = 0; i < size(); ++i) {
    Draws draws(branch(batch_key, i));
    for (std::size_t k = 0; k < dim_; ++k) {
      const double x = starting_coordinate(i, k, batch_key, draws.unit());
      trials_[i * dim_ + k] = x;
      trial_velocities_[i * dim_ + k] = 0.5 * (within_start(draws.unit(), subspace_.axes[k]) - x);
    }
    repair_start(i, &trials_[i * dim_]);
  }
}

// v <- w v + B [r1 * B'(p - x) + r2 * B'(g - x)] + F (p_a - p_b), with B acting on variables
// scaled by their ranges.
void SwarmRun::move_particle(std::size_t i, const double* guide, const double* from,
                             const double* to, Draws& draws) {
  const double* x = &positions_[i * dim_];
  const double* best = &bests_[i * dim_];
  if (basis_.kept()) {
    for (std::size_t k = 0; k < dim_; ++k) {
      own_pull_[k] = (best[k] - x[k]) / subspace_.axes[k].range;
      social_pull_[k] = (guide[k] - x[k]) / subspace_.axes[k].range;
      pull_[k] = 0.0;
    }
    for (std::size_t k = 0; k < dim_; ++k) {
      const double* direction = basis_.direction(k);
      const std::uint64_t draw = draws.bits();
      const double along = low_unit<double>(draw) * dot(direction, own_pull_.data(), dim_) +
                           high_unit<double>(draw) * dot(direction, social_pull_.data(), dim_);
      add_scaled(pull_.data(), along, direction, dim_);
    }
    for (std::size_t k = 0; k < dim_; ++k) pull_[k] *= subspace_.axes[k].range;
  } else {
    for (std::size_t k = 0; k < dim_; ++k) {
      const std::uint64_t draw = draws.bits();
      pull_[k] =
          low_unit<double>(draw) * (best[k] - x[k]) + high_unit<double>(draw) * (guide[k] - x[k]);
    }
  }
  for (std::size_t k = 0; k < dim_; ++k) {
    const std::size_t at = i * dim_ + k;
    const double velocity = kInertia * velocities_[at] + pull_[k] + kDifference * (to[k] - from[k]);
    const double reached = x[k] + velocity;
    trials_[at] = clamp(reached, subspace_.axes[k].low, subspace_.axes[k].high);
    trial_velocities_[at] = trials_[at] == reached ? velocity : 0.0;
  }
}

// y = p, except y_k = p_k + U(-1, 2) (q_k - p_k) for one variable k and another particle's best q.
void SwarmRun::vary_coordinate(std::size_t i, Draws& draws) {
  moves_[i] = kCoordinate;
  std::copy_n(&bests_[i * dim_], dim_, &trials_[i * dim_]);
  const std::size_t k = draws.index(dim_);
  const Axis& axis = subspace_.axes[k];
  const std::size_t other = (i + 1 + draws.index(size() - 1)) % size();
  const double own = bests_[i * dim_ + k];
  double& y = trials_[i * dim_ + k];
  y = clamp(own + (3.0 * draws.unit() - 1.0) * (bests_[other * dim_ + k] - own), axis.low,
            axis.high);
  if (settle(y, axis) != settle(own, axis)) return;
  // The swarm has agreed on this variable, perhaps at a bound, and differences cannot reopen it.
  if (axis.integral) {
    subspace_.step_integers(k, draws, &trials_[i * dim_]);
  } else {
    y = within_start(draws.unit(), axis);
  }
}

}  // namespace pyopso::search
