"""The time of fits, beside SciPy's bounded curve_fit from the same guess.

Run it as `python -m benchmarks.speed.fits [PART...]`, with the parts local, default, jit and
unguessed. It fails if a target is missed. Both sides have one thread, and times are CPU times.
"""

from __future__ import annotations

import functools
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

import pyopso


class Case(NamedTuple):
    model: Callable[..., Any]
    x: Any
    y: Any
    bounds: Any
    guess: Any

    def cost(self, found: Any) -> float:
        return float(np.sum((self.model(self.x, *found) - self.y) ** 2))

    def scipys(self) -> Any:
        return optimize.curve_fit(self.model, self.x, self.y, self.guess, bounds=self.bounds.T)[0]

    def ours(self, **options: Any) -> Any:
        options = {"p0": self.guess, "seed": 1, "full_output": True} | options
        return pyopso.curve_fit(self.model, self.x, self.y, self.bounds, **options)[2]


def _noisy(model: Any, x: Any, truth: Any, bounds: Any, guess: Any, rng: Any) -> Case:
    y = model(x, *truth) + rng.normal(0, 0.05, len(x))
    return Case(model, x, y, np.array(bounds, float), np.array(guess, float))


def decay(t: Any, height: float, rate: float, level: float) -> Any:
    return height * np.exp(-rate * t) + level


def ringing(t: Any, height: float, rate: float, frequency: float) -> Any:
    return height * np.exp(-rate * t) * np.cos(frequency * t)


def gaussians(x: Any, *numbers: float) -> Any:
    height, centre, width = np.reshape(numbers, (-1, 3)).T[:, :, None]
    return (height * np.exp(-0.5 * ((x - centre) / width) ** 2)).sum(axis=0)


def lorentzians(x: Any, *numbers: float) -> Any:
    height, centre, width = np.reshape(numbers, (-1, 3)).T[:, :, None]
    return (height / (1 + ((x - centre) / width) ** 2)).sum(axis=0)


def small(model: Any, count: int, seed: int) -> Case:
    rng, t = np.random.default_rng(seed), np.linspace(0, 5, count)
    truth = np.array([2.5, 0.8, 3]) * rng.uniform(0.8, 1.2, 3)
    guess = [1, 1, 1] if model is decay else truth * [0.7, 1.3, 1.05]
    return _noisy(model, t, truth, [(0, 10), (0, 5), (0, 10)], guess, rng)


def spectrum(model: Any, peaks: int, seed: int, *, anywhere: bool = False) -> Case:
    """A peak in each unit of x. Its bounds allow that unit, or the whole spectrum."""
    rng, x = np.random.default_rng(seed), np.linspace(0, peaks, max(200, 20 * peaks))
    truth = rng.uniform([1, 0.3, 0.08], [5, 0.7, 0.2], (peaks, 3))
    guess = truth * rng.uniform([0.7, 0.9, 0.7], [1.3, 1.1, 1.3], (peaks, 3))
    for table in (truth, guess):
        table[:, 1] += np.arange(peaks)
    places = [(0, peaks) if anywhere else (k, k + 1) for k in range(peaks)]
    bounds = [pair for place in places for pair in [(0, 10), place, (0.02, 0.5)]]
    return _noisy(model, x, truth.ravel(), bounds, guess.ravel(), rng)


def network(units: int, seed: int) -> Case:
    """Every parameter acts on every point, so that no differences can share an evaluation."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(10 * units, units)) / units**0.5
    truth = rng.normal(size=units)
    model = lambda x, *weights: np.tanh(x @ weights)  # noqa: E731
    return _noisy(model, x, truth, [(-10, 10)] * units, truth * rng.uniform(0.5, 1.5, units), rng)


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    found = call()
    return time.process_time() - start, found


def compare(name: str, make: Callable[[int], Case], most: float, **options: Any) -> bool:
    """Over several sets of data, each of which must be fitted as well as SciPy fits it."""
    rows: list[tuple[float, float, int]] = []
    as_good = True
    while len(rows) < 3 or (len(rows) < 41 and np.sum(rows, axis=0)[:2].sum() < 0.5):
        case = make(len(rows))
        peer, theirs = timed(case.scipys)
        own, result = timed(functools.partial(case.ours, **options))
        as_good &= result.fun <= case.cost(theirs) * (1 + 1e-7)
        rows.append((own, peer, result.nfev))
    own, peer, calls = np.median(rows, axis=0)
    met = as_good and own <= most * peer
    print(
        f"{name:42} {own * 1e3:8.2f} ms, SciPy {peer * 1e3:8.2f}: {own / peer:5.2f} times as long "
        f"in {calls:5.0f} calls{'' if as_good else ', and worse'}{'' if met else '  MISSED'}"
    )
    return bool(met)


def local() -> Iterator[bool]:
    check = functools.partial(compare, most=0.5, method="local")
    for count in (50, 10_000, 1_000_000):
        yield check(f"local, decay, {count} data", functools.partial(small, decay, count))
    for model in (gaussians, lorentzians):
        for peaks in (8, 17, 67):
            name = f"local, {model.__name__}, {3 * peaks} parameters"
            yield check(name, functools.partial(spectrum, model, peaks))
    for units in (20, 200):
        yield check(f"local, dense, {units} parameters", functools.partial(network, units))


def default() -> Iterator[bool]:
    for model in (decay, ringing):
        yield compare(f"default, {model.__name__}", functools.partial(small, model, 50), 2)
    for shape in (gaussians, lorentzians):
        for peaks in (8, 17):
            name = f"default, {shape.__name__}, {3 * peaks} parameters"
            yield compare(name, functools.partial(spectrum, shape, peaks), 10)


def jit() -> Iterator[bool]:
    cases, compiled = [small(decay, 50, seed) for seed in range(1000)], pyopso.jit(decay)
    peer, theirs = timed(lambda: [case.scipys() for case in cases])
    own, results = timed(lambda: [case._replace(model=compiled).ours() for case in cases])
    each = zip(results, cases, theirs, strict=True)
    worse = sum(result.fun > case.cost(x) * (1 + 1e-7) for result, case, x in each)
    print(f"1000 fits under jit: {own:.2f} s, SciPy {peer:.2f} s; {worse} are worse")
    yield own <= peer and not worse


def _reaching(case: Case) -> tuple[float, float]:
    """When a fit without a guess first has the best value, and when it ends, within 12 s."""
    goal, start = case.cost(case.ours(method="local").x) * (1 + 1e-6), time.process_time()
    reached = [np.inf]

    def watch(result: Any) -> bool:
        if result.fun <= goal:
            reached.append(time.process_time() - start)
        return time.process_time() > start + 12

    watch(case.ours(p0=None, callback=watch))
    return min(reached), time.process_time() - start


def unguessed() -> Iterator[bool]:
    for anywhere in (False, True):
        for model in (gaussians, lorentzians):
            reached, ended = _reaching(spectrum(model, 67, 0, anywhere=anywhere))
            name = f"{model.__name__} {'anywhere' if anywhere else 'in turn'}"
            print(f"201 unguessed, {name}: the best after {reached:.2f} s, ended at {ended:.2f} s")
            yield reached <= 5


PARTS = {part.__name__: part for part in (local, default, jit, unguessed)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        outcomes = [met for name in sys.argv[1:] or PARTS for met in PARTS[name]()]
    sys.exit(0 if all(outcomes) else 1)
