"""`minimize` with `jac`."""

import numpy as np
import pytest
from fits import BOX, DATA, T, curve, jacobian, residuals
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der
from support import Spy, bits

import pyopso


def test_a_gradient_solves_rosenbrock_in_100_variables_and_is_counted():
    fun, jac = Spy(rosen), Spy(rosen_der)
    result = pyopso.minimize(fun, [(-5, 10)] * 100, jac=jac, maxfev=3000, target=1e-8, seed=1)
    assert result.fun <= 1e-8
    assert (result.nfev, result.njev) == (len(fun.values), len(jac.values))


def test_every_form_of_jac_gives_the_same_bits():
    def run(fun, jac, **options):
        return bits(pyopso.minimize(fun, [(-2, 2)] * 4, jac=jac, maxfev=900, seed=2, **options))

    expected = run(rosen, rosen_der)
    assert run(lambda x: (rosen(x), rosen_der(x)), True) == expected
    assert run(lambda x: rosen(x.T), lambda x: rosen_der(x.T).T, vectorized=True) == expected
    assert run(rosen, rosen_der, workers=2, concurrency="batch") == expected
    highest = pyopso.maximize(
        lambda x: -rosen(x), [(-2, 2)] * 4, jac=lambda x: -rosen_der(x), maxfev=900, seed=2
    )
    assert highest.x.tobytes() == expected["x"]
    assert run(rosen, False) == run(rosen, "2-point") == run(rosen, None) != expected


def test_a_gradient_does_not_trap_the_search_in_a_local_minimum():
    def rastrigin(x):
        z = x - 1.3
        return np.sum(z * z + 10 - 10 * np.cos(2 * np.pi * z)), 2 * z + 20 * np.pi * np.sin(
            2 * np.pi * z
        )

    assert pyopso.minimize(rastrigin, [(-5, 5)] * 5, jac=True, seed=1, target=1e-9).success


@pytest.mark.parametrize("dim", [4, 30])
@pytest.mark.parametrize("factor", [-1, 0, 1.1, np.nan])
def test_a_wrong_gradient_gets_one_warning_and_differences_take_over(dim, factor):
    def wrong(x):
        return 2 * (x - 1) * np.where(np.arange(dim) == 2, factor, 1)

    with pytest.warns(RuntimeWarning, match="jac does not agree") as caught:
        result = pyopso.minimize(
            lambda x: np.sum((x - 1) ** 2), [(-5, 5)] * dim, jac=wrong, maxfev=1000, seed=1
        )
    assert (len(caught), "x[2]" in str(caught[0].message)) == (1, dim == 4)
    assert result.fun < 1e-12


def test_a_wrong_jacobian_does_not_spoil_the_error_bars():
    with pytest.warns(RuntimeWarning, match=r"along x\[1\]"):
        result = pyopso.least_squares(
            residuals, BOX, jac=lambda x: jacobian(x) * [1, 2, 1], maxfev=1500, seed=1
        )
    right = pyopso.least_squares(residuals, BOX, jac=jacobian, maxfev=1500, seed=1)
    np.testing.assert_allclose(result.stderr, right.stderr, rtol=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("x0", [None, [0, 0, 0], [1, 1, 1], [2, 2, 2]])
@pytest.mark.parametrize("fun", [rosen, lambda x: np.float32(rosen(x)), lambda x: 1e9 + rosen(x)])
def test_a_right_gradient_gets_no_warning(fun, x0):
    assert pyopso.minimize(fun, [(-2, 2)] * 3, jac=rosen_der, x0=x0, maxfev=100, seed=1).njev > 1


def test_the_jacobians_of_constraints_are_used_and_checked():
    def solve(constraints):
        return pyopso.minimize(
            np.sum, [(-3, 3)] * 9, jac=np.ones_like, constraints=constraints, maxfev=150, seed=1
        )

    calls = {}
    for name, jac in {"exact": lambda x: 2 * x, "differences": "2-point"}.items():
        ball = Spy(lambda x: x @ x)
        assert solve(NonlinearConstraint(ball, 0, 1, jac)).fun == pytest.approx(-3, abs=1e-7)
        calls[name] = len(ball.values)
    assert calls["exact"] < 160 < 500 < calls["differences"]
    assert solve(LinearConstraint(np.ones(9), 1, 1)).fun == pytest.approx(1)
    with pytest.warns(RuntimeWarning, match="component 0 of the constraints"):
        solve({"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: 2 * x})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"polish": False}, "jac has no effect without polish"),
        ({"jac": lambda x: x[:2]}, r"must give shape \(3,\)"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        pyopso.minimize(rosen, [(-2, 2)] * 3, **{"jac": rosen_der} | options)


def test_an_optimizer_takes_jac_for_run_alone():
    optimizer = pyopso.Optimizer([(-2, 2)] * 3, jac=rosen_der, maxfev=200, seed=1)
    with pytest.raises(ValueError, match="jac applies only to run"):
        optimizer.ask()
    assert optimizer.run(rosen).fun < 1e-20


def test_a_jit_function_is_differentiated_exactly():
    compiled = pyopso.jit(lambda x: np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))

    def run(jac, **options):
        return pyopso.minimize(compiled, [(-2, 2)] * 6, jac=jac, maxfev=300, seed=1, **options)

    result = run(True)
    assert (result.fun < 1e-20, result.njev > 20) == (True, True)
    assert bits(run(compiled.jac)) == bits(run(True, workers=2)) == bits(result)
    assert run(rosen_der).fun < 1e-20


def test_a_jit_model_is_fitted_with_its_exact_jacobian():
    options = {"maxfev": 600, "seed": 1, "full_output": True}
    *_, result = pyopso.curve_fit(pyopso.jit(curve), T, DATA, BOX, **options)
    np.testing.assert_allclose(result.jac, jacobian(result.x), atol=1e-6)
    assert result.njev > 100
    bounds = {"a": pyopso.Real(0.01, 10, log=True), "k": BOX[1], "w": BOX[2]}
    outputs = pyopso.jit(lambda point: {"y": curve(T, **point), "area": point["a"] / point["k"]})
    named = pyopso.least_squares(outputs, bounds, objective="y", data=DATA, maxfev=600, seed=1)
    np.testing.assert_allclose(list(named.stderr.values()), result.stderr, rtol=1e-6)
    assert (named.njev > 100, named.outputs["area"] > 1) == (True, True)
