"""Checks the keywords of a call against the signature of its function."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterable
from typing import ParamSpec, TypeVar

from pyopso._base.options import suggestion
from pyopso._mpi.ranks import before_run
from pyopso.errors import InvalidTypeError

P = ParamSpec("P")
T = TypeVar("T")


def refuse_unknown(names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name == "maximize" and name not in known:
            raise InvalidTypeError("there is no option 'maximize' here; call pyopso.maximize")
        if name == "objectives" and name not in known:
            raise InvalidTypeError(
                "there is no option 'objectives' here; call pyopso.pareto", option=name
            )
        if name not in known:
            raise InvalidTypeError(
                f"there is no option {name!r}{suggestion(name, known)}", option=name
            )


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
