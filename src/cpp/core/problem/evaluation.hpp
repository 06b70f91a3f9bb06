// The record of one evaluation.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <string>
#include <vector>

#include "core/base/serializer.hpp"
#include "core/problem/local_data.hpp"
#include "rules/order.hpp"

namespace pyopso {

enum class EvaluationStatus : std::uint8_t {
  kSucceeded,
  kFailed  // Its value or an output is NaN, as after an error that on_error skipped.
};

struct Evaluation {
  // Its place among all the run's evaluations, whatever the placement.
  std::uint64_t id;
  EvaluationStatus status;
  // The key that it is ranked by.
  Score score;
  // Its other numbers: one for each component of the constraints. They may be NaN.
  const double* outputs;
};

// Evaluations with consecutive ids. They lie column by column, as kernels and ranks need them.
struct Evaluations {
  std::uint64_t first_id = 0;
  std::size_t width = 0;  // The outputs of each.
  const double *values = nullptr, *violations = nullptr, *outputs = nullptr;
  const LocalData* locals = nullptr;  // One for each, or null if none was asked for.
  // The points that were evaluated, row by row, if the driver may have repaired them. Else null.
  const double* points = nullptr;

  // Those from a row on, for points of `dim` variables.
  [[nodiscard]] Evaluations from(std::size_t row, std::size_t dim) const {
    return {first_id + row,
            width,
            values + row,
            violations + row,
            outputs + row * width,
            locals != nullptr ? locals + row : nullptr,
            points != nullptr ? points + row * dim : nullptr};
  }

  [[nodiscard]] const LocalData& local(std::size_t row) const {
    static const LocalData none;
    return locals != nullptr ? locals[row] : none;
  }
  Evaluation operator[](std::size_t row) const {
    const double* own = outputs + row * width;
    const bool failed = std::isnan(values[row]) ||
                        std::any_of(own, own + width, [](double one) { return std::isnan(one); });
    return {first_id + row,
            failed ? EvaluationStatus::kFailed : EvaluationStatus::kSucceeded,
            {values[row], violations[row]},
            own};
  }
};

// What is known of an evaluation besides its numbers. No search reads it.
struct Annotation {
  double seconds = kNaN, started = kNaN;
  std::int64_t worker = -1;
  bool raised = false;
  // The error's message if it raised, and otherwise any text of the caller's.
  std::string details;

  void serialize(Serializer& serializer) { serializer(seconds, started, worker, raised, details); }
};

// Laid out as pyopso_evaluations is, which explains it.
struct Told {
  enum State : unsigned char { kPending, kReturned, kRaised };

  std::size_t count = 0;
  const double *values = nullptr, *violations = nullptr, *outputs = nullptr;
  const unsigned char* states = nullptr;
  const double *seconds = nullptr, *started = nullptr;
  const std::int64_t* workers = nullptr;
  const char* (*details)(std::size_t row, void* user) = nullptr;
  void* user = nullptr;
  const std::size_t* residual_counts = nullptr;
  const double* const* residuals = nullptr;
  const double* const* jacobians = nullptr;

  [[nodiscard]] unsigned char state(std::size_t row) const {
    return states != nullptr ? states[row] : static_cast<unsigned char>(kReturned);
  }
};

// The id of the best known point. It comes after all others, so that it loses a tie.
constexpr std::uint64_t kKnownId = kNobody - 1;

// The best evaluation of a run, and its point.
struct Incumbent {
  ScoredId best;
  std::vector<double> x;
  std::vector<double> outputs;
  std::string details;
  std::vector<double> residuals =
      {};  // NOLINT(readability-redundant-member-init): it may be left out
};

}  // namespace pyopso
