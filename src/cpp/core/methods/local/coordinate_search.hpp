// Tries far values for each variable on its own, and merges those that helped. With many variables
// a swarm cannot pick the right well along each of them, while a coordinate search can if they act
// separately.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/methods/subspace.hpp"

namespace pyopso::search {

class CoordinateSearch final : public Solver {
 public:
  // A round tries each variable once.
  struct Rounds {
    // It ends after `most` rounds, or after more than `patience` in a row that gained nothing.
    std::uint64_t most = 0, patience = 0;
    // Picks the values that are tried.
    std::uint64_t number = 0;
    // How many share a batch. More than one only if they all fit into one.
    std::size_t at_once = 1;
    void serialize(Serializer& serializer) { serializer(most, patience, number, at_once); }
  };

  // `start` is a whole point with the given score. A search that is loaded needs the same `rounds`.
  CoordinateSearch(const SearchProblem& problem, const Subspace& subspace, Vector start,
                   Score score, Rounds rounds);

  std::size_t propose() override;
  void point(std::size_t row, double* out) const override;
  void accept(const Evaluations& evaluations) override;
  [[nodiscard]] bool converged() const override;
  void serialize(Serializer& serializer) override;
  [[nodiscard]] Score best() const override { return score_; }
  [[nodiscard]] Vector best_point() const override { return point_; }

 private:
  [[nodiscard]] std::size_t variables_in_batch() const;
  [[nodiscard]] std::size_t merged_in(std::size_t row) const;
  // A trial is numbered by its variable, plus the variables of the batch's earlier rounds.
  void try_variable(std::size_t trial, double* point) const;
  void collect_gains(const Evaluations& evaluations, std::size_t rows);
  void adopt(std::size_t count, Score score);

  const SearchProblem& problem_;
  const Subspace& subspace_;
  Vector point_;
  Score score_;
  Rounds rounds_;
  std::uint64_t round_ = 0, last_fruitful_round_ = 0;
  // The first variable of this batch.
  std::size_t first_ = 0;
  // The best trial of each variable for which any helped, best first. While there are any, the
  // batch is their merges.
  std::vector<ScoredId> gains_;
};

}  // namespace pyopso::search
