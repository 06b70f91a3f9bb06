"""Data as scientists have them give the fit of the same numbers laid out by hand."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from fits import BOX, DATA, TRUTH, T, curve, jacobian, model

import pyopso
from pyopso.errors import Error

pint = pytest.importorskip("pint")
UNITS = pint.UnitRegistry()
SIGMAS = 0.05 + 0.01 * T
GAPS = np.arange(T.size) % 7 == 3


def fit(fun=model, **options):
    return pyopso.least_squares(fun, BOX, **{"x0": TRUTH, "method": "local"} | options)


def curve_fit(x, y, function=curve, **options):
    options = {"p0": TRUTH, "method": "local", "full_output": True} | options
    return pyopso.curve_fit(function, x, y, BOX, **options)[2]


def assert_same(found, expected):
    np.testing.assert_allclose(found.x, expected.x, rtol=1e-5)
    np.testing.assert_allclose(found.stderr, expected.stderr, rtol=1e-3)
    np.testing.assert_allclose(found.residuals, expected.residuals, atol=1e-3)


def wave(x):
    return x[0] * np.exp((1j * x[2] - x[1]) * T)


def wave_slopes(x):
    return np.column_stack([wave(x) / x[0], -T * wave(x), 1j * T * wave(x)])


@pytest.mark.parametrize("form", ["differences", "jac", "jit"])
@pytest.mark.parametrize("sigma", [None, SIGMAS, SIGMAS + 0.2j])
def test_complex_data_are_their_two_parts(sigma, form):
    data = wave(TRUTH) + (DATA - model(TRUTH)) * (1 + 1j * np.cos(9 * T))
    parts = (
        None if sigma is None else (sigma * (1 if np.iscomplexobj(sigma) else 1 + 1j)).view(float)
    )
    expected = fit(lambda x: wave(x).view(float), data=data.view(float), sigma=parts)
    fun, jac = pyopso.jit(wave) if form == "jit" else wave, wave_slopes if form == "jac" else None
    assert_same(fit(fun, jac=jac, data=data, sigma=sigma), expected)


@pytest.mark.parametrize("jac", [None, jacobian])
@pytest.mark.parametrize(
    "options",
    [
        {"data": np.ma.array(np.where(GAPS, -999, DATA), mask=GAPS)},
        {"data": np.where(GAPS, np.nan, DATA), "nan_policy": "omit"},
        {
            "data": [None if gap else y for gap, y in zip(GAPS, DATA, strict=True)],
            "nan_policy": "omit",
        },
        {"data": pd.Series(DATA, dtype="Float64").mask(GAPS), "nan_policy": "omit"},
        {"data": DATA, "sigma": np.ma.array(SIGMAS * ~GAPS, mask=GAPS)},
        {"data": np.ma.array(DATA, mask=GAPS), "sigma": np.diag(SIGMAS**2)},
        {"fun": lambda x: model(x) - np.ma.array(DATA, mask=GAPS)},
    ],
)
def test_gaps_are_left_out(options, jac):
    expected = fit(lambda x: model(x)[~GAPS], data=DATA[~GAPS], sigma=SIGMAS[~GAPS])
    assert_same(fit(jac=jac, **{"sigma": SIGMAS} | options), expected)


def test_a_point_without_an_x_is_never_shown_to_the_model():
    def strict(t, *x):
        assert np.isfinite(t).all()
        return curve(t, *x)

    expected = curve_fit(T[~GAPS], DATA[~GAPS], sigma=SIGMAS[~GAPS])
    holed = np.where(GAPS, np.nan, T)
    assert_same(curve_fit(holed, DATA, strict, sigma=SIGMAS, nan_policy="omit"), expected)
    assert_same(curve_fit(np.ma.masked_invalid(holed), DATA, strict, sigma=SIGMAS), expected)
    with pytest.raises(ValueError, match="xdata must be finite; nan_policy"):
        curve_fit(holed, DATA)


def test_empty_cells_of_a_file_are_gaps(tmp_path):
    pd.DataFrame({"t": T, "y": np.where(GAPS, np.nan, DATA)}).to_csv(tmp_path / "y.csv")
    found = fit(data=tmp_path / "y.csv", column="y", nan_policy="omit")
    assert_same(found, fit(data=np.ma.array(DATA, mask=GAPS)))


START = datetime.datetime(2024, 5, 1)
DATES = [START + datetime.timedelta(days=t) for t in T]


@pytest.mark.parametrize("dates", [DATES, pd.Series(DATES), pd.DatetimeIndex(DATES)])
def test_dates_reach_the_model_as_dates(dates):
    def dated(when, *x):
        return curve((when - np.datetime64(START)) / np.timedelta64(1, "D"), *x)

    result = curve_fit(dates, DATA, dated)
    assert_same(result, curve_fit(T, DATA))
    assert pyopso.plot.fit(result)[0].lines[0].get_xdata()[0] == np.datetime64(START)


@pytest.mark.parametrize("form", ["differences", "jac", "jit", "vectorized"])
@pytest.mark.parametrize("named", [False, True])
def test_sets_of_unequal_length_are_fitted_together(named, form):
    def split(numbers):
        return (
            {"late": numbers[17:], "early": numbers[:17]} if named else [numbers[:17], numbers[17:]]
        )

    def batch(x):
        sets = split(curve(T[:, None], *x.T))
        return {key: one.T for key, one in sets.items()} if named else [one.T for one in sets]

    options = {
        "differences": {"fun": lambda x: split(model(x))},
        "jac": {"fun": lambda x: split(model(x)), "jac": lambda x: split(jacobian(x))},
        "jit": {"fun": pyopso.jit(lambda x: split(model(x)))},
        "vectorized": {"fun": batch, "vectorized": True},
    }[form]
    data = {"early": DATA[:17], "late": DATA[17:]} if named else split(DATA)
    sigma = {"late": SIGMAS[17:], "early": 0.1} if named else [0.1, SIGMAS[17:]]
    result = fit(data=data, sigma=sigma, **options)
    assert_same(result, fit(data=DATA, sigma=np.r_[[0.1] * 17, SIGMAS[17:]]))
    assert len(pyopso.plot.fit(pickle.loads(pickle.dumps(result)), split(T))[0].collections) == 4


def test_each_set_may_have_its_own_x():
    def both(times, *x):
        return [curve(t, *x) for t in times]

    result = curve_fit([T[:17], list(T[17:])], [DATA[:17], DATA[17:]], both)
    assert_same(result, curve_fit(T, DATA))


def test_units_are_converted():
    expected = fit(data=1e3 * DATA, sigma=1e3 * SIGMAS, fun=lambda x: 1e3 * model(x))
    millivolts = 1e3 * DATA * UNITS.mV
    for data in (millivolts, list(millivolts)):
        assert_same(fit(lambda x: model(x) * UNITS.V, data=data, sigma=SIGMAS * UNITS.V), expected)
    assert_same(
        fit(lambda x: model(x) * UNITS.V - millivolts, sigma=1e3 * SIGMAS * UNITS.mV), expected
    )
    # A sigma is a difference, to which the offset of a scale does not apply.
    kelvins = {"fun": lambda x: (model(x) + 273.15) * UNITS.K, "sigma": SIGMAS * UNITS.K}
    assert_same(fit(data=UNITS.Quantity(DATA, "degC"), **kelvins), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": DATA * UNITS.V}, "data has the unit volt, but the model has none"),
        ({"fun": lambda x: model(x) * UNITS.V, "data": DATA}, "unit volt, but data has none"),
        ({"fun": lambda x: model(x) * UNITS.A, "data": DATA * UNITS.V}, "does not convert"),
        ({"fun": lambda x: model(x) * UNITS.V}, "has the unit volt, but sigma has none"),
        ({"data": DATA, "sigma": 1 * UNITS.V}, "sigma has the unit volt"),
        ({"data": DATA, "x0": [1 * UNITS.V, 1, 1]}, "x0 has the unit volt"),
        ({"fun": wave, "data": DATA}, "must return real numbers, as data has"),
        ({"fun": wave}, "for a complex fit, give the measurements as data"),
        ({"data": [DATA, DATA[:3]]}, "must have a list of 2 sets"),
        ({"fun": lambda x: {"a": model(x)}, "data": {"b": DATA}}, r"the keys \['b'\]"),
        ({"fun": lambda x: [T, T], "data": [T, T[1:]]}, r"but data\[1\] has 59"),
        ({"data": np.ma.masked_all(60)}, "no point that is not masked"),
        ({"data": np.full(60, np.inf), "nan_policy": "omit"}, "data must be finite"),
        ({"nan_policy": "omit"}, "needs the measurements as data"),
        ({"data": DATA, "nan_policy": "propagate"}, "'raise' or 'omit'"),
        ({"data": DATES}, "data must be real or complex numbers"),
    ],
)
def test_what_cannot_be_fitted_is_named(options, message):
    with pytest.raises(Error, match=message):
        fit(**options)
