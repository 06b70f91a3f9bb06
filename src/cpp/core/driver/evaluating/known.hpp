// The points whose evaluations the caller had before the run.
#pragma once

#include <string_view>
#include <unordered_map>

#include "core/driver/evaluating/evaluator.hpp"
#include "core/driver/setup.hpp"

namespace pyopso {

class OutputScales;
class Progress;

// Those of the given points that the search could have proposed, with their constraints worked out.
KnownPoints rank_known(const GivenPoints& given, const Settings& settings,
                       const Components& components, Evaluator& evaluator, OutputScales& scales);

// The others of them that can inform the models. No constraint function sees those.
Hints hints_of(const GivenPoints& given, const Settings& settings, const Components& components);

// Gives the problem its known points, and adds a few of the best to its starting points.
void adopt_known(const KnownPoints& known, const Hints& hints, Settings& settings);

// Gives a new run the best of them, and the front that they would make its result.
void start_from_known(const SearchProblem& problem, Progress& progress);

// Finds a point among them.
class KnownIndex {
 public:
  KnownIndex() = default;
  explicit KnownIndex(const SearchProblem& problem);

  [[nodiscard]] bool empty() const { return rows_.empty(); }
  // Its row, or kNobody.
  [[nodiscard]] std::uint64_t find(const double* point) const;

 private:
  [[nodiscard]] std::string_view key(const double* point) const {
    return {reinterpret_cast<const char*>(point), dim_ * sizeof(double)};
  }

  std::size_t dim_ = 0;
  std::unordered_map<std::string_view, std::size_t> rows_;
};

}  // namespace pyopso
