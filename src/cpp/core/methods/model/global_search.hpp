// Picks the point with the largest expected improvement, as in Jones, Schonlau and Welch,
// "Efficient global optimization of expensive black-box functions", times its chance of being
// feasible, as in Gardner et al., "Bayesian optimization with inequality constraints". With several
// objectives, the improvement is that of the front's hypervolume.
#pragma once

#include <optional>
#include <vector>

#include "core/methods/model/climb.hpp"

namespace pyopso::model {

// What a fresh fit makes of the feasible samples.
std::vector<Belief> beliefs_about(const Archive& archive);

class GlobalSearch {
 public:
  explicit GlobalSearch(const Archive& archive) : archive_(archive) {}

  // A point that is not in the archive, or none if no candidate was.
  std::optional<Vector> propose(Draws& draws);
  // The same within one branch, by its own samples alone, to improve on the best of those.
  [[nodiscard]] std::optional<Vector> propose_in(const Branch& branch, Draws& draws) const;
  // Whether the samples are clearly better predicted on the archive's other scale. If so, it goes
  // on with what it has learnt of that.
  bool prefers_other_scale();
  // Under noise: the sample that the models last thought best, or kNobody.
  [[nodiscard]] std::size_t leader() const { return leader_; }
  // They think so only of one that is clearly better than this.
  void favor(std::size_t sample) { leader_ = sample; }
  void serialize(Serializer& serializer);

 private:
  [[nodiscard]] int learning_steps(std::size_t samples) const;
  void choose_leader(const Forecast& forecast, const Indices& samples);

  const Archive& archive_;
  // For each group of responses.
  std::vector<KernelParameters> parameters_;
  // How many samples had finished at the last fit.
  std::size_t fitted_ = 0;
  std::size_t leader_ = kNobody;
};

}  // namespace pyopso::model
