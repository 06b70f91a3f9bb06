// The guard around every call on an optimizer that must have started.
#pragma once

#include "capi/handle.hpp"
#include "capi/host.hpp"
#include "core/base/long_loop.hpp"
#include "platform/files.hpp"

namespace pyopso {

using Doing = pyopso_optimizer::Doing;

enum class Use : std::uint8_t {
  kChanges,
  kSaves,   // Allowed in an observer, unless other ranks would have to join in.
  kReads,   // Allowed in an observer.
  kSumsUp,  // Allowed in an observer, and on a spoilt optimizer.
};

// A refusal leaves no trace of the seed and the file that starting had found.
inline void start(pyopso_optimizer& handle) {
  Request& request = handle.request;
  const bool seeded = request.options.has(Option::kSeed);
  const bool loaded = request.saved.has_value();
  handle.refused = true;
  try {
    handle.started = std::make_unique<Optimizer>(request, host_platform(), file_store());
  } catch (...) {
    if (!seeded) request.options.copy(Option::kSeed, {});
    if (!loaded) request.saved.reset();
    throw;
  }
}

template <class Body>
pyopso_error use(pyopso_optimizer* handle, Use kind, Body body) {
  // Ranks must leave a step together.
  const bool may_tear = kind == Use::kChanges && handle != nullptr && handle->request.ranks.alone();
  LongLoopWatch watch(may_tear ? &handle->request.poll : nullptr);
  const pyopso_error error = guard([&] {
    const bool observing = given(handle, "optimizer")->doing == Doing::kObserving;
    const bool harmless =
        kind >= Use::kReads || (kind == Use::kSaves && handle->request.ranks.alone());
    if (handle->doing != Doing::kNothing && !(observing && harmless)) {
      fail(Fault::kState, "the optimizer is running and cannot take this call from its callback");
    }
    if (handle->spoilt && kind != Use::kSumsUp) {
      fail(Fault::kState, "the optimizer ",
           handle->torn ? "was interrupted within a long step" : "ran out of memory",
           " and cannot go on, but its result can be read and its checkpoint resumed");
    }
    const Occupation working(*handle, Doing::kWorking);
    if (!handle->started) start(*handle);
    watch.deadline = handle->started->deadline();
    body(*handle->started);
  });
  const bool torn = LongLoopWatch::tore_a_step();
  if ((error == PYOPSO_ERROR_MEMORY || torn) && kind == Use::kChanges && handle != nullptr &&
      handle->started && handle->doing == Doing::kNothing) {
    handle->spoilt = true;
    handle->torn = torn;
  }
  return error;
}

}  // namespace pyopso
