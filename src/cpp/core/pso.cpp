// The method "pso": one swarm, or islands that share their best point now and then.
#include <algorithm>
#include <cmath>
#include <optional>

#include "core/flight.hpp"
#include "core/halo.hpp"

namespace pyopso {
namespace {

class Pso final : public Flight {
 public:
  explicit Pso(const Workplace& workplace)
      : Flight(workplace, 100 + 5 * workplace.settings.dim()),
        rounds_(std::any_of(layout_.axes.begin(), layout_.axes.end(),
                            [](const Axis& axis) { return axis.integral; })) {
    particles_.whole = true;
    if (layout_.spread) halo_.emplace(layout_, *swarm_, workplace.ranks);
    launch();
    const std::vector<double>& x0 = settings_.problem.x0;
    for (std::size_t id = 0; id < x0.size() / layout_.dim; ++id) {
      if (id - layout_.first_id >= layout_.rows) continue;
      const Slot slot = layout_.slot_of_row(id - layout_.first_id);
      swarm_->write(Field::kPosition, &slot, 1, &x0[id * layout_.dim]);
    }
    swarm_->commit(0.0);
    proposed_ = true;
  }

  [[nodiscard]] Share share() const override { return particles_; }

  void propose() override {
    if (proposed_) return;
    swarm_->choose_guides(tolerance(iteration_ - 1));
    swarm_->move(motion(iteration_));
    proposed_ = true;
  }

  bool fly(const Builtin& function, std::uint64_t allowance, Tally& tally) override {
    if (rounds_ || particles_.total > allowance) return false;
    if (proposed_) {
      swarm_->score(function);
      swarm_->commit(tolerance(iteration_));
    } else {
      swarm_->choose_guides(tolerance(iteration_ - 1));
      swarm_->fly(motion(iteration_), function, tolerance(iteration_));
      proposed_ = true;
    }
    tally = tally_scores();
    return true;
  }

  [[nodiscard]] Reach reach() const override {
    if (halo_) return {};
    return reach_until(islands() ? next_sync_ : stillness_.next_check(), particles_.total);
  }

  void sprint(Sprint& sprint) override {
    run_laps(sprint, [&](std::uint64_t iteration) { return tolerance(iteration); });
  }

  [[nodiscard]] const Swarm* resident() const override { return swarm_.get(); }

  void points(std::size_t first, std::size_t count, double* out) const override {
    swarm_->points(first, count, out);
  }

  void absorb(const Batch& batch) override {
    const Outcomes outcomes = batch.outcomes();
    swarm_->take_scores(outcomes.values, batch.violated() ? outcomes.violations : nullptr);
    swarm_->commit(tolerance(iteration_));
  }

  [[nodiscard]] bool meets() const override { return !islands() || iteration_ == next_sync_; }

  Contender leader() override { return leader_under(tolerance(iteration_)); }

  void exchange(const Batch* /*batch*/) override {
    if (halo_) halo_->refresh(tolerance(iteration_));
  }

  bool common_point(const Contender& best, double* out) const override {
    if (!halo_ || layout_.guidance != Guidance::kLeader) return false;
    // A personal best follows any position that ties with it, so this is the row itself.
    const Contender& leader = halo_->leader();
    if (leader.id != best.id || leader.score.value != best.score.value ||
        leader.score.violation != best.score.violation) {
      return false;
    }
    for (std::size_t j = 0; j < layout_.dim; ++j) {
      out[j] = settle(halo_->leader_position()[j], layout_.axes[j]);
    }
    return true;
  }

