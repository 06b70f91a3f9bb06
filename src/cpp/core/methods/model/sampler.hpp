// Chooses one point at a time: first a design, and then local and global steps, in shares that
// follow their success. Any number of points may be pending. The alternation is that of Diouane et
// al., "TREGO: a trust-region framework for efficient global optimization".
#pragma once

#include <optional>

#include "core/methods/model/global_search.hpp"
#include "core/methods/model/trust_region.hpp"

namespace pyopso::model {

class Sampler {
 public:
  // `parallel` is the most points that will be pending at once. `earlier` are points that the run
  // has evaluated already, beside the known ones.
  Sampler(const SearchProblem& problem, std::size_t parallel, const KnownPoints& earlier);

  [[nodiscard]] const Archive& archive() const { return archive_; }
  // Whether points are still to come that need no results.
  [[nodiscard]] bool designing() const { return designed_ < design_; }
  // Learns from those of the points, from row `first` on, that it does not have.
  void adopt(const KnownPoints& known, std::size_t first = 0);
  // Adds a pending sample and returns its index, or none if every point has been tried. The run
  // plans for `left` more evaluations.
  std::optional<std::size_t> propose(double left, std::size_t parallel);
  void accept(std::size_t index, const Evaluation& evaluation, std::size_t outputs);
  void serialize(Serializer& serializer);

 private:
  [[nodiscard]] bool mixed() const { return !archive_.space.integers.empty(); }
  [[nodiscard]] double global_share() const;
  [[nodiscard]] Vector design_point(std::size_t number, Draws& draws) const;
  [[nodiscard]] std::optional<Sample> untried(Draws& draws) const;
  std::optional<Sample> step(Draws& draws, double left);
  void restart();

  const SearchProblem& problem_;
  std::size_t parallel_;
  Archive archive_;
  TrustRegion local_;
  GlobalSearch global_;
  // The size of the design, with x0, and how much of it has been gone through.
  std::size_t design_ = 0, designed_ = 0;
  // A global step is taken whenever this has reached 1.
  double global_credit_ = 0.0;
  // Fading means of how often each kind of step found a new best.
  double local_success_ = 0.0, global_success_ = 0.0;
  // The global steps since the local search ended.
  std::size_t idle_ = 0;
  // Whether there has been a local search.
  bool began_ = false;
};

}  // namespace pyopso::model
