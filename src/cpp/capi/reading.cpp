// Reading a run's result and state.
#include <string_view>

#include "capi/use.hpp"
#include "core/methods/gradient/left_out.hpp"

namespace pyopso {
namespace {

static_assert(kFewResiduals == PYOPSO_FEW_RESIDUALS);
static_assert(sizeof(HistoryRow) == sizeof(pyopso_history_row));
static_assert(static_cast<int>(Status::kFailed) == PYOPSO_STATUS_FAILED);

// An observer sees only what the search has used, so that it decides the same on any placement.
void fill_result(pyopso_optimizer& handle, bool observing) {
  Optimizer& optimizer = *handle.started;
  const Progress& progress = optimizer.progress(!observing);
  handle.outputs.clear();
  for (const std::size_t column : optimizer.components().told()) {
    const std::vector<double>& all = progress.result().outputs;
    handle.outputs.push_back(column < all.size() ? all[column] : kNaN);
  }
  const Settings& settings = optimizer.setup().settings;
  if (handle.method.empty()) handle.method = settings.method->name;
  const Status status = handle.torn     ? Status::kInterrupted
                        : handle.spoilt ? Status::kFailed
                                        : optimizer.status();
  handle.message = progress.message(status);
  handle.result = {progress.result().x.data(),
                   settings.sign * progress.result().best.score.value,
                   static_cast<int64_t>(progress.nfev),
                   static_cast<int64_t>(progress.nit()),
                   static_cast<int64_t>(progress.nfail),
                   progress.success() && status != Status::kFailed ? 1 : 0,
                   static_cast<pyopso_status>(status),
                   handle.message.c_str(),
                   static_cast<int64_t>(settings.problem.seed),
                   handle.method.c_str(),
                   progress.violation(),
                   reinterpret_cast<const pyopso_history_row*>(progress.history().data()),
                   progress.history().size(),
                   static_cast<int64_t>(optimizer.setup().identity.run_id),
                   optimizer.threads(),
                   static_cast<int64_t>(optimizer.setup().rules.maxiter),
                   static_cast<int64_t>(optimizer.setup().rules.maxfev),
                   handle.outputs.data(),
                   handle.outputs.size(),
                   progress.result().details.c_str(),
                   static_cast<int64_t>(optimizer.concurrency()),
                   progress.feasible_from(),
                   static_cast<int64_t>(optimizer.settled()),
                   optimizer.setup().saved_fingerprint.c_str(),
                   static_cast<int64_t>(progress.njev),
                   0,
                   -1,
                   -1,
                   progress.error()};
  const Findings* findings = settings.problem.findings.get();
  if (findings == nullptr || findings->check != Findings::kDiffers ||
      findings->wrong_component == search::kLeftOut)
    return;
  handle.result.jac_differs = 1;
  handle.result.jac_variable = findings->wrong_variable;
  handle.result.jac_component = findings->wrong_component;
}

void fill_fit(pyopso_optimizer& handle, bool observing) {
  const SearchProblem& problem = handle.started->setup().settings.problem;
  if (!problem.loss) refuse(about(Option::kLoss), "this run is not a fit, since it has no loss");
  const Incumbent& incumbent = handle.started->progress(!observing).incumbent;
  const Linearization& last = problem.findings->fit;
  handle.residuals = last.x == incumbent.x ? last.residuals : incumbent.residuals;
  handle.covariance = covariance_at(problem, incumbent);
  pyopso_fit& fit = handle.fit = {};
  fit.residual_count = handle.covariance ? last.residuals.size() : handle.residuals.size();
  if (!handle.residuals.empty() && handle.residuals.size() == fit.residual_count) {
    fit.residuals = handle.residuals.data();
  }
  fit.variance = kNaN;
  if (!handle.covariance) return;
  const Covariance& covariance = *handle.covariance;
  handle.standard_errors = covariance.standard_errors();
  fit.jacobian = covariance.jacobian.data();
  fit.standard_errors = handle.standard_errors.data();
  fit.states = reinterpret_cast<const unsigned char*>(covariance.states.data());
  fit.unscaled_cov = covariance.unscaled.data();
  fit.variance = covariance.variance;
}

void fill_minima(pyopso_optimizer& handle, bool observing) {
  const Settings& settings = handle.started->setup().settings;
  const SearchProblem& problem = settings.problem;
  const Progress& progress = handle.started->progress(!observing);
  handle.minimum_points.clear();
  handle.minimum_values.clear();
  if (!progress.usable() || !progress.feasible()) return;
  Minima minima = problem.minima ? *problem.minima : Minima(problem.axes, 1);
  minima.add(progress.result().best.score, progress.result().x);
  for (const Minima::Minimum& one : minima.all()) {
    handle.minimum_points.insert(handle.minimum_points.end(), one.x.begin(), one.x.end());
    handle.minimum_values.push_back(settings.sign * one.score.value);
    if (handle.minimum_values.size() == problem.minima_asked) break;
  }
}

Field field_named(std::string_view name) {
  if (name == "positions") return Field::kPosition;
  if (name == "velocities") return Field::kVelocity;
  if (name == "best_positions") return Field::kBestPosition;
  if (name == "best_values") return Field::kBestValue;
  refuse("the array must be 'positions', 'velocities', 'best_positions' or 'best_values'; got '",
         name, "'");
}

}  // namespace
}  // namespace pyopso

