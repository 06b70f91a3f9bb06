"""Objectives that run without Python: numba, ctypes, cffi, Cython and LowLevelCallable."""

import ctypes
import gc
import importlib.util
import os
import subprocess
import sys
import sysconfig
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import cffi
import numba
import numpy as np
import pytest
from scipy import LowLevelCallable
from support import bits, python

import pyopso

BOX = [(-5, 5)] * 4
RUN = {"method": "pso", "particles": 16, "maxiter": 12, "seed": 3}
DOUBLES = ctypes.POINTER(ctypes.c_double)
PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_double, DOUBLES, ctypes.c_size_t, ctypes.c_void_p)
FFI = cffi.FFI()

CYTHON = """
# cython: language_level=3
cdef api double good(const double *x, size_t n, void *user) noexcept nogil:
    cdef double total = (<double *>user)[0] if user != NULL else 0.0
    for i in range(n):
        total += x[i] * x[i]
    return total

cdef api double raising(const double *x, size_t n, void *user) nogil:
    if x[0] > 3:
        raise ValueError("too far")
    return good(x, n, NULL)

cdef api double swallowing(const double *x, size_t n, void *user) noexcept nogil:
    return raising(x, n, user)

cdef api double wrong(double x) noexcept nogil:
    return x
"""


def good(x, n, user):
    total = 0.0
    for i in range(n):
        total += x[i] * x[i]
    return total


def raising(x, n, user):
    if x[0] > 3:
        raise ValueError("too far")
    total = 0.0
    for i in range(n):
        total += x[i] * x[i]
    return total


def of_array(function):
    return lambda x: function(x, len(x), None)


@pytest.fixture(scope="module")
def cython_module(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cython")
    (folder / "objectives.pyx").write_text(CYTHON)
    include = sysconfig.get_paths()["include"]
    linking = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    for command in (
        [sys.executable, "-m", "cython", "objectives.pyx"],
        ["cc", "-shared", "-fPIC", f"-I{include}", *linking, "objectives.c", "-o", "objectives.so"],
    ):
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    spec = importlib.util.spec_from_file_location("objectives", folder / "objectives.so")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


KINDS = ["njit", "cfunc", "ctypes", "cffi", "cython", "cython noexcept", "low level"]


@pytest.fixture(scope="module", params=KINDS)
def compiled(request, cython_module):
    """`good` and `raising`, as one kind of compiled function."""
    capsules = cython_module.__pyx_capi__
    if request.param.startswith("cython"):
        return capsules["good"], capsules["raising" if request.param == "cython" else "swallowing"]
    make = {
        "njit": lambda f: numba.njit(of_array(numba.njit(f))),
        "cfunc": numba.cfunc("float64(CPointer(float64), uintp, voidptr)"),
        "ctypes": PROTOTYPE,
        "cffi": lambda f: FFI.callback("double(const double *, size_t, void *)", f),
        "low level": lambda f: LowLevelCallable(PROTOTYPE(f)),
    }[request.param]
    return make(good), make(raising)


@pytest.fixture(scope="module")
def jitted_sphere():
    return numba.njit(of_array(numba.njit(good)))


@pytest.mark.parametrize(
    ("threads", "schedule"), [(None, None), (1, None), (3, "auto"), (3, "static"), (3, "dynamic")]
)
def test_a_compiled_objective_gives_the_bits_of_the_python_one(compiled, threads, schedule):
    result = pyopso.minimize(compiled[0], BOX, threads=threads, schedule=schedule, **RUN)
    assert bits(result) == bits(pyopso.minimize(of_array(good), BOX, **RUN))


@pytest.mark.parametrize("solve", [pyopso.minimize, pyopso.maximize])
def test_every_search_takes_a_compiled_objective(search, solve, jitted_sphere):
    options = {"maxfev": 700, "seed": 1, **search}
    result = solve(jitted_sphere, BOX, threads=2, **options)
    assert bits(result) == bits(solve(of_array(good), BOX, **options))


@pytest.mark.parametrize("threads", [1, 2])
def test_what_a_compiled_objective_raises_reaches_the_caller(compiled, threads):
    hook = sys.unraisablehook
    # With a static schedule the last point goes to the last thread.
    start = [[1.0] * 4] * 15 + [[4.0] * 4]
    with pytest.raises(ValueError, match="too far") as caught:
        pyopso.minimize(compiled[1], BOX, x0=start, threads=threads, schedule="static", **RUN)
    partial = caught.value.partial_result
    assert partial.fun == 4.0
    assert 7 <= partial.nfev <= 15
    assert sys.unraisablehook is hook


@pytest.mark.parametrize("threads", [1, 2])
def test_a_compiled_objective_that_raises_can_be_skipped(compiled, threads):
    result = pyopso.minimize(compiled[1], BOX, on_error="skip", threads=threads, **RUN)
    assert result.nfail > 0
    assert bits(result) == bits(pyopso.minimize(of_array(raising), BOX, on_error="skip", **RUN))


@pytest.mark.parametrize("kind", [KeyboardInterrupt, SystemExit])
def test_an_exit_is_never_skipped(kind):
    def leave(x, n, user):
        raise kind

    with pytest.raises(kind):
        pyopso.minimize(PROTOTYPE(leave), BOX, on_error="skip", **RUN)


class Untidy:
    def __del__(self):
        raise OSError


def untidy_generator():
    def steps():
        try:
            yield
        finally:
            raise OSError

    next(generator := steps())
    return generator


@pytest.mark.parametrize("litter", [Untidy, untidy_generator])
def test_a_finaliser_that_raises_is_not_blamed_on_the_objective(monkeypatch, litter):
    seen = []
    monkeypatch.setattr(sys, "unraisablehook", lambda event: seen.append(event.exc_type))
    result = pyopso.minimize(PROTOTYPE(lambda *call: litter() and good(*call)), BOX, **RUN)
    assert seen == [OSError] * result.nfev


def test_an_error_stays_with_its_own_run():
    def nesting(x, n, user):
        with pytest.raises(ValueError, match="too far"):
            pyopso.minimize(PROTOTYPE(raising), [(4, 5)], **RUN)
        return good(x, n, user)

    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(pyopso.minimize, PROTOTYPE(f), BOX, **RUN) for f in (nesting, raising)]
    assert bits(runs[0].result()) == bits(pyopso.minimize(of_array(good), BOX, **RUN))
    assert isinstance(runs[1].exception(), ValueError)


