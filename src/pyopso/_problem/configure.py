"""Hands the keywords to the core, which holds each option's default and range."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pyopso._base.numbers import reals, shown
from pyopso._base.options import FORMS, flag, path_bytes
from pyopso._core import Engine
from pyopso._problem.derivatives import jac_of
from pyopso._problem.descriptions import constants_of
from pyopso._problem.space import Space
from pyopso._problem.variables import Arrangement, Choice, Integer, Interval, Permutation, Subset
from pyopso.errors import Error, InvalidTypeError, InvalidValueError

_SEEDS = 2**63


def name_variable(error: Error, space: Space) -> bool:
    """Gives an error its variable's name in place of the core's number, if there is one."""
    if not (isinstance(error.variable, int) and space.named):
        return False
    error.variable = space.labels()[error.variable]
    return True


def new_engine(space: Space) -> Engine:
    try:
        return Engine(space.lower, space.upper)
    except Error as error:  # An engine learns the names only once it exists.
        number = error.variable
        if name_variable(error, space):
            error.args = (f"{error}; variable {number} is {error.variable!r}",)
        raise


def _fingerprints(space: Space) -> dict[str, Any]:
    """For each coordinate, what must stay the same for a checkpoint to fit."""
    prints = space.kinds() or {}
    names = list(prints)
    for _, kind, span in space.parts:
        on_grid = isinstance(kind, Interval) and kind._discrete and not kind._direct
        if on_grid or isinstance(kind, Arrangement):
            prints[names[span.start]] = repr(kind)
    if constants := constants_of(space.description()):
        prints[names[0]] = {"kind": prints[names[0]], "constants": constants}
    return prints


def declare(engine: Engine, space: Space) -> None:
    """Tells an engine what its bounds do not say of the variables."""
    if not space.parts:
        return
    import json

    for index, (name, kind) in enumerate(_fingerprints(space).items()):
        text = name.replace("\0", "?").encode(errors="replace")
        engine.name_variable(index, text, json.dumps(kind).encode())
    flags = {
        "integrality": space.integral,
        "unordered": space.each(lambda kind: isinstance(kind, Choice) and kind._unordered),
        "log_integers": space.each(lambda kind: isinstance(kind, Integer) and kind.log),
    }
    for option, chosen in flags.items():
        if chosen.any():
            engine.set_reals(option, chosen)
    for option, sort in (("permutations", Permutation), ("subsets", Subset)):
        spans = [span for _, kind, span in space.parts if isinstance(kind, sort)]
        if spans:
            _set_lists(engine, option, [range(span.start, span.stop) for span in spans])


def _seed(value: Any) -> int:
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        if value < 0:
            raise InvalidValueError(f"seed must be 0 or more; got {value}", option="seed")
        if value < _SEEDS:
            return int(value)
        value = np.random.default_rng(value)
    if isinstance(value, np.random.SeedSequence | np.random.BitGenerator):
        value = np.random.default_rng(value)
    if isinstance(value, np.random.RandomState):
        return int(value.randint(2**53, dtype=np.int64))
    if not isinstance(value, np.random.Generator):
        raise InvalidTypeError(
            f"seed must be an int or a numpy.random.Generator; got {shown(value)}", option="seed"
        )
    return int(value.integers(2**53))


def _set_lists(engine: Engine, name: str, value: Any) -> None:
    expected = f"{name} must be lists of whole numbers"
    if isinstance(value, Mapping) and set(value) == set(range(len(value))):
        value = [value[i] for i in range(len(value))]
    try:
        lists = [sorted(items) if isinstance(items, set) else list(items) for items in value]
        members = np.array([item for items in lists for item in items])
    except (TypeError, ValueError):
        raise InvalidTypeError(f"{expected}; got {shown(value)}") from None
    if members.ndim != 1 or (members.size and members.dtype.kind not in "iu"):
        raise InvalidTypeError(f"{expected}; got {shown(value)}")
    engine.set_lists(name, members, np.cumsum([0, *map(len, lists)]))


def _set(engine: Engine, space: Space, name: str, value: Any) -> None:
    form = FORMS[name]
    if type(value) is int and form in ("numbers", "seed") and 0 <= value < _SEEDS:
        engine.set_int(name, value)
    elif form == "path":
        engine.set_text(name, path_bytes(name, value))
    elif form == "seed":
        engine.set_int(name, _seed(value))
    elif form in ("points", "pairs"):
        from pyopso._problem.starts import pairs_of, rows_of

        numbers = rows_of(space, value) if form == "points" else pairs_of(space, value, name)
        engine.set_reals(name, numbers)
    elif form == "flag" and not (name == "resume" and isinstance(value, str)):
        engine.set_int(name, flag(name, value))
    elif isinstance(value, str):
        engine.set_text(name, value.encode(errors="replace").replace(b"\0", b"?"))
    elif isinstance(value, bool | np.bool_) and form != "flags":
        raise InvalidTypeError(f"{name} cannot be {value}", option=name)
    elif isinstance(value, int | np.integer) and abs(int(value)) < _SEEDS:
        engine.set_int(name, int(value))
    elif form == "lists" and isinstance(value, Iterable):
        _set_lists(engine, name, value)
    else:
        engine.set_reals(name, reals(value, f"{name} has the wrong type"))


def configure(engine: Engine, space: Space, options: Mapping[str, Any]) -> None:
    """Sets the core's options from keywords, of which those that are None were not given."""
    given = {name: value for name, value in options.items() if value is not None}
    if "rng" in given:
        if "seed" in given:
            raise InvalidTypeError(
                "seed and rng are one option; give only one of them", option="seed"
            )
        given["seed"] = given.pop("rng")
    for name in ("resume", "asynchronous", "noise"):
        if given.get(name) is False:  # The signature's default, which is no request.
            del given[name]
    if jac_of(given.pop("jac", None)) is not None:
        given["jac"] = True
    if "objectives" in given:
        from pyopso._problem.objectives import as_text

        given["objectives"] = as_text(given["objectives"])
    if not space.plain and "integrality" in given:
        form = "named bounds" if space.named else "a list of kinds"
        raise InvalidValueError(
            f"integrality does not apply to {form}; use Integer there", option="integrality"
        )
    declare(engine, space)
    for name, value in given.items():
        try:
            if name in FORMS:
                _set(engine, space, name, value)
        except Error as error:
            error.option = error.option or name
            raise
    if "integrality" in given and np.size(given["integrality"]) in (1, space.dim):
        space.integral = np.ravel(given["integrality"]) != 0
