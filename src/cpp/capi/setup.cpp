// Making an optimizer and setting it up.
#include <cstring>

#include "capi/caller_transport.hpp"
#include "capi/handle.hpp"
#include "capi/words.hpp"
#include "platform/files.hpp"

namespace pyopso {
namespace {

// A loaded run's old budget, if in the other unit, would silently override the new one.
void replace_budget(pyopso_optimizer& handle, Option option) {
  if (option != Option::kMaxiter && option != Option::kMaxfev) return;
  const Option other = option == Option::kMaxiter ? Option::kMaxfev : Option::kMaxiter;
  if (std::exchange(handle.inherits_budget, false)) handle.request.options.copy(other, {});
}

template <class Fill>
pyopso_error set(pyopso_optimizer* handle, const char* name, Value::Form form, Fill fill) {
  return set_up(handle, [&](Request& request) {
    const Option option = option_named(given(name, "name"));
    Value value;
    value.form = form;
    fill(value);
    request.options.set(option, std::move(value));
    replace_budget(*handle, option);
  });
}

pyopso_optimizer* from_checkpoint(Checkpoint checkpoint) {
  auto handle = std::make_unique<pyopso_optimizer>();
  handle->request.bounds = checkpoint.identity.bounds;
  handle->request.options = checkpoint.options;
  handle->request.saved = std::move(checkpoint);
  handle->inherits_budget = true;
  return handle.release();
}

}  // namespace
}  // namespace pyopso

using pyopso::copy_of;
using pyopso::given;
using pyopso::guard;
using pyopso::Request;
using pyopso::set;
using pyopso::set_up;
using pyopso::Subject;
using pyopso::Value;

pyopso_error pyopso_create(size_t dim, const double* lower, const double* upper,
                           pyopso_optimizer** out) {
  return guard([&] {
    *given(out, "out") = nullptr;
    pyopso::Bounds::check_dim(dim);
    auto handle = std::make_unique<pyopso_optimizer>();
    handle->request.bounds = {copy_of(lower, dim, "lower"), copy_of(upper, dim, "upper"), {}};
    handle->request.bounds.check();
    *out = handle.release();
  });
}

pyopso_error pyopso_load(const char* path, pyopso_optimizer** out) {
  return guard([&] {
    *given(out, "out") = nullptr;
    const pyopso::Bytes bytes = pyopso::file_store().read(given(path, "path"));
    *out = pyopso::from_checkpoint(pyopso::Checkpoint::parse(bytes, path));
  });
}

pyopso_error pyopso_load_on_ranks(const char* path, const pyopso_comm* comm,
                                  pyopso_optimizer** out) {
  return guard([&] {
    pyopso::Ranks ranks(std::make_unique<pyopso::CallerTransport>(*given(comm, "comm")));
    pyopso::Bytes bytes;
    ranks.together([&](pyopso::Report&) {
      *given(out, "out") = nullptr;
      if (ranks.rank() == 0) bytes = pyopso::file_store().read(given(path, "path"));
    });
    pyopso::Bytes name(path, path + (ranks.rank() == 0 ? std::strlen(path) : 0));
    ranks.broadcast(name, 0);
    ranks.broadcast(bytes, 0);
    std::unique_ptr<pyopso_optimizer> handle;
    ranks.together([&](pyopso::Report&) {
      handle.reset(pyopso::from_checkpoint(
          pyopso::Checkpoint::parse(bytes, std::string(name.begin(), name.end()))));
    });
    handle->request.ranks = std::move(ranks);
    *out = handle.release();
  });
}

pyopso_error pyopso_deserialize(const void* bytes, size_t size, pyopso_optimizer** out) {
  return guard([&] {
    *given(out, "out") = nullptr;
    const auto* data = static_cast<const unsigned char*>(given(bytes, "bytes"));
    *out = pyopso::from_checkpoint(pyopso::Checkpoint::parse(data, size));
  });
}

pyopso_error pyopso_destroy(pyopso_optimizer* optimizer) {
  return guard([&] {
    if (optimizer != nullptr && optimizer->doing != pyopso_optimizer::Doing::kNothing) {
      pyopso::fail(pyopso::Fault::kState, "the optimizer cannot be destroyed by its own callback");
    }
    delete optimizer;
  });
}

pyopso_error pyopso_set_options(pyopso_optimizer* optimizer, const char* options) {
  return set_up(optimizer, [&](Request& request) {
    const pyopso::Options words = pyopso::options_in(given(options, "options"));
    pyopso::for_each_option([&](pyopso::Option option) {
      if (!words.has(option)) return;
      request.options.copy(option, words);
      pyopso::replace_budget(*optimizer, option);
    });
  });
}

pyopso_error pyopso_set_int(pyopso_optimizer* optimizer, const char* name, int64_t value) {
  return pyopso_set_ints(optimizer, name, &value, 1);
}

pyopso_error pyopso_set_real(pyopso_optimizer* optimizer, const char* name, double value) {
  return pyopso_set_reals(optimizer, name, &value, 1);
}

pyopso_error pyopso_set_text(pyopso_optimizer* optimizer, const char* name, const char* value) {
  return set(optimizer, name, Value::Form::kText, [&](Value& to) { to.text = given(value, name); });
}

