// The one-call form, which is the calls on a handle in a row.
#include <algorithm>
#include <cerrno>

#include "capi/guard.hpp"

pyopso_error pyopso_minimize(pyopso_objective objective, void* user, size_t dim,
                             const double* lower, const double* upper, const char* options,
                             double* x, double* fun) {
  pyopso_optimizer* optimizer = nullptr;
  const pyopso_result* result = nullptr;
  pyopso_error error = pyopso::guard([&] { pyopso::given(x, "x"); });
  if (error == PYOPSO_OK) error = pyopso_create(dim, lower, upper, &optimizer);
  if (error == PYOPSO_OK && options != nullptr) error = pyopso_set_options(optimizer, options);
  if (error == PYOPSO_OK) error = pyopso_run(optimizer, objective, user);
  if (error == PYOPSO_OK) error = pyopso_get_result(optimizer, &result);
  if (error == PYOPSO_OK) {
    std::copy_n(result->x, dim, x);
    if (fun != nullptr) *fun = result->fun;
  }
  const int system_code = errno;
  pyopso_destroy(optimizer);
  errno = system_code;
  return error;
}
