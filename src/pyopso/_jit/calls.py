"""What a call does while a function is traced: whether it is followed, replaced or just made."""

from __future__ import annotations

import abc
import dataclasses
import enum
import functools
import importlib
import itertools
import logging
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from types import BuiltinFunctionType, FunctionType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

from pyopso._jit import lists
from pyopso._jit.flow import branch, condition_of, nothing, spread, throw
from pyopso._jit.frames import MOVING, constructed, moved, unboxed
from pyopso._jit.journal import Attribute, Contents, Hidden
from pyopso._jit.layouts import Either, Ragged
from pyopso._jit.libraries import DRAWS, is_ours, is_pure, is_random, is_users, module_of, name_of
from pyopso._jit.objects import TEXT, born, change_dict, deeply_resolved, look_up, users_method
from pyopso._jit.python_functions import BUILT_IN, TAKE_ITEMS
from pyopso._jit.recording import Recording
from pyopso._jit.shadows import resolved, writable
from pyopso._jit.source import FunctionNode, definition_of
from pyopso._jit.stand_in import FUNCTIONS, UNKNOWN, StandIn, stand_in_among
from pyopso._jit.traced import INT, Traced, lift, traced
from pyopso._jit.unread import on_every_path, routed_copy, unrouted
from pyopso._jit.watch import Watch
from pyopso.errors import TraceError

RANDOM = (
    "it uses random numbers that differ from call to call. Draw them beforehand, or from a "
    "generator that it seeds itself"
)
# For the modules of libraries, those that have stand-ins. Each has `stand_in(function)`.
_LIBRARIES = {
    "scipy.special": ["special_calls"],
    "scipy.stats": ["distributions", "statistics"],
    "scipy.interpolate": ["splines"],
    "scipy.optimize": ["roots"],
    "scipy.integrate": ["integrals"],
    "scipy.linalg": ["matrices"],
    "scipy.signal": ["filters"],
    "scipy.ndimage": ["filters"],
    "scipy.fft": ["filters"],
    "scipy.spatial": ["statistics", "rotations"],
    "sklearn.metrics": ["statistics"],
}
_LIST_CHANGES = frozenset("append extend insert pop remove clear sort reverse".split())  # noqa: SIM905
_DICT_CHANGES = frozenset("update setdefault pop popitem clear".split())  # noqa: SIM905
_ARRAY_CHANGES = frozenset(
    "fill sort put partition fill_diagonal copyto place putmask at shuffle".split()  # noqa: SIM905
)
# These only hold, pass on or combine what they are given.
_TRANSPARENT = frozenset(
    "builtins operator _operator itertools functools _functools collections _collections copy "  # noqa: SIM905
    "dataclasses types pyopso".split()
)
_TEXTS = (str, repr, format)


class Generated(list[Any]):
    """The items of a generator, which are made at once."""

    def __next__(self) -> Any:
        if not self:
            raise StopIteration
        return self.pop(0)


def is_silent(function: Any) -> bool:
    """Whether it only reports, and is left out."""
    logs = (
        isinstance(getattr(function, "__self__", None), logging.Logger)
        or module_of(function) == "logging"
    )
    levels = ("debug", "info", "warning", "error", "critical", "exception", "log")
    return (
        function is print
        or function is warnings.warn
        or (logs and getattr(function, "__name__", "") in levels)
    )


def _find(table: dict[Any, Any], function: Any) -> Any:
    return (
        table.get(function)
        if isinstance(function, BuiltinFunctionType | FunctionType | type | type(np.sum))
        else None
    )


