// A point whose saved numbers are compared with fresh ones, to tell whether they came from the
// function that the run has now.
#pragma once

#include <optional>
#include <vector>

#include "core/driver/evaluating/journal.hpp"

namespace pyopso {

// One evaluation of a witness. Its value has the sign that is minimised.
struct Reading {
  Score score;
  std::vector<double> outputs, residuals;
  std::string details;

  void serialize(Serializer& serializer) { serializer(score, outputs, residuals, details); }
};

struct Witness {
  std::vector<double> x;
  Reading saved;
  // Whether it is a known point. Its numbers may then have been rounded.
  bool known = false;
  // How far a fresh value, and each fresh output, may lie from the saved one.
  double value_slack = 0.0;
  std::vector<double> output_slacks;
  std::vector<Reading> readings;
};

// For a new run, the known points that could be in its result. For one that has evaluated
// something, its best point and the middle of its front, or else a point from its journal.
std::vector<Witness> find_witnesses(const RunState& state, const Progress& progress,
                                    const Journal& journal, const KnownIndex& known);

struct Verdict {
  enum Kind : std::uint8_t { kAgrees, kUndecided, kDiffers };
  // In place of an output's column.
  static constexpr std::size_t kValue = ~std::size_t{0};

  Kind kind = kAgrees;
  // The readings that it should have in all, if it is undecided.
  std::size_t readings = 0;
  // What differs. `fresh` is NaN if no reading gave that number.
  std::size_t column = kValue;
  double saved = kNaN, fresh = kNaN;
};

// Compares those columns. Readings that scatter are taken for noise, and judged by their spread.
// `noisy` says to expect that, so that a few equal readings prove nothing.
Verdict judge(const Witness& witness, const std::vector<std::size_t>& columns, bool noisy);

// The refusal for a witness that differs. `resumed` says that its numbers are from a checkpoint.
Error refusal_of(const Verdict& verdict, const RunState& state, bool resumed);

// Refuses a resumed run whose constraint functions no longer give what was saved. That takes no
// objective, so it holds under ask and tell too.
void require_same_constraints(const RunState& state, const Setup& setup,
                              std::vector<Witness> witnesses, Evaluator& evaluator);

}  // namespace pyopso
