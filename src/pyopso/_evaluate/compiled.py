"""Recognises and runs objectives that are C function pointers, without importing what made them."""

from __future__ import annotations

import ctypes
import re
import sys
import threading
from collections.abc import Callable
from functools import partial
from inspect import CO_GENERATOR
from typing import Any, NamedTuple

from pyopso import _core
from pyopso._base.optional import is_instance
from pyopso._evaluate.calling import Calling, OnError
from pyopso._evaluate.objective import Objective, Runner, refuse_python_options, refuse_schedule
from pyopso._problem.space import Space
from pyopso.errors import InvalidTypeError, InvalidValueError

SIGNATURE = "double (const double *x, size_t n, void *user)"

_DOUBLE = r"(double|\w*float64_t|npy_float64|npy_double)"
_SIZE = r"(s?size_t|Py_ssize_t|ptrdiff_t|\w*intp(tr)?(_t)?|\w*int64_t|(u|unsigned)?long(long)?)"
_ACCEPTED = re.compile(rf"{_DOUBLE}\({_DOUBLE}\*,{_SIZE},\w+\*+\)")


class Compiled(NamedTuple):
    """A function with `SIGNATURE`, and the pointer to pass as its last argument."""

    address: int
    user: int
    # What must stay alive for the two pointers to stay valid.
    owner: object
    # Whether it is known to be safe on several threads at once.
    reentrant: bool = False
    # Follows a run, and raises if that has shown it not to be.
    confirm: Callable[[], None] | None = None

    def run(self, engine: _core.Engine, on_error: OnError) -> None:
        with _trap:
            engine.run_compiled(self.address, self.user, self.reentrant, on_error.skips)
        if self.confirm and engine.result(sys.maxsize)["threads"] > 1:
            self.confirm()

    def value_at(self, x: Any) -> float:
        """One call, as a run of one point: only a run can catch the exceptions of a C function."""
        engine = _core.Engine(x, x)
        engine.set_text("method", b"pso")
        engine.set_reals("x0", x)
        for name in ("particles", "maxfev", "threads", "seed"):
            engine.set_int(name, 1)
        self.run(engine, OnError())
        return float(engine.result(sys.maxsize)["fun"])


class PointerObjective(Objective):
    def __init__(self, fun: Any, compiled: Compiled) -> None:
        super().__init__(fun)
        self._compiled = compiled

    def in_python(self, space: Space, calling: Calling) -> tuple[Any, Calling]:
        return self._compiled.value_at, calling

    def runner(self, space: Space, calling: Calling) -> Runner:
        refuse_python_options("a C function pointer", space, calling, batches=False)
        if calling.threads is None:
            refuse_schedule(calling, "a C function pointer", "threads")
        elif calling.threads != 1 and numba_threads(self.fun) == "workqueue":
            raise InvalidValueError(
                "fun has a parallel=True loop on numba's workqueue layer, which aborts when two "
                f"threads enter it; leave threads out or install tbb; got {calling.threads}",
                option="threads",
            )
        return partial(self._compiled.run, on_error=calling.on_error)


class _UnraisableTrap:
    """While any run is inside it, sends the exceptions of compiled objectives to their runs."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._runs = 0
        self._outer = sys.unraisablehook

    def __enter__(self) -> None:
        with self._lock:
            if self._runs == 0 and sys.unraisablehook is not self:
                self._outer, sys.unraisablehook = sys.unraisablehook, self
            self._runs += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._runs -= 1
            if self._runs == 0 and sys.unraisablehook is self:
                sys.unraisablehook = self._outer

    def __call__(self, event: Any) -> None:
        if _from_finaliser(event) or not _core.claim_unraisable(event.exc_value):
            self._outer(event)


def _from_finaliser(event: Any) -> bool:
    """The garbage collector may run anyone's finaliser in the middle of an objective."""
    if getattr(event.object, "__name__", None) == "__del__":
        return True
    # From Python 3.14 the event has no object, so only the outermost frame can tell.
    trace = event.exc_traceback
    code = None if trace is None else trace.tb_frame.f_code
    return code is not None and (code.co_name == "__del__" or bool(code.co_flags & CO_GENERATOR))


