#include "core/driver/evaluating/evaluator.hpp"

#include <algorithm>

#include "core/numerics/sparse_product.hpp"

namespace pyopso {
namespace {

// Writes the points of rows.at[begin] up to rows.at[end], asking for each unbroken run at once.
void write_points(const Strategy& strategy, const Batch& batch, Rows rows, std::size_t begin,
                  std::size_t end, std::size_t dim, double* out) {
  while (begin < end) {
    std::size_t run = end - begin;
    while (rows.at[begin + run - 1] - rows.at[begin] != run - 1) run /= 2;
    points_of(strategy, batch, rows.at[begin], run, dim, out);
    begin += run;
    out += run * dim;
  }
}

void fail_row(std::size_t row, double sign, const std::string& reason, Batch& batch) {
  batch.annotation(row).raised = true;
  batch.annotation(row).details = reason;
  batch.finish(row, sign * kNaN);
}

}  // namespace

Evaluator::Evaluator(const Settings& settings, const Components& components, Device& device,
                     Threads& threads, bool skips_errors)
    : problem_(settings.problem),
      components_(components),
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

void Evaluator::prepare(const Strategy& strategy, Rows rows, Batch& batch, double* points) {
  if (rows.count == 0) return;
  threads_.run(copying_, (rows.count + kBlock - 1) / kBlock,
               [&](std::size_t begin, std::size_t end, int /*thread*/) {
                 write_points(strategy, batch, rows, begin * kBlock,
                              std::min(end * kBlock, rows.count), dim_,
                              points + begin * kBlock * dim_);
               });
  constrain(points, rows, batch);
}

void Evaluator::constrain(const double* points, Rows rows, Batch& batch, Which which) {
  for (std::size_t place = 0; place < components_.constraints().size(); ++place) {
    const Constraint& constraint = components_.constraints()[place];
    if (constraint.told() || constraint.kept() != (which == Which::kKept)) continue;
    compute(constraint, points, rows.count);
    const double* result = results_.data();
    for (std::size_t k = 0; k < rows.count; ++k) {
      std::size_t column = components_.first_column(place);
      for (const Limits& limits : constraint.limits) {
        batch.set_output(rows.at[k], column++, *result++, limits);
      }
    }
  }
  if (which == Which::kKept || !problem_.derivatives || !components_.any_computed()) return;
  for (std::size_t k = 0; k < rows.count; ++k) {
    if (batch.differentiated(rows.at[k]))
      differentiate_constraints(points + k * dim_, rows.at[k], batch);
  }
}

void Evaluator::take_outputs(const double* outputs, std::size_t row, Batch& batch) const {
  for (const std::size_t column : components_.told()) {
    batch.set_output(row, column, outputs != nullptr ? *outputs++ : kNaN,
                     components_.limits()[column]);
  }
}

const double* Evaluator::prepare(const Strategy& strategy, Rows rows, Batch& batch) {
  points_.resize(std::max(points_.size(), rows.count * dim_));
  prepare(strategy, rows, batch, points_.data());
  return points_.data();
}

void Evaluator::require_device_memory() const {
  if (device_.remote()) return;
  refuse(about(Option::kDevice),
         "an objective that runs on the device needs device 'cuda'; got device 'cpu'");
}

std::shared_ptr<DeviceBatch> Evaluator::serve(Strategy& strategy, Rows rows, Batch& batch) {
  std::shared_ptr<DeviceBatch> served = device_.make_batch(rows.count, dim_);
  if (rows.count == 0) return served;
  const bool unbroken = rows.at[rows.count - 1] - rows.at[0] == rows.count - 1;
  const DeviceSteps* steps = strategy.on_device();
  const Swarm* swarm = steps != nullptr ? steps->resident() : nullptr;
  if (swarm != nullptr && unbroken && !components_.any_computed() && batch.repaired() == nullptr) {
    swarm->serve(rows.at[0], rows.count, served->points());
  } else {
    served->put(prepare(strategy, rows, batch), rows.count * dim_);
  }
  served->ready(rows.count);
  return served;
}

const std::vector<double>& Evaluator::compute(const Constraint& constraint, const double* points,
                                              std::size_t count) {
  const std::size_t width = constraint.limits.size();
  results_.assign(count * width, kNaN);
  if (constraint.function != nullptr) {
    const auto call = [&](std::size_t first, std::size_t size) {
      return constraint.function(points + first * dim_, size, dim_, &results_[first * width],
                                 constraint.user);
    };
    attempt("a constraint", count, call, [&](std::size_t row, const std::string& /*reason*/) {
      std::fill_n(&results_[row * width], width, kNaN);
    });
    return results_;
  }
  multiply(constraint.rows, points, count, dim_, results_.data());
  return results_;
}

void Evaluator::call_batch(const Objective& objective, const double* points, Rows rows,
                           Batch& batch) {
  const std::size_t width = 1 + components_.told().size();
  results_.assign(rows.count * width, kNaN);
  const auto call = [&](std::size_t first, std::size_t size) {
    const double started = wall_seconds();
    const int code = objective.batch(points + first * dim_, size, dim_, &results_[first * width],
                                     objective.user);
    for (std::size_t k = first; code == 0 && k < first + size; ++k) {
      take_outputs(results_.data() + k * width + 1, rows.at[k], batch);
      batch.finish(rows.at[k], sign_ * results_[k * width]);
    }
    if (code == 0) report({rows.at + first, size}, started, batch);
    return code;
  };
  attempt("the objective", rows.count, call, [&](std::size_t k, const std::string& reason) {
    take_outputs(nullptr, rows.at[k], batch);
    fail_row(rows.at[k], sign_, reason, batch);
    report({rows.at + k, 1}, kNaN, batch);
  });
}

// The rows share the time since `started` equally.
void Evaluator::report(Rows rows, double started, Batch& batch) const {
  if (!on_finished) return;
  const double each = (wall_seconds() - started) / static_cast<double>(rows.count);
  for (std::size_t k = 0; batch.annotated() && k < rows.count; ++k) {
    Annotation& annotation = batch.annotation(rows.at[k]);
    annotation.started = started + static_cast<double>(k) * each;
    annotation.seconds = each;
  }
  if (reports_all || each >= kWorthJournaling) on_finished(rows);
}

// The objective may edit its points, so each row of a failed batch is served afresh.
void Evaluator::call_on_device(const Objective& objective, Strategy& strategy, Rows rows,
                               Batch& batch) {
  const auto call = [&](std::size_t first, std::size_t size) {
    const std::shared_ptr<DeviceBatch> served = serve(strategy, {rows.at + first, size}, batch);
    const double started = wall_seconds();
    const int code = objective.on_device(served->points(), size, dim_, served->values(),
                                         served->stream(), objective.user);
    if (code != 0) {
      served->drain();
      return code;
    }
    results_.resize(size);
    served->fetch(results_.data(), served->values(), size * sizeof(double), served->stream());
    for (std::size_t k = 0; k < size; ++k) batch.finish(rows.at[first + k], sign_ * results_[k]);
    report({rows.at + first, size}, started, batch);
    return 0;
  };
  attempt("the objective", rows.count, call, [&](std::size_t k, const std::string& reason) {
    fail_row(rows.at[k], sign_, reason, batch);
    report({rows.at + k, 1}, kNaN, batch);
  });
}

// Each thread makes the points that it needs a few at a time, while they fit its cache.
void Evaluator::call_each(const Objective& objective, const Strategy& strategy, Rows rows,
                          Batch& batch) {
  calling_.serial_by_default = !objective.thread_safe;
  const std::size_t stride = std::max<std::size_t>(2048 / dim_ / kBlock, 1) * kBlock;
  // Reading the clock would double the cost of the cheapest functions.
  const bool cheap = calling_.serial_cost > 0.0 && calling_.serial_cost < 2e3;
  const bool timed = on_finished && (reports_all || !cheap);
  threads_.run(calling_, rows.count, [&](std::size_t begin, std::size_t end, int thread) {
    std::vector<double>& scratch = scratch_[static_cast<std::size_t>(thread)];
    scratch.resize(stride * dim_);
    while (begin < end) {
      const std::size_t stop = std::min(end, (begin / stride + 1) * stride);
      write_points(strategy, batch, rows, begin, stop, dim_, scratch.data());
      for (const double* x = scratch.data(); begin < stop; ++begin, x += dim_) {
        const double started = timed ? wall_seconds() : kNaN;
        const std::uint32_t row = rows.at[begin];
        if (objective.plain != nullptr) {
          batch.finish(row, sign_ * objective.plain(x, dim_, objective.user));
        } else {
          const auto call = [&](std::size_t, std::size_t) {
            if (objective.checked == nullptr) return call_differentiable(objective, x, row, batch);
            double value = kNaN;
            const int code = objective.checked(x, dim_, &value, objective.user);
            if (code == 0) batch.finish(row, sign_ * value);
            return code;
          };
          attempt("the objective", 1, call, [&](std::size_t, const std::string& reason) {
            fail_row(row, sign_, reason, batch);
          });
        }
        if (!timed) continue;
        if (batch.annotated()) batch.annotation(row).worker = thread;
        report({&row, 1}, started, batch);
      }
    }
  });
}

void Evaluator::evaluate(const Objective& objective, Strategy& strategy, Rows rows, Batch& batch) {
  if (rows.count == 0) return;
  if (reports_all || (skips_errors_ && objective.builtin == nullptr)) batch.annotate();
  if (objective.pointwise()) {
    if (components_.any_computed()) prepare(strategy, rows, batch);
    call_each(objective, strategy, rows, batch);
    return;
  }
  if (objective.on_device != nullptr) {
    call_on_device(objective, strategy, rows, batch);
    return;
  }
  const double* points = prepare(strategy, rows, batch);
  if (objective.builtin == nullptr) {
    call_batch(objective, points, rows, batch);
    return;
  }
  const double started = on_finished ? wall_seconds() : kNaN;
  const std::size_t width = objective.builtin->outputs();
  results_.assign(rows.count * width, kNaN);
  device_.evaluate(objective.builtin->view(1.0), points, rows.count, results_.data());
  for (std::size_t k = 0; k < rows.count; ++k) {
    take_outputs(results_.data() + k * width + 1, rows.at[k], batch);
    batch.finish(rows.at[k], sign_ * results_[k * width]);
  }
  report(rows, started, batch);
}

}  // namespace pyopso
