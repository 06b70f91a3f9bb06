// The method "pso": one swarm, or islands that share their best point now and then.
#include <algorithm>
#include <cmath>
#include <optional>

#include "core/methods/swarm/methods.hpp"
#include "core/methods/swarm/social_memory.hpp"
#include "core/methods/swarm/swarm_method.hpp"
#include "core/parallel/halo.hpp"

namespace pyopso {
namespace {

class Pso final : public SwarmMethod {
 public:
  explicit Pso(const RunContext& run)
      : SwarmMethod(run, pso_stagnation_window(run.settings.dim())),
        rounds_(std::any_of(layout_.axes.begin(), layout_.axes.end(),
                            [](const Axis& axis) { return axis.integral; })) {
    particles_.whole = true;
    if (layout_.spread) halo_.emplace(layout_, *swarm_, run.ranks);
    launch();
    const std::vector<double>& x0 = settings_.problem.x0;
    std::vector<Slot> slots;
    while (slots.size() < layout_.rows &&
           layout_.first_id + slots.size() < x0.size() / layout_.dim) {
      slots.push_back(layout_.slot_of_row(slots.size()));
    }
    if (!slots.empty()) {
      swarm_->write(Field::kPosition, slots.data(), slots.size(),
                    &x0[layout_.first_id * layout_.dim]);
    }
    swarm_->commit(0.0);
    if (SocialMemory::needed(layout_, settings_)) memory_.emplace(layout_, *swarm_, run.ranks);
    proposed_ = true;
  }

  [[nodiscard]] Share share() const override { return particles_; }

  void propose() override {
    if (proposed_) return;
    choose_guides();
    swarm_->move(motion(iteration_));
    proposed_ = true;
  }

  bool fused_step(const Builtin& function, std::uint64_t allowance, BestOf& found) override {
    if (rounds_ || particles_.total > allowance) return false;
    if (is_costly(function)) propose();  // Scoring alone can be interrupted.
    if (proposed_) {
      swarm_->score(function);
      swarm_->commit(tolerance(iteration_));
    } else {
      choose_guides();
      swarm_->fused_step(motion(iteration_), function, tolerance(iteration_));
      proposed_ = true;
    }
    found = best_of_scores();
    if (synchronizes()) survey();
    return true;
  }

  [[nodiscard]] LoopExtent loop_extent() const override {
    if (halo_) return {};
    return extent_until(islands() ? next_sync_ : stagnation_.next_check(), particles_.total);
  }

  void run_loop(DeviceLoop& loop) override {
    run_iterations(loop, [&](std::uint64_t iteration) { return tolerance(iteration); });
  }

  [[nodiscard]] const Swarm* resident() const override { return swarm_.get(); }

  void points(std::size_t first, std::size_t count, double* out) const override {
    if (count > 1) require_host_copies(2.0);
    swarm_->points(first, count, out);
    // The integers of a permutation or a subset are keys.
    for (std::size_t row = 0; row < count && !settings_.problem.arrangements.empty(); ++row)
      decode_all(settings_.problem.arrangements, out + row * layout_.dim);
  }

  void absorb(const Batch& batch) override {
    const Evaluations evaluations = batch.evaluations();
    const double* violations = batch.violated() ? evaluations.violations : nullptr;
    swarm_->take_scores(evaluations.values, violations);
    // A first score must replace the empty best, even if it is NaN.
    if (iteration_ == 0 && violations != nullptr) {
      swarm_->write(Field::kBestViolation, layout_.own_slots().data(), layout_.rows, violations);
    }
    swarm_->commit(tolerance(iteration_));
    if (synchronizes()) survey(evaluations.values, violations);
  }

  [[nodiscard]] bool synchronizes() const override {
    return !islands() || iteration_ == next_sync_;
  }
  [[nodiscard]] bool in_lockstep() const override { return !islands(); }

  ScoredId leader() override {
    // The personal bests of islands stand for the iterations since their last sync.
    if (stagnation_.on_plateau() && islands() && synchronizes()) {
      survey(read(Field::kBestValue).data(), read(Field::kBestViolation).data());
    }
    return leader_under(tolerance(iteration_));
  }

  void exchange(const Batch* /*batch*/) override {
    if (synchronizes()) pool_survey();
    if (halo_) halo_->refresh(tolerance(iteration_));
    if (memory_) memory_->share_scores();
  }

  bool common_point(const ScoredId& best, double* out) const override {
    if (!halo_ || layout_.guidance != Guidance::kLeader) return false;
    // A personal best follows any position that ties with it, so this is the row itself.
    const ScoredId& leader = halo_->leader();
    if (leader.id != best.id || leader.score.value != best.score.value ||
        leader.score.violation != best.score.violation) {
      return false;
    }
    for (std::size_t j = 0; j < layout_.dim; ++j) {
      out[j] = settle(halo_->leader_position()[j], layout_.axes[j]);
    }
    decode_all(settings_.problem.arrangements, out);
    return true;
  }

