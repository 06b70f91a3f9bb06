// Running an optimizer and saving it.
#include "capi/use.hpp"

namespace pyopso {
namespace {

// As `use`, but `body` is given the verification in place of the optimizer while that is pending.
template <class Body>
pyopso_error step(pyopso_optimizer* handle, Use kind, Body body) {
  return use(handle, kind, [&](Optimizer& optimizer) {
    handle->verifying() ? body(*handle->verification) : body(optimizer);
  });
}

template <class Describe>
pyopso_error run(pyopso_optimizer* handle, Describe describe) {
  Objective objective;
  pyopso_error error = guard([&] { describe(objective); });
  if (error == PYOPSO_OK) error = pyopso_verify(handle);
  if (error != PYOPSO_OK) return error;
  return step(handle, Use::kChanges, [&](auto& it) { it.run(objective); });
}

// What stands behind a pyopso_device_batch.
struct BatchHandle : pyopso_device_batch {
  std::shared_ptr<DeviceBatch> memory;
};

DeviceBatch& memory_of(const pyopso_device_batch* batch) {
  return *static_cast<const BatchHandle*>(given(batch, "batch"))->memory;
}

// Sets an option that a kind of objective implies, unless it is too late or is set.
void imply(pyopso_optimizer* handle, Option option, const Value& value) {
  Options& options = given(handle, "optimizer")->request.options;
  if (!handle->started && !options.has(option)) options.set(option, value);
}

}  // namespace
}  // namespace pyopso

using pyopso::given;
using pyopso::guard;
using pyopso::Objective;
using pyopso::Optimizer;
using pyopso::run;
using pyopso::step;
using pyopso::Use;
using pyopso::use;

pyopso_error pyopso_start(pyopso_optimizer* optimizer) {
  return use(optimizer, Use::kChanges, [](Optimizer& it) { it.engage(); });
}

pyopso_error pyopso_verify(pyopso_optimizer* optimizer) {
  return use(optimizer, Use::kChanges, [&](Optimizer& it) {
    it.engage();
    if (!optimizer->verification) optimizer->verification.emplace(it);
    optimizer->verification->engage();
  });
}

pyopso_error pyopso_run(pyopso_optimizer* optimizer, pyopso_objective objective, void* user) {
  return run(optimizer, [&](Objective& it) {
    it.plain = given(objective, "objective");
    it.user = user;
  });
}

pyopso_error pyopso_run_checked(pyopso_optimizer* optimizer, pyopso_checked_objective objective,
                                void* user, int thread_safe) {
  return run(optimizer, [&](Objective& it) {
    it.checked = given(objective, "objective");
    it.user = user;
    it.thread_safe = thread_safe != 0;
  });
}

pyopso_error pyopso_run_batch(pyopso_optimizer* optimizer, pyopso_batch_function objective,
                              void* user) {
  return run(optimizer, [&](Objective& it) {
    it.batch = given(objective, "objective");
    it.user = user;
  });
}

pyopso_error pyopso_run_outputs(pyopso_optimizer* optimizer, pyopso_batch_function objective,
                                void* user) {
  return run(optimizer, [&](Objective& it) {
    it.batch = given(objective, "objective");
    it.user = user;
    it.gives_outputs = true;
  });
}

pyopso_error pyopso_run_function(pyopso_optimizer* optimizer, const pyopso_function* function) {
  return run(optimizer, [&](Objective& it) {
    it.builtin = &given(function, "function")->builtin;
    it.gives_outputs = it.builtin->outputs() > 1;
  });
}

pyopso_error pyopso_run_gradient(pyopso_optimizer* optimizer, pyopso_differentiable objective,
                                 void* user, int thread_safe) {
  return run(optimizer, [&](Objective& it) {
    it.differentiable = given(objective, "objective");
    it.user = user;
    it.thread_safe = thread_safe != 0;
    pyopso::imply(optimizer, pyopso::Option::kJac,
                  {pyopso::Value::Form::kIntegers, {1}, {}, {}, {}});
  });
}

pyopso_error pyopso_run_residuals(pyopso_optimizer* optimizer, pyopso_differentiable objective,
                                  size_t count, void* user, int thread_safe) {
  return run(optimizer, [&](Objective& it) {
    if (count == 0) pyopso::refuse("a fit needs at least one residual");
    it.differentiable = given(objective, "objective");
    it.residual_count = count;
    it.user = user;
    it.thread_safe = thread_safe != 0;
    pyopso::imply(optimizer, pyopso::Option::kLoss,
                  {pyopso::Value::Form::kText, {}, {}, "linear", {}});
  });
}

pyopso_error pyopso_get_needs(pyopso_optimizer* optimizer, const unsigned char** needs,
                              size_t* count) {
  return step(optimizer, Use::kReads, [&](auto& it) {
    *given(needs, "needs") = reinterpret_cast<const unsigned char*>(it.needs().data());
    *given(count, "count") = it.needs().size();
  });
}

int pyopso_done(pyopso_optimizer* optimizer) {
  // A checkpoint may hold a finished run. If starting fails, the caller's next call says why.
  if (optimizer != nullptr && !optimizer->started) pyopso_start(optimizer);
  // Without a handle there is nothing left to do, which ends a caller's loop.
  if (optimizer == nullptr) return 1;
  return optimizer->started && optimizer->started->done() && !optimizer->verifying() ? 1 : 0;
}

pyopso_error pyopso_ask(pyopso_optimizer* optimizer, const double** points, size_t* count) {
  return step(optimizer, Use::kChanges, [&](auto& it) {
    given(points, "points");
    *given(count, "count") = it.ask_size();
    *points = it.ask(nullptr);
  });
}

