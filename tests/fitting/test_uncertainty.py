"""Error bars, intervals and bands are right, or say that they are not."""

import itertools
import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from fits import BOX, DATA, TRUTH, T, curve, jacobian, model, residuals
from scipy import optimize, stats

import pyopso
from pyopso import Integer, Real, least_squares
from pyopso._api import intervals
from pyopso._base.student import half_width

FEW = np.linspace(0.2, 3, 9)
NOISE = np.random.default_rng(3).normal(size=60)


def local(fun, bounds, x0, **options):
    return least_squares(fun, bounds, x0=x0, method="local", **options)


def errors_from(slopes, result):
    scaled = slopes / np.linalg.norm(slopes, axis=0)
    inverse = np.linalg.inv(np.linalg.qr(scaled, mode="r"))
    return np.linalg.norm(inverse, axis=1) / np.linalg.norm(slopes, axis=0) * result.redchi**0.5


def saturating(top, half):
    return top * FEW / (half + FEW)


@pytest.mark.parametrize("size", [1e-9, 1e-13, 1e-16])
def test_a_parameter_that_is_tiny_beside_its_range_is_not_on_its_bound(size):
    def decay(x):
        return x[0] * np.exp(-T * size / x[1])

    result = local(decay, [(0, 9), (0, 1)], [1, 2 * size], data=decay([2, size]) + 0.02 * NOISE)
    x = result.x
    slopes = np.column_stack([decay(x) / x[0], decay(x) * T * size / x[1] ** 2])
    assert x[1] == pytest.approx(size, rel=0.05)
    np.testing.assert_allclose(result.stderr, errors_from(slopes, result), rtol=1e-3)
    assert not result.active_bounds.any()


@pytest.mark.parametrize("phase", [0.001, 3.0])
def test_times_may_be_julian_dates(phase):
    days = 2_460_000 + 5 * T

    def wave(x):
        return x[0] * np.cos(2 * np.pi * days / x[1] + x[2])

    truth = [0.4, 2.7, phase]
    result = local(wave, [(0, 1), (1, 9), (0, 7)], truth, data=wave(truth) + 0.02 * NOISE)
    centred = optimize.curve_fit(
        lambda t, a, period, shift: a * np.cos(2 * np.pi * t / period + shift),
        days - days[0],
        wave(truth) + 0.02 * NOISE,
        [0.4, 2.7, (2 * np.pi * days[0] / 2.7 + phase) % (2 * np.pi)],
    )
    np.testing.assert_allclose(result.stderr[:2], np.diag(centred[1])[:2] ** 0.5, rtol=0.1)


def test_a_kept_equality_gives_the_error_bars_of_a_plain_one():
    found = [
        least_squares(
            residuals,
            BOX,
            constraints=optimize.NonlinearConstraint(
                lambda x: x[0] * x[1], 0.6, 0.6, keep_feasible=kept
            ),
            maxfev=1500,
            seed=1,
        ).stderr
        for kept in (True, False)
    ]
    np.testing.assert_allclose(*found, rtol=0.01)


def test_a_bound_that_the_data_hardly_press_does_not_shrink_the_other_error_bars():
    free = local(residuals, BOX, TRUTH)
    edge = free.x[0] - 0.5 * free.stderr[0]
    held = local(residuals, [(0, edge), *BOX[1:]], [1.5, *TRUTH[1:]])
    assert (held.x[0], np.isnan(held.stderr[0])) == (edge, True)
    np.testing.assert_allclose(held.stderr[1:], free.stderr[1:], rtol=0.02)


def test_the_statistics_and_the_intervals_are_lmfits():
    lmfit = pytest.importorskip("lmfit")
    data = saturating(3, 1.5) + 0.08 * NOISE[:9]
    parameters = lmfit.create_params(top=3, half=1.5)
    minimizer = lmfit.Minimizer(lambda p: saturating(**p.valuesdict()) - data, parameters)
    peer = minimizer.minimize()
    limits = lmfit.conf_interval(minimizer, peer, sigmas=[0.95])
    bounds = {"top": (0, 50), "half": Real(1e-2, 50, log=True)}
    result = least_squares(lambda p: saturating(**p), bounds, data=data, intervals=0.95, seed=1)
    assert [result.redchi, result.aic, result.bic] == pytest.approx(
        [peer.redchi, peer.aic, peer.bic]
    )
    assert result.correlation[0, 1] == pytest.approx(peer.params["top"].correl["half"], abs=1e-4)
    for name, (low, high) in result.intervals.items():
        assert [low, high] == pytest.approx([limits[name][0][1], limits[name][-1][1]], rel=1e-3)
        assert high - result.x[name] > 1.1 * (result.x[name] - low)
    text = repr(pickle.loads(pickle.dumps(result)))
    assert all(word in text for word in ("redchi", "top, half  +0.9", "+/-", "95%: "))


