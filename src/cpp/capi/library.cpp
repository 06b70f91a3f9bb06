// Errors, and facts about this build.
#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>

#include "capi/guard.hpp"
#include "capi/host.hpp"
#include "core/ranks.hpp"
#include "cpu/isa.hpp"
#include "cpu/team.hpp"

namespace pyopso {
namespace {

// A fixed size, so that running out of memory can be reported too.
thread_local std::array<char, 4096> last_error{};

void keep(const char* message) {
  const std::size_t length = std::min(std::strlen(message), last_error.size() - 1);
  std::memcpy(last_error.data(), message, length);
  last_error[length] = '\0';
}

}  // namespace

static_assert(static_cast<int>(Fault::kInternal) == PYOPSO_ERROR_INTERNAL);

pyopso_error report_failure() noexcept {
  try {
    const Error error = current_error();
    keep(error.what());
    if (error.fault() == Fault::kFile) errno = error.system_code() != 0 ? error.system_code() : EIO;
    return static_cast<pyopso_error>(error.fault());
  } catch (...) {
    keep("out of memory");
    return PYOPSO_ERROR_MEMORY;
  }
}

}  // namespace pyopso

const char* pyopso_last_error(void) { return pyopso::last_error.data(); }

void pyopso_explain(const char* reason) {
  pyopso::guard([&] { pyopso::callback_excuse = reason != nullptr ? reason : ""; });
}

const char* pyopso_version(void) { return PYOPSO_VERSION; }

pyopso_error pyopso_isa(const char** name) {
  return pyopso::guard([&] { *pyopso::given(name, "name") = name_of(pyopso::chosen_isa()); });
}

const char* pyopso_available_isa(size_t index) {
  const char* name = nullptr;
  pyopso::guard([&] {
    const std::vector<pyopso::Isa> isas = pyopso::available_isas();
    if (index < isas.size()) name = name_of(isas[index]);
  });
  return name;
}

int pyopso_has_openmp(void) { return pyopso::has_openmp() ? 1 : 0; }
int pyopso_has_cuda(void) { return pyopso::has_cuda() ? 1 : 0; }
int pyopso_cuda_devices(void) { return pyopso::cuda_devices(); }
