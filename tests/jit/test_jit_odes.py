"""odeint and solve_ivp, against tight references."""

import numpy as np
import pytest
from comparing import assert_agrees, assert_differentiates, tape_of
from scipy.integrate import odeint, solve_ivp

import pyopso
from pyopso._jit.points import GivenPoint
from pyopso._jit.trace import Call, record

POINTS = np.random.default_rng(0).uniform(0.7, 1.4, (9, 2))
TIMES = np.linspace(0, 8, 17)


def robertson(t, y, x):
    slow, middle, fast = 0.04 * x[0] * y[0], 1e4 * y[1] * y[2], 3e7 * x[1] * y[1] ** 2
    return [middle - slow, slow - middle - fast, fast]


def hires(t, y, x):
    bound = 280 * x[0] * y[5] * y[7] - 1.81 * y[6]
    return [
        -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007 * x[1],
        1.71 * y[0] - 8.75 * y[1],
        -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4],
        8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3],
        -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6],
        -bound + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] - 1.12 * y[6],
        bound,
        -bound,
    ]


def van_der_pol(t, y, x):
    return [y[1], 1000 * x[0] * (1 - y[0] ** 2) * y[1] - y[0]]


def forced(t, y, x):
    return np.array([y[1], np.sin(x[1] * t) - x[0] * y[0] - 0.3 * y[1]])


def heat(t, y, x):
    return 30 * x[0] * np.diff(np.concatenate([[x[1]], y, [0]]), 2)


