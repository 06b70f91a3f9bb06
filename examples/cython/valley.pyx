"""Rosenbrock's valley, minimised on several threads without the GIL.

The objective also serves pyopso.minimize, as the capsule valley.__pyx_capi__["rosenbrock"].
"""

from pyopso.capi cimport (
    PYOPSO_OK,
    pyopso_create,
    pyopso_destroy,
    pyopso_error,
    pyopso_get_result,
    pyopso_last_error,
    pyopso_optimizer,
    pyopso_result,
    pyopso_run,
    pyopso_set_options,
)


cdef api double rosenbrock(const double* x, size_t dim, void* user) noexcept nogil:
    cdef double total = 0, a, b
    cdef size_t j
    for j in range(1, dim):
        a = x[j] - x[j - 1] * x[j - 1]
        b = 1 - x[j - 1]
        total += 100 * (a * a) + b * b
    return total


cdef check(pyopso_error error):
    if error != PYOPSO_OK:
        raise RuntimeError(pyopso_last_error().decode(errors="replace"))


def minimize(const double[::1] lower, const double[::1] upper, str options=""):
    """Gives the best point and its value. `options` reads like "seed=1 threads=2"."""
    cdef pyopso_optimizer* optimizer
    cdef const pyopso_result* result
    cdef pyopso_error error
    cdef size_t dim = lower.shape[0]
    if lower.shape[0] != upper.shape[0]:
        raise ValueError("lower and upper must have the same length")
    check(pyopso_create(dim, &lower[0], &upper[0], &optimizer))
    try:
        check(pyopso_set_options(optimizer, options.encode()))
        with nogil:
            error = pyopso_run(optimizer, rosenbrock, NULL)
        check(error)
        check(pyopso_get_result(optimizer, &result))
        return [result.x[j] for j in range(dim)], result.fun
    finally:
        pyopso_destroy(optimizer)
