// Turns a strategy's rows into points, and points into scores.
#pragma once

#include <vector>

#include "core/batch.hpp"
#include "core/builtin.hpp"
#include "core/strategy.hpp"

namespace pyopso {

// The callbacks of pyopso.h.
using PlainFunction = double (*)(const double*, std::size_t, void*);
using CheckedFunction = int (*)(const double*, std::size_t, double*, void*);
using BatchFunction = int (*)(const double*, std::size_t, std::size_t, double*, void*);
using DeviceFunction = int (*)(double*, std::size_t, std::size_t, double*, void*, void*);

// Exactly one of the five is set.
struct Objective {
  const BuiltinFunction* builtin = nullptr;
  PlainFunction plain = nullptr;
  CheckedFunction checked = nullptr;
  BatchFunction batch = nullptr;
  DeviceFunction on_device = nullptr;
  void* user = nullptr;
  // Whether several threads may call it although the user gave no thread count.
  bool thread_safe = false;

  [[nodiscard]] bool pointwise() const { return plain != nullptr || checked != nullptr; }
  [[nodiscard]] bool batched() const { return batch != nullptr || on_device != nullptr; }
};

// Some components of the constraints: a function of a batch, or else `matrix` times the point.
struct Constraint {
  std::vector<Limits> limits;
  BatchFunction function = nullptr;
  void* user = nullptr;
  std::vector<double> matrix;
};

class Evaluation {
 public:
  Evaluation(const Settings& settings, const std::vector<Constraint>& constraints, Device& device,
             Threads& threads, bool skips_errors);

  // The most rows to make points of at once, so that long rows take bounded memory.
  [[nodiscard]] std::size_t window() const;
  // Writes the points of `rows`, and notes their constraints in the batch.
  void prepare(const Strategy& strategy, Rows rows, Batch& batch, double* points);
  // The same into a buffer of its own, which lasts until the next call.
  const double* prepare(const Strategy& strategy, Rows rows, Batch& batch);
  // The same into the memory of the device, which `require_trays` must have accepted.
  std::shared_ptr<Tray> serve(const Strategy& strategy, Rows rows, Batch& batch);
  void require_trays() const;
  // Finishes those rows of the batch. If it throws, the rows that it did finish stay so.
  void evaluate(const Objective& objective, const Strategy& strategy, Rows rows, Batch& batch);

 private:
  void constrain(const Constraint& constraint, const double* points, std::size_t count);
  void call_batch(BatchFunction function, void* user, const char* what, const double* points,
                  std::size_t count, double* out, std::size_t width) const;
  void call_each(const Objective& objective, const Strategy& strategy, Rows rows, Batch& batch);
  void call_on_device(const Objective& objective, const Strategy& strategy, Rows rows,
                      Batch& batch);
  // Throws unless a callback's code is success, or an error to skip. Returns whether it succeeded.
  bool succeeded(int code, const char* what) const;

  const std::vector<Constraint>& constraints_;
  Device& device_;
  Threads& threads_;
  std::size_t dim_;
  double sign_;
  bool skips_errors_;
  Loop copying_, calling_;
  std::vector<double> points_, results_;
  std::vector<std::vector<double>> scratch_;  // For each thread.
};

}  // namespace pyopso
