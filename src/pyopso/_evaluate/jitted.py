"""Gives a numba `@njit` function and its `args` the signature of a C objective."""

from __future__ import annotations

import zlib
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from pyopso._evaluate.compiled import Compiled, numba_threads
from pyopso.errors import InvalidTypeError, InvalidValueError


class _Entry(NamedTuple):
    cfunc: Any
    #: The threading layer, if it has parallel loops of its own.
    layer: str | None
    #: Whether its calls depend on each other: it writes to its args, or draws random numbers.
    has_state: bool


def jitted(fun: Any, args: tuple[Any, ...], threads: int | None) -> Compiled | None:
    """Return a C entry to `fun(x, *args)`, or None if it has to be called through Python."""
    if fun.targetoptions.get("forceobj") or not all(map(_is_plain, args)):
        return None
    kinds = tuple(map(numba.typeof, args))
    # Kept on the function, so that they are freed with it.
    entries = vars(fun).setdefault("_pyopso_entries", {})
    if kinds not in entries:
        entries[kinds] = _compile_entry(fun, kinds)
    entry = entries[kinds]
    # The workqueue aborts the process when two threads enter it, and Python calls on only one.
    if entry is None or entry.layer == "workqueue":
        return None
    if entry.has_state and threads not in (None, 1):
        return None
    # The user pointer leads to each argument's data and shape, so new values need no new code.
    arrays = [
        arg if isinstance(arg, np.ndarray) else np.array(arg, kind.name)
        for arg, kind in zip(args, kinds, strict=True)
    ]
    parts = [part for array in arrays for part in (array, np.array(array.shape, np.intp))]
    table = np.array([part.ctypes.data for part in parts], np.uintp)
    compiled = Compiled(entry.cfunc.address, table.ctypes.data, (fun, parts, table))
    if entry.has_state or threads == 1:
        return compiled
    # numba lets a few ways to write pass, such as `flat` and the third argument of `np.dot`.
    writable = [array for array in arrays if array.flags.writeable and array.ndim]
    before = _digests(writable)

    def confirm() -> None:
        if _digests(writable) != before:
            entries[kinds] = entry._replace(has_state=True)
            raise InvalidValueError(
                "fun has written to its args on several threads at once, so its values cannot be "
                "trusted. Give threads=1, or make the work array inside fun",
                option="args",
            )

    return compiled._replace(reentrant=entry.layer is None, confirm=confirm)


def _digests(arrays: list[Any]) -> list[int]:
    return [zlib.crc32(array.ravel("K").view(np.uint8)) for array in arrays]


def _is_plain(arg: Any) -> bool:
    if type(arg) in (np.ndarray, np.memmap):
        flags = arg.flags
        numeric = arg.dtype.kind in "biufc" and arg.dtype.isnative
        return bool(numeric and arg.ndim and flags.forc and flags.aligned)
    return isinstance(arg, int | float | complex | np.number | np.bool_)


@numba.extending.intrinsic  # type: ignore[untyped-decorator]
def _frozen(_typing: Any, array: Any) -> Any:
    """The same array, as one that cannot be written."""
    return array.copy(readonly=True)(array), lambda _context, _builder, _signature, given: given[0]


def _read_only(kinds: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(one.copy(readonly=True) if isinstance(one, types.Array) else one for one in kinds)


def _only_reading(fun: Any, kinds: tuple[Any, ...]) -> Any:
    """`fun`, or a copy without its fixed signatures, if that compiles with read-only arrays."""
    if (frozen := _read_only(kinds)) == kinds:
        return fun
    flags = {name: one for name, one in fun.targetoptions.items() if name != "nopython"}
    for one in (fun, numba.njit(fun.py_func, locals=fun.locals, **flags)):
        try:
            wanted = types.float64[::1], *frozen
            if one.typingctx.resolve_function_type(numba.typeof(one), wanted, {}) is not None:
                return one
        except (numba.NumbaError, TypeError, NotImplementedError):
            return None
    return None


def _compile_entry(fun: Any, kinds: tuple[Any, ...]) -> _Entry | None:
    """None if `fun` returns no plain number."""
    point, reading = types.float64[::1], _only_reading(fun, kinds)
    if reading is fun:
        kinds = _read_only(kinds)
    try:
        call = fun.typingctx.resolve_function_type(numba.typeof(fun), (point, *kinds), {})
        if call is None:
            raise TypeError(f"it was compiled only for {fun.signatures}")
    except (numba.NumbaError, TypeError) as error:
        raise InvalidTypeError(
            f"fun is a numba function that cannot be called with a 1-D float64 array and "
            f"{len(kinds)} args: {error}",
            option="fun",
        ) from error
    if not isinstance(call.return_type, types.Float | types.Integer):
        return None

    # numba needs the number of arguments and of axes spelt out in the source.
    scope = {"fun": fun, "C": numba.carray, "F": numba.farray, "intp": np.intp, "frozen": _frozen}
    arguments = ["C(x, n)"]
    for i, kind in enumerate(kinds):
        scope[f"dtype{i}"] = np.dtype(getattr(kind, "dtype", kind).name).type
        data, sizes = f"user[{2 * i}]", f"user[{2 * i + 1}]"
        if isinstance(kind, types.Array):
            shape = "".join(f"C({sizes}, {kind.ndim}, intp)[{j}], " for j in range(kind.ndim))
            array = f"{kind.layout}({data}, ({shape}), dtype{i})"
            arguments.append(array if kind.mutable else f"frozen({array})")
        else:
            arguments.append(f"C({data}, 1, dtype{i})[0]")
    entry = eval(f"lambda x, n, user: fun({', '.join(arguments)})", scope)
    doubles, pointers = types.CPointer(types.float64), types.CPointer(types.voidptr)
    compiled = numba.cfunc(types.float64(doubles, types.intp, pointers))(entry)
    draws = "_random_state" in compiled.inspect_llvm()
    return _Entry(compiled, numba_threads(compiled), reading is None or draws)
