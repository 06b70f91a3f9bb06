"""Makes many calls of scikit-learn's `evaluate_candidates` act as one.

That function is how a subclass of `BaseSearchCV` fits its candidates. Each call splits the data
afresh, warns of its own failed fits, and raises and forgets them if they all failed. A search of
many small batches needs the same splits throughout, and one verdict at the end.
"""

from __future__ import annotations

import re
import warnings
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.exceptions import FitFailedWarning

from pyopso._base.raising import warn
from pyopso.errors import PyopsoWarning

_FAILED = re.compile(r"\s*(?:All the )?(\d+) fits failed")
_DETAILS = "Below are more details about the failures:\n"


class _FitsFailed(FitFailedWarning, PyopsoWarning):  # type: ignore[misc]
    """Filters for either class apply."""


class _FixedSplits:
    def __init__(self, cv: Any) -> None:
        self._cv = cv
        self._splits: list[Any] | None = None

    def split(self, *data: Any, **params: Any) -> list[Any]:
        if self._splits is None:
            self._splits = list(self._cv.split(*data, **params))
        return self._splits


class CrossValidation:
    def __init__(self, search: Any, evaluate: Any, context: Any) -> None:
        self._search, self._evaluate = search, evaluate
        # A number of folds or a list of them gives the same splits each time.
        self._cv = _FixedSplits(search.cv) if hasattr(search.cv, "split") else None
        #: The very dict that becomes `cv_results_`.
        self._results: dict[str, Any] = {}
        self._candidates: list[dict[str, Any]] = []
        #: For each candidate, whether the results have its row.
        self._present: list[bool] = []
        self._failed_fits = 0
        self._details: dict[str, None] = {}
        # Callbacks came with scikit-learn 1.9.
        self._context = context and context.subcontext(task_name="search", max_subtasks=None)
        if self._context:
            self._context.call_on_fit_task_begin(estimator=search)

    def scores(self, candidates: list[dict[str, Any]]) -> list[float]:
        """The mean test score of each candidate, or NaN if it failed on any split."""
        self._candidates += candidates
        present = self._fit(candidates)
        self._present += [present] * len(candidates)
        if not present:
            return [np.nan] * len(candidates)
        metrics = [
            key.removeprefix("mean_") for key in self._results if key.startswith("mean_test")
        ]
        wanted = f"test_{self._search.refit}"
        metric = wanted if wanted in metrics else metrics[0]
        keys = [key for key in self._results if re.fullmatch(rf"split\d+_{re.escape(metric)}", key)]
        table = np.array([self._results[key][-len(candidates) :] for key in keys])
        # Only this shows that a fit or its scoring failed, and it must not attract the search.
        table[table == self._search.error_score] = np.nan
        return list(table.mean(axis=0).tolist())

    def _fit(self, candidates: list[dict[str, Any]]) -> bool:
        """Whether any fit succeeded. What is said of the others is held back."""
        search, options = self._search, {}
        if self._context:
            options["callback_ctx"] = self._context.subcontext(
                task_name="batch",
                max_subtasks=len(candidates) * search.n_splits_,
                sequential_subtasks=False,
            ).call_on_fit_task_begin(estimator=search)
        caught: list[warnings.WarningMessage] = []
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", FitFailedWarning)
                warnings.filterwarnings(
                    "ignore", "One or more of the t[a-z]+ scores are non-finite"
                )
                self._results = self._evaluate(candidates, self._cv, **options)
        except ValueError as error:
            if search.error_score == "raise" or not self._note_failures(str(error)):
                raise
            return False
        finally:
            for one in caught:
                if one.category is not FitFailedWarning or not self._note_failures(
                    str(one.message)
                ):
                    warnings.showwarning(one.message, one.category, one.filename, one.lineno)
            if options:
                options["callback_ctx"].call_on_fit_task_end(estimator=search)
        return True

    def _note_failures(self, text: str) -> bool:
        if found := _FAILED.match(text):
            self._failed_fits += int(found[1])
            for detail in re.split(r"-{80}\n\d+ fits failed", text.partition(_DETAILS)[2])[1:]:
                self._details[f"{'-' * 80}\nFits failed{detail.rstrip()}"] = None
        return bool(found)

    def finish(self) -> None:
        failed, details = self._failed_fits, _DETAILS + "\n".join(self._details)
        if not self._results:
            raise ValueError(f"All the {failed} fits failed. {details}")
        if not all(self._present):
            self._add_forgotten_rows()
        if failed:
            splits = len(
                {key.partition("_")[0] for key in self._results if key.startswith("split")}
            )
            total, score = splits * len(self._candidates), self._search.error_score
            text = f"{failed} fits failed out of a total of {total}, and have the score {score}."
            warnings.warn(f"{text} {details}", _FitsFailed, stacklevel=2)
        means = [column for key, column in self._results.items() if key.startswith("mean_test")]
        if not np.isfinite(means).all():
            warn(f"One or more of the test scores are non-finite: {means[0]}")
        if self._context:
            self._context.call_on_fit_task_end(estimator=self._search)

    def _add_forgotten_rows(self) -> None:
        results, candidates = self._results, self._candidates
        for key in [key for key in results if not key.startswith(("param", "rank_"))]:
            timed = key.endswith("_time") or key.startswith("std_")
            column = np.full(len(candidates), 0.0 if timed else float(self._search.error_score))
            column[self._present] = results[key]
            results[key] = column
        for key in [key for key in results if key.startswith("rank_")]:
            means = np.nan_to_num(results[key.replace("rank_", "mean_", 1)], nan=-np.inf)
            results[key] = rankdata(-means, method="min").astype(np.int32)
        for name in dict.fromkeys(name for one in candidates for name in one):
            results[f"param_{name}"] = values = np.ma.MaskedArray(
                np.empty(len(candidates), object), True
            )
            for row, one in enumerate(candidates):
                if name in one:
                    values[row] = 0  # This unmasks it.
                    values.data[row] = one[name]
        results["params"] = candidates
