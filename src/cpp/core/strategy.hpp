// A method as the optimizer's loop sees it. For each batch the loop calls, on every rank:
//
//   propose, points (to evaluate), absorb, [roll call, exchange,] advance
//
// Everything up to the roll call is local and may be repeated after a failure; nothing after it can
// fail, unless the hardware does.
#pragma once

#include <memory>
#include <vector>

#include "core/batch.hpp"
#include "core/device.hpp"
#include "core/ledger.hpp"
#include "core/ranks.hpp"

namespace pyopso {

// What a strategy works with. All of it outlives the strategy.
struct Workplace {
  const Settings& settings;
  const std::vector<double>& rank_speeds;
  Ranks& ranks;
  Device& device;
  double memory;
};

// How many iterations could pass without the host, and the most evaluations in one of them.
struct Reach {
  std::uint64_t iterations = 0;
  std::size_t evaluations = 0;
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
  // Writes this rank's rows [first, first + count). May be called from several threads at once.
  virtual void points(std::size_t first, std::size_t count, double* out) const = 0;
  virtual void absorb(const Batch& /*batch*/) {}

  // Proposes, scores and absorbs the next batch without making points, if it can and the batch has
  // at most `allowance` rows. The tally is by row.
  virtual bool fly(const Builtin& /*function*/, std::uint64_t /*allowance*/, Tally& /*tally*/) {
    return false;
  }
  // This rank's values of a batch that flew.
  virtual void flown_values(double* /*out*/) const {}

  // These two are for a device that sprints. One that halts at the target leaves a batch proposed.
  [[nodiscard]] virtual Reach reach() const { return {}; }
  virtual void sprint(Sprint& /*sprint*/) {}
  // The swarm whose particles are the batch in hand, if any.
  [[nodiscard]] virtual const Swarm* resident() const { return nullptr; }

  // Whether the ranks meet after this batch.
  [[nodiscard]] virtual bool meets() const { return true; }
  // What this rank puts into the roll call for `exchange` to read.
  virtual Contender leader() { return {}; }
  // `batch` is null if the batch flew.
  virtual void exchange(const Batch* batch) = 0;
  // After `exchange`: writes the batch's best point, row `best.id`, if every rank is able to.
  virtual bool common_point(const Contender& best, double* out) const = 0;
  // Finishes the batch and returns whether that ends the iteration. `record` is the same on all
  // ranks if they met.
  virtual bool advance(const Record& record) = 0;

  [[nodiscard]] virtual bool converged() const = 0;
  // One field of this rank's particles, the wide ones as whole points.
  [[nodiscard]] virtual std::vector<double> population(Field field) const = 0;

  virtual void archive(Archive& archive, Shards& shards) = 0;
  // Collective, after loading.
  virtual void rejoin() {}
};

std::unique_ptr<Strategy> make_pso(const Workplace& workplace);
std::unique_ptr<Strategy> make_cooperative(const Workplace& workplace);
std::unique_ptr<Strategy> make_hosted(const Workplace& workplace, std::unique_ptr<Search> search);

}  // namespace pyopso
