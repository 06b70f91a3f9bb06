"""The keywords of all the functions that make a run, and their types. None means "not given".

docs/options.md says what each means. The core's table of options holds its default and its range.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, TypedDict

if TYPE_CHECKING:
    from collections.abc import Callable, Mapping, Sequence

    from numpy.typing import ArrayLike

    from pyopso._base.types import (
        Boundary,
        BoundsLike,
        Coefficient,
        Constraints,
        Lists,
        Loss,
        Method,
        Path,
        Points,
        Seed,
        Topology,
    )
    from pyopso._results.front import ParetoResult
    from pyopso._results.result import Result
    from pyopso._results.table import Evaluations

    Callback = Callable[[Result], object] | Callable[[ParetoResult], object]


class Common(TypedDict, total=False):
    """Those that every function takes."""

    dim: int | None
    objective: str | None
    output_bounds: Mapping[str, Any] | None
    known: Path | Evaluations | Result | Sequence[Any] | None
    integrality: ArrayLike | None
    constraints: Constraints | None
    constraint_tol: float | None
    init: Literal["lhs", "uniform"] | None
    init_bounds: BoundsLike | None
    init_velocity: BoundsLike | None
    on_error: Literal["raise", "skip"] | None
    method: Method | None
    particles: int | None
    topology: Topology | Lists | None
    neighbors: int | None
    social_memory: bool | None
    inertia: Coefficient | None
    cognitive: Coefficient | None
    social: Coefficient | None
    draws: Literal["coordinate", "particle"] | None
    max_velocity: float | None
    boundary: Boundary | None
    islands: int | None
    sync_every: int | Sequence[int] | None
    speeds: Sequence[float] | None
    groups: int | Lists | Literal["auto"] | None
    safeguard: bool | None
    polish: bool | None
    models: bool | None
    noise: bool | None
    minima: int | None
    concurrency: int | Literal["auto", "batch"] | None
    asynchronous: bool | None
    seed: Seed | None
    rng: Seed | None
    maxiter: int | None
    maxfev: int | None
    maxtime: float | None
    target: float | None
    patience: int | None
    rtol: float | None
    atol: float | None
    threads: int | None
    workers: Any
    parallel_constraints: bool | None
    timeout: float | None
    schedule: Literal["auto", "static", "dynamic"] | None
    comm: Any
    rank_speeds: Sequence[float] | None
    device: Literal["cpu", "cuda"] | None
    callback: Callback | None
    progress: bool | None
    log: Path | None
    log_points: bool | None
    keep_evaluations: bool | None
    checkpoint: Path | None
    checkpoint_every: float | None
    resume: bool | Literal["unchecked"] | None
    replay: Path | None


class ResidualOptions(Common, total=False):
    """Those that `least_squares` has in common with `minimize`."""

    args: Sequence[Any] | None
    vectorized: bool | None
    x0: Points | None


class Options(ResidualOptions, total=False):
    """Those of `minimize`, `maximize`, `pareto` and `Optimizer`."""

    jac: Callable[..., Any] | bool | Literal["2-point", "3-point"] | None


class CurveOptions(Common, total=False):
    """Those that `curve_fit` passes on to `least_squares`."""

    loss: Loss
    f_scale: float
    column: str | int | None
    intervals: float | None
