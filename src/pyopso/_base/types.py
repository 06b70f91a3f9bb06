"""Names for the types of arrays, and for those that keywords take."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Floats: TypeAlias = np.ndarray[Any, np.dtype[np.float64]]
Flags: TypeAlias = np.ndarray[Any, np.dtype[np.bool_]]
Path: TypeAlias = str | os.PathLike[str]

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    class HasLimits(Protocol):
        @property
        def lb(self) -> Any: ...
        @property
        def ub(self) -> Any: ...

    class HasShape(Protocol):
        """A kind of variable, such as `Permutation`."""

        shape: tuple[int, ...]

    BoundsLike: TypeAlias = ArrayLike | Sequence[Any] | HasLimits | Mapping[str, Any] | HasShape
    Points: TypeAlias = ArrayLike | Mapping[str, Any] | Sequence[Mapping[str, Any]]
    Constraints: TypeAlias = HasLimits | Mapping[str, Any] | Sequence[HasLimits | Mapping[str, Any]]
    Coefficient: TypeAlias = float | Sequence[float]
    Lists: TypeAlias = Sequence[Sequence[int]] | NDArray[np.integer[Any]]
    Seed: TypeAlias = int | np.integer[Any] | np.random.Generator | np.random.SeedSequence
    Method: TypeAlias = Literal[
        "auto", "adaptive", "local", "pso", "cooperative", "fips", "clpso", "spso2011", "binary"
    ]
    Loss: TypeAlias = Literal["linear", "soft_l1", "huber", "cauchy", "arctan"]
    Objectives: TypeAlias = int | Sequence[str] | Mapping[str, Literal["min", "max"]]
    Boundary: TypeAlias = Literal["clamp", "reflect", "wrap", "random"]
    Topology: TypeAlias = Literal[
        "global",
        "star",
        "ring",
        "circle",
        "wheel",
        "cluster",
        "von_neumann",
        "pyramid",
        "random",
        "knn",
    ]
