// What stands behind a pyopso_optimizer.
#pragma once

#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "capi/guard.hpp"
#include "capi/pareto.hpp"
#include "core/driver/verification/verification.hpp"
#include "core/methods/gradient/covariance.hpp"

struct pyopso_optimizer {
  pyopso::Request request;
  std::unique_ptr<pyopso::Optimizer> started;
  std::optional<pyopso::Verification> verification;  // Once the run is known to have its objective.
  bool refused = false;  // Whether it failed to start as it is now set up, which all ranks know.

  enum class Doing : std::uint8_t { kNothing, kWorking, kObserving };
  Doing doing = Doing::kNothing;
  // A failed allocation may leave a step half made, after which only the result can be trusted.
  bool spoilt = false;
  bool torn = false;             // Whether it was Ctrl-C within a long step that did so.
  bool inherits_budget = false;  // Whether maxiter and maxfev are still a checkpoint's.

  [[nodiscard]] bool verifying() const { return verification && verification->pending(); }

  // What the last getter pointed the caller to.
  pyopso_result result{};
  pyopso_fit fit{};
  pyopso::FrontView front;
  std::optional<pyopso::Covariance> covariance;
  std::vector<double> residuals, standard_errors, minimum_points, minimum_values;
  std::string method, message, json;
  std::vector<double> numbers, outputs, suggested_points;
  std::vector<std::int64_t> suggested_ids;
  const std::vector<std::string>* recorded_details = nullptr;  // While a recorder runs.
  pyopso::Bytes bytes;
};

namespace pyopso {

inline Told told_from(const pyopso_evaluations* evaluations) {
  const pyopso_evaluations& it = *given(evaluations, "evaluations");
  array_size(it.count, 1, "evaluations");
  return {it.count,           it.values,    it.violations, it.outputs, it.states,
          it.seconds,         it.started,   it.workers,    it.details, it.user,
          it.residual_counts, it.residuals, it.jacobians};
}

// Lets `body` change the request of an optimizer that has not started.
template <class Body>
pyopso_error set_up(pyopso_optimizer* handle, Body body) {
  return guard([&] {
    if (given(handle, "optimizer")->started || handle->doing != pyopso_optimizer::Doing::kNothing) {
      fail(Fault::kState, "the optimizer has started and can no longer be set up");
    }
    handle->refused = false;
    body(handle->request);
  });
}

// Sets what a handle is doing for as long as it lives.
class Occupation {
 public:
  Occupation(pyopso_optimizer& handle, pyopso_optimizer::Doing doing)
      : handle_(handle), before_(std::exchange(handle.doing, doing)) {}
  Occupation(const Occupation&) = delete;
  Occupation& operator=(const Occupation&) = delete;
  ~Occupation() { handle_.doing = before_; }

 private:
  pyopso_optimizer& handle_;
  pyopso_optimizer::Doing before_;
};

}  // namespace pyopso
