"""What a `SwarmSampler` knows of a study, and the search that it runs for it.

An `Optimizer` has fixed variables, a budget and a number of slots, and takes only the results that
it asked for. A study has none of these limits. So the study's finished trials are the lasting
state, and a new optimizer is started from them whenever the present one no longer fits. That is
done as seldom as possible, since the new one must learn its step lengths again.
"""

from __future__ import annotations

import math
import operator
import statistics
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from optuna.trial import TrialState

from pyopso._adapters.distributions import Axis, ShareAxis, axis_of, value_at
from pyopso._api.optimizer import Optimizer
from pyopso._results.trial import Trial

# Without a budget, a search plans up to this trial, and each later one up to twice as far.
_FIRST_HORIZON = 100
# A range that has changed this often depends on other parameters. One change is a user's edit.
_MOVING = 3
# The smallest swarm that a search for several objectives has.
_STARTS = 10
# So many suggestions in a row may be passed over because the study has had them.
_MOST_REPEATS = 20


class Outcome(NamedTuple):
    """A finished trial."""

    params: Mapping[str, Any]
    distributions: Mapping[str, Any]
    state: Any
    #: To be minimised, or None if it has none.
    values: list[float] | None
    violation: float

    @classmethod
    def of(cls, trial: Any, state: Any, values: Any, signs: list[float]) -> Outcome:
        if values is not None and state != TrialState.FAIL:
            values = [sign * value for sign, value in zip(signs, values, strict=True)]
        else:
            values = None
        violation = max([0.0, *getattr(trial, "constraints", {}).values()])
        return cls(trial.params, trial.distributions, state, values, violation)

    def is_as_good_as(self, other: Outcome) -> bool:
        """For two complete trials."""
        if self.violation != other.violation:
            return self.violation < other.violation
        return all(map(operator.le, self.values or (), other.values or ()))


class _Suggestion(NamedTuple):
    optimizer: Optimizer
    trial: Trial
    axes: Mapping[str, Axis]

    def params(self) -> dict[str, Any]:
        """Those whose ranges are fixed."""
        return {
            name: axis.value(self.trial.x[name], axis.distribution)
            for name, axis in self.axes.items()
            if not isinstance(axis, ShareAxis)
        }

    def gave(self, outcome: Outcome) -> bool:
        """Optuna puts another value in the place of one that a changed range no longer holds."""
        for name in outcome.params.keys() & self.axes.keys():
            distribution, value = outcome.distributions[name], outcome.params[name]
            own = self.axes[name].value(self.trial.x[name], distribution)
            if own is not value and own != value and not distribution.single():
                return False
        return True


