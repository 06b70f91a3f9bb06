"""Names for the types that keywords take."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray

    Floats: TypeAlias = NDArray[np.float64]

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
    Path: TypeAlias = str | os.PathLike[str]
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
