// An optimizer handle together with the Python callables that it calls back.
#pragma once

#include <atomic>
#include <list>
#include <mutex>
#include <optional>
#include <thread>

#include "python/binding.hpp"

namespace pyopso::binding {

class Engine {
 public:
  // The user pointer of a callback.
  struct Hook {
    Engine* engine;
    py::object callable;
    std::size_t width;  // The numbers that go with each row, where there are rows.
  };

  explicit Engine(pyopso_optimizer* handle);
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  ~Engine() { pyopso_destroy(handle_); }

  // Keeps other threads out while it lives, or throws if one is inside. A thread may hold several.
  struct Release {
    void operator()(Engine* engine) const;
  };
  using Claim = std::unique_ptr<Engine, Release>;
  Claim claim();
  // Lets this thread in for the call, although another is inside. That one must be in a callback,
  // and stay there until this returns.
  py::object visit(const py::object& function);

  [[nodiscard]] std::size_t dim() const { return dim_; }
  // For a callback that calls the library and handles the failure itself.
  [[nodiscard]] pyopso_optimizer* handle() const { return handle_; }
  // What the recorder's user pointer leads to.
  std::shared_ptr<void> recording;
  Hook* hook(py::object callable, std::size_t width = 0) {
    return &hooks_.emplace_back(Hook{this, std::move(callable), width});
  }
  // For the garbage collector.
  std::list<Hook>& hooks() { return hooks_; }

  // Calls `function(handle, arguments...)`. If a callback raised, so does this, with that
  // exception.
  template <class Function, class... Arguments>
  void call(Function function, Arguments... arguments) {
    const Turn turn(*this);
    finish(function(handle_, arguments...));
  }

  // The same without the GIL.
  template <class Function, class... Arguments>
  void call_released(Function function, Arguments... arguments) {
    const Turn turn(*this);
    finish(without_gil([&] { return function(handle_, arguments...); }));
  }

  // Gives the library the exception as the reason why a callback is about to fail.
  static void explain(const py::error_already_set& error);

  // Runs Python code for a callback. Returns 0, or else the pyopso_error for what it raised.
  template <class Body>
  int calling_back(Body body) noexcept {
    const py::gil_scoped_acquire acquired;
    try {
      try {
        body();
        return 0;
      } catch (const py::error_already_set&) {
        throw;
      } catch (const std::exception& error) {
        PyErr_SetString(PyExc_RuntimeError, error.what());
        throw py::error_already_set();
      }
    } catch (const py::error_already_set& error) {
      return keep(error);
    }
  }

 private:
  // Counts the calls in progress, which nest when a callback reads the result.
  class Turn {
   public:
    explicit Turn(Engine& engine) : engine_(engine) { ++engine.depth_; }
    Turn(const Turn&) = delete;
    Turn& operator=(const Turn&) = delete;
    ~Turn() { --engine_.depth_; }

   private:
    Engine& engine_;
  };

  int keep(const py::error_already_set& error);
  void finish(pyopso_error error);

  pyopso_optimizer* handle_;
  std::size_t dim_ = 0;
  std::list<Hook> hooks_;
  std::optional<py::error_already_set> raised_;
  std::mutex raised_lock_;  // A compiled objective may raise on several threads at once.
  std::atomic<std::thread::id> user_{std::thread::id()};
  int claims_ = 0, depth_ = 0;
};

}  // namespace pyopso::binding

// A bound function claims the engine that it is passed until it returns. So what it reads from the
// handle stays valid while it makes a copy, with or without a GIL.
template <>
class pybind11::detail::type_caster<pyopso::binding::Engine>
    : public type_caster_base<pyopso::binding::Engine> {
 public:
  // NOLINTNEXTLINE(bugprone-derived-method-shadowing-base-method): how pybind11 extends a caster
  bool load(handle source, bool convert) {
    if (!type_caster_base::load(source, convert)) return false;
    if (value != nullptr) claim_ = static_cast<pyopso::binding::Engine*>(value)->claim();
    return true;
  }

 private:
  pyopso::binding::Engine::Claim claim_;
};
