"""Gives the public functions their keywords, and checks a call against them."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeVar, cast

from pyopso._base.options import suggestion
from pyopso.errors import InvalidTypeError

F = TypeVar("F", bound=Callable[..., Any])

# A signature shows these defaults. That of any other keyword is None.
_DEFAULTS: dict[str, object] = {"args": ()} | dict.fromkeys(
    ("vectorized", "noise", "asynchronous", "progress", "resume"), False
)
_ELSEWHERE = {"maximize": "call pyopso.maximize", "objectives": "call pyopso.pareto"}


def refuse_unknown(
    names: Iterable[str], known: Collection[str], advice: Mapping[str, str] = _ELSEWHERE
) -> None:
    for name in names:
        if name not in known:
            hint = f" here; {advice[name]}" if name in advice else suggestion(name, known)
            raise InvalidTypeError(f"there is no option {name!r}{hint}", option=name)


def keywords_of(function: Callable[..., object]) -> frozenset[str]:
    return frozenset(inspect.signature(function).parameters) - {"self"}


def _spelt_out(function: Callable[..., object], options: type) -> inspect.Signature:
    own = inspect.signature(function)
    keyword = functools.partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
    more = [
        keyword(name, default=_DEFAULTS.get(name), annotation=kind.__forward_arg__)
        for name, kind in options.__annotations__.items()
    ]
    return own.replace(parameters=[*list(own.parameters.values())[:-1], *more])


def takes(options: type, also: Collection[str] = (), **advice: str) -> Callable[[F], F]:
    """For a function that makes a run, and ends in `**options: Unpack[options]`.

    Its signature then shows each keyword, and it refuses all others but those that it takes `also`.
    """

    def decorate(function: F) -> F:
        signature = _spelt_out(function, options)
        known = frozenset(signature.parameters).union(also) - {"self"}

        def checked(*args: Any, **kwargs: Any) -> Any:
            if not known.issuperset(kwargs):
                refuse_unknown(kwargs, known, _ELSEWHERE | advice)
            return function(*args, **kwargs)

        @functools.wraps(function)
        def public(*args: Any, **kwargs: Any) -> Any:
            if kwargs.get("comm") is None:
                return checked(*args, **kwargs)
            from pyopso._mpi.ranks import before_run

            with before_run(kwargs["comm"]):
                return checked(*args, **kwargs)

        public.__signature__ = signature  # type: ignore[attr-defined]
        return cast("F", public)

    return decorate
