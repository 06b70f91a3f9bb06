"""A sampler for Optuna."""

from __future__ import annotations

import secrets
import threading
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna.samplers import BaseSampler
from optuna.study import StudyDirection

from pyopso._adapters.distributions import value_at
from pyopso._adapters.study import StudySearch
from pyopso._base.numbers import whole

__all__ = ["SwarmSampler"]


class SwarmSampler(BaseSampler):  # type: ignore[misc]
    """Chooses a study's trials by pyopso's default method, or for several objectives by its swarm.

    It searches together all parameters that a finished trial has had, and draws a new one at
    random. It learns from every finished trial of the study, whoever ran it.

    `seed`
        Makes a study repeatable, if its trials run one after another.
    `n_trials`
        How many trials the study will have in all, if you know. The search then plans for that
        many. It is no limit.
    """

    def __init__(self, seed: int | None = None, *, n_trials: int | None = None) -> None:
        self._seed = secrets.randbits(63) if seed is None else whole("seed", seed, 0)
        self._n_trials = None if n_trials is None else whole("n_trials", n_trials, 1)
        self._searches: dict[str, StudySearch] = {}
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def _search(self, study: Any) -> StudySearch:
        if study.study_name not in self._searches:
            signs = [-1.0 if one == StudyDirection.MAXIMIZE else 1.0 for one in study.directions]
            self._searches[study.study_name] = StudySearch(self._seed, self._n_trials, signs)
        return self._searches[study.study_name]

    def _caught_up(self, study: Any) -> StudySearch:
        search = self._search(study)
        search.catch_up(study.get_trials(deepcopy=False))
        return search

    def before_trial(self, study: Any, trial: Any) -> None:
        with self._lock:
            if trial.number in self._search(study).finished:  # A new study has taken the name.
                del self._searches[study.study_name]
            self._search(study).begin(trial.number)

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, Any]:
        with self._lock:
            return dict(self._caught_up(study).space)

    def sample_relative(self, study: Any, trial: Any, search_space: Any) -> dict[str, Any]:
        enqueued = not search_space.keys().isdisjoint(trial.system_attrs.get("fixed_params", ()))
        with self._lock:
            return self._caught_up(study).suggest(trial.number, search_space, enqueued)

    def sample_independent(
        self, study: Any, trial: Any, param_name: str, param_distribution: Any
    ) -> Any:
        with self._lock:
            share = self._search(study).share(trial.number, param_name)
        if share is None:
            name = zlib.crc32(param_name.encode(errors="replace"))
            share = np.random.default_rng([self._seed, trial.number, name]).random()
        return value_at(param_distribution, share)

    def after_trial(
        self, study: Any, trial: Any, state: Any, values: Sequence[float] | None
    ) -> None:
        with self._lock:
            self._search(study).end(trial, state, values)
