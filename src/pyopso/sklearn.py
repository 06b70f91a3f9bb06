"""Tunes the parameters of a scikit-learn estimator."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterator
from typing import Any, ClassVar

import numpy as np
from sklearn.model_selection._search import BaseSearchCV
from sklearn.utils import check_random_state
from sklearn.utils._param_validation import Interval

from pyopso._adapters.candidates import Candidates
from pyopso._adapters.cross_validation import CrossValidation
from pyopso._api.optimizer import Optimizer
from pyopso._base.raising import warn

__all__ = ["SwarmSearchCV"]

# Random points drawn for each candidate, among which to find replacements for repeats.
_SPARE_POINTS = 20
_COUNT = Interval(numbers.Integral, 1, None, closed="left")


class SwarmSearchCV(BaseSearchCV):  # type: ignore[misc]
    """Like `RandomizedSearchCV`, but each candidate is chosen from the scores of those before.

    `space`
        For each parameter's name, a `pyopso.Real`, `Integer` or `Choice`, a list of values, or a
        SciPy distribution. In a list of such dicts, each is one alternative.
    `n_iter`
        The number of candidates. No candidate is tried twice, so a small space may give fewer.
    `concurrency`
        How many candidates are fitted together. By default that is a first spread of them, and
        then one to a few. Unlike `n_jobs`, it changes the answer.

    The other parameters, and all attributes and methods, are those of `RandomizedSearchCV`. Of
    several scores, the search maximises the one that `refit` names, or else the first.
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **BaseSearchCV._parameter_constraints,
        "space": [dict, list],
        "n_iter": [_COUNT],
        "concurrency": [_COUNT, None],
        "random_state": ["random_state"],
    }

    def __init__(
        self,
        estimator: Any,
        space: dict[str, Any] | list[dict[str, Any]],
        *,
        n_iter: int = 50,
        scoring: Any = None,
        n_jobs: int | None = None,
        concurrency: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: int | np.random.RandomState | None = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
    ) -> None:
        self.space = space
        self.n_iter = n_iter
        self.concurrency = concurrency
        self.random_state = random_state
        super().__init__(
            estimator=estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )

    def _run_search(self, evaluate_candidates: Any, *, callback_ctx: Any = None) -> None:
        rng = check_random_state(self.random_state)
        candidates = Candidates(self.space, rng)
        validation = CrossValidation(self, evaluate_candidates, callback_ctx)
        if candidates.size <= self.n_iter:
            tried = len(validation.scores([*map(candidates.params, candidates.grid())]))
        else:
            tried = self._search(candidates, validation, int(rng.randint(2**31 - 1)))
        validation.finish()
        if tried < self.n_iter:
            warn(
                f"space gave only {tried} different candidates, fewer than n_iter={self.n_iter}",
            )

    def _search(self, candidates: Candidates, validation: CrossValidation, seed: int) -> int:
        """Returns the number of candidates that it tried."""
        optimizer = Optimizer(
            candidates.bounds,
            maximize=True,
            maxfev=self.n_iter,
            concurrency=self.concurrency or "batch",
            seed=seed,
        )
        spare = _random_points(candidates, _SPARE_POINTS * self.n_iter, seed)
        scores: dict[Hashable, float] = {}
        while not optimizer.done:
            trials = optimizer.suggest(self.n_iter)
            batch = {}
            for trial in trials:
                point = trial.x
                # Two points may mean one candidate. A random one then has the second's turn.
                while point and ((key := candidates.key(point)) in scores or key in batch):
                    point = next(spare, None)
                if point:
                    batch[key] = candidates.params(point)
            if batch:
                scores.update(zip(batch, validation.scores(list(batch.values())), strict=True))
            for trial in trials:
                optimizer.observe(trial, scores[candidates.key(trial.x)])
        return len(scores)


def _random_points(candidates: Candidates, count: int, seed: int) -> Iterator[dict[str, Any]]:
    options: Any = {"method": "pso", "init": "uniform", "particles": count, "seed": seed}
    yield from Optimizer(candidates.bounds, **options).ask()
