"""Gives a numba `@njit` function and its `args` the signature of a C objective."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyopso._base.optional import is_instance
from pyopso._evaluate.compiled import Compiled, numba_threads
from pyopso.errors import InvalidTypeError


def jitted(fun: Any, args: tuple[Any, ...]) -> Compiled | None:
    """Return a C entry to `fun(x, *args)`, or None if it has to be called through Python."""
    if not is_instance(fun, "numba.core.registry", "CPUDispatcher"):
        return None
    if fun.targetoptions.get("forceobj") or not all(map(_is_plain, args)):
        return None
    import numba

    kinds = tuple(map(numba.typeof, args))
    # Kept on the function, so that they are freed with it.
    entries = vars(fun).setdefault("_pyopso_entries", {})
    if kinds not in entries:
        entries[kinds] = _compile_entry(fun, kinds)
    if entries[kinds] is None:
        return None
    entry, layer = entries[kinds]
    # That pool aborts the process when two threads enter it, and Python calls on only one.
    if layer == "workqueue":
        return None
    # The user pointer leads to each argument's data and shape, so new values need no new code.
    arrays = [
        arg if isinstance(arg, np.ndarray) else np.array(arg, kind.name)
        for arg, kind in zip(args, kinds, strict=True)
    ]
    parts = [part for array in arrays for part in (array, np.array(array.shape, np.intp))]
    table = np.array([part.ctypes.data for part in parts], np.uintp)
    return Compiled(entry.address, table.ctypes.data, (fun, parts, table), layer is None)


def _is_plain(arg: Any) -> bool:
    if type(arg) in (np.ndarray, np.memmap):
        flags = arg.flags
        numeric = arg.dtype.kind in "biufc" and arg.dtype.isnative
        return bool(numeric and arg.ndim and flags.forc and flags.aligned)
    return isinstance(arg, int | float | complex | np.number | np.bool_)


def _compile_entry(fun: Any, kinds: tuple[Any, ...]) -> tuple[Any, str | None] | None:
    """A cfunc and the threading layer that it uses, unless `fun` returns no plain number."""
    import numba
    from numba import types

    point = types.float64[::1]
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
    scope = {"fun": fun, "C": numba.carray, "F": numba.farray, "intp": np.intp}
    arguments = ["C(x, n)"]
    for i, kind in enumerate(kinds):
        scope[f"dtype{i}"] = np.dtype(getattr(kind, "dtype", kind).name).type
        data, sizes = f"user[{2 * i}]", f"user[{2 * i + 1}]"
        if isinstance(kind, types.Array):
            shape = "".join(f"C({sizes}, {kind.ndim}, intp)[{j}], " for j in range(kind.ndim))
            arguments.append(f"{kind.layout}({data}, ({shape}), dtype{i})")
        else:
            arguments.append(f"C({data}, 1, dtype{i})[0]")
    entry = eval(f"lambda x, n, user: fun({', '.join(arguments)})", scope)
    doubles, pointers = types.CPointer(types.float64), types.CPointer(types.voidptr)
    compiled = numba.cfunc(types.float64(doubles, types.intp, pointers))(entry)
    return compiled, numba_threads(compiled)
