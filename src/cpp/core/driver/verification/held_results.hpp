// A copy of results that were observed by id, to be entered later.
#pragma once

#include <string>
#include <vector>

#include "core/problem/evaluation.hpp"

namespace pyopso {

class HeldResult {
 public:
  // Copies result `k`, which has `outputs` bounded outputs and `dim` variables.
  HeldResult(std::int64_t trial, const Told& told, std::size_t k, std::size_t outputs,
             std::size_t dim)
      : id(trial),
        state_(told.state(k)),
        value_(slice(told.values, k, 1)),
        violation_(slice(told.violations, k, 1)),
        outputs_(slice(told.outputs, k, outputs)),
        seconds_(slice(told.seconds, k, 1)),
        started_(slice(told.started, k, 1)),
        worker_(slice(told.workers, k, 1)),
        count_(slice(told.residual_counts, k, 1)) {
    const std::size_t rows = count_.empty() ? 1 : std::max<std::size_t>(count_[0], 1);
    if (told.residuals != nullptr) residuals_ = slice(told.residuals[k], 0, rows);
    if (told.jacobians != nullptr) jacobian_ = slice(told.jacobians[k], 0, (rows + outputs) * dim);
    const char* details = told.details != nullptr ? told.details(k, told.user) : nullptr;
    if (details != nullptr) details_ = details;
  }

  // Calls `take(told)` with it.
  template <class Take>
  void give(Take take) {
    const double* residuals = data(residuals_);
    const double* jacobian = data(jacobian_);
    const auto details = [](std::size_t, void* text) {
      return static_cast<std::string*>(text)->c_str();
    };
    take(Told{1, data(value_), data(violation_), data(outputs_), &state_, data(seconds_),
              data(started_), data(worker_), details, &details_, data(count_), &residuals,
              &jacobian});
  }

  std::int64_t id;

 private:
  template <class Item>
  static std::vector<Item> slice(const Item* items, std::size_t k, std::size_t each) {
    return items == nullptr ? std::vector<Item>{}
                            : std::vector<Item>(items + k * each, items + (k + 1) * each);
  }
  template <class Item>
  static const Item* data(const std::vector<Item>& items) {
    return items.empty() ? nullptr : items.data();
  }

  unsigned char state_;
  std::vector<double> value_, violation_, outputs_, seconds_, started_;
  std::vector<std::int64_t> worker_;
  std::vector<std::size_t> count_;
  std::vector<double> residuals_, jacobian_;
  std::string details_;
};

}  // namespace pyopso