  bool advance(const Record& record) override {
    const double least_violation = record.best.score.violation;
    if (iteration_ == 0 && least_violation < kInfinity) first_tolerance_ = least_violation;
    if (meets()) {
      if (islands()) sync_islands(record);
      if (tolerance(iteration_) == settings_.problem.constraint_tol) {
        stillness_.observe(iteration_, record.x);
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

  void archive(Archive& archive, Shards& shards) override {
    archive_swarm(archive, shards);
    archive(first_tolerance_, next_sync_, syncs_);
    Archive::require(iteration_ > 0 || proposed_, "iteration");
    Archive::require(!islands() || (next_sync_ >= iteration_ && next_sync_ - iteration_ <= 1e12),
                     "sync");
    Archive::require(first_tolerance_ >= 0.0 && first_tolerance_ < kInfinity, "tolerance");
  }

  void rejoin() override {
    if (!halo_ || proposed_) return;
    const double last = tolerance(iteration_ - 1);
    workplace_.ranks.together([&](Report& report) { report.leader = leader_under(last); });
    halo_->refresh(last);
  }

 private:
  [[nodiscard]] bool islands() const { return !settings_.flight.sync_every.empty(); }

  Contender leader_under(double tolerance) {
    if (!halo_ || layout_.guidance != Guidance::kLeader) return {};
    Tally tally;
    swarm_->tally(true, tolerance, &tally);
    return tally.best;
  }

  // The iterations over which the tolerance tightens. A swarm needs long to follow an equality.
  // Where every limit is one-sided, waiting only lets it come to rest outside them.
  [[nodiscard]] double tightening_span() const {
    const std::vector<Limits>& limits = settings_.problem.constraints;
    const bool roomy = !limits.empty() && std::all_of(limits.begin(), limits.end(), [](Limits one) {
      return std::isinf(one.low) || std::isinf(one.high);
    });
    return std::min(0.6 * static_cast<double>(settings_.flight.horizon), roomy ? 100.0 : kInfinity);
  }

  // The violation that counts as none. It starts at the least of the first swarm, so that the swarm
  // can follow a thin feasible region, and tightens geometrically to `constraint_tol`.
  [[nodiscard]] double tolerance(std::uint64_t iteration) const {
    const double last = settings_.problem.constraint_tol;
    if (iteration == 0 || first_tolerance_ <= last) return last;
    const double progress = static_cast<double>(iteration) / tightening_span_;
    if (progress >= 1.0) return last;
    const double fall = logarithm(std::max(last / first_tolerance_, 1e-12));
    return std::max(last, first_tolerance_ * exponential(fall * progress));
  }

  // The best point so far replaces the worst personal best of each island that has none as good.
  void sync_islands(const Record& record) {
    const std::vector<std::uint64_t>& intervals = settings_.flight.sync_every;
    next_sync_ += intervals[std::min<std::uint64_t>(syncs_++, intervals.size() - 1)];
    const double within = tolerance(iteration_);
    const Score& best = record.best.score;
    const std::vector<double> values = read(Field::kBestValue);
    const std::vector<double> violations = read(Field::kBestViolation);
    const auto score_of = [&](std::size_t row) { return Score{values[row], violations[row]}; };
    for (const Group& island : layout_.groups) {
      const std::size_t first = island.first_id - layout_.first_id;
      std::size_t worst = first;
      bool behind = true;
      for (std::size_t row = first; behind && row < first + island.count; ++row) {
        behind = better(best, score_of(row), within);
        if (!better(score_of(row), score_of(worst), within)) worst = row;
      }
      if (!behind) continue;
      const Slot slot = layout_.slot_of_row(worst);
      swarm_->write(Field::kBestPosition, &slot, 1, record.x.data());
      swarm_->write(Field::kBestValue, &slot, 1, &best.value);
      swarm_->write(Field::kBestViolation, &slot, 1, &best.violation);
    }
  }

  bool rounds_;  // Whether any variable is an integer.
  std::optional<Halo> halo_;
  double tightening_span_ = tightening_span();
  double first_tolerance_ = 0.0;
  std::uint64_t next_sync_ = 0, syncs_ = 0;
};

}  // namespace

std::unique_ptr<Strategy> make_pso(const Workplace& workplace) {
  return std::make_unique<Pso>(workplace);
}

}  // namespace pyopso
