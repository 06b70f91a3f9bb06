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

Engine::Claim Engine::claim() {
  std::thread::id user;
  const std::thread::id self = std::this_thread::get_id();
  if (!user_.compare_exchange_strong(user, self) && user != self) {
    throw std::runtime_error("this optimizer is in use on another thread");
  }
  ++claims_;
  return Claim(this);
}

py::object Engine::visit(const py::object& function) {
  const std::thread::id host = user_.exchange(std::this_thread::get_id());
  const auto result = py::reinterpret_steal<py::object>(PyObject_CallNoArgs(function.ptr()));
  user_ = host;
  if (!result) throw py::error_already_set();
  return result;
}

void Engine::Release::operator()(Engine* engine) const {
  if (--engine->claims_ == 0) engine->user_ = std::thread::id();
}

void Engine::explain(const py::error_already_set& error) {
  try {
    const auto reason = py::module_::import("pyopso._base.raising").attr("reason")(error.value());
    pyopso_explain(reason.cast<std::string>().c_str());
  } catch (const std::exception&) {  // A second signal, or no memory.
    pyopso_explain(nullptr);
  }
}

int Engine::keep(const py::error_already_set& error) {
  if (const std::lock_guard<std::mutex> lock(raised_lock_); !raised_) raised_ = error;
  explain(error);
  return error.matches(PyExc_KeyboardInterrupt) ? PYOPSO_ERROR_INTERRUPTED : PYOPSO_ERROR_CALLBACK;
}

void Engine::finish(pyopso_error error) {
  // A signal that came while this rank waited for the one that failed would otherwise strike in
  // the code that handles the failure.
  if (error != PYOPSO_OK && depth_ == 1 && !raised_ && PyErr_CheckSignals() != 0) {
    raised_ = py::error_already_set();
  }
  if (!raised_ || depth_ > 1) {
    check(error, handle_);
    return;
  }
  const py::error_already_set raised = *raised_;
  raised_.reset();
  const char* note = error != PYOPSO_OK ? pyopso_last_error_details()->note : nullptr;
  if (note != nullptr && py::hasattr(raised.value(), "add_note")) {
    raised.value().attr("add_note")(py::bytes(note).attr("decode")("utf-8", "replace"));
  }
  throw raised;  // NOLINT(misc-throw-by-value-catch-by-reference)
}

}  // namespace pyopso::binding