class StudySearch:
    def __init__(self, seed: int, n_trials: int | None, signs: list[float]) -> None:
        self._seed, self._n_trials, self._signs = seed, n_trials, signs
        self.finished: dict[int, Outcome] = {}
        #: The latest distribution of every parameter that a finished trial has had.
        self.space: dict[str, Any] = {}
        self._changes: dict[str, int] = {}
        self._running: dict[int, _Suggestion | None] = {}
        self._most_running = 1
        self._running_params: dict[int, Mapping[str, Any]] = {}
        self._axes: dict[str, Axis] = {}
        self._optimizer: Optimizer | None = None
        self._used_up = False
        #: The best trial, or with several objectives those on the front.
        self._best: dict[int, Outcome] = {}
        #: The trials that the optimizer has not been told of.
        self._missed: set[int] = set()
        #: Results that it must first get, so that those of the one before cannot end it at once.
        self._grace = 0

    def begin(self, number: int, suggestion: _Suggestion | None = None) -> None:
        self._running[number] = suggestion
        self._most_running = max(self._most_running, len(self._running))

    def catch_up(self, trials: Iterable[Any]) -> None:
        """Takes in the trials of other processes, and those from before this sampler came."""
        self._running_params = {}
        for trial in trials:
            if trial.number in self.finished:
                continue
            if trial.state.is_finished():
                self.end(trial, trial.state, trial.values)
            elif trial.state == TrialState.RUNNING:
                self._running_params[trial.number] = dict(trial.params)

    def end(self, trial: Any, state: Any, values: Any) -> None:
        outcome = self.finished[trial.number] = Outcome.of(trial, state, values, self._signs)
        for name, distribution in outcome.distributions.items():
            if not distribution.single() and self.space.get(name) != distribution:
                self._changes[name] = self._changes.get(name, -1) + 1
                self.space[name] = distribution
        suggestion = self._running.pop(trial.number, None)
        told = False
        if suggestion is not None and suggestion.optimizer is self._optimizer:
            if told := suggestion.gave(outcome):
                self._observe(suggestion, outcome)
            else:
                self._optimizer = None
        if not told:
            self._missed.add(trial.number)
        best = self._best
        if state == TrialState.COMPLETE and not any(
            b.is_as_good_as(outcome) for b in best.values()
        ):
            self._best = {k: one for k, one in best.items() if not outcome.is_as_good_as(one)}
            self._best[trial.number] = outcome

    def _observe(self, suggestion: _Suggestion, outcome: Outcome) -> None:
        typical = self._typical() if outcome.state == TrialState.PRUNED else None
        value = self._value(outcome, typical)
        suggestion.optimizer.observe(suggestion.trial, value, [outcome.violation])
        self._grace -= 1

    def _typical(self) -> float | None:
        complete = [
            one.values[0]
            for one in self.finished.values()
            if one.values and one.state == TrialState.COMPLETE
        ]
        return statistics.median_high(complete) if complete else None

    def _value(self, outcome: Outcome, typical: float | None) -> Any:
        """A pruned trial counts by its last report, but as no better than the typical trial."""
        values = outcome.values
        if values and outcome.state == TrialState.PRUNED:
            values = None if typical is None else [max(values[0], typical)]
        values = values or [math.nan] * len(self._signs)
        return values[0] if len(values) == 1 else values

    def suggest(self, number: int, space: Mapping[str, Any], enqueued: bool) -> dict[str, Any]:
        """The values of the parameters whose ranges are fixed. `share` has the others."""
        axes = {
            name: axis_of(space[name], self._changes.get(name, 0) >= _MOVING)
            for name in sorted(space)
        }
        if _shape(axes) != _shape(self._axes):
            self._axes, self._optimizer, self._used_up = axes, None, False
        if not axes or self._used_up:
            return {}
        # A trial with an enqueued value will not be at the point suggested, so it searches alone.
        suggestion = self._next(self._start(number)) if enqueued else self._untried(number)
        self._running[number] = suggestion
        return {} if suggestion is None else suggestion.params()

    def _next(self, optimizer: Optimizer | None) -> _Suggestion | None:
        trials = optimizer.suggest() if optimizer else []
        return _Suggestion(optimizer, trials[0], self._axes) if optimizer and trials else None

    def _untried(self, number: int) -> _Suggestion | None:
        """Processes that start from the same trials may well take the same first step."""
        if self._grace <= 0 and not self._missed.isdisjoint(self._best):
            self._optimizer = None
        for _ in range(_MOST_REPEATS):
            suggestion = self._next(self._optimizer) or self._restart(number)
            self._used_up = suggestion is None
            if suggestion is None:
                break
            params = suggestion.params()
            twins = [
                k for k, other in self._running_params.items() if params.items() <= other.items()
            ]
            if past := self._repeated_by(params):
                self._observe(suggestion, past)
            elif twins and len(params) == len(self._axes) and not self._awaits(twins[0]):
                self.begin(twins[0], suggestion)
            else:
                return suggestion
        return None  # The trial is drawn at random.

    def _repeated_by(self, params: Mapping[str, Any]) -> Outcome | None:
        """The finished trial that these would repeat, whatever it did not ask for."""
        fitting = [one for one in self.finished.values() if _agrees(one, params)]
        # One that failed may not have got as far as all its parameters.
        whole = [one for one in fitting if one.values or one.params.keys() >= params.keys()]
        return max(whole, key=lambda one: len(one.params), default=None)

    def _awaits(self, number: int) -> bool:
        suggestion = self._running.get(number)
        return suggestion is not None and suggestion.optimizer is self._optimizer

    def share(self, number: int, name: str) -> float | None:
        """How far through its range a parameter is to be, if the search has chosen that."""
        suggestion = self._running.get(number)
        if suggestion is None or not isinstance(suggestion.axes.get(name), ShareAxis):
            return None
        return float(suggestion.trial.x[name])

    def _restart(self, number: int) -> _Suggestion | None:
        self._optimizer = self._start(number)
        self._missed, self._grace = set(), self._most_running - 1
        self._most_running = max(len(self._running), 1)
        return self._next(self._optimizer)

    def _start(self, number: int) -> Optimizer:
        """The trial's number goes into the seed, so that processes with one seed differ."""
        rng = np.random.default_rng([self._seed, number])
        horizon = self._n_trials or _FIRST_HORIZON
        while horizon <= number:
            horizon *= 2
        options: dict[str, Any] = {}
        points = self._points(rng)
        usable = [k for k in points if self.finished[k].values]
        if usable:
            outcomes, typical = [self.finished[k] for k in points], self._typical()
            values = [self._value(outcome, typical) for outcome in outcomes]
            options["known"] = list(points.values()), values, [one.violation for one in outcomes]
        if len(self._signs) > 1:
            options["objectives"] = len(self._signs)
            # Particles that start from finished trials cost none of their own.
            starts = sorted(usable, key=lambda k: (k not in self._best, rng.random()))
            options["x0"] = [points[k] for k in starts[:_STARTS]] or None
        return Optimizer(
            {name: axis.variable for name, axis in self._axes.items()},
            maxfev=max(horizon - number, self._most_running),
            concurrency=self._most_running,
            asynchronous=True,
            constraint_tol=0,
            seed=rng,
            **options,
        )

    def _points(self, rng: np.random.Generator) -> dict[int, dict[str, Any]]:
        """Where the finished trials lie, by their numbers, if that is in the present space."""
        points = {}
        for number, outcome in sorted(self.finished.items()):
            point = {}
            for name, axis in self._axes.items():
                if name in outcome.params:
                    point[name] = axis.coordinate(outcome.params[name], outcome.distributions[name])
                else:  # The trial did not ask for it, so any value would have given its result.
                    value = value_at(axis.distribution, rng.random())
                    point[name] = axis.coordinate(value, axis.distribution)
            if None not in point.values() and outcome.params.keys() & point.keys():
                points[number] = point
        return points


def _agrees(outcome: Outcome, params: Mapping[str, Any]) -> bool:
    agrees = False
    for name, value in outcome.params.items():
        if name in params and params[name] == value:
            agrees = True
        elif not outcome.distributions[name].single():
            return False
    return agrees


def _shape(axes: Mapping[str, Axis]) -> list[Any]:
    return [
        (name, None if isinstance(axis, ShareAxis) else axis.distribution)
        for name, axis in axes.items()
    ]
