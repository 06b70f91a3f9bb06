// What the descents of a fit, and the residuals of the best, say of whether there is a better one.
#pragma once

#include "core/methods/scheduler/policy.hpp"

namespace pyopso::search {

class FitEvidence {
 public:
  // How a job came by its start.
  enum class Start : std::uint8_t { kIndependent, kFromBest, kPatch };

  // Keeps a reference to `ledger`.
  explicit FitEvidence(const Ledger& ledger) : ledger_(ledger) {}

  // Follows each job that has ended.
  void enter(const Job& job, Start start, bool improved);
  // Whether to stop before the usual search is over.
  [[nodiscard]] bool conclusive() const;
  // Whether the best fit is worth mending piece by piece now.
  [[nodiscard]] bool wants_patch() const;
  void serialize(Serializer& serializer);

 private:
  // Of the best fit's residuals.
  enum class Verdict : std::uint8_t {
    // It is infeasible, or there are no slopes there.
    kUnsettled,
    // A variable has no effect, as that of a peak which has left the data.
    kIdle,
    kMisfit,
    kNoise,
    // They are rounding errors.
    kExact
  };

  [[nodiscard]] Verdict judge() const;

  const Ledger& ledger_;
  Verdict verdict_ = Verdict::kUnsettled;
  bool patchable_ = false;
  // The best cost, and the least other one at which an independent start has ended.
  double best_ = kInfinity, rival_ = kInfinity;
  // Independent starts. Then, since the last clear improvement: those of them that ended at the
  // best cost, all descents that gained nothing, and the rounds of patching.
  std::uint64_t starts_ = 0, agreeing_ = 0, fruitless_ = 0, patchings_ = 0;
};

}  // namespace pyopso::search
