// Turns a strategy's rows into points, and points into scores.
#pragma once

#include <functional>
#include <vector>

#include "core/methods/strategy.hpp"
#include "core/problem/batch.hpp"
#include "core/problem/components.hpp"

namespace pyopso {

// Seconds. A quicker evaluation is simply made again after a kill.
constexpr double kWorthJournaling = 1e-3;

// The most rows to make points of at once, so that long rows take bounded memory.
inline std::size_t window_rows(std::size_t dim) {
  constexpr std::size_t kNumbers = std::size_t{1} << 21;  // 16 MB
  return std::max<std::size_t>(kNumbers / dim / kBlock, 1) * kBlock;
}

// Writes the points that some rows of the open batch stand for.
inline void points_of(const Strategy& strategy, const Batch& batch, std::size_t first,
                      std::size_t count, std::size_t dim, double* out) {
  if (batch.repaired() != nullptr) {
    std::copy_n(batch.repaired() + first * dim, count * dim, out);
  } else {
    strategy.points(first, count, out);
  }
}

class Evaluator {
 public:
  Evaluator(const Settings& settings, const Components& components, Device& device,
            Threads& threads, bool skips_errors);

  // Writes the points of `rows`, and notes their constraints in the batch.
  void prepare(const Strategy& strategy, Rows rows, Batch& batch, double* points);
  // The same into a buffer of its own, which lasts until the next call.
  const double* prepare(const Strategy& strategy, Rows rows, Batch& batch);
  // The same into the memory of the device, which `require_device_memory` must have accepted.
  std::shared_ptr<DeviceBatch> serve(Strategy& strategy, Rows rows, Batch& batch);
  void require_device_memory() const;
  // Finishes those rows of the batch. If it throws, the rows that it did finish stay so.
  void evaluate(const Objective& objective, Strategy& strategy, Rows rows, Batch& batch);
  // Notes in the batch the constraints that are computed from these rows' points.
  // Those with keep_feasible are computed ahead of the others, to screen the points by.
  enum class Which : std::uint8_t { kKept, kOthers };
  void constrain(const double* points, Rows rows, Batch& batch, Which which = Which::kOthers);
  // One constraint's components for each point, which last until the evaluator's next call.
  const std::vector<double>& compute(const Constraint& constraint, const double* points,
                                     std::size_t count);
  // The same for the told components of one row, which are NaN if `outputs` is null.
  void take_outputs(const double* outputs, std::size_t row, Batch& batch) const;
  // Refuses a fit's count of residuals if it is too large, or differs from the one before.
  void require_residual_count(std::size_t count);
  void take_residual_count_of(const Evaluator& other) { residual_count_ = other.residual_count_; }
  // Notes as much of a row's residuals and derivatives as is wanted. Either may be null.
  void take_local(const double* residuals, const double* jacobian, std::size_t row,
                  Batch& batch) const;

  // If set, is told of rows as soon as `evaluate` has finished and timed them, from any thread.
  std::function<void(Rows)> on_finished;
  // Whether it must be told even of evaluations that take next to no time.
  bool reports_all = false;

 private:
  void call_batch(const Objective& objective, const double* points, Rows rows, Batch& batch);
  void report(Rows rows, double started, Batch& batch) const;
  void call_each(const Objective& objective, const Strategy& strategy, Rows rows, Batch& batch);
  void call_on_device(const Objective& objective, Strategy& strategy, Rows rows, Batch& batch);
  int call_differentiable(const Objective& objective, const double* x, std::size_t row,
                          Batch& batch) const;
  void differentiate_constraints(const double* x, std::size_t row, Batch& batch);
  void difference(const Constraint& constraint, const double* x, double* jacobian);
  template <class Call, class Skip>
  void attempt(const char* what, std::size_t count, Call call, Skip skip) const;

  const SearchProblem& problem_;
  const Components& components_;
  Device& device_;
  Threads& threads_;
  std::size_t dim_, residual_count_ = 0;
  double sign_;
  bool skips_errors_;
  Loop copying_, calling_;
  std::vector<double> points_, results_;
  std::vector<std::vector<double>> scratch_;  // For each thread.
};

// The one place that applies on_error. `call(first, count)` runs a callback on some of the rows and
// returns its code. To skip only the rows at fault, whatever batch they came in, a batch that fails
// is tried again row by row, and `skip(row, reason)` is called for each that fails alone.
template <class Call, class Skip>
void Evaluator::attempt(const char* what, std::size_t count, Call call, Skip skip) const {
  std::string reason;
  const auto succeeds = [&](std::size_t first, std::size_t size) {
    const int code = call(first, size);
    if (code == 0) return true;
    if (!skips_errors_ || code == static_cast<int>(Fault::kInterrupted)) fail_callback(what, code);
    reason = std::exchange(callback_error(), {});
    return false;
  };
  if (succeeds(0, count)) return;
  for (std::size_t row = 0; row < count; ++row) {
    if (count == 1 || !succeeds(row, 1)) skip(row, reason);
  }
}

}  // namespace pyopso
