#include "core/flight.hpp"

#include <algorithm>
#include <cmath>

#include "core/common_batch.hpp"

namespace pyopso {

void Stillness::observe(std::uint64_t iteration, const std::vector<double>& best) {
  constexpr double kMovement = 1e-10;  // As a fraction of a variable's scale.
  if (iteration < next_check_) return;
  still_ = true;
  for (std::size_t j = 0; j < best.size(); ++j) {
    // Bounds such as 1e20 say "anything", not how precise the answer need be.
    const double scale = std::min(axes_[j].range, 100.0 * std::max(1.0, std::fabs(best[j])));
    still_ = still_ && std::fabs(best[j] - anchor_[j]) <= kMovement * scale;
  }
  anchor_ = best;
  next_check_ = iteration + window_;
}

void Stillness::archive(Archive& archive) {
  archive(anchor_, next_check_, still_);
  Archive::require(anchor_.size() == axes_.size(), "convergence state");
}

Flight::Flight(const Workplace& workplace, std::uint64_t stillness_window)
    : workplace_(workplace),
      settings_(workplace.settings),
      layout_(
          make_layout(settings_, workplace.rank_speeds, workplace.ranks.rank(), workplace.memory)),
      particles_(share_of(layout_.rank_starts, workplace.ranks.rank())),
      swarm_(workplace.device.make_swarm(layout_)),
      tallies_(layout_.groups.size()),
      stillness_(settings_.problem.axes, stillness_window) {
  const auto integers = std::count_if(layout_.axes.begin(), layout_.axes.end(),
                                      [](const Axis& axis) { return axis.integral; });
  if (integers > 0) kick_rate_ = std::min(0.1, 2.0 / static_cast<double>(integers));
}

Motion Flight::motion(std::uint64_t iteration) const {
  const FlightSettings& flight = settings_.flight;
  const auto now = [&](Ramp ramp) {
    if (ramp.start == ramp.end || iteration <= 1) return ramp.start;
    if (iteration >= flight.horizon) return ramp.end;
    return ramp.start + (ramp.end - ramp.start) * (static_cast<double>(iteration - 1) /
                                                   static_cast<double>(flight.horizon - 1));
  };
  const auto key = [&](Purpose purpose) {
    return step_key(settings_.problem.seed, purpose, iteration);
  };
  return {now(flight.inertia),
          now(flight.cognitive),
          now(flight.social),
          key(Purpose::kFlight),
          flight.boundary == Boundary::kRandom ? key(Purpose::kBoundary) : 0,
          kick_rate_ > 0.0 ? key(Purpose::kKick) : 0,
          kick_rate_,
          flight.boundary,
          flight.draws_per_particle,
          iteration % 32 == 0};
}

void Flight::launch() {
  const SearchProblem& problem = settings_.problem;
  swarm_->launch({step_key(problem.seed, Purpose::kStart, 0),
                  step_key(problem.seed, Purpose::kStrata, 0), problem.latin_hypercube});
}

Tally Flight::tally_scores() {
  swarm_->tally(false, 0.0, tallies_.data());
  Tally sum;
  for (const Tally& tally : tallies_) {
    sum.failures += tally.failures;
    if (precedes(tally.best, sum.best, 0.0)) sum.best = tally.best;
  }
  if (sum.best.id != kNobody) sum.best.id -= layout_.first_id;
  return sum;
}

void Flight::flown_values(double* out) const {
  const std::vector<double> values = read(Field::kValue);
  std::copy(values.begin(), values.end(), out);
}

std::size_t Flight::coordinates_below(std::size_t id) const {
  if (!layout_.cooperative()) return id * layout_.dim;
  const FlightSettings& flight = settings_.flight;
  std::size_t coordinates = 0;
  for (std::size_t g = 0, passed = 0; passed < id; passed += flight.sizes[g++]) {
    coordinates += flight.sizes[g] * (flight.variable_starts[g + 1] - flight.variable_starts[g]);
  }
  return coordinates;
}

std::vector<double> Flight::read(Field field) const {
  std::size_t size = 0;
  for (const Group& group : layout_.groups) {
    size += group.count * (field < Field::kValue ? group.width : 1);
  }
  std::vector<double> numbers(size);
  swarm_->read(field, layout_.own_slots().data(), layout_.rows, numbers.data());
  return numbers;
}

// A checksum cannot vouch for a file made by hand, and no point may leave the bounds.
void Flight::check_loaded(Field field, const std::vector<double>& numbers) const {
  if (field >= Field::kValue) return;
  const double* number = numbers.data();
  for (const Group& group : layout_.groups) {
    for (std::size_t k = 0; k < group.count * group.width; ++k, ++number) {
      const Axis& axis = layout_.axes[group.first_variable + k % group.width];
      Archive::require(field == Field::kVelocity ? std::fabs(*number) <= axis.max_speed
                                                 : *number >= axis.low && *number <= axis.high,
                       "particle");
    }
  }
}

void Flight::archive_swarm(Archive& archive, Shards& shards) {
  archive(iteration_, proposed_, stillness_);
  for (const Field field : {Field::kPosition, Field::kVelocity, Field::kBestPosition,
                            Field::kBestValue, Field::kBestViolation}) {
    const auto below = [&](std::size_t id) {
      return field < Field::kValue ? coordinates_below(id) : id;
    };
    std::vector<double> numbers = read(field);
    shards(numbers.data(), below(layout_.first_id), numbers.size(), below(particles_.total));
    if (!shards.loading()) continue;
    check_loaded(field, numbers);
    swarm_->write(field, layout_.own_slots().data(), layout_.rows, numbers.data());
  }
}

}  // namespace pyopso
