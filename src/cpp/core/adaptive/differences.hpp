// Slopes of the objective and the constraints by finite differences, with a step chosen from how
// noisy and how curved they are. Steps and slopes are in units of each variable's range.
#pragma once

#include <cstddef>
#include <cstdint>

#include "core/adaptive/algebra.hpp"
#include "core/adaptive/frame.hpp"
#include "core/search.hpp"

namespace pyopso::adaptive {

// A point and what is known there.
struct Site {
  // The whole point.
  Vector x;
  // The value, then each component of the constraints.
  Vector readings;
  double violation = 0.0;
  // One row over the frame for each reading.
  Vector slopes;

  [[nodiscard]] Score score() const { return {readings[0], violation}; }
};

// Row `row` of a batch, laid out as a site's readings are.
Vector readings_of(const Outcomes& outcomes, std::size_t row, std::size_t components);

// The probe is one batch: the site itself, then ever closer points on a line through it.
constexpr std::size_t kProbeRows = 14;
// Moves `x` from the site to a row of the probe.
void place_probe(const Frame& frame, std::uint64_t key, std::size_t row, double* x);
// The difference step at which the probe's slopes were steadiest, or 0 if nothing varied.
double steadiest_step(const Frame& frame, const Outcomes& probe, std::size_t components);
// How much the value scatters among the probe's closest points.
double noise_in_value(const Outcomes& probe);

// The points from which slopes are taken: one for each variable, or two if central.
struct Stencil {
  double step = 0.0;
  bool central = false;

  [[nodiscard]] std::size_t rows_per_variable() const { return central ? 2 : 1; }
  // Moves `x` from the site to a row of the batch that begins at variable `first`.
  void place(const Frame& frame, std::size_t first, std::size_t row, double* x) const;
  // Fills in the slopes along `count` variables from that batch.
  void read(const Frame& frame, std::size_t first, std::size_t count, const Outcomes& outcomes,
            Site& site) const;

 private:
  [[nodiscard]] double displaced(const Axis& axis, double x, bool second) const;
};

}  // namespace pyopso::adaptive
