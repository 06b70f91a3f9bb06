// The method "cooperative" with groups="auto". Iteration 0 begins with the batches that find the
// groups, and the sub-swarms are made once those are known.
#include <optional>

#include "core/methods/grouping/differential_grouping.hpp"
#include "core/methods/strategy.hpp"
#include "core/methods/swarm/methods.hpp"

namespace pyopso {
namespace {

class AutoGroups final : public Strategy {
 public:
  explicit AutoGroups(const RunContext& run) : outer_(run.settings), run_(with_settings(run)) {
    auto search =
        std::make_unique<DifferentialGrouping>(outer_.problem, outer_.problem.evaluations / 2);
    grouping_ = search.get();
    probing_ = by_batches(run, search_by(std::move(search)));
  }

  [[nodiscard]] std::uint64_t iteration() const override {
    return swarms_ ? swarms_->iteration() : 0;
  }

  // Making the sub-swarms may fail, which `advance` must not.
  void propose() override {
    if (!swarms_ && grouping_->converged()) make_swarms(std::nullopt);
    active().propose();
  }

  [[nodiscard]] bool proposed() const override { return active().proposed(); }
  [[nodiscard]] Share share() const override { return active().share(); }
  [[nodiscard]] bool swarming() const override { return active().swarming(); }
  void points(std::size_t first, std::size_t count, double* out) const override {
    active().points(first, count, out);
  }
  void absorb(const Batch& batch) override { active().absorb(batch); }
  bool advance(const Incumbent& incumbent) override {
    return active().advance(incumbent) && swarms_;
  }
  [[nodiscard]] bool converged() const override { return swarms_ && swarms_->converged(); }
  [[nodiscard]] bool on_plateau() const override { return swarms_ && swarms_->on_plateau(); }
  [[nodiscard]] std::vector<double> population(Field field) const override {
    return swarms_ ? swarms_->population(field) : std::vector<double>{};
  }
  [[nodiscard]] std::vector<double> found_groups() const override {
    const SwarmSettings& swarm = settings_.swarm;
    std::vector<double> groups(swarm.variables.size());
    for (std::size_t k = 0, g = 0; k < groups.size(); ++k) {
      if (k == swarm.variable_starts[g + 1]) ++g;
      groups[swarm.variables[k]] = static_cast<double>(g);
    }
    return groups;
  }
  RankExchange& across_ranks() override { return active().across_ranks(); }
  DeviceSteps* on_device() override { return active().on_device(); }

  void serialize(Serializer& serializer, Shards& shards) override {
    serializer.section("grouping", [&] { probing_->serialize(serializer, shards); });
    Serializer::require(!grouping_->converged() || !probing_->proposed(), "grouping");
    serializer.optional_section("sub_swarms", swarms_ != nullptr, [&] {
      std::size_t particles = settings_.swarm.particles;
      serializer(particles);
      Serializer::require(grouping_->converged(), "grouping");
      if (serializer.loading()) make_swarms(particles);
      swarms_->serialize(serializer, shards);
    });
  }

 private:
  [[nodiscard]] RunContext with_settings(const RunContext& run) const {
    return {settings_, run.rank_speeds, run.ranks, run.memory, run.device, run.rules, run.tally};
  }
  [[nodiscard]] Strategy& active() const { return swarms_ ? *swarms_ : *probing_; }

  void make_swarms(std::optional<std::size_t> saved_particles) {
    settings_ = outer_;
    adopt_groups(grouping_->interacting(), grouping_->spent(), settings_);
    Serializer::require(saved_particles.value_or(settings_.population) == settings_.population,
                        "swarm size");
    swarms_ = make_cooperative(run_);
  }

  const Settings& outer_;
  Settings settings_;  // The run's, with the groups filled in.
  RunContext run_;
  const DifferentialGrouping* grouping_;
  std::unique_ptr<Strategy> probing_, swarms_;
};

}  // namespace

std::unique_ptr<Strategy> make_auto_groups(const RunContext& run) {
  return std::make_unique<AutoGroups>(run);
}

}  // namespace pyopso
