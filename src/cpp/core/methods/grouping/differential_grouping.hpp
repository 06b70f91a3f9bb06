// Finds the sets of variables that interact, by the recursive differential grouping of Sun, Kirley
// and Halgamuge, "A recursive decomposition method for large scale continuous optimization".
//
// Every variable has two values, and moving it means giving it the second. Two sets interact if the
// effect of moving one depends on whether the other has moved. First each variable is tested
// against all the others, in one batch. Then a set grows from each one that interacts: the
// variables still pending are halved again and again to find its partners, a batch for each level.
#pragma once

#include <vector>

#include "core/methods/solver.hpp"
#include "core/methods/swarm/defaults.hpp"

namespace pyopso {

class DifferentialGrouping final : public Solver {
 public:
  // It ends early, with the sets found so far, rather than use more than `budget` evaluations.
  DifferentialGrouping(const SearchProblem& problem, std::uint64_t budget);

  std::size_t propose() override;
  void point(std::size_t row, double* out) const override;
  void accept(const Evaluations& evaluations) override;
  [[nodiscard]] bool converged() const override { return stage_ == Stage::kDone; }
  void serialize(Serializer& serializer) override;

  // The sets of two or more, each in the order in which its members were found.
  [[nodiscard]] const VariableLists& interacting() const { return found_; }
  [[nodiscard]] std::uint64_t spent() const { return spent_; }

 private:
  enum class Stage : std::uint8_t { kEnds, kSingles, kAllPending, kHalves, kDone };

  // Some of the pending variables, by their places.
  struct Range {
    std::size_t begin, end;
    void serialize(Serializer& serializer) { serializer(begin, end); }
  };

  void draw_ends();
  [[nodiscard]] bool interacts(double first_moved, double second_moved, double both_moved) const;
  void accept_ranges(const double* values);
  void begin_round();
  void close_set();

  const SearchProblem& problem_;
  std::size_t dim_;
  std::uint64_t budget_, spent_ = 0;
  Stage stage_ = Stage::kEnds;
  std::uint64_t attempt_ = 0;                  // At finding two ends with finite values.
  std::vector<double> base_, moved_;           // The two ends.
  double base_value_ = 0.0, set_value_ = 0.0;  // The second is with the set moved, or all at first.
  std::vector<std::size_t> pending_, set_, partners_;
  std::vector<Range> ranges_;
  VariableLists found_;
};

}  // namespace pyopso