pyopso_error pyopso_ask_count(pyopso_optimizer* optimizer, size_t* count) {
  return step(optimizer, Use::kChanges, [&](auto& it) { *given(count, "count") = it.ask_size(); });
}

pyopso_error pyopso_ask_into(pyopso_optimizer* optimizer, double* points, size_t capacity) {
  return step(optimizer, Use::kChanges, [&](auto& it) {
    const std::size_t count = it.ask_size();
    if (capacity < count) pyopso::refuse("there are ", count, " points, but room for ", capacity);
    it.ask(count == 0 ? nullptr : given(points, "points"));
  });
}

pyopso_error pyopso_tell(pyopso_optimizer* optimizer, const double* values,
                         const double* violations, size_t count) {
  return step(optimizer, Use::kChanges, [&](auto& it) { it.tell({count, values, violations}); });
}

pyopso_error pyopso_tell_evaluations(pyopso_optimizer* optimizer,
                                     const pyopso_evaluations* evaluations) {
  return step(optimizer, Use::kChanges, [&](auto& it) { it.tell(pyopso::told_from(evaluations)); });
}

pyopso_error pyopso_keep(pyopso_optimizer* optimizer, size_t first,
                         const pyopso_evaluations* evaluations) {
  return step(optimizer, Use::kChanges,
              [&](auto& it) { it.keep(first, pyopso::told_from(evaluations)); });
}

pyopso_error pyopso_suggest(pyopso_optimizer* optimizer, size_t most, const int64_t** ids,
                            const double** points, size_t* count) {
  return step(optimizer, Use::kChanges, [&](auto& it) {
    given(ids, "ids");
    given(points, "points");
    given(count, "count");
    it.suggest(most, optimizer->suggested_ids, optimizer->suggested_points);
    *ids = optimizer->suggested_ids.data();
    *points = optimizer->suggested_points.data();
    *count = optimizer->suggested_ids.size();
  });
}

pyopso_error pyopso_observe(pyopso_optimizer* optimizer, const int64_t* ids,
                            const pyopso_evaluations* evaluations) {
  return step(optimizer, Use::kChanges, [&](auto& it) {
    const pyopso::Told told = pyopso::told_from(evaluations);
    it.observe(told.count == 0 ? ids : given(ids, "ids"), told);
  });
}

pyopso_error pyopso_make_room(pyopso_optimizer* optimizer, size_t trials) {
  return pyopso::use(optimizer, Use::kChanges,
                     [&](pyopso::Optimizer& it) { it.make_room(trials); });
}

pyopso_error pyopso_recall(pyopso_optimizer* optimizer) {
  return step(optimizer, Use::kChanges, [](auto& it) { it.recall(); });
}

pyopso_error pyopso_abandon(pyopso_optimizer* optimizer, const char* reason, int interrupted,
                            const double* values, const unsigned char* done, size_t count) {
  const auto failure = [&] {
    return pyopso::Error(interrupted != 0 ? pyopso::Fault::kInterrupted : pyopso::Fault::kCallback,
                         reason != nullptr ? reason : "the run was abandoned");
  };
  if (optimizer != nullptr && !optimizer->started && !optimizer->request.ranks.alone()) {
    return guard([&] {
      const pyopso::Error error = failure();
      if (!std::exchange(optimizer->refused, true)) optimizer->request.ranks.roll_call({}, &error);
    });
  }
  return step(optimizer, Use::kChanges, [&](auto& it) {
    std::vector<unsigned char> states;
    if (values != nullptr && done != nullptr) states = pyopso::copy_of(done, count, "done");
    for (unsigned char& state : states) state = state != 0 ? 1 : 0;
    const std::string trouble =
        it.abandon(failure(), {states.size(), values, nullptr, nullptr, states.data()});
    if (!trouble.empty()) pyopso::fail(pyopso::Fault::kFile, trouble);
  });
}

pyopso_error pyopso_run_device(pyopso_optimizer* optimizer, pyopso_device_function objective,
                               void* user) {
  return run(optimizer, [&](Objective& it) {
    it.on_device = given(objective, "objective");
    it.user = user;
  });
}

pyopso_error pyopso_ask_device(pyopso_optimizer* optimizer, pyopso_device_batch** out) {
  return step(optimizer, Use::kChanges, [&](auto& it) {
    *given(out, "out") = nullptr;
    const std::shared_ptr<pyopso::DeviceBatch> memory = it.ask_on_device();
    *out =
        new pyopso::BatchHandle{{memory->points(), it.ask_size(), optimizer->request.bounds.dim(),
                                 memory->stream(), memory->device()},
                                memory};
  });
}

void pyopso_device_batch_destroy(pyopso_device_batch* batch) {
  delete static_cast<pyopso::BatchHandle*>(batch);
}

pyopso_error pyopso_device_fetch(const pyopso_device_batch* batch, void* to, const void* source,
                                 size_t bytes, void* stream) {
  return guard([&] {
    pyopso::DeviceBatch& memory = pyopso::memory_of(batch);
    if (bytes != 0) memory.fetch(given(to, "to"), given(source, "source"), bytes, stream);
  });
}

pyopso_error pyopso_device_wait(const pyopso_device_batch* batch) {
  return guard([&] { pyopso::memory_of(batch).drain(); });
}

pyopso_error pyopso_save(pyopso_optimizer* optimizer, const char* path) {
  return use(optimizer, Use::kSaves, [&](Optimizer& it) { it.save(given(path, "path")); });
}

pyopso_error pyopso_serialize(pyopso_optimizer* optimizer, const void** bytes, size_t* size) {
  return use(optimizer, Use::kSaves, [&](Optimizer& it) {
    optimizer->bytes = it.serialize();
    *given(bytes, "bytes") = optimizer->bytes.data();
    *given(size, "size") = optimizer->bytes.size();
  });
}