@pytest.mark.parametrize(("threads", "expected"), [(None, 1), (2, 2)])
def test_a_raw_pointer_gets_threads_only_when_asked(threads, expected):
    callers = set()

    def slow(x, n, user):
        callers.add(threading.get_ident())
        time.sleep(0.001)
        return x[0]

    pyopso.minimize(PROTOTYPE(slow), BOX, threads=threads, **RUN | {"maxiter": 2})
    assert len(callers) == expected


def test_a_low_level_callable_brings_its_user_data(cython_module):
    offset = ctypes.c_double(100.0)
    data = ctypes.cast(ctypes.pointer(offset), ctypes.c_void_p)
    result = pyopso.minimize(LowLevelCallable.from_cython(cython_module, "good", data), BOX, **RUN)
    assert result.fun == pytest.approx(100 + result.x @ result.x)


def test_a_c_library_can_come_through_ctypes_or_either_mode_of_cffi(tmp_path, monkeypatch):
    declaration = "double first(const double *x, size_t n, void *user)"
    ffi = cffi.FFI()
    ffi.cdef(declaration + ";")
    ffi.set_source("built_by_cffi", declaration + " { return x[0]; }")
    path = ffi.compile(str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)
    loaded = ctypes.CDLL(path).first
    loaded.restype = ctypes.c_double
    loaded.argtypes = np.ctypeslib.ndpointer(np.float64), ctypes.c_size_t, ctypes.c_void_p
    library = ffi.dlopen(path)
    expected = bits(pyopso.minimize(lambda x: x[0], BOX, **RUN))
    for fun in (loaded, library.first, importlib.import_module("built_by_cffi").lib.first):
        assert bits(pyopso.minimize(fun, BOX, threads=2, **RUN)) == expected


