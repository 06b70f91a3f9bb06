"""An easy fit ends early, a rugged one gets its search, and a large one is mended."""

import itertools

import numpy as np
import pytest
from support import bits

from pyopso import Status, least_squares

TIMES = np.linspace(0, 4, 80)


def noise(seed, size=TIMES.size):
    return np.random.default_rng(seed).normal(0, 0.03, size)


def spectrum(count, seed, anywhere=False):
    """The residuals, the bounds, and the parameters that made the data."""
    places = np.linspace(0, count, 16 * count)
    truth = np.random.default_rng(seed).uniform([1, 0.3, 0.08], [4, 0.7, 0.18], (count, 3))
    truth[:, 1] += np.arange(count)

    def peaks(x):
        height, centre, width = x.reshape(-1, 3).T[:, :, None]
        return (height * np.exp(-0.5 * ((places - centre) / width) ** 2)).sum(axis=0)

    data = peaks(truth) + noise(seed, places.size)
    centres = [(0, count) if anywhere else (k, k + 1) for k in range(count)]
    bounds = [pair for centre in centres for pair in [(0, 8), centre, (0.03, 0.5)]]
    return (lambda x: peaks(x) - data), bounds, truth.ravel()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("flaw", "most"), [(0, 150), (0.3, 1000)])
def test_starts_that_agree_end_the_run(seed, flaw, most):
    data = 3 * np.exp(-TIMES) + 1 + noise(seed) + flaw * np.sin(4 * TIMES)
    result = least_squares(
        lambda x: x[0] * np.exp(-x[1] * TIMES) + x[2], [(0, 10)] * 3, data=data, seed=seed
    )
    assert (result.status, result.nfev < most) == (Status.CONVERGED, True)
    np.testing.assert_allclose(result.x, [3, 1, 1], atol=0.1 + 3 * flaw)


@pytest.mark.parametrize("seed", range(4))
def test_a_wave_at_scattered_times_still_gets_its_search(seed):
    times = np.sort(np.random.default_rng(seed).uniform(0, 20, 40))

    def wave(x):
        return x[0] * np.sin(x[1] * times + x[2])

    data = wave([1, 7.3, 2]) + noise(seed, 40)
    result = least_squares(wave, [(0, 3), (0.1, 10), (0, 7)], data=data, seed=seed)
    assert result.x[1] == pytest.approx(7.3, abs=0.01)


@pytest.mark.parametrize("anywhere", [False, True])
def test_many_peaks_are_all_found_without_a_guess(anywhere):
    residuals, bounds, truth = spectrum(14, 1, anywhere)
    best = least_squares(residuals, bounds, x0=truth, method="local")
    result = least_squares(residuals, bounds, seed=1)
    assert (result.status, result.nfev < 15_000) == (Status.CONVERGED, True)
    assert result.fun == pytest.approx(best.fun, rel=1e-7)


def test_peaks_that_lie_apart_share_their_differences():
    residuals, bounds, truth = spectrum(30, 2)
    quick = least_squares(residuals, bounds, x0=truth * 1.001, method="local")
    thorough = least_squares(residuals, bounds, x0=truth * 1.001, method="local", maxfev=5000)
    assert quick.nfev < 2 * len(bounds) < thorough.nfev
    assert quick.fun == pytest.approx(thorough.fun, rel=1e-8)
    np.testing.assert_allclose(quick.stderr, thorough.stderr, rtol=1e-3)


def test_a_large_fit_has_the_same_bits_on_the_baseline_and_after_resuming(tmp_path, monkeypatch):
    residuals, bounds, _ = spectrum(8, 3, anywhere=True)
    expected = bits(least_squares(residuals, bounds, seed=2, maxfev=1200))
    monkeypatch.setenv("PYOPSO_ISA", "baseline")
    calls = itertools.count(1)

    def failing(x):
        if next(calls) % 53 == 0:
            raise ConnectionError
        return residuals(x)

    options = {"seed": 2, "maxfev": 1200, "checkpoint": tmp_path / "fit", "resume": True}
    while True:
        try:
            assert bits(least_squares(failing, bounds, **options)) == expected
            return
        except ConnectionError:
            continue


@pytest.mark.parametrize("layout", ["by peak", "by kind", "reversed"])
def test_spare_peaks_are_moved_to_where_the_misfit_is(layout):
    fun, bounds, truth = spectrum(24, 1, anywhere=True)
    order = np.arange(72).reshape(-1, 3).T.ravel() if layout == "by kind" else np.arange(72)
    back, step = np.argsort(order), -1 if layout == "reversed" else 1
    result = least_squares(
        lambda x: fun(x[back])[::step],
        np.array(bounds)[order],
        target=np.sum(fun(truth) ** 2),
        maxfev=4000,
        seed=1,
    )
    assert result.status == Status.TARGET
