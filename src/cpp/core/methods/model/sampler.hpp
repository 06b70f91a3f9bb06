// Chooses one point at a time: first a design, and then local and global steps, in shares that
// follow their success. Any number of points may be pending. The alternation is that of Diouane et
// al., "TREGO: a trust-region framework for efficient global optimization". A front has only global
// steps.
#pragma once

#include <optional>

#include "core/methods/model/global_search.hpp"
#include "core/methods/model/trust_region.hpp"

namespace pyopso::model {

class Sampler {
 public:
  explicit Sampler(const SearchProblem& problem);

  [[nodiscard]] const Archive& archive() const { return archive_; }
  // Takes the known points and those that the run has evaluated already, and plans the design.
  // `parallel` is the most points that will be pending at once.
  void begin(const KnownPoints& earlier, std::size_t parallel, double budget);
  // Whether points are still to come that need no results.
  [[nodiscard]] bool designing() const { return designed_ < design_; }
  // Learns from those of the points, from row `first` on, that it does not have.
  void adopt(const KnownPoints& points, std::size_t first);
  // Moves the archive to the scale that suits its results, if enough of them are new.
  void choose_scale();
  // Adds a pending sample and returns its index, or none if every point has been tried. The run
  // plans for `left` more evaluations.
  std::optional<std::size_t> propose(double left, std::size_t parallel);
  void accept(std::size_t index, const Evaluation& evaluation, std::size_t outputs);
  // Under noise: the coordinates, as given, that the models think best, the most trusted first.
  [[nodiscard]] std::vector<Vector> nominees() const;
  void serialize(Serializer& serializer);

 private:
  // Where rows come from.
  enum class Source : std::uint8_t { kRun, kKnown, kOutside };

  [[nodiscard]] bool mixed() const { return !archive_.space.integers.empty(); }
  [[nodiscard]] double global_share() const;
  void take(const KnownPoints& points, std::size_t first, Source source);
  [[nodiscard]] Vector design_point(std::size_t number, Draws& draws) const;
  [[nodiscard]] std::optional<Vector> untried(Draws& draws) const;
  [[nodiscard]] std::optional<Branch> neglected_branch(Draws& draws) const;
  std::optional<Vector> global_step(Draws& draws);
  std::optional<Sample> step(Draws& draws, double left);
  [[nodiscard]] bool trails_hints(const Sample& sample) const;
  void restart(Draws& draws);
  void follow(std::size_t sample);

  const SearchProblem& problem_;
  std::size_t parallel_ = 1;
  Archive archive_;
  TrustRegion local_;
  GlobalSearch global_;
  // The samples that it began with, the size of the design with x0, and how much of that has been
  // gone through.
  std::size_t given_ = 0, design_ = 0, designed_ = 0;
  // A global step is taken whenever this has reached 1.
  double global_credit_ = 0.0;
  // Fading means of how often each kind of step found a new best.
  double local_success_ = 0.0, global_success_ = 0.0;
  // The global steps since the local search ended.
  std::size_t idle_ = 0;
  // The results at the last comparison of the scales.
  std::size_t compared_ = 0;
  // Whether there has been a local search.
  bool began_ = false;
};

}  // namespace pyopso::model