def test_editing_the_point_does_not_move_the_swarm():
    def editing(x, n, user):
        value = good(x, n, user)
        x[0] = 99.0
        return value

    result = pyopso.minimize(PROTOTYPE(editing), BOX, **RUN)
    assert bits(result) == bits(pyopso.minimize(of_array(good), BOX, **RUN))


def test_a_wrong_signature_is_refused(cython_module):
    double, size, pointer = ctypes.c_double, ctypes.c_size_t, ctypes.c_void_p
    floats = ctypes.POINTER(ctypes.c_float)
    for wrong in (
        cython_module.__pyx_capi__["wrong"],
        LowLevelCallable.from_cython(cython_module, "wrong"),
        numba.cfunc("float64(float64)")(lambda x: x),
        FFI.callback("float(double *, size_t, void *)", good),
        ctypes.CFUNCTYPE(double, floats, size, pointer)(good),
        ctypes.CFUNCTYPE(double, DOUBLES, ctypes.c_int, pointer)(good),
        ctypes.CFUNCTYPE(double, size, DOUBLES, pointer)(good),
        ctypes.CFUNCTYPE(double, DOUBLES, size)(good),
        ctypes.CDLL(None).abs,
    ):
        with pytest.raises(TypeError, match=r"signature .*; it must be double \(const double \*x"):
            pyopso.minimize(wrong, BOX)
    with pytest.raises(ValueError, match="null"):
        pyopso.minimize(PROTOTYPE(), BOX)
    with pytest.raises(TypeError, match="1-D float64 array"):
        pyopso.minimize(numba.njit(lambda a, b: a + b), BOX, on_error="skip")
    with pytest.raises(ValueError, match="one real number"):
        pyopso.minimize(numba.njit(lambda x: x), BOX)


@pytest.mark.parametrize("option", [{"args": (1,)}, {"vectorized": True}, {"workers": 2}])
def test_options_for_python_objectives_are_refused_for_a_pointer(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} does not apply"):
        pyopso.minimize(PROTOTYPE(good), BOX, **option)


def test_a_schedule_with_nothing_to_share_out_is_refused():
    with pytest.raises(ValueError, match=r"schedule 'static' has no effect .* without threads"):
        pyopso.minimize(PROTOTYPE(good), BOX, schedule="static")
    with pytest.raises(ValueError, match=r"schedule 'dynamic' has no effect .* without workers"):
        pyopso.minimize(of_array(good), BOX, schedule="dynamic", threads=2)


@pytest.mark.parametrize("schedule", ["static", "dynamic"])
def test_a_schedule_does_not_change_the_bits_of_a_built_in(search, schedule):
    options = {"dim": 200, "maxfev": 1500, "seed": 1, **search}
    result = pyopso.minimize(pyopso.functions.rastrigin, threads=3, schedule=schedule, **options)
    assert bits(result) == bits(pyopso.minimize(pyopso.functions.rastrigin, **options))


def python_calls(fun, **options):
    """The result of a run, and how many Python functions it called."""
    events = []
    sys.setprofile(lambda frame, event, arg: events.append(event))
    try:
        return pyopso.minimize(fun, BOX, **RUN | options), events.count("call")
    finally:
        sys.setprofile(None)


def test_njit_takes_new_args_with_no_compiling_and_no_python_per_point():
    @numba.njit
    def fun(x, scale, table, shift, index):
        return scale * (x[0] - table[1, index]) ** 2 + shift[index]

    def args(seed):
        rng = np.random.default_rng(seed)
        shift = rng.random(3)
        shift.flags.writeable = False
        return rng.random(), rng.random((3, 2)).T, shift, seed

    pyopso.minimize(fun, BOX, args=args(1), **RUN)
    result, calls = python_calls(fun, args=args(2), maxiter=200)
    assert calls < result.nfev / 3
    expected = pyopso.minimize(lambda x: fun(x, *args(2)), BOX, **RUN | {"maxiter": 200})
    assert bits(result) == bits(expected)


def test_njit_with_other_args_is_called_through_python():
    fun = numba.njit(lambda x, centre: (x[0] - centre[1]) ** 2)
    result = pyopso.minimize(fun, BOX, args=(np.arange(6.0)[::2],), **RUN)
    assert result.x[0] == pytest.approx(2.0, abs=0.1)


