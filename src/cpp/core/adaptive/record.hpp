// The best result of the errands so far, and how many independent runs bear it out.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "core/adaptive/algebra.hpp"
#include "core/adaptive/planner.hpp"

namespace pyopso::adaptive {

struct Record {
  // Runs in a row, or main runs, that must end at the record to confirm it.
  static constexpr std::uint64_t kAgreeingRuns = 6;
  static constexpr std::uint64_t kAgreeingMainRuns = 3;

  Score score{kNaN, kInfinity};
  Vector point;
  // The median score of the first batch, and the median value at the end of the first run.
  Score first_median;
  double reference = kNaN;
  std::uint64_t runs = 0, agreeing_runs = 0, agreeing_main_runs = 0;

  // A difference in value that is next to nothing on the objective's own scale, whatever its unit
  // and offset.
  [[nodiscard]] double resolution() const {
    const double depth = reference - score.value;
    return depth > 0.0 && depth < kInfinity ? 1e-12 * depth : 0.0;
  }

  [[nodiscard]] bool unanimous() const { return agreeing_runs == runs; }

  [[nodiscard]] bool confirmed() const {
    return agreeing_runs >= kAgreeingRuns || agreeing_main_runs >= kAgreeingMainRuns;
  }

  // Takes an errand's result, and returns whether it is a clear improvement.
  bool enter(Errand errand, Score found, const Vector& at, double tolerance) {
    const double margin = 1e4 * resolution() + 1e-13 * std::fabs(score.value);
    const bool same = std::max(found.violation, score.violation) <= tolerance &&
                      std::isfinite(score.value) && std::fabs(found.value - score.value) <= margin;
    const bool improved = better(found, score, tolerance);
    if (improved || point.empty()) {
      score = found;
      point = at;
    }
    if (improved && !same) agreeing_runs = agreeing_main_runs = 0;
    if (errand == Errand::kScout || errand == Errand::kMain) {
      ++runs;
      // Runs that end on the plateau where the first one began have found nothing to agree on.
      const bool agrees = (same || improved) && better(score, first_median, tolerance);
      agreeing_runs = agrees ? agreeing_runs + 1 : 0;
      if (agrees && errand == Errand::kMain) ++agreeing_main_runs;
    }
    return improved && !same;
  }

  void archive(Archive& archive) {
    archive(score, point, first_median, reference, runs, agreeing_runs, agreeing_main_runs);
  }
};

}  // namespace pyopso::adaptive