class Calls(abc.ABC):
    def __init__(self, recording: Recording, fills: bool) -> None:
        """With `fills`, np.zeros and the like give traced arrays to code that cannot be read."""
        self.recording, self.journal = recording, recording.journal
        self.watch = Watch(recording.journal)
        self.has_unread_code = False
        self._fills = fills
        recording.call = self.call

    @abc.abstractmethod
    def follow(self, function: FunctionType, node: FunctionNode, args: Any, options: Any) -> Any:
        """Interprets a function."""

    def call(self, function: Any, /, *args: Any, **options: Any) -> Any:
        if self.has_unread_code:
            function, args = unrouted(function), tuple(map(unrouted, args))
            options = {name: unrouted(it) for name, it in options.items()}
        if getattr(function, "is_interpreted", False) is True:
            return function(*args, **options)
        if type(function) is Either:
            return spread(self.recording, lambda it: self.call(it, *args, **options), function)
        if isinstance(function, functools.partial):
            return self.call(function.func, *function.args, *args, **function.keywords | options)
        if isinstance(function, MethodType) and is_users(function.__func__):
            return self.call(function.__func__, function.__self__, *args, **options)
        if isinstance(function, FunctionType) and is_users(function):
            return self._call_users(function, args, options)
        if method := users_method(function, "__call__"):
            return self.call(method, function, *args, **options)
        if isinstance(function, type) and is_users(function) and function.__new__ is object.__new__:  # type: ignore[comparison-overlap]
            made = born(self.recording, object.__new__(function))
            if function.__init__ is not object.__init__:  # type: ignore[misc]
                self.call(function.__init__, made, *args, **options)  # type: ignore[misc]
            return made
        if is_silent(function):
            return None
        if (inner := _wrapped(function)) is not None:
            return self.call(inner, *args, **options)
        return self._call_library(function, args, options)

    def _call_users(self, function: FunctionType, args: Any, options: Any) -> Any:
        if (node := definition_of(function)) is not None:
            return self.follow(function, node, args, options)
        if (
            function.__name__ == "__init__"
            and dataclasses.is_dataclass(args[0])
            and function.__code__.co_filename.startswith("<")
        ):
            return self._set_fields(function, args[0], args[1:], options)
        self.has_unread_code = True
        self.watch.reach([function, *args, *options.values()], "self", whole=True)
        copy = routed_copy(self.recording, function, self._fills)
        args = [deeply_resolved(self.recording, it) for it in args]
        if self.recording.decide is not None:
            return born(self.recording, copy(*args, **options))
        return on_every_path(self.recording, lambda: born(self.recording, copy(*args, **options)))

    def _set_fields(self, init: FunctionType, made: Any, args: Any, options: Any) -> None:
        """A dataclass's `__init__` has no source, but its `__post_init__` must be followed."""
        later: list[Any] = []
        fields = SimpleNamespace(__post_init__=lambda *given: later.append(given))
        init(fields, *args, **options)
        del fields.__post_init__
        for name, value in vars(fields).items():
            if all(value is not it for it in (*args, *options.values())):
                born(self.recording, value)
            self.journal.assign(Attribute(made, name), value)
        for given in later:
            self.call(made.__post_init__, *given)

    def _call_library(self, function: Any, args: Any, options: Any) -> Any:
        recording = self.recording
        owner, name = getattr(function, "__self__", None), str(getattr(function, "__name__", ""))
        if type(owner) is list and name in _LIST_CHANGES:
            return lists.call_method(recording, owner, name, *args, **options)
        if isinstance(owner, dict) and name in _DICT_CHANGES:
            return change_dict(recording, owner, name, *args, **options)
        if function is len and id(args[0]) in self.journal.sinks:
            reason = self.journal.sinks[id(args[0])][1]
            return traced(recording, recording.unknown(reason), INT)
        if function is map:
            rows = zip(*(resolved(recording, it) for it in args[1:]), strict=False)
            return born(recording, Generated([self.call(args[0], *row) for row in rows]), 0)
        if function is dataclasses.replace:
            self.watch.reach_into(args[0])
            kept = {
                it.name: getattr(args[0], it.name) for it in dataclasses.fields(args[0]) if it.init
            }
            return self.call(type(args[0]), **kept | options)
        if function is filter:
            kept_items = born(recording, [])
            for item in resolved(recording, args[1]):
                holds = condition_of(recording, self.call(args[0] or bool, item))
                branch(
                    recording,
                    holds,
                    functools.partial(lists.append, recording, kept_items, item),
                    nothing,
                )
            return kept_items
        if function is itertools.accumulate and args[1:]:
            args = args[0], functools.partial(self.call, args[1])
        if function is functools.reduce:
            return functools.reduce(
                functools.partial(self.call, args[0]), resolved(recording, args[1]), *args[2:]
            )
        module = module_of(function)
        if args and (
            module.startswith("tqdm") or (module.startswith("numba") and callable(args[0]))
        ):
            return args[0]  # A progress bar or a decorator.
        if any(
            type(it) is Either or (type(it) is list and type(resolved(recording, it)) is Either)
            for it in args
        ):
            return spread(
                recording, lambda *cases: self._call_library(function, cases, options), *args
            )
        if function is len and not isinstance(now := resolved(recording, args[0]), StandIn):
            return len(now)
        if (
            function in (list, tuple)
            and args
            and type(now := resolved(recording, args[0])) is Ragged
        ):
            self.journal.put(Contents(made := born(recording, [])), now)
            return made
        args = [deeply_resolved(recording, it) for it in args]
        options = {key: deeply_resolved(recording, it) for key, it in options.items()}
        if (
            _find(BUILT_IN, function)
            and function in TAKE_ITEMS
            and len(args)
            and isinstance(args[0], Iterator | type({}.values()))
        ):
            args[0] = deeply_resolved(recording, list(args[0]))
        own = stand_in_among([args, options, owner if isinstance(owner, StandIn | list) else None])
        if own is None and "key" in options and function in (min, max, sorted):
            return BUILT_IN[function](
                recording, *([list(args[0])] if len(args) == 1 else args), **options
            )
        written = "out" if options.get("out") is not None else 0 if name in _ARRAY_CHANGES else None
        if written == "out":
            options["out"] = writable(recording, options["out"], own is not None)
        elif written == 0 and isinstance(owner, np.ndarray):
            function = getattr(owner := writable(recording, owner, own is not None), name)
        elif written == 0 and args:
            args[0] = writable(recording, args[0], own is not None)
        own = stand_in_among(
            [own, args[:1], options.get("out"), owner if isinstance(owner, StandIn) else None]
        )
        if stand_in := self._stand_in(function, args, own):
            args = [lists.as_array(recording, it) if type(it) is Ragged else it for it in args]
            return born(recording, stand_in(recording, *args, **options))
        if own is None and is_ours(function):
            return born(recording, function(*args, **options))
        if own is None:
            return self._call_plain(function, args, options)
        return born(recording, self._call_traced(function, own, args, options))

    def _stand_in(self, function: Any, args: Any, own: StandIn | None) -> Callable[..., Any] | None:
        owner = getattr(function, "__self__", None)
        module = ".".join(module_of(function if owner is None else owner).split(".")[:2])
        if isinstance(function, np.ufunc) and not hasattr(np, function.__name__):
            module = "scipy.special"
        # A function that is handed to a solver may have traced numbers in its closure.
        solves = module.endswith(("optimize", "integrate")) and args and callable(args[0])
        is_traced = own is not None or any(map(is_ours, args))
        names = _LIBRARIES.get(module, ()) if is_traced or solves else ()
        found = (importlib.import_module(f"pyopso._jit.{it}").stand_in(function) for it in names)
        return next(filter(None, found), None)

    def _call_plain(self, function: Any, args: Any, options: Any) -> Any:
        journal, owner = self.journal, getattr(function, "__self__", None)
        if self.recording.loop.depth and not is_pure(function):
            self.recording.refuse(
                f"{name_of(function)} cannot be called in a loop of open length or by a solver"
            )
        if is_random(function):
            self._draw(function, owner, [*args, *options.values()])
        elif isinstance(owner, set | deque):
            journal.will_change(Contents(owner))
        elif function is next and isinstance(args[0], Generated):
            journal.will_change(Contents(args[0]))
        elif function is next:
            self.watch.is_partial |= journal.birth(args[0]) < 0
            journal.will_change(Hidden(resolved(self.recording, args[0])))
        elif not is_pure(function):
            self.watch.is_partial = True
            journal.will_change(Hidden(self))
            for changed in (it for it in args if type(it) is list):
                journal.will_change(Contents(changed))
        passes_on = module_of(function) in ("builtins", "itertools")
        for given in (owner, *args, *options.values()):
            self.watch.reach_into(given, 0 if passes_on else 2)
        try:
            value = function(*args, **options)
            calls_back = any(map(callable, [*args, *options.values()]))
            return born(self.recording, unboxed(self.recording, value) if calls_back else value)
        except TraceError:
            raise
        except Exception as error:
            if any(map(callable, args)):
                raise
            throw(self.recording, error)

    def _draw(self, function: Any, owner: Any, arguments: list[Any]) -> None:
        """Random numbers are data if they come from a seed that the function itself gives."""
        is_method = owner is not None and not isinstance(owner, type(np))
        if not is_method or function.__name__ == "seed":
            if all(it is None for it in arguments):
                self.recording.refuse(RANDOM)
            if not is_method and function.__name__ == "seed":
                owner = np.random.normal.__self__  # type: ignore[attr-defined]
            self.journal.reborn(owner)
        elif self.journal.birth(resolved(self.recording, owner)) < 0:
            self.recording.refuse(RANDOM)
        else:
            self.journal.will_change(Hidden(owner))

    def _call_traced(self, function: Any, own: StandIn, args: list[Any], options: Any) -> Any:
        recording = self.recording
        owner, name = getattr(function, "__self__", None), str(getattr(function, "__name__", ""))
        if stand_in := _find(BUILT_IN, function):
            return stand_in(recording, *args, **options)
        if function in _TEXTS or type(owner) is str:
            return TEXT
        if isinstance(owner, dict) and name == "get" and isinstance(args[0], StandIn):
            return look_up(recording, owner, args[0], *args[1:] or [None])
        if type(owner) is list and name == "index":
            hits: Any = lift(recording, [recording.call(bool, args[0] == it) for it in owner])
            recording.fail_if(recording.negation(np.any(hits).id), ValueError("not in the list"))  # type: ignore[attr-defined]
            return np.argmax(hits).in_python()  # type: ignore[attr-defined]
        if type(owner) is list and name == "count":
            return sum(recording.call(bool, args[0] == it) for it in owner)
        if function is next and type(args[0]) is Ragged:
            found = condition_of(recording, args[0])
            rest = (lambda: args[1]) if args[1:] else lambda: throw(recording, StopIteration())
            return branch(recording, found, lambda: lists.item_at(recording, args[0], 0), rest)
        package = module_of(function).partition(".")[0]
        if package in _TRANSPARENT or (
            isinstance(function, type) and issubclass(function, tuple | BaseException)
        ):
            if isinstance(owner, set | deque):
                self.journal.will_change(Contents(owner))
            if package == "copy":
                self.watch.reach_into(args[0])
            return function(*args, **options)
        args = [lists.as_array(recording, it) if type(it) is Ragged else it for it in args]
        if isinstance(owner, np.ndarray):
            return getattr(lift(recording, owner), name)(*args, **options)
        if isinstance(function, np.ufunc) or isinstance(owner, np.ufunc):
            args = [lift(recording, it) if stand_in_among(it) is not None else it for it in args]
            return function(*args, **options)
        if _find(FUNCTIONS, function):
            joins = name.endswith(("stack", "concatenate", "select", "block", "multi_dot"))
            if (
                args
                and not joins
                and isinstance(args[0], list | tuple)
                and stand_in_among(args[0]) is not None
            ):
                args[0] = lift(recording, args[0])
            first = stand_in_among([args, options])
            assert first is not None
            return first.leader([args, tuple(options.values())]).function(
                function, *args, **options
            )
        if package == "pandas" and isinstance(function, type):
            return constructed(recording, function, *args, **options)
        if package == "pandas" and name in MOVING:
            return moved(recording, function, *args, **options)
        if package == "pandas" and hasattr(owner, "index"):
            return getattr(lift(recording, owner), name)(*args, **options)
        if isinstance(function, np.vectorize) or type(function).__name__ == "DUFunc":
            return self._call_each(
                getattr(function, "pyfunc", None) or function._dispatcher.py_func, args
            )
        if isinstance(function, np.poly1d):
            return np.polyval(function.coeffs, *args)
        if isinstance(function, enum.EnumMeta):
            return look_up(recording, function._value2member_map_, *args)
        if is_random(function) and name in DRAWS:
            return DRAWS[name](functools.partial(self.call, function), *args, **options)
        return self._call_unknown(function, args, options)

    def _call_each(self, function: Any, args: list[Any]) -> Any:
        arrays = np.broadcast_arrays(*(lift(self.recording, it) for it in args))
        rows = zip(*(it.flatten() for it in arrays), strict=True)
        values = lift(self.recording, [self.call(function, *row) for row in rows])
        return values.reshape(arrays[0].shape)

    def _call_unknown(self, function: Any, args: list[Any], options: Any) -> Any:
        """Follows a library's own Python, or gives it numbers that turn out to be data."""
        recording = self.recording
        given = [it.known() if isinstance(it, Traced) else it for it in args]
        if stand_in_among([given, options]) is None and all(
            a is not None or b is None for a, b in zip(given, args, strict=True)
        ):
            return self._call_plain(function, given, options)
        inner, first = getattr(function, "__wrapped__", function), []
        if not isinstance(inner, FunctionType | MethodType | type):
            inner = getattr(inner, "__call__", None)  # noqa: B004
        if isinstance(inner, MethodType):
            inner, first = inner.__func__, [inner.__self__]  # type: ignore[attr-defined]
        line = recording.line
        if (
            isinstance(inner, FunctionType)
            and (node := definition_of(inner)) is not None
            and module_of(inner).startswith("numpy")
        ):
            try:
                return self.follow(inner, node, [*first, *args], options)
            except TraceError:
                recording.refusal = None
        recording.line = line
        recording.refuse(f"{name_of(function)} cannot be compiled. {UNKNOWN}")


def _wrapped(function: Any) -> Any:
    """The Python function inside one of numba, of pyopso.jit or of a cache."""
    kind = type(function).__name__
    if kind == "CPUDispatcher":
        return function.py_func
    return function.__wrapped__ if kind in ("Jit", "_lru_cache_wrapper") else None
