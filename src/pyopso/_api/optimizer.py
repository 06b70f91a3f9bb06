"""The step-by-step interface."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from pyopso._api.signatures import keywords_of, refuse_unknown, suggesting
from pyopso._mpi.ranks import before_run
from pyopso._results.trial import Trial
from pyopso._run.placement import open_run

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from pyopso._base.types import (
        Boundary,
        BoundsLike,
        Coefficient,
        Constraints,
        Floats,
        Lists,
        Method,
        Path,
        Points,
        Seed,
        Topology,
    )
    from pyopso._results.result import Callback, Result
    from pyopso._results.table import Evaluations


class Optimizer:
    """A run that the caller steps through, with the keywords of `minimize`.

    >>> optimizer = Optimizer([(-5, 5)] * 3, maxfev=2000, seed=1)
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell((points**2).sum(axis=1))
    >>> optimizer.result().nfev
    2000
    """

    @suggesting
    def __init__(
        self,
        bounds: BoundsLike,
        *,
        maximize: bool = False,
        dim: int | None = None,
        args: Sequence[Any] = (),
        vectorized: bool = False,
        jac: Callable[..., Any] | bool | None = None,
        objective: str | None = None,
        objectives: int | Sequence[str] | Mapping[str, Literal["min", "max"]] | None = None,
        points: int | None = None,
        output_bounds: Mapping[str, Any] | None = None,
        x0: Points | None = None,
        known: Path | Evaluations | Result | Sequence[Any] | None = None,
        integrality: ArrayLike | None = None,
        constraints: Constraints | None = None,
        constraint_tol: float | None = None,
        init: Literal["lhs", "uniform"] | None = None,
        init_bounds: BoundsLike | None = None,
        init_velocity: BoundsLike | None = None,
        on_error: Literal["raise", "skip"] | None = None,
        method: Method | None = None,
        particles: int | None = None,
        topology: Topology | Lists | None = None,
        neighbors: int | None = None,
        social_memory: bool | None = None,
        inertia: Coefficient | None = None,
        cognitive: Coefficient | None = None,
        social: Coefficient | None = None,
        draws: Literal["coordinate", "particle"] | None = None,
        max_velocity: float | None = None,
        boundary: Boundary | None = None,
        islands: int | None = None,
        sync_every: int | Sequence[int] | None = None,
        speeds: Sequence[float] | None = None,
        groups: int | Lists | Literal["auto"] | None = None,
        safeguard: bool | None = None,
        polish: bool | None = None,
        noise: bool = False,
        minima: int | None = None,
        concurrency: int | Literal["auto"] | None = None,
        asynchronous: bool = False,
        seed: Seed | None = None,
        rng: Seed | None = None,
        maxiter: int | None = None,
        maxfev: int | None = None,
        maxtime: float | None = None,
        target: float | None = None,
        patience: int | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        threads: int | None = None,
        workers: Any = None,
        parallel_constraints: bool = False,
        timeout: float | None = None,
        schedule: Literal["auto", "static", "dynamic"] | None = None,
        comm: Any = None,
        rank_speeds: Sequence[float] | None = None,
        device: Literal["cpu", "cuda"] | None = None,
        callback: Callback | None = None,
        progress: bool = False,
        log: Path | None = None,
        log_points: bool = False,
        keep_evaluations: bool = False,
        checkpoint: Path | None = None,
        checkpoint_every: float | None = None,
        resume: bool = False,
        replay: Path | None = None,
    ) -> None:
        options = dict(locals())
        del options["self"], options["bounds"]
        self._run = open_run(bounds, options)

    @classmethod
    def load(cls, path: Path, **options: Any) -> Optimizer:
        """Carries on a saved run.

        Takes placement options and new limits; `maxiter` or `maxfev` replaces both saved ones.
        Constraints, `output_bounds` and named `bounds` must be given again, and so must `args` and
        `vectorized` for `run`.
        """
        with before_run(options.get("comm")):
            refuse_unknown(options, keywords_of(cls.__init__))
        optimizer = cls.__new__(cls)
        optimizer._run = open_run(options.pop("bounds", None), options, saved=path)
        return optimizer

    def save(self, path: Path) -> None:
        """Writes a checkpoint, replacing the file atomically. May come between ask and tell."""
        self._run.save(path)

    @property
    def done(self) -> bool:
        """Whether a stop rule has fired."""
        return self._run.done

    def ask(self) -> Any:
        """The next points: an (n, d) array, or with named bounds a list of dicts.

        They are the caller's to keep. Asking again before telling gives the same points.
        """
        return self._run.ask()

    def tell(self, values: Any, violations: ArrayLike | None = None) -> None:
        """Reports the value of each point asked, NaN where there is none.

        With `objective`, that is a dict of columns, or a list of dicts with None for a failure.
        So it is with named `objectives`; with a number of them, it is an (n, m) array or n vectors.

        `violations`, of shape (n,) or (n, m), says how far each point breaks constraints that the
        caller computed: 0 or less where it keeps them.
        """
        self._run.tell(values, violations)

    def suggest(self, n: int = 1) -> list[Trial]:
        """Up to `n` points that have not been handed out yet.

        The list is shorter, or empty, if the search must first wait for results, or is done.
        """
        return self._run.suggest(n)

    def observe(self, trial: Trial | int, value: Any, violations: ArrayLike | None = None) -> None:
        """Reports one trial's result, in any order, also after `save` and `load`.

        `value` is a number, a vector of `objectives`, a dict of outputs, or None for an evaluation
        that failed. An id that is unknown or has been observed is refused, and nothing changes.
        """
        self._run.observe(trial.id if isinstance(trial, Trial) else trial, value, violations)

    def recall(self) -> None:
        """Lets `suggest` hand out again the trials that are outstanding, if their work was lost."""
        self._run.recall()

    def run(self, fun: Any) -> Result:
        """Evaluates `fun` until the run is done. After an exception, calling again carries on."""
        return self._run.finish(fun)

    def result(self) -> Result:
        """The best so far."""
        return self._run.result()

    @property
    def positions(self) -> Floats:
        """Where the particles are, one in each row. A `Choice` is shown by its index."""
        return self._run.array("positions")

    @property
    def velocities(self) -> Floats:
        """Their last steps."""
        return self._run.array("velocities")

    @property
    def best_positions(self) -> Floats:
        """The best place that each has been."""
        return self._run.array("best_positions")

    @property
    def best_values(self) -> Floats:
        """The values there."""
        return self._run.array("best_values")
