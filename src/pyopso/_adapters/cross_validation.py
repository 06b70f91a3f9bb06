"""Makes many calls of scikit-learn's `evaluate_candidates` act as one.

That function is how a subclass of `BaseSearchCV` fits its candidates. Each call splits the data
afresh, warns of its own failed fits, and raises and forgets them if they all failed. A search of
many small batches needs the same splits throughout, and one verdict at the end.
"""

from __future__ import annotations

import inspect
import types
from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.model_selection import _search

_ARGUMENTS = "arguments"


class _FixedSplits:
    def __init__(self, cv: Any) -> None:
        self._cv = cv
        self._splits: list[Any] | None = None

    def split(self, *data: Any, **params: Any) -> list[Any]:
        if self._splits is None:
            self._splits = list(self._cv.split(*data, **params))
        return self._splits


def unformatted(*arguments: Any) -> dict[str, Any]:
    """Stands in for `cv_results_` until the search ends, with what that will be made from."""
    return {_ARGUMENTS: arguments}


class CrossValidation:
    def __init__(self, search: Any, evaluate: Any, context: Any) -> None:
        self._search = search
        # A copy of the function, so that searches on other threads see no change.
        names = evaluate.__globals__ | {"_warn_or_raise_about_fit_failures": lambda *_: None}
        self._evaluate = types.FunctionType(
            evaluate.__code__, names, None, evaluate.__defaults__, evaluate.__closure__
        )
        cv = inspect.getclosurevars(evaluate).nonlocals.get("cv_orig")
        self._cv = _FixedSplits(search._checked_cv_orig if cv is None else cv)
        self._results: dict[str, Any] = {}
        # Callbacks came with scikit-learn 1.9.
        self._context = context and context.subcontext(task_name="search", max_subtasks=None)
        if self._context:
            self._context.call_on_fit_task_begin(estimator=search)

    def scores(self, candidates: list[dict[str, Any]]) -> list[float]:
        """The mean test score of each candidate, or NaN if one of its fits failed."""
        search = self._search
        if self._context:
            context = self._context.subcontext(
                task_name="batch",
                max_subtasks=len(candidates) * search.n_splits_,
                sequential_subtasks=False,
            ).call_on_fit_task_begin(estimator=search)
            self._results = self._evaluate(candidates, self._cv, callback_ctx=context)
            context.call_on_fit_task_end(estimator=search)
        else:
            self._results = self._evaluate(candidates, self._cv)
        _, splits, fits, _ = self._results[_ARGUMENTS]
        scores = [self._score(fit) for fit in fits[-len(candidates) * splits :]]
        return list(np.reshape(scores, (-1, splits)).mean(axis=1).tolist())

    def _score(self, fit: Mapping[str, Any]) -> float:
        if fit["fit_error"] is not None:  # A numeric error_score must not attract the search.
            return np.nan
        score, refit = fit["test_scores"], self._search.refit
        if isinstance(score, Mapping):
            self._search._check_refit_for_multimetric(score)
            score = score[refit if isinstance(refit, str) else next(iter(score))]
        return float(score)

    def finish(self) -> None:
        search, arguments = self._search, self._results.pop(_ARGUMENTS)
        fits = arguments[2]
        _search._warn_or_raise_about_fit_failures(fits, search.error_score)
        if callable(search.scoring):
            _search._insert_error_scores(fits, search.error_score)
        self._results.update(_search.BaseSearchCV._format_results(search, *arguments))
        if self._context:
            self._context.call_on_fit_task_end(estimator=search)