pyopso_error pyopso_set_ints(pyopso_optimizer* optimizer, const char* name, const int64_t* values,
                             size_t count) {
  return set(optimizer, name, Value::Form::kIntegers,
             [&](Value& to) { to.integers = copy_of(values, count, name); });
}

pyopso_error pyopso_set_reals(pyopso_optimizer* optimizer, const char* name, const double* values,
                              size_t count) {
  return set(optimizer, name, Value::Form::kReals,
             [&](Value& to) { to.reals = copy_of(values, count, name); });
}

pyopso_error pyopso_set_lists(pyopso_optimizer* optimizer, const char* name, const int64_t* members,
                              const size_t* starts, size_t lists) {
  return set(optimizer, name, Value::Form::kLists, [&](Value& to) {
    to.starts = copy_of(starts, pyopso::array_size(lists, 1, name) + 1, "starts");
    to.integers = copy_of(members, to.starts.back(), name);
  });
}

pyopso_error pyopso_name_variable(pyopso_optimizer* optimizer, size_t index, const char* name,
                                  const char* kind) {
  return set_up(optimizer, [&](Request& request) {
    pyopso::Bounds& bounds = request.bounds;
    if (index >= bounds.dim()) {
      pyopso::refuse("index must be below the ", bounds.dim(), " variables; got ", index);
    }
    pyopso::Variable variable{given(name, "name"), given(kind, "kind")};
    if (variable.kind.empty()) pyopso::refuse("kind must not be empty");
    bounds.variables.resize(bounds.dim());
    bounds.variables[index] = std::move(variable);
  });
}

pyopso_error pyopso_add_known(pyopso_optimizer* optimizer, const double* points,
                              const pyopso_evaluations* evaluations) {
  return set_up(optimizer, [&](Request& request) {
    const pyopso::Told told = pyopso::told_from(evaluations);
    pyopso::SearchProblem problem;
    pyopso::Components components(request.constraints, problem);
    if (!request.output_sizes.empty()) components.learn(request.output_sizes);
    const size_t width = components.told().size();
    const size_t dim = request.bounds.dim();
    const std::vector<double> rows =
        copy_of(points, pyopso::array_size(told.count, dim, "points"), "points");
    pyopso::GivenPoints known = request.known;
    for (size_t k = 0; k < told.count; ++k) {
      const bool pending = told.state(k) == pyopso::Told::kPending;
      std::vector<double>& to = pending ? known.pending : known.points;
      to.insert(to.end(), &rows[k * dim], &rows[k * dim] + dim);
      if (pending) continue;
      if (width != 0 && (told.outputs == nullptr || !components.sized())) {
        pyopso::refuse(Subject{"known"},
                       "known must give the bounded outputs of every point, after their sizes");
      }
      known.values.push_back(given(told.values, "values")[k]);
      for (size_t j = 0; j < width; ++j) known.outputs.push_back(told.outputs[k * width + j]);
      known.violations.push_back(told.violations != nullptr ? told.violations[k] : 0.0);
      const char* details = told.details != nullptr ? told.details(k, told.user) : nullptr;
      known.details.emplace_back(details != nullptr ? details : "");
    }
    request.known = std::move(known);
  });
}

pyopso_error pyopso_set_fingerprint(pyopso_optimizer* optimizer, const char* text) {
  return guard([&] {
    given(optimizer, "optimizer")->request.fingerprint = given(text, "text");
    if (optimizer->started) optimizer->started->set_fingerprint(text);
  });
}

const char* pyopso_recorded_details(const pyopso_optimizer* optimizer, size_t row) {
  const std::vector<std::string>* details =
      optimizer != nullptr ? optimizer->recorded_details : nullptr;
  return details != nullptr && row < details->size() ? (*details)[row].c_str() : nullptr;
}

pyopso_error pyopso_add_observer(pyopso_optimizer* optimizer, pyopso_observer observer, void* user,
                                 int from_start) {
  return set_up(optimizer, [&](Request& request) {
    given(observer, "observer");
    const auto notify = [=] {
      const pyopso::Occupation observing(*optimizer, pyopso_optimizer::Doing::kObserving);
      return observer(optimizer, user);
    };
    request.observers.push_back({notify, from_start != 0});
  });
}

pyopso_error pyopso_set_recorder(pyopso_optimizer* optimizer, pyopso_recorder recorder,
                                 void* user) {
  if (recorder == nullptr && optimizer != nullptr && optimizer->started &&
      optimizer->request.ranks.alone()) {
    optimizer->started->stop_recording();
    return PYOPSO_OK;
  }
  return set_up(optimizer, [&](Request& request) {
    given(recorder, "recorder");
    request.recorder = [=](const double* rows, size_t count, size_t width,
                           const std::vector<std::string>& details) {
      optimizer->recorded_details = &details;
      const int code = recorder(rows, count, width, user);
      optimizer->recorded_details = nullptr;
      return code;
    };
  });
}

pyopso_error pyopso_set_poll(pyopso_optimizer* optimizer, pyopso_poll poll, void* user) {
  return set_up(optimizer, [&](Request& request) {
    given(poll, "poll");
    request.poll = [=] { return poll(user) != 0; };
  });
}

pyopso_error pyopso_set_comm(pyopso_optimizer* optimizer, const pyopso_comm* comm) {
  return set_up(optimizer, [&](Request& request) {
    request.ranks = pyopso::Ranks(std::make_unique<pyopso::CallerTransport>(*given(comm, "comm")));
  });
}
