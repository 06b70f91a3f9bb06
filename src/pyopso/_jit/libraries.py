"""Tells the user's code from that of libraries, and says which of their functions are pure."""

from __future__ import annotations

import functools
import sys
import sysconfig
from collections.abc import Callable
from types import BuiltinFunctionType, ModuleType
from typing import Any

import numpy as np

# Other packages are followed as the user's own code is.
_PACKAGES = frozenset(
    "pyopso numpy scipy pandas numba sklearn matplotlib torch jax jaxlib tensorflow sympy mpmath "  # noqa: SIM905
    "xarray polars pint h5py tqdm cloudpickle".split()
)
_PURE = frozenset(
    "builtins math cmath numpy scipy pandas operator _operator itertools functools _functools "  # noqa: SIM905
    "collections _collections copy statistics fractions decimal dataclasses typing types re "
    "contextlib enum bisect _bisect warnings _warnings".split()
)
_IMPURE = frozenset(
    "open input exec eval globals locals id next __next__ send load loadtxt genfromtxt fromfile "  # noqa: SIM905
    "memmap save savez savetxt tofile loadmat rvs sample to_csv "
    "insort insort_left insort_right".split()
)
_STANDARD = sysconfig.get_paths()["stdlib"]


@functools.lru_cache(maxsize=1024)
def is_users_module(name: str | None) -> bool:
    package = (name or "").partition(".")[0]
    if package in sys.stdlib_module_names:  # A script may be called profile.py.
        path = getattr(sys.modules.get(package), "__file__", None) or _STANDARD
        return not path.startswith((_STANDARD, sys.base_prefix))
    # curve_fit wraps the user's model.
    return package not in _PACKAGES or name == "pyopso._problem.curve"


def module_of(thing: Any) -> str:
    """That of a function, a class or an object. For a built-in method it is its object's."""
    if isinstance(thing, ModuleType):
        return thing.__name__
    owner = getattr(thing, "__self__", None)
    if isinstance(thing, BuiltinFunctionType) and owner is not None:
        return module_of(owner)
    if isinstance(thing, np.ufunc):
        return "numpy"
    name = getattr(thing, "__module__", None)
    return (
        name
        if isinstance(name, str)
        else "__main__"
        if hasattr(thing, "__code__")
        else type(thing).__module__
    )


def is_users(thing: Any) -> bool:
    return is_users_module(module_of(thing))


def is_ours(thing: Any) -> bool:
    """Whether it is a part of the compiler, and so may hold traced numbers."""
    return module_of(thing).startswith("pyopso._jit.")


def is_random(function: Any) -> bool:
    owner = getattr(function, "__self__", None)
    names = [module_of(it) for it in (function, owner) if it is not None]
    return any(name.startswith("numpy.random") or name in ("random", "_random") for name in names)


def is_pure(function: Any) -> bool:
    """Whether its result depends on its arguments alone, and it changes none but in known ways."""
    name = str(getattr(function, "__name__", ""))
    known = module_of(function).partition(".")[0] in _PURE and not is_random(function)
    return known and name not in _IMPURE and not name.startswith("read_")


def name_of(function: Any) -> str:
    name = getattr(function, "__qualname__", None) or type(function).__name__
    module = ".".join(part for part in module_of(function).split(".") if not part.startswith("_"))
    return name if module in ("builtins", "") else f"{module}.{name}"


def curve_model(function: Any) -> Any:
    """The user's model, if this is what curve_fit makes of one and its xdata."""
    is_ours = type(function).__module__.startswith("pyopso.")
    return getattr(function, "_model", None) if is_ours else None


def _sized(size: Any, *parameters: Any) -> list[Any]:
    size = np.broadcast_shapes(*map(np.shape, parameters)) if size is None else size
    return [] if size == () else [size]


def _scaled(draw: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
    return loc + scale * draw(0.0, 1.0, *_sized(size, loc, scale))


#: Random numbers whose place and scale are traced, from the call that draws standard ones.
DRAWS: dict[str, Callable[..., Any]] = {
    "normal": _scaled,
    "laplace": _scaled,
    "gumbel": _scaled,
    "expovariate": lambda draw, lambd: draw(1.0) / lambd,
    "gauss": lambda draw, mu, sigma: mu + draw(0.0, 1.0) * sigma,
    "uniform": lambda draw, low=0.0, high=1.0, size=None: _scaled(draw, low, high - low, size),
    "exponential": lambda draw, scale, size=None: scale * draw(1.0, *_sized(size, scale)),
    "lognormal": lambda draw, mean=0.0, sigma=1.0, size=None: np.exp(
        mean + sigma * np.log(draw(0.0, 1.0, *_sized(size, mean, sigma)))
    ),
}
