// Slopes of the objective and the constraints by finite differences, with a step chosen from how
// noisy and how curved they are. Steps and slopes are in units of each variable's range.
#pragma once

#include <cstddef>
#include <cstdint>

#include "core/methods/solver.hpp"
#include "core/methods/subspace.hpp"
#include "core/numerics/vector.hpp"

namespace pyopso::search {

// A point and what is known there.
struct Iterate {
  // The whole point.
  Vector x;
  // The value, then each component of the constraints.
  Vector outputs;
  double violation = 0.0;
  // One row over the subspace for each output, but for linear components that are kept sparse.
  Vector jacobian;

  [[nodiscard]] Score score() const { return {outputs[0], violation}; }
  void serialize(Serializer& serializer) { serializer(x, outputs, violation, jacobian); }
};

// Moves a whole point within the bounds, by `step(k)` ranges along each variable k.
template <class Step>
void move_by(const Subspace& subspace, double* x, Step step) {
  for (std::size_t k = 0; k < subspace.size(); ++k) {
    const Axis& axis = subspace.axes[k];
    double& at = x[subspace.places[k]];
    const double moved = at + step(k) * axis.range;
    if (!std::isnan(moved)) at = clamp(moved, axis.low, axis.high);
  }
}
// The step that leads from one whole point to another.
Vector step_between(const Subspace& subspace, const Vector& from, const Vector& to);

// Row `row` of a batch, laid out as an iterate's outputs are.
Vector outputs_of(const Evaluations& evaluations, std::size_t row, std::size_t components);

// The probe is one batch: the iterate itself, then ever closer points on a line through it.
constexpr std::size_t kProbeRows = 14;
// Moves `x` from the iterate to a row of the probe.
void place_probe(const Subspace& subspace, std::uint64_t key, std::size_t row, double* x);
// The difference step at which the probe's slopes were steadiest, or 0 if nothing varied.
double steadiest_step(const Subspace& subspace, const Evaluations& probe, std::size_t components);
// How much the value scatters among the probe's closest points.
double noise_in_value(const Evaluations& probe);

// The points from which slopes are taken: one for each variable, or two if central.
struct Stencil {
  double step = 0.0;
  bool central = false;

  [[nodiscard]] std::size_t rows_per_variable() const { return central ? 2 : 1; }
  // Moves `x` from the iterate to a row of the batch that begins at variable `first`.
  void place(const Subspace& subspace, std::size_t first, std::size_t row, double* x) const;
  // Fills in the slopes of these `outputs` along `count` variables from that batch.
  void read(const Subspace& subspace, std::size_t first, std::size_t count,
            const Evaluations& evaluations, const std::vector<std::size_t>& outputs,
            Iterate& iterate) const;

 private:
  [[nodiscard]] double displaced(const Axis& axis, double x, bool second) const;
};

}  // namespace pyopso::search