using pyopso::given;
using pyopso::guard;
using pyopso::Optimizer;
using pyopso::Use;
using pyopso::use;

pyopso_error pyopso_get_fit(pyopso_optimizer* optimizer, const pyopso_fit** fit) {
  const bool observing = optimizer != nullptr && optimizer->doing == pyopso::Doing::kObserving;
  return use(optimizer, Use::kSumsUp, [&](Optimizer&) {
    pyopso::fill_fit(*optimizer, observing);
    *given(fit, "fit") = &optimizer->fit;
  });
}

pyopso_error pyopso_get_front(pyopso_optimizer* optimizer, const pyopso_front** front) {
  const bool observing = optimizer != nullptr && optimizer->doing == pyopso::Doing::kObserving;
  return use(optimizer, Use::kSumsUp, [&](Optimizer& it) {
    if (!optimizer->spoilt) it.synchronize(observing);
    optimizer->front.fill(it, observing);
    *given(front, "front") = &optimizer->front;
  });
}

pyopso_error pyopso_get_result(pyopso_optimizer* optimizer, const pyopso_result** result) {
  const bool observing = optimizer != nullptr && optimizer->doing == pyopso::Doing::kObserving;
  return use(optimizer, Use::kSumsUp, [&](Optimizer& it) {
    if (!optimizer->spoilt) it.synchronize(observing);
    pyopso::fill_result(*optimizer, observing);
    *given(result, "result") = &optimizer->result;
  });
}

pyopso_error pyopso_get_array(pyopso_optimizer* optimizer, const char* name, const double** numbers,
                              size_t* rows) {
  return use(optimizer, Use::kReads, [&](Optimizer& it) {
    const bool groups = std::string_view(given(name, "name")) == "groups";
    const pyopso::Field field = groups ? pyopso::Field::kPosition : pyopso::field_named(name);
    optimizer->numbers = groups ? it.found_groups() : it.population(field);
    *given(numbers, "numbers") = optimizer->numbers.data();
    const std::size_t width = field < pyopso::Field::kValue ? it.setup().settings.dim() : 1;
    *given(rows, "rows") = optimizer->numbers.size() / width;
  });
}

pyopso_error pyopso_get_minima(pyopso_optimizer* optimizer, const double** points,
                               const double** values, size_t* count) {
  const bool observing = optimizer != nullptr && optimizer->doing == pyopso::Doing::kObserving;
  return use(optimizer, Use::kSumsUp, [&](Optimizer&) {
    pyopso::fill_minima(*optimizer, observing);
    *given(points, "points") = optimizer->minimum_points.data();
    *given(values, "values") = optimizer->minimum_values.data();
    *given(count, "count") = optimizer->minimum_values.size();
  });
}

pyopso_error pyopso_get_bounds(const pyopso_optimizer* optimizer, size_t* dim, const double** lower,
                               const double** upper) {
  return guard([&] {
    const pyopso::Bounds& bounds = given(optimizer, "optimizer")->request.bounds;
    *given(dim, "dim") = bounds.dim();
    *given(lower, "lower") = bounds.lower.data();
    *given(upper, "upper") = bounds.upper.data();
  });
}

const char* pyopso_variable_name(const pyopso_optimizer* optimizer, size_t index,
                                 const char** kind) {
  if (optimizer == nullptr || index >= optimizer->request.bounds.variables.size()) return nullptr;
  const pyopso::Variable& variable = optimizer->request.bounds.variables[index];
  if (kind != nullptr) *kind = variable.kind.c_str();
  return variable.name.c_str();
}

pyopso_error pyopso_get_options(pyopso_optimizer* optimizer, const char** json) {
  return guard([&] {
    std::string text = given(optimizer, "optimizer")->request.options.json();
    optimizer->json = std::move(text);
    *given(json, "json") = optimizer->json.c_str();
  });
}
