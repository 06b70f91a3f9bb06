"""`least_squares` finds the fit, and its error bars are SciPy's or are withheld."""

import numpy as np
import pytest
from fits import BOX, DATA, TRUTH, T, jacobian, model, residuals
from scipy import optimize
from support import Spy, peak_bytes

import pyopso
from pyopso import Integer, Real, Status, least_squares

LOSSES = ["linear", "soft_l1", "huber", "cauchy", "arctan"]
TIGHT = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}


def fit(fun=residuals, bounds=BOX, **options):
    return least_squares(fun, bounds, **{"seed": 1, "maxfev": 1500} | options)


def scipys_cov(found, count):
    return np.linalg.inv(found.jac.T @ found.jac) * 2 * found.cost / (count - len(found.x))


@pytest.mark.parametrize("jac", [None, jacobian])
@pytest.mark.parametrize("loss", LOSSES)
def test_the_fit_and_its_covariance_are_scipys(loss, jac):
    def spiked(x):
        return residuals(x) + 3.0 * (np.arange(T.size) % 17 == 5)

    result = fit(spiked, jac=jac, loss=loss, f_scale=0.2)
    peer = optimize.least_squares(spiked, TRUTH, jacobian, loss=loss, f_scale=0.2, **TIGHT)
    assert result.fun == pytest.approx(2 * peer.cost, rel=1e-11)
    np.testing.assert_allclose(result.x, peer.x, rtol=1e-5)
    np.testing.assert_allclose(result.cov, scipys_cov(peer, T.size), rtol=1e-3)
    np.testing.assert_array_equal(result.stderr, np.sqrt(np.diag(result.cov)))
    np.testing.assert_array_equal(result.residuals, spiked(result.x))
    np.testing.assert_allclose(result.jac, jacobian(result.x), atol=1e-4)
    assert not result.undetermined.any()


@pytest.mark.parametrize("maxfev", [1, 7, 13, 40, 333])
def test_the_promises_hold_at_any_budget(maxfev):
    calls = []

    def fun(x):
        calls.append(x.copy())
        return residuals(x)

    result = fit(fun, maxfev=maxfev)
    costs = [np.sum(residuals(x) ** 2) for x in calls]
    assert result.nfev == len(calls) == maxfev
    assert result.fun == pytest.approx(min(costs), rel=1e-14)
    assert all(low <= x[j] <= high for x in calls for j, (low, high) in enumerate(BOX))
    np.testing.assert_array_equal(result.residuals, residuals(result.x))
    assert (result.jac is None) == ("no error bars" in result.message) == np.isnan(result.cov).all()


def test_without_a_budget_an_easy_fit_ends_soon():
    result = least_squares(lambda x: x[0] * np.exp(-x[1] * T) - np.exp(-T), [(0, 9)] * 2, seed=1)
    assert (result.status, result.nfev < 3000, result.fun < 1e-25) == (Status.CONVERGED, True, True)


def test_an_ill_conditioned_fit_keeps_its_digits():
    powers = np.vander(np.linspace(1, 2, 30), 7)
    truth = np.arange(1.0, 8)
    assert np.linalg.cond(powers) > 9e6
    result = fit(lambda x: powers @ (x - truth), [(-20, 20)] * 7, jac=lambda x: powers, maxfev=200)
    np.testing.assert_allclose(result.x, truth, rtol=1e-7)


@pytest.mark.parametrize("exact", [False, True])
def test_parameters_that_the_data_leave_free_are_flagged(exact):
    y = 2 * T + 1 + (DATA - model(TRUTH))

    def jac(x):
        return np.column_stack([x[1] * T, x[0] * T, T**0, 0 * T])

    result = fit(lambda x: x[0] * x[1] * T + x[2] - y, [(0.1, 5)] * 4, jac=jac if exact else None)
    assert result.undetermined.tolist() == [True, True, False, True]
    assert "Not determined by the data: x[0], x[1], x[3]" in result.message
    _, cov = np.polyfit(T, y, 1, cov=True)
    np.testing.assert_allclose(result.stderr, [np.inf, np.inf, cov[1, 1] ** 0.5, np.inf], rtol=1e-5)