  bool advance(const Incumbent& incumbent) override {
    const double least_violation = incumbent.best.score.violation;
    if (iteration_ == 0 && least_violation < kInfinity) first_tolerance_ = least_violation;
    if (synchronizes()) {
      if (islands()) sync_islands(incumbent);
      if (tolerance(iteration_) == settings_.problem.constraint_tol) {
        stagnation_.observe(iteration_, incumbent.x);
      }
    }
    ++iteration_;
    proposed_ = false;
    return true;
  }

  [[nodiscard]] std::vector<double> population(Field field) const override {
    std::vector<double> numbers = read(field);
    if (field == Field::kPosition || field == Field::kBestPosition) {
      for (std::size_t at = 0; rounds_ && at < numbers.size(); ++at) {
        numbers[at] = settle(numbers[at], layout_.axes[at % layout_.dim]);
      }
    }
    return numbers;
  }

  void serialize(Serializer& serializer, Shards& shards) override {
    serialize_swarm(serializer, shards);
    serializer.section("pso", [&] { serializer(first_tolerance_, next_sync_, syncs_); });
    if (memory_) memory_->serialize(shards, proposed_);
    Serializer::require(iteration_ > 0 || proposed_, "iteration");
    Serializer::require(!islands() || (next_sync_ >= iteration_ && next_sync_ - iteration_ <= 1e12),
                        "sync");
    Serializer::require(first_tolerance_ >= 0.0 && first_tolerance_ < kInfinity, "tolerance");
  }

  void rejoin() override {
    if (!halo_ || proposed_) return;
    const double last = tolerance(iteration_ - 1);
    run_.ranks.together([&](Report& report) { report.leader = leader_under(last); });
    halo_->refresh(last);
    if (memory_) memory_->share_scores();
  }

 private:
  [[nodiscard]] bool islands() const { return !settings_.swarm.sync_every.empty(); }

  void choose_guides() {
    const double within = tolerance(iteration_ - 1);
    memory_ ? memory_->choose_guides(within) : swarm_->choose_guides(within);
  }

  ScoredId leader_under(double tolerance) {
    if (!halo_ || layout_.guidance != Guidance::kLeader) return {};
    BestOf found;
    swarm_->find_best(true, tolerance, &found);
    return found.best;
  }

  [[nodiscard]] double tolerance(std::uint64_t iteration) const {
    return schedules_.tolerance(iteration, first_tolerance_);
  }

  // The best point so far replaces the worst personal best of each island that has none as good.
  void sync_islands(const Incumbent& incumbent) {
    const std::vector<std::uint64_t>& intervals = settings_.swarm.sync_every;
    next_sync_ += intervals[std::min<std::uint64_t>(syncs_++, intervals.size() - 1)];
    const double within = tolerance(iteration_);
    const Score& best = incumbent.best.score;
    const std::vector<double> values = read(Field::kBestValue);
    const std::vector<double> violations = read(Field::kBestViolation);
    const auto score_of = [&](std::size_t row) { return Score{values[row], violations[row]}; };
    std::vector<Slot> slots;
    for (const Group& island : layout_.groups) {
      const std::size_t first = island.first_id - layout_.first_id;
      std::size_t worst = first;
      bool behind = true;
      for (std::size_t row = first; behind && row < first + island.count; ++row) {
        behind = better(best, score_of(row), within);
        if (!better(score_of(row), score_of(worst), within)) worst = row;
      }
      if (behind) slots.push_back(layout_.slot_of_row(worst));
    }
    // Each write makes a remote device wait, so there is one for all islands.
    const auto write = [&](Field field, const double* numbers, std::size_t width) {
      std::vector<double> copies(slots.size() * width);
      for (std::size_t k = 0; k < slots.size(); ++k)
        std::copy_n(numbers, width, &copies[k * width]);
      swarm_->write(field, slots.data(), slots.size(), copies.data());
    };
    write(Field::kBestPosition, incumbent.x.data(), layout_.dim);
    write(Field::kBestValue, &best.value, 1);
    write(Field::kBestViolation, &best.violation, 1);
  }

  bool rounds_;  // Whether any variable is an integer.
  std::optional<Halo> halo_;
  std::optional<SocialMemory> memory_;
  double first_tolerance_ = 0.0;
  std::uint64_t next_sync_ = 0, syncs_ = 0;
};

}  // namespace

std::unique_ptr<Strategy> make_pso(const RunContext& run) {
  if (run.settings.swarm.social_memory && run.device->remote()) {
    refuse(about(Option::kSocialMemory), "social_memory does not apply to device 'cuda'");
  }
  return std::make_unique<Pso>(run);
}

}  // namespace pyopso
