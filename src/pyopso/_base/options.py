"""The table of options, and readers of the plain kinds of value."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from pyopso import _core
from pyopso._base.numbers import shown
from pyopso.errors import InvalidTypeError, InvalidValueError

#: The form of each option that the core acts on. src/cpp/core/config/option_table.inc has its row.
FORMS = {name: form for name, (form, _) in _core.options().items()}
#: The role of every keyword. Those that Python alone acts on have their rows here. Besides the
#: core's roles there is "objects", for what a checkpoint cannot hold and a pickle does.
ROLES = {name: role for name, (_, role) in _core.options().items()} | {
    "dim": "search",
    "rng": "search",
    "known": "search",
    "args": "objects",
    "vectorized": "objects",
    "jac": "objects",
    "data": "objects",
    "sigma": "objects",
    "absolute_sigma": "objects",
    "nan_policy": "objects",
    "constraints": "objects",
    "output_bounds": "objects",
    "parallel_constraints": "placement",
    "callback": "objects",
    "keep_evaluations": "objects",
    "timeout": "placement",
    "comm": "placement",
    "progress": "files",
    "log": "files",
    "log_points": "files",
}

# What other libraries call our options.
_ALIASES = {
    "popsize": "particles",
    "n_particles": "particles",
    "swarmsize": "particles",
    "iters": "maxiter",
    "dimensions": "dim",
    "function": "fun",
    "variables": "bounds",
    "w": "inertia",
    "c1": "cognitive",
    "c2": "social",
    "tol": "patience",
    "n_processes": "workers",
    "n_jobs": "workers",
    "random_state": "seed",
    "disp": "progress",
    "verbose": "progress",
}


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message that names the known word that was probably meant, or nothing."""
    import difflib

    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(_ALIASES.get(word, word).lower(), names, n=1, cutoff=0.65)
    return f" (did you mean {names[close[0]]!r}?)" if close else ""


def flag(name: str, value: object) -> bool:
    if value is None or type(value) is bool:
        return bool(value)
    if isinstance(value, np.bool_ | int) and value in (0, 1):
        return bool(value)
    raise InvalidTypeError(f"{name} must be True or False; got {shown(value)}", option=name)


def seconds(name: str, value: Any) -> float | None:
    """A time limit, or None if there is none."""
    if value is None:
        return None
    expected = f"{name} must be a positive number of seconds; got {shown(value)}"
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InvalidTypeError(expected, option=name)
    if not value > 0:
        raise InvalidValueError(expected, option=name)
    return float(value)


def arguments(args: Any) -> tuple[Any, ...]:
    """A function's extra arguments. A single one need not be in a tuple."""
    if args is None:
        return ()
    return tuple(args) if isinstance(args, tuple | list) else (args,)


def path_bytes(name: str, value: Any) -> bytes:
    """A path that still means the same file if the objective changes directory."""
    if not isinstance(value, str | bytes | os.PathLike):
        raise InvalidTypeError(f"{name} must be a path; got {shown(value)}", option=name)
    path = os.fsencode(value)
    if not path or b"\0" in path:
        raise InvalidValueError(f"{name} must be a path; got {shown(value)}", option=name)
    return os.path.join(os.getcwdb(), path)


def path_of(name: str, value: Any) -> str:
    return os.fsdecode(path_bytes(name, value))


def options_of(engine: _core.Engine) -> dict[str, Any]:
    """The options that the core holds, with pairs and points as flat lists."""
    import json

    return dict(json.loads(engine.options().decode(errors="replace")))
