#include "core/evaluation.hpp"

#include <algorithm>

namespace pyopso {
namespace {

// Writes the points of rows.at[begin] up to rows.at[end], asking for each unbroken run at once.
void write_points(const Strategy& strategy, Rows rows, std::size_t begin, std::size_t end,
                  std::size_t dim, double* out) {
  while (begin < end) {
    std::size_t run = end - begin;
    while (rows.at[begin + run - 1] - rows.at[begin] != run - 1) run /= 2;
    strategy.points(rows.at[begin], run, out);
    begin += run;
    out += run * dim;
  }
}

}  // namespace

Evaluation::Evaluation(const Settings& settings, const std::vector<Constraint>& constraints,
                       Device& device, Threads& threads, bool skips_errors)
    : constraints_(constraints),
      device_(device),
      threads_(threads),
      dim_(settings.dim()),
      sign_(settings.sign),
      skips_errors_(skips_errors),
      scratch_(static_cast<std::size_t>(threads.limit())) {
  copying_.guess = 0.15 * static_cast<double>(dim_ * kBlock);
  copying_.schedule = Schedule::kStatic;
  calling_.schedule = threads.evaluations;
  calling_.interruptible = true;
}

std::size_t Evaluation::window() const {
  constexpr std::size_t kNumbers = std::size_t{1} << 21;  // 16 MB
  return std::max<std::size_t>(kNumbers / dim_ / kBlock, 1) * kBlock;
}

void Evaluation::prepare(const Strategy& strategy, Rows rows, Batch& batch, double* points) {
  if (rows.count == 0) return;
  threads_.run(copying_, (rows.count + kBlock - 1) / kBlock,
               [&](std::size_t begin, std::size_t end, int /*thread*/) {
                 write_points(strategy, rows, begin * kBlock, std::min(end * kBlock, rows.count),
                              dim_, points + begin * kBlock * dim_);
               });
  std::size_t column = 0;
  for (const Constraint& constraint : constraints_) {
    constrain(constraint, points, rows.count);
    const double* result = results_.data();
    for (std::size_t k = 0; k < rows.count; ++k) {
      double* components = batch.constraints_of(rows.at[k]) + column;
      for (const Limits& limits : constraint.limits) {
        const double c = *components++ = *result++;
        if (c >= limits.low && c <= limits.high) continue;
        batch.violate(rows.at[k], c < limits.low ? limits.low - c : c - limits.high);
      }
    }
    column += constraint.limits.size();
  }
}

const double* Evaluation::prepare(const Strategy& strategy, Rows rows, Batch& batch) {
  points_.resize(std::max(points_.size(), rows.count * dim_));
  prepare(strategy, rows, batch, points_.data());
  return points_.data();
}

void Evaluation::require_trays() const {
  if (device_.remote()) return;
  refuse("an objective that runs on the device needs device 'cuda'; got device 'cpu'");
}

std::shared_ptr<Tray> Evaluation::serve(const Strategy& strategy, Rows rows, Batch& batch) {
  std::shared_ptr<Tray> tray = device_.tray(rows.count, dim_);
  if (rows.count == 0) return tray;
  const bool unbroken = rows.at[rows.count - 1] - rows.at[0] == rows.count - 1;
  if (strategy.resident() != nullptr && unbroken && constraints_.empty()) {
    strategy.resident()->serve(rows.at[0], rows.count, tray->points());
  } else {
    tray->put(prepare(strategy, rows, batch), rows.count * dim_);
  }
  tray->ready(rows.count);
  return tray;
}

void Evaluation::constrain(const Constraint& constraint, const double* points, std::size_t count) {
  const std::size_t width = constraint.limits.size();
  results_.assign(count * width, kNaN);
  if (constraint.function != nullptr) {
    call_batch(constraint.function, constraint.user, "a constraint", points, count, results_.data(),
               width);
    return;
  }
  for (std::size_t at = 0; at < results_.size(); ++at) {
    const double* x = points + at / width * dim_;
    const double* a = &constraint.matrix[at % width * dim_];
    double sum = 0.0;
    for (std::size_t j = 0; j < dim_; ++j) sum += a[j] * x[j];
    results_[at] = sum;
  }
}

bool Evaluation::succeeded(int code, const char* what) const {
  if (code == 0) return true;
  if (!skips_errors_ || code == static_cast<int>(Fault::kInterrupted)) fail_callback(what, code);
  callback_excuse.clear();
  return false;
}

// To skip only the points at fault, whatever batch they came in, a failed one is retried by rows.
void Evaluation::call_batch(BatchFunction function, void* user, const char* what,
                            const double* points, std::size_t count, double* out,
                            std::size_t width) const {
  if (succeeded(function(points, count, dim_, out, user), what)) return;
  for (std::size_t k = 0; k < count; ++k, points += dim_, out += width) {
    if (count == 1 || !succeeded(function(points, 1, dim_, out, user), what)) {
      std::fill_n(out, width, kNaN);
    }
  }
}

// The objective may edit its points, so each row of a failed batch is served afresh.
void Evaluation::call_on_device(const Objective& objective, const Strategy& strategy, Rows rows,
                                Batch& batch) {
  const auto attempt = [&](Rows some) {
    const std::shared_ptr<Tray> tray = serve(strategy, some, batch);
    const int code = objective.on_device(tray->points(), some.count, dim_, tray->values(),
                                         tray->stream(), objective.user);
    if (code != 0) tray->drain();
    if (!succeeded(code, "the objective")) return false;
    results_.resize(some.count);
    tray->fetch(results_.data(), tray->values(), some.count * sizeof(double), tray->stream());
    for (std::size_t k = 0; k < some.count; ++k) batch.finish(some.at[k], sign_ * results_[k]);
    return true;
  };
  if (attempt(rows)) return;
  for (std::size_t k = 0; k < rows.count; ++k) {
    if (rows.count == 1 || !attempt({rows.at + k, 1})) batch.finish(rows.at[k], sign_ * kNaN);
  }
}

// Each thread makes the points that it needs a few at a time, while they fit its cache.
void Evaluation::call_each(const Objective& objective, const Strategy& strategy, Rows rows,
                           Batch& batch) {
  calling_.shy = !objective.thread_safe;
  const std::size_t stride = std::max<std::size_t>(2048 / dim_ / kBlock, 1) * kBlock;
  threads_.run(calling_, rows.count, [&](std::size_t begin, std::size_t end, int thread) {
    std::vector<double>& scratch = scratch_[static_cast<std::size_t>(thread)];
    scratch.resize(stride * dim_);
    while (begin < end) {
      const std::size_t stop = std::min(end, (begin / stride + 1) * stride);
      write_points(strategy, rows, begin, stop, dim_, scratch.data());
      for (const double* x = scratch.data(); begin < stop; ++begin, x += dim_) {
        double value = kNaN;
        if (objective.plain != nullptr) {
          value = objective.plain(x, dim_, objective.user);
        } else if (!succeeded(objective.checked(x, dim_, &value, objective.user),
                              "the objective")) {
          value = kNaN;
        }
        batch.finish(rows.at[begin], sign_ * value);
      }
    }
  });
}

void Evaluation::evaluate(const Objective& objective, const Strategy& strategy, Rows rows,
                          Batch& batch) {
  if (rows.count == 0) return;
  if (objective.pointwise()) {
    if (!constraints_.empty()) prepare(strategy, rows, batch);
    call_each(objective, strategy, rows, batch);
    return;
  }
  if (objective.on_device != nullptr) {
    call_on_device(objective, strategy, rows, batch);
    return;
  }
  const double* points = prepare(strategy, rows, batch);
  results_.assign(rows.count, kNaN);
  if (objective.builtin != nullptr) {
    device_.evaluate(objective.builtin->view(1.0), points, rows.count, results_.data());
  } else {
    call_batch(objective.batch, objective.user, "the objective", points, rows.count,
               results_.data(), 1);
  }
  for (std::size_t k = 0; k < rows.count; ++k) batch.finish(rows.at[k], sign_ * results_[k]);
}

}  // namespace pyopso
