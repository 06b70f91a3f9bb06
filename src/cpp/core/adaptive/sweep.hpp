// Tries far values for each variable on its own, and merges those that helped. With many variables
// a swarm cannot pick the right well along each of them, while a sweep can if they act separately.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/adaptive/frame.hpp"

namespace pyopso::adaptive {

// As in a swarm run, a batch is a pure function of the state.
class Sweep {
 public:
  // `start` is a whole point with the given score. A round tries each variable once.
  Sweep(const SearchProblem& problem, const Frame& frame, Vector start, Score score,
        std::uint64_t most_rounds);

  // As in `Search`.
  [[nodiscard]] std::size_t propose() const;
  void point(std::size_t row, double* out) const;
  void accept(const Outcomes& outcomes);
  [[nodiscard]] bool converged() const;
  void archive(Archive& archive);

  [[nodiscard]] Score best() const { return score_; }
  [[nodiscard]] const Vector& best_point() const { return point_; }

 private:
  [[nodiscard]] std::size_t variables_in_batch() const;
  [[nodiscard]] std::size_t merged_in(std::size_t row) const;
  void try_variable(std::size_t k, double* point) const;
  void adopt(std::size_t count, Score score);

  const SearchProblem& problem_;
  const Frame& frame_;
  Vector point_;
  Score score_;
  std::uint64_t most_rounds_, round_ = 0, last_fruitful_round_ = 0;
  // The first variable of this batch.
  std::size_t first_ = 0;
  // The variables whose trials helped, best first. While there are any, the batch is their merges.
  std::vector<Contender> gains_;
};

}  // namespace pyopso::adaptive