def test_intervals_cover_the_truth_as_often_as_they_claim():
    rng, covered = np.random.default_rng(0), []
    for _ in range(60):
        data = saturating(3, 1.5) + rng.normal(0, 0.25, FEW.size)
        result = local(lambda x: saturating(*x), [(0, 1e4)] * 2, [3, 1.5], data=data, intervals=0.7)
        covered.append((result.intervals[:, 0] < [3, 1.5]) & (result.intervals[:, 1] > [3, 1.5]))
    assert np.mean(covered, axis=0) == pytest.approx(0.7, abs=0.13)


@pytest.mark.parametrize("absolute", [False, True])
def test_the_intervals_of_a_linear_model_are_students(absolute):
    options = {"data": 2 * T + NOISE, "sigma": 1.0, "absolute_sigma": absolute, "intervals": 0.9}
    width = stats.norm.ppf(0.95) if absolute else stats.t.ppf(0.95, T.size - 1)
    for more in ({}, {"init_bounds": [(0, 1)]}):
        result = local(lambda x: x[0] * T, [(-np.inf if more else -9, 9)], [1], **options, **more)
        expected = result.x + width * result.stderr * [-1, 1]
        np.testing.assert_allclose(result.intervals, [expected], rtol=1e-4)


@pytest.mark.parametrize("freedom", [1, 2, 7, 300, 5000, 5001, 10**7])
@pytest.mark.parametrize("level", [0.1, 0.95, 0.999999])
def test_students_t(level, freedom):
    assert half_width(level, freedom) == pytest.approx(
        stats.t.isf((1 - level) / 2, freedom), rel=1e-6
    )


def test_a_side_that_the_data_do_not_close_is_infinite():
    data = 0.5 * FEW + 0.05 * NOISE[:9]
    bounds = {"top": (0, 1e6), "half": (0, 1e4), "power": Integer(1, 1)}
    result = least_squares(
        lambda p: saturating(p["top"], p["half"]) ** p["power"],
        bounds,
        data=data,
        intervals=0.99,
        seed=1,
    )
    low, high = result.intervals["half"]
    assert (1 < low < result.x["half"], high) == (True, np.inf)
    assert np.isnan(result.intervals["power"]).all()


def test_intervals_leave_the_fit_alone_and_are_the_same_on_workers():
    calls = []
    plain = least_squares(residuals, BOX, seed=1)
    result = least_squares(lambda x: calls.append(1) or residuals(x), BOX, seed=1, intervals=0.9)
    assert (result.fun, result.nfev, plain.intervals) == (plain.fun, plain.nfev, None)
    assert len(calls) == result.nfev + result.interval_nfev
    with ThreadPoolExecutor(2) as pool:
        spread = least_squares(
            residuals, BOX, seed=1, intervals=0.9, workers=pool, concurrency="batch"
        )
    np.testing.assert_allclose(spread.intervals, result.intervals, rtol=1e-6)
    with pytest.raises(ValueError, match="between 0 and 1"):
        least_squares(residuals, BOX, intervals=95)
    with pytest.raises(ValueError, match="full_output"):
        pyopso.curve_fit(curve, T, DATA, BOX, intervals=0.9)


LINE = np.c_[np.ones(12), np.linspace(-1, 2, 12)]
READINGS = LINE @ [1, 2] + np.random.default_rng(1).normal(0, 0.3, 12)


def line_intervals(**options):
    options = {"data": READINGS, "sigma": 0.3, "absolute_sigma": True, "seed": 1, **options}
    return least_squares(lambda x: LINE @ x, [(-9, 9)] * 2, intervals=0.95, **options)


