"""`scipy.optimize.minimize(method=pyopso.scipy_method)`, and what is built on that."""

from concurrent.futures import ThreadPoolExecutor

import lmfit
import numpy as np
import pytest
from scipy import optimize
from support import Spy

import pyopso
from pyopso import scipy_method
from pyopso.errors import Error

SEEDED = {"seed": 1}
BOX = [(-5, 5)] * 2


def ripples(x, shift=1.0):
    """Rastrigin's function, whose local minima trap SciPy's own methods."""
    return float(np.sum((x - shift) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - shift))))


def solve(fun=optimize.rosen, x0=(3, -4), **keywords):
    keywords["options"] = SEEDED | keywords.get("options", {})
    return optimize.minimize(fun, x0, method=scipy_method, **keywords)


def test_it_is_the_run_that_minimize_makes():
    found = solve(ripples, args=2.0, bounds=BOX, options={"maxfev": 3000})
    own = pyopso.minimize(ripples, BOX, args=(2.0,), x0=[3, -4], maxfev=3000, seed=1)
    assert type(found) is optimize.OptimizeResult
    assert (found.x.tolist(), found.fun, found.nfev) == (own.x.tolist(), own.fun, 3000)
    assert found.success
    assert found.fun < 1e-9 < optimize.minimize(ripples, [3, -4], args=2.0).fun
    assert "maxcv: 0.0" in repr(found)


@pytest.mark.parametrize(
    "bounds",
    [
        optimize.Bounds(0, 0.5),
        optimize.Bounds([0, 0], [0.5, 0.5], keep_feasible=True),
        ([0, 0.5], [0, 0.5]),
        np.array([[0, 0.5], [0, 0.5]]),
        [(0, 0.5)],
        ((None, 0.5), (0, np.inf)),
    ],
)
def test_every_form_of_bounds_is_kept_even_by_an_x0_outside_them(bounds):
    spy = Spy(optimize.rosen)
    assert solve(spy, bounds=bounds).x == pytest.approx([0.5, 0.25], abs=1e-6)
    assert spy.points[0].tolist() == [0.5, 0]
    assert all(x[0] <= 0.5 and x[1] >= 0 for x in spy.points)


@pytest.mark.parametrize("bounds", [None, [(None, None)] * 2, optimize.Bounds()])
def test_without_bounds_the_answer_may_lie_far_from_x0(bounds):
    found = solve(lambda x: np.sum((x - [500, -2e4]) ** 2), x0=[0, 1], bounds=bounds)
    assert found.x == pytest.approx([500, -2e4])


def test_init_bounds_say_where_to_look():
    found = solve(ripples, args=700.0, options={"init_bounds": (690, 710), "maxfev": 4000})
    assert found.x == pytest.approx([700, 700])


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x, most: most - x.sum(), "args": (1,)},
        [{"type": "eq", "fun": lambda x: x.sum() - 1, "jac": lambda x: [1, 1]}],
        optimize.LinearConstraint([1, 1], ub=1),
        (optimize.NonlinearConstraint(np.sum, -np.inf, 1),),
    ],
)
def test_constraints_give_the_answer_of_slsqp(constraints):
    keywords = {"x0": [0, 0], "bounds": [(0, 2)] * 2, "constraints": constraints}
    peer = optimize.minimize(optimize.rosen, method="SLSQP", tol=1e-12, **keywords)
    found = solve(**keywords, options={"maxfev": 1500})
    assert found.x == pytest.approx(peer.x, abs=1e-5)
    assert found.maxcv <= 1e-8


def test_both_forms_of_jac_give_one_run_also_on_threads():
    def both(x):
        return optimize.rosen(x), optimize.rosen_der(x)

    options = {"maxfev": 300}
    apart = solve(jac=optimize.rosen_der, bounds=BOX, options=options)
    with ThreadPoolExecutor(2) as pool:
        together = solve(
            both, jac=True, bounds=BOX, options=options | {"workers": pool, "concurrency": "batch"}
        )
    assert (apart.fun, apart.njev) == (together.fun, together.njev)
    assert apart.njev > 0
    assert apart.fun < 1e-12


def test_a_hessian_gets_a_warning():
    with pytest.warns(RuntimeWarning, match="does not use hess"):
        solve(hess=optimize.rosen_hess, options={"maxfev": 10})


