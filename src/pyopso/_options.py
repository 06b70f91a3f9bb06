"""Hands Python values to the core, which holds each option's default and range."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import numpy as np

from pyopso._mpi import before_run
from pyopso._numbers import reals, shown

if TYPE_CHECKING:
    from pyopso._core import Engine
    from pyopso._space import Space

_FLAGS = frozenset({"maximize", "polish", "resume"})
_SEEDS = 2**63

# What other libraries call our options.
_ALIASES = {
    "popsize": "particles",
    "n_particles": "particles",
    "swarmsize": "particles",
    "iters": "maxiter",
    "dimensions": "dim",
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

P = ParamSpec("P")
T = TypeVar("T")


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message that names the known word that was probably meant, or nothing."""
    import difflib

    known = list(known)
    close = difflib.get_close_matches(_ALIASES.get(word, word).lower(), known, n=1, cutoff=0.65)
    return f" (did you mean {close[0]!r}?)" if close else ""


def refuse_unknown(names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name == "maximize" and name not in known:
            raise TypeError("there is no option 'maximize' here; call pyopso.maximize")
        if name not in known:
            raise TypeError(f"there is no option {name!r}{suggestion(name, known)}")


def keywords_of(function: Callable[..., object]) -> frozenset[str]:
    code = getattr(function, "__wrapped__", function).__code__
    return frozenset(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]) - {"self"}


def suggesting(function: Callable[P, T]) -> Callable[P, T]:
    """Makes a function's error for a misspelt keyword suggest the right one."""
    known = keywords_of(function)

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        if not known.issuperset(kwargs):
            with before_run(kwargs.get("comm")):
                refuse_unknown(kwargs, known)
        return function(*args, **kwargs)

    return checked


def flag(name: str, value: object) -> bool:
    if isinstance(value, bool | np.bool_ | int | None) and value in (None, 0, 1):
        return bool(value)
    raise TypeError(f"{name} must be True or False; got {shown(value)}")


def arguments(args: Any) -> tuple[Any, ...]:
    """A function's extra arguments. A single one need not be in a tuple."""
    if args is None:
        return ()
    return tuple(args) if isinstance(args, tuple | list) else (args,)


def path_bytes(name: str, value: Any) -> bytes:
    """A path that still means the same file if the objective changes directory."""
    if not isinstance(value, str | bytes | os.PathLike):
        raise TypeError(f"{name} must be a path; got {shown(value)}")
    path = os.fsencode(value)
    if not path or b"\0" in path:
        raise ValueError(f"{name} must be a path; got {shown(value)}")
    return os.path.join(os.getcwdb(), path)


def _seed(value: Any) -> int:
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        if value < 0:
            raise ValueError(f"seed must be 0 or more; got {value}")
        if value < _SEEDS:
            return int(value)
        value = np.random.default_rng(value)
    if not isinstance(value, np.random.Generator):
        raise TypeError(f"seed must be an int or a numpy.random.Generator; got {shown(value)}")
    return int(value.integers(2**53))


def _set_lists(engine: Engine, name: str, value: Any) -> None:
    expected = f"{name} must be lists of whole numbers"
    if isinstance(value, Mapping) and set(value) == set(range(len(value))):
        value = [value[i] for i in range(len(value))]
    try:
        lists = [sorted(items) if isinstance(items, set) else list(items) for items in value]
        members = np.array([item for items in lists for item in items])
    except (TypeError, ValueError):
        raise TypeError(f"{expected}; got {shown(value)}") from None
    if members.ndim != 1 or (members.size and members.dtype.kind not in "iu"):
        raise TypeError(f"{expected}; got {shown(value)}")
    engine.set_lists(name, members, np.cumsum([0, *map(len, lists)]))


def _set(engine: Engine, name: str, value: Any) -> None:
    if name in _FLAGS:
        engine.set_int(name, flag(name, value))
    elif isinstance(value, str):
        engine.set_text(name, value.encode(errors="replace").replace(b"\0", b"?"))
    elif isinstance(value, bool | np.bool_) and name != "integrality":
        raise TypeError(f"{name} cannot be {value}")
    elif isinstance(value, int | np.integer) and abs(int(value)) < _SEEDS:
        engine.set_int(name, int(value))
    elif name in ("topology", "groups") and isinstance(value, Iterable):
        _set_lists(engine, name, value)
    else:
        engine.set_reals(name, reals(value, f"{name} has the wrong type"))


def options_of(engine: Engine) -> dict[str, Any]:
    """The options that the core holds, with pairs and points as flat lists."""
    import json

    return dict(json.loads(engine.options().decode(errors="replace")))


def configure(engine: Engine, space: Space, options: Mapping[str, Any]) -> None:
    """Sets the core's options from keywords, of which those that are None were not given."""
    given = {name: value for name, value in options.items() if value is not None}
    if "rng" in given:
        if "seed" in given:
            raise TypeError("seed and rng are one option; give only one of them")
        given["seed"] = given.pop("rng")
    if space.named and "integrality" in given:
        raise ValueError("integrality does not apply to named bounds; use Integer there")
    for name, value in (given | space.options()).items():
        if name == "checkpoint":
            engine.set_text(name, path_bytes(name, value))
        elif name == "seed":
            engine.set_int(name, _seed(value))
        elif name == "x0":
            engine.set_reals(name, space.rows(value))
        elif name in ("init_bounds", "init_velocity"):
            engine.set_reals(name, space.pairs(value, name))
        else:
            _set(engine, name, value)