@pytest.mark.parametrize("kept", [False, True])
def test_intervals_move_along_an_equality(kept):
    result = line_intervals(constraints=optimize.LinearConstraint([1, 1], 3, 3, kept))
    half = stats.norm.ppf(0.975) * 0.3 / np.linalg.norm(LINE @ [1, -1])
    np.testing.assert_allclose(result.intervals - result.x[:, None], [[-half, half]] * 2, rtol=2e-3)


@pytest.mark.parametrize("kept", [False, True])
def test_an_interval_ends_where_a_constraint_does(kept):
    free = line_intervals()
    edge = free.x[1] + 0.5 * free.stderr[1]
    limit = optimize.NonlinearConstraint(lambda x: x[1] ** 3, -np.inf, edge**3, keep_feasible=kept)
    limits = line_intervals(constraints=limit).intervals[1]
    np.testing.assert_allclose(limits, [free.intervals[1, 0], edge], rtol=1e-4)


def test_intervals_that_the_time_limit_cuts_off_are_missing_and_said_to_be(monkeypatch):
    whole, clock = line_intervals(maxfev=60), time.monotonic
    calls = itertools.count()
    # Each look at the clock takes a minute, so the time is up after a few fits.
    monkeypatch.setattr(
        intervals, "time", SimpleNamespace(monotonic=lambda: clock() + 60 * next(calls))
    )
    result = line_intervals(maxfev=60, maxtime=160)
    found = np.isfinite(result.intervals)
    assert (result.success, result.fun, found.any(), found.all()) == (True, whole.fun, True, False)
    np.testing.assert_allclose(result.intervals[found], whole.intervals[found])
    assert "ended before it had all the intervals" in result.message


def test_the_summary_says_where_error_bars_may_mislead():
    assert "mislead" not in local(residuals, BOX, TRUTH).message
    result = local(lambda x: x[0] * (T + 500) + x[1], [(-1e4, 1e4)] * 2, [0, 0], data=NOISE)
    assert "correlated almost fully (x[0], x[1])" in result.message


def test_the_band_is_that_of_the_linearised_model():
    sigma = 0.05 + 0.01 * T
    result = local(model, BOX, TRUTH, data=DATA, sigma=sigma)
    (band,) = [one for one in pyopso.plot.fit(result, T)[0].collections if "95%" in one.get_label()]
    slopes = jacobian(result.x)
    half = stats.t.ppf(0.975, T.size - 3) * np.sqrt(np.diag(slopes @ result.cov @ slopes.T))
    corners = band.get_paths()[0].vertices
    np.testing.assert_allclose(
        [np.ptp(corners[corners[:, 0] == t, 1]) for t in T], 2 * half, rtol=1e-3
    )


def test_a_table_of_data_has_a_sigma_and_a_curve_for_each_column():
    times = np.arange(5.0)
    data = np.outer(times, [2, 6]) + np.array([0.1, -0.3])
    data[1, 0] = np.nan
    options = {"data": data, "nan_policy": "omit", "maxfev": 50, "seed": 1}
    each, all_of = (
        pyopso.least_squares(lambda x: np.outer(times, x * [1, 3]), [(0, 9)], sigma=one, **options)
        for one in ([1, 4], np.tile([1, 4], (5, 1)))
    )
    assert each.fun == all_of.fun
    curves = [line for line in pyopso.plot.fit(each, times)[0].lines if line.get_zorder() == 3]
    assert [line.get_xdata().tolist() for line in curves] == [[0, 2, 3, 4], times.tolist()]
    np.testing.assert_allclose(curves[1].get_ydata(), 3 * each.x * times, atol=1e-12)


@pytest.mark.parametrize(("tilt", "is_rival"), [(0, True), (1, False)])
def test_the_message_names_another_minimum_only_if_it_fits_as_well(tilt, is_rival):
    def residuals(p):
        return [*(p["a"] ** 2 - np.array([3.9, 4, 4.1])), p["b"] - 1, tilt * (p["a"] - 2) / 4]

    result = pyopso.least_squares(residuals, {"a": (-3, 3), "b": (0, 2)}, minima=2, seed=1)
    assert len(result.minima) == 2
    assert ("Another of its minima fits as well, with other a." in result.message) == is_rival