_trap = _UnraisableTrap()


def numba_threads(fun: Any) -> str | None:
    """The threading layer, if `fun` is a cfunc that reaches a `parallel=True` loop by any calls."""
    if not is_instance(fun, "numba.core.ccallback", "CFunc"):
        return None
    try:
        layer: str = sys.modules["numba"].threading_layer()
    except ValueError:  # Nothing parallel has been compiled or loaded.
        return None
    # A cfunc that came from numba's cache shows no code, and warns of that.
    code = "" if fun.cache_hits else fun.inspect_llvm()
    return layer if "numba_parallel_for" in code else None


def function_pointer(fun: Any) -> Compiled | None:
    """Return the C function behind `fun`, or None if it is no function pointer."""
    for read in (_read_low_level_callable, _read_capsule, _read_cfunc, _read_ctypes, _read_cffi):
        if found := read(fun):
            signature, address, user = found
            if not _ACCEPTED.fullmatch(re.sub(r"\b(const|struct)\b|\(\*\)|\s", "", signature)):
                raise InvalidTypeError(
                    f"fun is a compiled function with the signature {signature}; "
                    f"it must be {SIGNATURE}",
                    option="fun",
                )
            if not address:
                raise InvalidValueError(
                    f"fun is a null function pointer; it must point to {SIGNATURE}", option="fun"
                )
            return Compiled(address, user, fun)
    return None


# The signature as C spells it, the function's address and the user pointer.
_Found = tuple[str, int, int] | None


def _python_api(name: str, result: Any, *arguments: Any) -> Any:
    # A private prototype, since those on ctypes.pythonapi are shared with every other library.
    return ctypes.PYFUNCTYPE(result, ctypes.py_object, *arguments)((name, ctypes.pythonapi))


def _read_capsule(fun: Any) -> _Found:
    if type(fun).__name__ != "PyCapsule":
        return None
    name = _python_api("PyCapsule_GetName", ctypes.c_char_p)(fun)
    address = _python_api("PyCapsule_GetPointer", ctypes.c_void_p, ctypes.c_char_p)(fun, name)
    user = _python_api("PyCapsule_GetContext", ctypes.c_void_p)(fun)
    return name.decode(errors="replace") if name else "unknown (no name)", address, user or 0


def _read_low_level_callable(fun: Any) -> _Found:
    if not is_instance(fun, "scipy", "LowLevelCallable"):
        return None
    # It is a tuple that starts with a capsule, whose context is the user data.
    return _read_capsule(tuple.__getitem__(fun, 0))


def _read_cfunc(fun: Any) -> _Found:
    return _read_ctypes(fun.ctypes) if is_instance(fun, "numba.core.ccallback", "CFunc") else None


def _c_name(kind: Any) -> str:
    if kind is None:
        return "void"
    if kind is ctypes.c_void_p:
        return "void *"
    if isinstance(getattr(kind, "_type_", None), type):
        return f"{_c_name(kind._type_)} *"
    if getattr(kind, "_dtype_", None) == "float64":  # numpy.ctypeslib.ndpointer
        return "double *"
    return str(getattr(kind, "__name__", kind)).removeprefix("c_")


def _read_ctypes(fun: Any) -> _Found:
    if not is_instance(fun, "ctypes", "_CFuncPtr"):
        return None
    arguments = "argtypes not set"
    if fun.argtypes is not None:
        arguments = ", ".join(map(_c_name, fun.argtypes))
    return f"{_c_name(fun.restype)} ({arguments})", ctypes.cast(fun, ctypes.c_void_p).value or 0, 0


def _read_cffi(fun: Any) -> _Found:
    backend = sys.modules.get("_cffi_backend")
    if backend is None:
        return None
    ffi = backend.FFI()
    # A module built in API mode exposes its functions as Python built-ins.
    if isinstance(getattr(fun, "__self__", None), backend.Lib):
        fun = ffi.addressof(fun.__self__, fun.__name__)
    if not isinstance(fun, ffi.CData) or ffi.typeof(fun).kind != "function":
        return None
    return ffi.typeof(fun).cname, int(ffi.cast("uintptr_t", fun)), 0