PROBLEMS = {
    "robertson": (robertson, [1, 0, 0], np.logspace(-4, 5, 10), "BDF"),
    "hires": (hires, [1, 0, 0, 0, 0, 0, 0, 0.0057], np.linspace(1, 321.8, 9), "LSODA"),
    "van der Pol": (van_der_pol, [2, 0], np.array([1.0, 300, 500]), "Radau"),
    "forced": (forced, [1, 0], TIMES, "DOP853"),
    "heat": (heat, np.zeros(30), TIMES, "LSODA"),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_error_follows_the_tolerances(name):
    rates, first, times, method = PROBLEMS[name]

    def states(x, rtol, method):
        return solve_ivp(
            rates, (0, times[-1]), first, method, times, args=(x,), rtol=rtol, atol=1e-4 * rtol
        ).y

    wanted = states(POINTS[0], 1e-11, "LSODA")
    for rtol in (1e-4, 1e-7):
        found = pyopso.jit(states)(POINTS[0], rtol, method)
        assert (abs(found - wanted) <= 3 * rtol * (abs(wanted).max(1, keepdims=True) + 1e-4)).all()


@pytest.mark.parametrize("method", ["RK45", "RK23"])
def test_an_explicit_method_takes_scipys_own_steps(method):
    def states(x):
        return solve_ivp(forced, (8, 0), [x[0], 0], method, TIMES[::-1], args=(x,), max_step=1.5).y

    assert_agrees(states, POINTS, 1e-9, 1e-10)


def doses(x):
    """Its times and first states depend on the variables."""
    state, found = np.zeros(2), []
    for _ in range(5):
        state[0] += x[0]
        path = odeint(
            lambda t, y: [-x[1] * y[0], y[0] - y[1] / (1 + y[1])],
            state,
            x[1] * TIMES[:4],
            tfirst=True,
        )
        found.extend(path[1:, 1])
        state = path[-1].copy()
    return np.array(found)


def lands(t, y, x):
    return y[0]


lands.terminal, lands.direction = True, -1


def thrown(x):
    def flight(t, y, x):
        return [y[1], -9.81 - x[1] * y[1]]

    path = solve_ivp(
        flight,
        (0, 9),
        [1, 5 * x[0]],
        events=lands,
        args=(x,),
        rtol=1e-9,
        atol=1e-9,
        dense_output=True,
    )
    return [path.t_events[0][0], path.y[1, -1], path.t[-1], path.status, *path.sol([0.5, 0.2])[0]]


def stiff_residuals(x):
    return odeint(
        robertson, [1, 0, 0], np.logspace(-2, 4, 7), (x,), tfirst=True, rtol=1e-9, atol=1e-13
    )[:, 2]


@pytest.mark.parametrize("function", [doses, thrown, stiff_residuals])
def test_values_and_sensitivities(function):
    assert_agrees(function, POINTS, 1e-6, 1e-7)
    assert_differentiates(function, POINTS[0], 1e-4, 1e-3)


def test_an_integration_that_fails_fails_its_point_alone():
    def blows_up(x):
        path = solve_ivp(lambda t, y: x[0] * y * y, (0, 1), [1.0], t_eval=[1.0], rtol=1e-8)
        return [
            path.y[0, 0] if path.success else -1.0,
            odeint(lambda y, t: x[1] * y * y, 1.0, [0, 1])[1, 0],
        ]

    found = tape_of(blows_up, np.zeros(2))(np.array([[0.5, 0.5], [2, 0.5], [0.5, 2]]))
    np.testing.assert_allclose(found, [[2, 2], [-1, 2], [np.nan, np.nan]], rtol=1e-5)


def test_a_fit_uses_the_sensitivities():
    data = doses([1.2, 0.8])
    result = pyopso.least_squares(pyopso.jit(lambda x: doses(x) - data), [(0.1, 3)] * 2, seed=1)
    assert result.x == pytest.approx([1.2, 0.8], abs=1e-5)
    assert result.njev > 0


def spring(t, y, x):
    return [y[1], -x[0] * y[0] - 0.2 * x[1] * y[1]]


def own_steps(x):
    path = solve_ivp(spring, (0, 6), [1, 0], args=(x,))
    return [
        path.y[1].max(),
        len(path.t),
        *np.interp([1.0, 2.5], path.t, path.y[0]),
        path.y.T[-1, 0],
    ]


def swings(x):
    def passes(t, y, x):
        return y[0]

    def turns(t, y, x):
        return y[1] + 1e-3

    passes.terminal = 3
    path = solve_ivp(spring, (0, 30), [1, 0], events=[passes, turns], args=(x,))
    return [
        *path.t_events[0][[0, 2]],
        path.y_events[1][:, 0].sum(),
        len(path.t_events[1]),
        path.t[-1],
    ]


def dense_output_used_later(x):
    paths = []
    for rate in (1.0, 1.05):
        paths.append(solve_ivp(lambda t, y: -rate * x[0] * y, (0, 1), [1], dense_output=True))  # noqa: B023
    return [it.sol(0.5) for it in paths]


def either_way(x):
    return solve_ivp(spring, (x[0], 1), [1, 0], args=(x,)).y[:, -1]


@pytest.mark.parametrize("function", [own_steps, swings, dense_output_used_later, either_way])
def test_rk45_takes_scipys_own_steps(function):
    assert_agrees(function, POINTS, 1e-8, 1e-10, False)


@pytest.mark.parametrize("method", ["LSODA", "BDF"])
def test_a_short_pulse_is_not_missed_and_its_time_has_a_slope(method):
    def level(x):
        def rates(t, y):
            return (10.0 if t >= 5 * x[0] and t - 5 * x[0] < 0.01 else 0.0) - x[1] * y

        return solve_ivp(rates, (0, 9), [0.0], method, rtol=1e-9, atol=1e-12).y[0, -1]

    def exact(x):
        return 10 / x[1] * np.expm1(0.01 * x[1]) * np.exp(x[1] * (5 * x[0] - 9))

    trace = record(Call(level, (), {}), GivenPoint(POINTS[0]))  # SciPy would step over the pulse.
    np.testing.assert_allclose(trace.numbers(POINTS)[:, 0], exact(POINTS.T), rtol=1e-6)
    slopes = trace.jacobians(trace.ids)(POINTS[:1])[0, 0]
    np.testing.assert_allclose(slopes, pyopso.jit(exact).jac(POINTS[0]), rtol=1e-5)


def test_complex_states():
    def two_levels(x):
        energies = np.array([[x[1], x[0]], [x[0], -x[1]]])
        options = {"t_eval": [1, 2], "rtol": 1e-9, "atol": 1e-10}
        return solve_ivp(lambda t, y: -1j * energies @ y, (0, 2), [1 + 0j, 0], **options).y

    assert_agrees(two_levels, POINTS, 1e-6, 1e-7, False)


def test_steps_that_are_not_scipys_are_refused_by_name():
    def peak(x):
        return np.max(solve_ivp(forced, (0, 1), [1, 0], "LSODA", args=(x,)).y[0])

    with pytest.raises(pyopso.TraceError, match="t_eval"):
        pyopso.jit(peak)(POINTS[0])