def test_parallel_loops_on_numbas_workqueue_are_entered_by_one_thread():
    code = """
        import numba, pytest, pyopso
        from support import bits

        @numba.njit(parallel=True)
        def helper(x):
            total = 0.0
            for i in numba.prange(20_000):
                total += abs(x[0] - 1)
            return total

        middle = numba.njit(lambda x: helper(x))
        run = {"bounds": [(-5, 5)], "method": "pso", "particles": 32, "maxiter": 5, "seed": 1}
        expected = bits(pyopso.minimize(lambda x: helper(x), **run))
        for fun in (helper, numba.njit(lambda x: middle(x))):
            for threads in (None, 2):
                assert bits(pyopso.minimize(fun, threads=threads, **run)) == expected

        signature = "float64(CPointer(float64), intp, voidptr)"
        pointer = numba.cfunc(signature)(lambda x, n, user: middle(numba.carray(x, n)))
        assert bits(pyopso.minimize(pointer, **run)) == expected
        with pytest.raises(ValueError, match="workqueue") as raised:
            pyopso.minimize(pointer, threads=2, **run)
        assert raised.value.option == "threads"
        pyopso.minimize(numba.cfunc(signature)(lambda x, n, user: x[0]), threads=2, **run)
    """
    python(code, env={"NUMBA_THREADING_LAYER": "workqueue", "NUMBA_NUM_THREADS": "2"}, timeout=110)


def test_an_njit_function_is_not_kept_alive():
    fun = numba.njit(lambda x: x[0])
    pyopso.minimize(fun, BOX, **RUN)
    watched = weakref.ref(fun)
    del fun
    gc.collect()
    assert watched() is None


def test_ctrl_c_stops_a_compiled_run(jitted_sphere):
    pyopso.minimize(jitted_sphere, BOX, **RUN)
    threading.Timer(0.1, os.kill, (os.getpid(), 2)).start()
    with pytest.raises(KeyboardInterrupt) as caught:
        pyopso.minimize(jitted_sphere, BOX, method="pso", maxtime=30, threads=2)
    assert caught.value.partial_result.nfev > 0


def test_no_optional_package_is_imported():
    python("""
        import ctypes, sys, pyopso
        c = ctypes
        fun = c.CFUNCTYPE(c.c_double, c.POINTER(c.c_double), c.c_size_t, c.c_void_p)
        pyopso.minimize(fun(lambda x, n, user: x[0]), [(0, 1)], maxiter=1)
        assert not {"numba", "scipy", "cffi", "_cffi_backend", "Cython", "loky"} & set(sys.modules)
    """)


def test_a_numba_function_that_writes_to_its_args_gives_the_answer_of_one_thread():
    @numba.njit
    def spectrum(x, work):
        for k in range(work.size):
            work[k] = np.sin(x[k % 2] + 1e-3 * k)
        return (work * work).sum()

    def run(**threads):
        options = {"method": "pso", "maxiter": 40, "seed": 1, **threads}
        return bits(pyopso.minimize(spectrum, [(-2, 2)] * 2, args=(np.empty(3000),), **options))

    assert run() == run(threads=2) == run(threads=1)


def test_a_write_that_numba_does_not_see_ends_a_run_on_several_threads():
    @numba.njit
    def hidden(x, work):
        work.flat[0] = x[0]
        return work[0]

    options = {"args": (np.zeros(1),), "method": "pso", "maxiter": 3, "seed": 1}
    with pytest.raises(ValueError, match="has written to its args"):
        pyopso.minimize(hidden, [(1, 2)], threads=2, **options)
    result = pyopso.minimize(hidden, [(1, 2)], threads=2, **options)
    assert result.fun == result.x[0]


def test_single_precision_from_jax_is_refused_on_the_device():
    from pyopso._evaluate.device import _refuse_single_precision

    array = type("ArrayImpl", (), {"__module__": "jaxlib._jax", "dtype": np.dtype("float64")})
    _refuse_single_precision(array())
    array.dtype = np.dtype("float32")
    with pytest.raises(TypeError, match="jax_enable_x64"):
        _refuse_single_precision(array())