def test_a_parameter_on_a_bound_has_no_error_bar_and_the_others_hold_it_fixed():
    result = fit(bounds=[(0, 1.5), *BOX[1:]])
    assert (result.x[0], result.active_bounds[0]) == (1.5, 1)
    assert "On a bound, and so without an error bar: x[0]" in result.message
    rest = optimize.least_squares(lambda x: residuals([1.5, *x]), TRUTH[1:], **TIGHT)
    assert np.isnan(result.cov[0]).all()
    np.testing.assert_allclose(result.cov[1:, 1:], scipys_cov(rest, T.size), rtol=1e-4)


def test_as_many_data_as_parameters_give_no_error_bars():
    result = fit(lambda x: x - 1, [(0, 3)] * 2, maxfev=200)
    assert np.isinf(result.stderr).all()
    assert "no more data than parameters" in result.message
    assert fit(lambda x: x - 1, [(0, 3)] * 2, absolute_sigma=True).stderr == pytest.approx(1)


@pytest.mark.parametrize("jac", [None, jacobian])
@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_an_active_constraint_is_met_and_shapes_the_covariance(kind, jac):
    result = fit(jac=jac, constraints={"type": kind, "fun": lambda x: x[0] * x[1] - 0.8})
    peer = optimize.least_squares(lambda x: residuals([x[0], 0.8 / x[0], x[1]]), [2, 3], **TIGHT)
    assert result.success
    assert result.fun == pytest.approx(2 * peer.cost, rel=1e-6)
    np.testing.assert_allclose(result.cov[::2, ::2], scipys_cov(peer, T.size), rtol=1e-3)


@pytest.mark.parametrize("exact", [False, True])
def test_named_and_logarithmic_variables_have_error_bars_in_their_own_units(exact):
    bounds = {"a": Real(1e-3, 1e3, log=True), "k": Real(1e-3, 5, log=True), "w": (0, 10)}

    def jac(point):
        return dict(zip(point, jacobian(list(point.values())).T, strict=True))

    result = fit(lambda point: residuals(list(point.values())), bounds, jac=jac if exact else None)
    plain = fit()
    assert result.stderr == pytest.approx(dict(zip(bounds, plain.stderr, strict=True)), rel=1e-5)
    np.testing.assert_allclose(result.jac, plain.jac, atol=1e-4)
    assert result.undetermined == dict.fromkeys(bounds, False)


def test_integers_are_searched_and_held_fixed():
    bounds = {"a": (0, 10), "k": (0, 5), "w": Integer(0, 10)}
    result = fit(lambda point: residuals(list(point.values())), bounds)
    assert (result.x["w"], np.isnan(result.stderr["w"])) == (3, True)
    assert 0 < result.stderr["a"] < 0.1


def test_a_simulator_that_prints_six_digits_is_still_fitted():
    result = fit(lambda x: np.array([float(f"{y:.6g}") for y in model(x)]), data=DATA)
    plain = fit()
    assert np.all(abs(result.x - plain.x) < 0.02 * plain.stderr)
    np.testing.assert_allclose(result.stderr, plain.stderr, rtol=0.01)


@pytest.mark.parametrize("failure", [np.nan, np.full(T.size, np.nan), np.full(T.size, np.inf)])
def test_nan_residuals_fail_the_point(failure):
    result = fit(lambda x: failure if x[0] > 4 else residuals(x))
    assert result.fun == pytest.approx(fit().fun, rel=1e-10)
    assert (result.nfail > 0) == np.isnan(failure).all()


def test_a_dict_names_the_output_to_fit_and_others_may_be_bounded():
    def simulate(x):
        return {"curve": model(x), "peak": x[0], "note": "fine"}

    result = fit(simulate, objective="curve", data=DATA, output_bounds={"peak": (None, 1.5)})
    assert result.fun == pytest.approx(fit(bounds=[(0, 1.5), *BOX[1:]]).fun, rel=1e-7)
    assert result.outputs["note"] == "fine"