def test_tol_ends_a_search_that_has_stopped_gaining():
    loose, tight = (solve(tol=tol, options={"maxfev": 10**5}) for tol in (1e3, 1e-12))
    assert loose.status == tight.status == pyopso.Status.PATIENCE
    assert loose.nfev < tight.nfev < 10**5
    assert tight.fun < 1e-10


def test_a_callback_gets_the_form_that_it_names_and_its_return_is_ignored():
    points, results = [], []
    options = {"method": "pso", "maxiter": 5}
    found = solve(callback=lambda xk: points.append(xk) or True, options=options)
    solve(callback=lambda intermediate_result: results.append(intermediate_result), options=options)
    assert {type(result) for result in results} == {optimize.OptimizeResult}
    assert [x.tolist() for x in points] == [result.x.tolist() for result in results]
    assert (len(points), results[-1].fun) == (5, found.fun)


def test_stop_iteration_is_reported_as_by_scipy():
    def stop(xk):
        raise StopIteration

    found, peer = solve(callback=stop), optimize.minimize(optimize.rosen, [3, -4], callback=stop)
    assert (found.success, found.status, found.nit) == (peer.success, peer.status, 1)


def test_only_disp_prints(capfd):
    solve(options={"maxfev": 100})
    assert capfd.readouterr() == ("", "")
    solve(options={"maxfev": 100, "disp": True})
    assert "100" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("keywords", "option"),
    [
        ({"options": {"ftol": 1e-3}}, "ftol"),
        ({"bounds": BOX * 2}, "bounds"),
        ({"bounds": (0, 1)}, "bounds"),
        ({"bounds": [(1, 0)] * 2}, "bounds"),
        ({"x0": [np.nan, 0]}, "x0"),
        ({"tol": -1}, "tol"),
        ({"tol": "small"}, "tol"),
        ({"callback": 3}, "callback"),
    ],
)
def test_bad_input_is_refused_by_name(keywords, option):
    with pytest.raises(Error) as caught:
        solve(**keywords)
    assert caught.value.option == option


@pytest.mark.parametrize("budget", [{"maxfev": 5}, {"maxfev": 60}, {"maxiter": 1}])
def test_a_search_that_its_budget_cuts_short_is_no_success(budget):
    found = solve(x0=[3, -4] * 3, bounds=BOX * 3, options=budget)
    assert (found.success, found.fun > 1e-3) == (False, True)


def test_basinhopping_can_use_it():
    inner = {"method": scipy_method, "bounds": BOX, "options": {"maxfev": 600, "seed": 1}}
    found = optimize.basinhopping(
        optimize.rosen, [5, 5], 3, stepsize=9, minimizer_kwargs=inner, rng=1
    )
    assert (found.nfev, found.minimization_failures) == (2400, 0)
    assert found.fun == optimize.rosen(found.x) < 5


def wave_fitter():
    t = np.linspace(0, 10, 60)
    params = lmfit.create_params(
        frequency={"value": 0.5, "min": 0.1, "max": 6}, height={"value": 1, "min": 0}, level=0
    )

    def residuals(p):
        v = p.valuesdict()
        return v["height"] * np.sin(v["frequency"] * t) + v["level"] - 2 * np.sin(4 * t) - 1

    return lmfit.Minimizer(residuals, params)


@pytest.mark.parametrize("options", [SEEDED, SEEDED | {"maxfev": 10**6}])
def test_lmfit_escapes_a_local_minimum_and_is_not_aborted(options):
    assert wave_fitter().minimize().chisqr > 50
    fit = wave_fitter().scalar_minimize(method=scipy_method, max_nfev=1500, options=options)
    assert (fit.success, fit.aborted, fit.nfev) == (True, False, 1499)
    assert list(fit.params.valuesdict().values()) == pytest.approx([4, 2, 1], abs=1e-4)
    assert "frequency" in lmfit.fit_report(fit)


def test_lmfit_s_own_maxiter_does_not_carry_a_run_past_its_limit():
    fit = wave_fitter().scalar_minimize(method=scipy_method, max_nfev=50)
    assert (fit.aborted, fit.nfev) == (False, 49)
    assert fit.chisqr == pytest.approx(fit.fun)
