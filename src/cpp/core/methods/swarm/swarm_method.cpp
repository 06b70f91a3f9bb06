#include "core/methods/swarm/swarm_method.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "core/methods/swarm/social_memory.hpp"

namespace pyopso {

void StagnationTest::observe(std::uint64_t iteration, const std::vector<double>& best) {
  constexpr double kMovement = 1e-10;  // As a fraction of a variable's scale.
  if (iteration < next_check_) return;
  const auto fixed = [](const Axis& axis) { return axis.range == 0.0; };
  stagnant_ = !on_plateau() || std::all_of(axes_.begin(), axes_.end(), fixed);
  for (std::size_t j = 0; j < best.size(); ++j) {
    // Bounds such as 1e20 say "anything", not how precise the answer need be.
    const double scale = std::min(axes_[j].range, 100.0 * std::max(1.0, std::fabs(best[j])));
    stagnant_ = stagnant_ && std::fabs(best[j] - anchor_[j]) <= kMovement * scale;
  }
  anchor_ = best;
  next_check_ = iteration + window_;
}

void StagnationTest::serialize(Serializer& serializer) {
  serializer(anchor_, next_check_, stagnant_);
  Serializer::require(anchor_.size() == axes_.size(), "convergence state");
}

// A run under way that was saved without this section has left its plateau.
void StagnationTest::serialize_plateau(Serializer& serializer) {
  const bool begun = next_check_ > 0;
  if (serializer.loading() && begun) seen_ = {{-kInfinity, 0.0}, {kInfinity, 0.0}};
  serializer.optional_section("plateau", begun && on_plateau(),
                              [&] { serializer(seen_.least, seen_.most); });
}

SwarmMethod::SwarmMethod(const RunContext& run, std::uint64_t stagnation_window)
    : run_(run),
      settings_(run.settings),
      layout_(SocialMemory::with_room(make_layout(settings_, run.rank_speeds, run.ranks.rank(),
                                                  run.memory, run.device->remote()),
                                      settings_)),
      particles_(share_of(layout_.rank_starts, run.ranks.rank())),
      swarm_(run.device->make_swarm(layout_)),
      group_bests_(layout_.groups.size()),
      stagnation_(settings_.problem.axes, stagnation_window) {}

BestOf SwarmMethod::best_of_scores() {
  swarm_->find_best(false, 0.0, group_bests_.data());
  BestOf sum;
  for (const BestOf& found : group_bests_) {
    sum.failures += found.failures;
    if (precedes(found.best, sum.best, 0.0)) sum.best = found.best;
  }
  if (sum.best.id != kNobody) sum.best.id -= layout_.first_id;
  return sum;
}

void SwarmMethod::fused_values(double* out) const {
  const std::vector<double> values = read(Field::kValue);
  std::copy(values.begin(), values.end(), out);
}

std::size_t SwarmMethod::coordinates_below(std::size_t id) const {
  if (!layout_.cooperative()) return id * layout_.dim;
  const SwarmSettings& swarm = settings_.swarm;
  std::size_t coordinates = 0;
  for (std::size_t g = 0, passed = 0; passed < id; passed += swarm.sizes[g++]) {
    coordinates += swarm.sizes[g] * (swarm.variable_starts[g + 1] - swarm.variable_starts[g]);
  }
  return coordinates;
}

void SwarmMethod::require_host_copies(double copies) const {
  if (!run_.device->remote()) return;
  require_memory(8.0 * copies * static_cast<double>(layout_.coordinates), run_.memory,
                 particles_.total, layout_.dim);
}

void SwarmMethod::survey() {
  if (stagnation_.on_plateau()) survey(read(Field::kValue).data(), nullptr);
}

void SwarmMethod::survey(const double* values, const double* violations) {
  if (!stagnation_.on_plateau()) return;
  for (std::size_t row = 0; row < layout_.rows; ++row) {
    const Score score{values[row], violations != nullptr ? violations[row] : 0.0};
    surveyed_.add({score, score});
  }
}

void SwarmMethod::pool_survey() {
  if (!stagnation_.on_plateau()) return;
  for (const ScoreRange& range : run_.ranks.gather(surveyed_)) stagnation_.note(range);
}

std::vector<double> SwarmMethod::read(Field field) const {
  if (field < Field::kValue) require_host_copies(2.0);
  std::size_t size = 0;
  for (const Group& group : layout_.groups) {
    size += group.count * (field < Field::kValue ? group.width : 1);
  }
  std::vector<double> numbers(size);
  swarm_->read(field, layout_.own_slots().data(), layout_.rows, numbers.data());
  return numbers;
}

// A checksum cannot vouch for a file made by hand, and no point may leave the bounds.
void SwarmMethod::check_loaded(Field field, const std::vector<double>& numbers) const {
  if (field >= Field::kValue) return;
  const double* number = numbers.data();
  for (const Group& group : layout_.groups) {
    for (std::size_t k = 0; k < group.count * group.width; ++k, ++number) {
      const Axis& axis = layout_.axes[group.first_variable + k % group.width];
      Serializer::require(field == Field::kVelocity ? std::fabs(*number) <= axis.max_speed
                                                    : *number >= axis.low && *number <= axis.high,
                          "particle");
    }
  }
}

void SwarmMethod::serialize_swarm(Serializer& serializer, Shards& shards) {
  constexpr std::array<std::pair<const char*, Field>, 5> kSaved = {{
      {"position", Field::kPosition},
      {"velocity", Field::kVelocity},
      {"best_position", Field::kBestPosition},
      {"best_value", Field::kBestValue},
      {"best_violation", Field::kBestViolation},
  }};
  require_host_copies(4.0);
  serializer.section("swarm", [&] { serializer(iteration_, proposed_, stagnation_); });
  stagnation_.serialize_plateau(serializer);
  for (const auto& saved : kSaved) {
    const Field field = saved.second;
    const auto below = [&](std::size_t id) {
      return field < Field::kValue ? coordinates_below(id) : id;
    };
    std::vector<double> numbers = read(field);
    shards(saved.first, numbers.data(), below(layout_.first_id), numbers.size(),
           below(particles_.total));
    if (!shards.loading()) continue;
    check_loaded(field, numbers);
    swarm_->write(field, layout_.own_slots().data(), layout_.rows, numbers.data());
  }
}

}  // namespace pyopso
