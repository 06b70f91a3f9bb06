#include "python/engine.hpp"

#include <string>
#include <utility>

namespace pyopso::binding {
namespace {

int poll_signals(void* user) {
  return static_cast<Engine*>(user)->calling_back([] {
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  });
}

}  // namespace

Engine::Engine(pyopso_optimizer* handle) : handle_(handle) {
  const double* bound = nullptr;
  pyopso_get_bounds(handle_, &dim_, &bound, &bound);
  pyopso_set_poll(handle_, poll_signals, this);
}

Engine::Turn::Turn(Engine& engine) : engine_(engine) {
  if (engine.depth_ > 0 && engine.user_ != std::this_thread::get_id()) {
    throw std::runtime_error("this optimizer is in use on another thread");
  }
  engine.user_ = std::this_thread::get_id();
  ++engine.depth_;
}

int Engine::keep(const py::error_already_set& error) {
  if (!raised_) raised_ = error;
  const std::string text = error.what();
  pyopso_explain(text.substr(0, text.find("\n\nAt:")).c_str());
  return error.matches(PyExc_KeyboardInterrupt) ? PYOPSO_ERROR_INTERRUPTED : PYOPSO_ERROR_CALLBACK;
}

void Engine::finish(pyopso_error error) {
  // A signal that came while this rank waited for the one that failed would otherwise strike in
  // the code that handles the failure.
  if (error != PYOPSO_OK && depth_ == 1 && !raised_ && PyErr_CheckSignals() != 0) {
    raised_ = py::error_already_set();
  }
  if (!raised_ || depth_ > 1) {
    check(error);
    return;
  }
  const py::error_already_set raised = *raised_;
  raised_.reset();
  const std::string message = error != PYOPSO_OK ? pyopso_last_error() : "";
  const std::size_t note = message.rfind("\nThe checkpoint");
  if (note != std::string::npos && py::hasattr(raised.value(), "add_note")) {
    raised.value().attr("add_note")(
        py::bytes(message.substr(note + 1)).attr("decode")("utf-8", "replace"));
  }
  throw raised;  // NOLINT(misc-throw-by-value-catch-by-reference)
}

}  // namespace pyopso::binding
