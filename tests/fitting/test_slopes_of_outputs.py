"""With bounded outputs, jac gives a dict by output, and what it leaves out is differenced."""

import numpy as np
import pytest
from breaking import Faulty
from scipy.optimize import LinearConstraint
from support import bits

import pyopso
from pyopso.errors import InvalidValueError

DIM = 30
WEIGHTS = np.linspace(1, 9, DIM)
LIMITS = {"ball": (None, 4), "ends": (0.5, None)}
PROBLEM = {"bounds": [(-3, 3)] * DIM, "objective": "cost", "output_bounds": LIMITS, "seed": 1}
PROBLEM["constraints"] = LinearConstraint(np.eye(DIM)[1], ub=0.1)
pytestmark = pytest.mark.filterwarnings("error::pyopso.errors.PyopsoWarning")


def design(x):
    return {"cost": WEIGHTS @ (x - 1) ** 2, "ball": x @ x, "ends": x[[0, -1]], "mesh": "fine"}


def slopes(*names):
    def jac(x):
        every = {"cost": 2 * WEIGHTS * (x - 1), "ball": 2 * x, "ends": np.eye(DIM)[[0, -1]]}
        return {name: every[name] for name in names}

    return jac


@pytest.fixture(scope="module")
def least():
    return pyopso.minimize(design, maxfev=4000, **PROBLEM).fun


@pytest.mark.parametrize("method", [{}, {"method": "local", "x0": [0] * DIM}], ids=["", "local"])
def test_each_subset_of_the_slopes_finds_the_optimum_and_all_find_it_soonest(least, method):
    counts = []
    for names in (("cost", "ball", "ends"), ("cost", "ends"), ("ball",)):
        options = PROBLEM | method | {"jac": slopes(*names), "target": least + 1e-6}
        result = pyopso.minimize(design, maxfev=4000, **options)
        assert (result.success, result.njev > 0) == (True, True), names
        counts.append(result.nfev)
    assert counts[0] < min(counts[1:])


def test_a_run_resumes_within_its_differences(tmp_path):
    options = PROBLEM | {"jac": slopes("cost"), "maxfev": 300, "method": "local", "x0": [0] * DIM}
    saved = {"checkpoint": tmp_path / "run", "resume": True}
    for calls in (30, 45, 70):
        with pytest.raises(KeyError):
            pyopso.minimize(Faulty(design, calls, KeyError()), **options, **saved)
    resumed = pyopso.minimize(design, **options, **saved)
    assert bits(resumed) == bits(pyopso.minimize(design, **options))


def test_a_wrong_row_is_found_and_a_wrong_name_refused():
    wrong = lambda x: slopes("cost", "ends")(x) | {"ball": -x}  # noqa: E731
    with pytest.warns(RuntimeWarning, match="jac"):
        pyopso.minimize(design, jac=wrong, maxfev=400, **PROBLEM)
    with pytest.raises(InvalidValueError, match="jac names 'bal', which fun did not return"):
        pyopso.minimize(design, jac=lambda x: {"bal": x}, maxfev=400, **PROBLEM)


@pytest.mark.parametrize("whole", [False, True])
def test_a_fit_with_named_variables(whole):
    t = np.linspace(0, 1, 9)

    def line(p):
        return {"y": p["a"] * t + p["b"], "end": p["a"] + p["b"]}

    def jac(p):
        return {"y": {"a": t, "b": np.ones(9)}} | ({"end": {"a": 1, "b": 1}} if whole else {})

    options = {"data": 2 * t + 1, "objective": "y", "output_bounds": {"end": (None, 2)}, "seed": 1}
    options["bounds"] = {"a": (-5, 5), "b": (-5, 5)}
    result = pyopso.least_squares(line, jac=jac, **options)
    assert result.x == pytest.approx(pyopso.least_squares(line, **options).x, abs=1e-6)
    assert result.outputs["end"] == pytest.approx(2)