@pytest.mark.parametrize("options", [{"method": "pso"}, {"groups": 1}, {"x0": TRUTH}])
def test_other_methods_end_with_the_same_local_search(options):
    result = fit(maxfev=4000, **options)
    np.testing.assert_allclose(result.stderr, fit().stderr, rtol=1e-5)


def test_a_first_guess_is_followed_at_once():
    assert fit(x0=[1.5, 0.5, 3.1], maxfev=30).fun == pytest.approx(fit().fun, rel=1e-6)


@pytest.mark.parametrize("vectorized", [False, True])
def test_memory_goes_with_the_jacobian_and_not_with_the_swarm(vectorized):
    call = (
        "t = np.linspace(0, 1, 100_000); "
        "found = pyopso.least_squares(lambda x: x[..., :1] * t + x[..., 1:] - t, [(-5, 5)] * 2, "
        f"method='pso', particles=200, maxfev=260, vectorized={vectorized}); "
        "assert found.residuals.shape == t.shape"
    )
    assert peak_bytes(call)[0] < 50 * 8 * 100_000  # The swarm's residuals would take 200 times.


def stopping_early(x):
    return model(x)[: 60 if x[0] < 5 else 40]


@pytest.mark.parametrize("placement", [{}, {"workers": 2}])
def test_a_solver_that_stops_early_fails_its_point_if_errors_are_skipped(placement):
    options = {"data": DATA, "keep_evaluations": True, **placement}
    with pytest.raises(pyopso.errors.InvalidValueError, match=r"gave 40 numbers .* stop early"):
        fit(stopping_early, **options)
    result = fit(stopping_early, on_error="skip", **options)
    assert result.fun == pytest.approx(fit().fun)
    assert (
        result.nfail == sum("gave 40 numbers" in text for text in result.evaluations["error"]) > 0
    )


@pytest.mark.parametrize(
    ("fun", "options", "message"),
    [
        (model, {"data": DATA[:-1], "on_error": "skip"}, "gave 60 numbers .* the data have 59"),
        (model, {"data": DATA[:-1]}, "gave 60 numbers .* the data have 59"),
        (model, {"data": [1.0, np.nan]}, "data must be finite, but has nan at position 1"),
        (model, {"data": DATA, "sigma": DATA[:5] ** 2}, "sigma has 5 numbers"),
        (residuals, {"sigma": DATA[:5] ** 2}, "sigma is for 5 residuals"),
        (residuals, {"sigma": 0}, "sigma must be above 0"),
        (residuals, {"loss": "l1"}, "loss must be .*soft_l1"),
        (residuals, {"f_scale": 0}, "f_scale must be"),
        (residuals, {"jac": lambda x: jacobian(x).T}, r"shape \(60, 3\); got \(3, 60\)"),
        (residuals, {"jac": "cs"}, "jac must be a function"),
        (residuals, {"jac": True}, "fun must return its result and its derivatives"),
        (residuals, {"column": 1}, "column needs a file"),
        (residuals, {"los": "huber"}, "did you mean 'loss'"),
        (lambda x: residuals(x)[: 5 + (x[0] > 5)], {}, r"returned \d residuals after \d"),
        (lambda x: [], {}, "no residuals"),
        (lambda x: 1j * x, {}, "real numbers"),
        (lambda x: {"y": x}, {}, "objective must name the output to fit"),
        (pyopso.functions.sphere, {}, "loss does not apply"),
    ],
)
def test_bad_input_is_named(fun, options, message):
    with pytest.raises(pyopso.errors.Error, match=message):
        fit(fun, **options)


def test_too_many_variables_are_refused_before_any_call():
    spy = Spy(sum)
    with pytest.raises(ValueError, match="a fit may have 1000 variables"):
        fit(spy, [(0, 1)] * 1001)
    assert not spy.values
