"""`curve_fit`, data files, programs and the plot."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from commands import cli_fixture  # noqa: F401
from fits import BOX, DATA, TRUTH, T, curve, jacobian, model
from scipy import optimize

import pyopso

SIGMAS = 0.05 + 0.01 * T
CORRELATED = 0.05**2 * 0.5 ** abs(np.arange(T.size) - np.arange(T.size)[:, None])
QUICK = {"seed": 1, "maxfev": 1500}
# A straight line at five places, printed as a table under a title.
TABLE = [
    "awk",
    "-v",
    "a={a}",
    "-v",
    "b={b}",
    'BEGIN {{ print "t y"; for (t = 0; t < 5; t++) printf "%d %.9e\\n", t, a * t + b }}',
]
MEASURED = [1.1, 2.9, 5.2, 6.8, 9.1]


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("sigma", [None, 0.1, SIGMAS, CORRELATED])
def test_it_returns_what_scipy_does_with_no_first_guess(sigma, absolute):
    options = {"sigma": sigma, "absolute_sigma": absolute}
    popt, pcov = pyopso.curve_fit(curve, list(T), DATA, BOX, **options, **QUICK)
    expected = optimize.curve_fit(curve, T, DATA, TRUTH, xtol=1e-14, ftol=1e-14, **options)
    np.testing.assert_allclose(popt, expected[0], rtol=1e-6)
    np.testing.assert_allclose(pcov, expected[1], rtol=1e-4)


def test_one_pair_a_dict_and_a_jac_give_the_same_fit():
    popt, pcov = pyopso.curve_fit(curve, T, DATA, (0, 10), **QUICK)
    named, *_ = pyopso.curve_fit(curve, T, DATA, {"w": (0, 10), "a": (0, 10), "k": (0, 5)}, **QUICK)
    assert named == pytest.approx(dict(zip("akw", popt, strict=True)), rel=1e-6)
    found = pyopso.curve_fit(
        curve, T, DATA, BOX, jac=lambda t, *x: jacobian(x), full_output=True, **QUICK
    )
    np.testing.assert_allclose(found[1], pcov, rtol=1e-5)
    assert found[2].njev > 0


def test_a_doubtful_error_bar_gets_a_warning_and_no_fit_an_error():
    with pytest.warns(RuntimeWarning, match=r"On a bound.*x\[0\]"):
        pyopso.curve_fit(curve, T, DATA, [(0, 1), *BOX[1:]], **QUICK)
    with pytest.raises(RuntimeError, match="found no fit"):
        pyopso.curve_fit(lambda t, a: t * np.nan, T, DATA, [(0, 1)], maxfev=50)
    with pytest.raises(ValueError, match="gave 59 numbers"):
        pyopso.curve_fit(curve, T[1:], DATA, BOX)


def test_data_and_sigma_come_from_a_file_or_a_data_frame(tmp_path):
    frame = pd.DataFrame({"Y (mA)": MEASURED, "error": [1, 2, 1, 2, 1]})
    frame.to_csv(tmp_path / "data.csv", sep=";", decimal=",")
    line = np.polyfit(range(5), MEASURED, 1, w=1 / frame["error"])
    for data in (tmp_path / "data.csv", frame):
        options = {"data": data, "column": "y", "sigma": "error", "dim": 2, "maxfev": 60, "seed": 1}
        result = pyopso.least_squares(lambda x: x[0] * np.arange(5) + x[1], (-9, 9), **options)
        np.testing.assert_allclose(result.x, line, rtol=1e-6)


def test_a_program_is_fitted_to_a_data_file_from_a_problem_file(tmp_path, cli):
    (tmp_path / "data.csv").write_text(
        "t,y\n" + "".join(f"{t},{y}\n" for t, y in enumerate(MEASURED))
    )
    (tmp_path / "fit.toml").write_text(
        'data = "data.csv"\ncolumn = "y"\nsigma = 0.2\nabsolute_sigma = true\n'
        "maxfev = 100\nseed = 1\n"
        f"[bounds]\na = [-9, 9]\nb = [-9, 9]\n"
        f"[program]\ncommand = {json.dumps(TABLE)}\npattern = '^\\d (\\S+)'\n"
    )
    result = cli.result("fit.toml")
    line, cov = np.polyfit(range(5), MEASURED, 1, w=[5] * 5, cov="unscaled")
    np.testing.assert_allclose(list(result["x"].values()), line, rtol=1e-5)
    np.testing.assert_allclose(result["cov"], cov, rtol=1e-3)


def test_a_programs_last_lines_of_numbers_are_its_series():
    def fit(code):
        program = pyopso.Program([sys.executable, "-Sc", code, "{0}"])
        return pyopso.least_squares(program, [(1, 2)], data=[1, 1, 1], maxfev=1, x0=[2])

    assert fit("print('ready'); print(1); print(2); print(3)").residuals.tolist() == [0, 1, 2]
    with pytest.raises(RuntimeError, match="several columns"):
        fit("print(1, 2); print(3, 4)")
    with pytest.raises(ValueError, match="gave 1 numbers"):
        fit("print(1)")


def test_the_plot_shows_the_data_the_fit_and_the_residuals():
    *_, result = pyopso.curve_fit(curve, T, DATA, BOX, sigma=SIGMAS, full_output=True, **QUICK)
    top, bottom = pyopso.plot.fit(result)
    lines = {line.get_label(): line for line in top.lines}
    np.testing.assert_allclose(lines["fit"].get_xydata().T, [T, model(result.x)], atol=1e-12)
    np.testing.assert_array_equal(top.lines[0].get_ydata(), DATA)
    np.testing.assert_array_equal(bottom.lines[-1].get_ydata(), result.residuals)
    with pytest.raises(ValueError, match="x has 3 numbers"):
        pyopso.plot.fit(result, [1, 2, 3])


def test_a_loop_of_compiled_fits_traces_again_only_when_something_has_changed():
    level, times = [0.0], T.copy()
    compiled = pyopso.jit(lambda t, a: a * t + level[0])

    def slope(y):
        return pyopso.curve_fit(compiled, times, y, [(-9, 9)], seed=1)[0][0]

    assert slope(2 * T) == pytest.approx(2)
    (first,) = compiled._traces
    assert (slope(3 * T), compiled._traces) == (pytest.approx(3), [first])
    times *= 2
    assert slope(3 * T) == pytest.approx(1.5)
    level[0] = 1.0
    assert slope(4 * T + 1) == pytest.approx(2)
