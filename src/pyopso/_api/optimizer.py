"""The step-by-step interface."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pyopso._api.keywords import Options
from pyopso._api.minimize import open_run
from pyopso._api.signatures import takes

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack

    from pyopso._base.types import BoundsLike, Floats, Objectives, Path
    from pyopso._results.result import Result
    from pyopso._results.trial import Trial


class Optimizer:
    """A run that the caller steps through, with the keywords of `minimize`.

    >>> optimizer = Optimizer([(-5, 5)] * 3, maxfev=2000, seed=1)
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell((points**2).sum(axis=1))
    >>> optimizer.result().nfev
    2000
    """

    @takes(Options)
    def __init__(
        self,
        bounds: BoundsLike,
        *,
        maximize: bool = False,
        objectives: Objectives | None = None,
        points: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        own = {"maximize": maximize, "objectives": objectives, "points": points}
        self._run = open_run(bounds, {**own, **options})

    @classmethod
    @takes(Options, also=["maximize", "objectives", "points"])
    def load(
        cls, path: Path, *, bounds: BoundsLike | None = None, **options: Unpack[Options]
    ) -> Optimizer:
        """Carries on a saved run.

        Takes placement options and new limits; `maxiter` or `maxfev` replaces both saved ones.
        Constraints, `output_bounds` and named `bounds` must be given again, and so must `args` and
        `vectorized` for `run`.
        """
        optimizer = cls.__new__(cls)
        optimizer._run = open_run(bounds, options, saved=path)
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
        self._run.observe(trial, value, violations)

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
