"""Gives each worker random draws of its own, where copies of one generator would repeat them."""

from __future__ import annotations

import copy
import pickle
import random
import sys
import sysconfig
from collections.abc import Iterable
from typing import Any

import numpy as np

GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_INSTALLED = (sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib"))


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    return generator.getstate() if isinstance(generator, random.Random) else generator.get_state()


class _StandIn:
    """A generator that is only ever copied is a fixed seed, as in a scikit-learn estimator.

    So until something draws from the stand-in, its copies are those of the original.
    """

    original: Any = None
    start = b""

    def __deepcopy__(self, memo: object = None) -> Any:
        untouched = pickle.dumps(_state(self)) == self.start
        return copy.deepcopy(self.original) if untouched else pickle.loads(pickle.dumps(self))


class _Generator(_StandIn, np.random.Generator):
    pass


class _RandomState(_StandIn, np.random.RandomState):
    pass


class _Random(_StandIn, random.Random):
    pass


def independent(original: Any) -> Any:
    own: Any
    if isinstance(original, np.random.Generator):
        own = _Generator(type(original.bit_generator)())
    else:
        own = _Random() if isinstance(original, random.Random) else _RandomState()
    own.original, own.start = original, pickle.dumps(_state(own))
    return own


def separate_modules(names: Iterable[str]) -> None:
    """For the generators that the user's own modules have seeded on import, or before a fork."""
    np.random.seed()  # noqa: NPY002
    random.seed()
    stand_ins: dict[int, Any] = {}
    for name in list(names):
        module = sys.modules.get(name)
        members = vars(module) if type(module) is type(sys) else {}  # A lazy one would load.
        path = members.get("__file__") or ""
        if name != "__main__" and (not path or path.startswith(_INSTALLED) or "-packages" in path):
            continue
        for key, value in list(members.items()):
            if type(value) in GENERATORS:
                members[key] = stand_ins.setdefault(id(value), independent(value))
