// A method as the driver sees it. For each batch the driver calls, on every rank:
//
//   propose, points (to evaluate), absorb, [roll call, exchange,] advance
//
// Everything up to the roll call is local and may be repeated after a failure; nothing after it can
// fail, unless the hardware does. A method on the host is only a `Search`, which `by_batches`
// turns into all of this.
#pragma once

#include <memory>
#include <vector>

#include "core/hardware/device.hpp"
#include "core/methods/pareto/front.hpp"
#include "core/methods/search.hpp"
#include "core/parallel/shared_batch.hpp"

namespace pyopso {

// What a run has found and spent. The driver keeps it.
struct Tally {
  Incumbent incumbent;
  // Set if there are several objectives. The incumbent is then the best in the first.
  std::optional<pareto::Front> front;
  std::uint64_t nfev = 0, nfail = 0, njev = 0;
  // Rows that were answered from the known points, or that keep_feasible rejected.
  std::uint64_t reused = 0;
};

// Counts iterations that are a fixed number of evaluations.
struct Iterations {
  std::uint64_t ended = 0;
  // The evaluations of the one under way.
  std::uint64_t under_way = 0;

  // Returns whether so many more end one.
  bool add(std::uint64_t evaluations, std::uint64_t each) {
    under_way += evaluations;
    if (under_way < each) return false;
    under_way = std::min(under_way - each, each - 1);
    ++ended;
    return true;
  }
  void serialize(Serializer& serializer) { serializer(ended, under_way); }
};

// What a strategy works with. It outlives the strategy.
struct RunContext {
  const Settings& settings;
  const std::vector<double>& rank_speeds;
  Ranks& ranks;
  double memory;  // The bytes that this process could ever have.
  Device* device = nullptr;
  const StopRules* rules = nullptr;
  const Tally* tally = nullptr;

  [[nodiscard]] std::size_t outputs() const { return settings.problem.constraints.size(); }
  [[nodiscard]] SharedBatch shared_batch() const { return {ranks, rank_speeds, outputs()}; }
};

// What a method's ranks tell each other.
class RankExchange {
 public:
  virtual ~RankExchange() = default;

  // Whether the ranks synchronise after this batch, and whether they do after every one.
  [[nodiscard]] virtual bool synchronizes() const { return true; }
  [[nodiscard]] virtual bool in_lockstep() const { return true; }
  // What this rank puts into the roll call for `exchange` to read.
  virtual ScoredId leader() { return {}; }
  // `batch` is null after a fused step.
  virtual void exchange(const Batch* batch) = 0;
  // After `exchange`: writes the batch's best point, row `best.id`, if every rank is able to.
  virtual bool common_point(const ScoredId& best, double* out) const = 0;
  // Collective, after loading.
  virtual void rejoin() {}
};

// How many iterations could pass without the host, and the most evaluations in one of them.
struct LoopExtent {
  std::uint64_t iterations = 0;
  std::size_t evaluations = 0;
};

// The short cuts of a method whose swarm lies on the device.
class DeviceSteps {
 public:
  virtual ~DeviceSteps() = default;

  // Proposes, scores and absorbs the next batch without making points, if it can and the batch has
  // at most `allowance` rows. The best is by row.
  virtual bool fused_step(const Builtin& function, std::uint64_t allowance, BestOf& found) = 0;
  // This rank's values of that batch.
  virtual void fused_values(double* out) const = 0;
  // These two are for a remote device. A loop that halts at the target leaves a batch proposed.
  [[nodiscard]] virtual LoopExtent loop_extent() const = 0;
  virtual void run_loop(DeviceLoop& loop) = 0;
  // The swarm whose particles are the batch in hand, if any.
  [[nodiscard]] virtual const Swarm* resident() const = 0;
};

class Strategy {
 public:
  virtual ~Strategy() = default;

  // The iteration that the batch in hand, or else the next one, belongs to.
  [[nodiscard]] virtual std::uint64_t iteration() const = 0;
  // Makes the next batch, unless there is one in hand.
  virtual void propose() = 0;
  [[nodiscard]] virtual bool proposed() const = 0;
  // For the batch in hand.
  [[nodiscard]] virtual Share share() const = 0;
  // Whether its rows are the particles, rather than other points worth trying.
  [[nodiscard]] virtual bool swarming() const { return true; }
  // These two take a row of the whole batch. The second may give kNobody.
  [[nodiscard]] virtual Need need(std::size_t /*row*/) const { return Need::kValue; }
  [[nodiscard]] virtual std::uint64_t particle(std::size_t row) const {
    return swarming() ? row : kNobody;
  }
  // As in `Proposal`.
  [[nodiscard]] virtual bool measures() const { return false; }
  // Writes this rank's rows [first, first + count). May be called from several threads at once.
  virtual void points(std::size_t first, std::size_t count, double* out) const = 0;
  virtual void absorb(const Batch& /*batch*/) {}
  // Finishes the batch and returns whether that ends the iteration. `incumbent` is the same on all
  // ranks if they synchronised.
  virtual bool advance(const Incumbent& incumbent) = 0;

  [[nodiscard]] virtual bool converged() const = 0;
  // Whether no two scores have differed.
  [[nodiscard]] virtual bool on_plateau() const = 0;
  // Null for a swarm on the device.
  [[nodiscard]] virtual Search* search() const { return nullptr; }
  // Gives that up between batches, for the run to go on by single trials.
  virtual std::unique_ptr<Search> release(Iterations& /*iterations*/) { return nullptr; }
  // One field of this rank's particles, the wide ones as whole points.
  [[nodiscard]] virtual std::vector<double> population(Field field) const = 0;
  // For each variable, the number of its group, once a method that finds groups has done so.
  [[nodiscard]] virtual std::vector<double> found_groups() const { return {}; }
  virtual void serialize(Serializer& serializer, Shards& shards) = 0;

  virtual RankExchange& across_ranks() = 0;
  // Null for a method that runs on the host.
  virtual DeviceSteps* on_device() { return nullptr; }
};

inline std::vector<double> field_of(Population all, Field field) {
  return std::move(field == Field::kPosition       ? all.positions
                   : field == Field::kVelocity     ? all.velocities
                   : field == Field::kBestPosition ? all.best_positions
                                                   : all.best_values);
}

// Every rank takes the search's steps, and evaluates a share of each batch. An iteration has so
// many evaluations, or if that is 0 one batch.
std::unique_ptr<Strategy> by_batches(const RunContext& run, std::unique_ptr<Search> search,
                                     std::size_t iteration = 0);

}  // namespace pyopso
