"""Complex numbers, linear algebra and SciPy's functions give what the libraries give."""

import cmath
import math

import numpy as np
import pytest
from comparing import assert_agrees, assert_differentiates
from scipy import integrate, interpolate, linalg, optimize, signal, special, stats

POINTS = np.random.default_rng(0).uniform(0.2, 2, (9, 3))
GRID = np.linspace(-1, 5, 25)
UNEVEN = np.cumsum(np.random.default_rng(1).uniform(0.05, 0.5, 25)) - 1
MATRIX = np.random.default_rng(2).standard_normal((4, 4))
SPREAD = np.array([-30, -7.3, -2.5, -0.6, -1e-3, 1e-9, 0.01, 0.4, 1, 3.3, 9.5, 17, 25, 80])
COMPLEX = (
    "sqrt exp expm1 log log10 sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arctanh conj"
)
SPECIAL = (
    "erf erfc erfcx ndtr log_ndtr gamma gammaln digamma expit log_expit exprel i0 i1 i0e j0 j1"
)
SPLINES = [
    *(
        interpolate.interp1d(UNEVEN, np.sin(UNEVEN), kind)
        for kind in ("linear", "cubic", "previous", "nearest")
    ),
    interpolate.interp1d(GRID, np.sin(GRID), bounds_error=False, fill_value=(3, 4)),
    interpolate.CubicSpline(GRID, np.sin(GRID)),
    interpolate.PchipInterpolator(UNEVEN, np.sin(UNEVEN)),
    interpolate.UnivariateSpline(GRID, np.sin(GRID), s=0.01, ext=3),
    interpolate.make_interp_spline(UNEVEN, np.sin(UNEVEN), 5),
]
MAP = interpolate.RegularGridInterpolator((GRID, UNEVEN), np.outer(np.cos(GRID), UNEVEN))
FAMILIES = dict.fromkeys(
    [
        "norm",
        "halfnorm",
        "expon",
        "uniform",
        "cauchy",
        "laplace",
        "logistic",
        "gumbel_r",
        "rayleigh",
    ],
    0,
)
FAMILIES |= dict.fromkeys("lognorm gamma chi2 t weibull_min pareto".split(), 1) | {"beta": 2}  # noqa: SIM905
FAMILIES |= dict.fromkeys(["fisk", "genextreme", "genpareto", "invgamma"], 1)
FAMILIES |= {"gumbel_l": 0, "truncnorm": 2}


def layers(x):
    total = np.eye(2, dtype=complex)
    for k in range(40):
        phase = x[0] * (1 + 0.01j * k)
        total = total @ np.array(
            [[cmath.cos(phase), 1j * np.sin(phase)], [1j * x[1] * np.sin(phase), np.cos(phase)]]
        )
    spectrum = np.zeros(3, complex)
    spectrum[1] = total[0, 1] / total[1, 1]
    return spectrum


def definite(x):
    return MATRIX @ MATRIX.T + x[0] * np.eye(4) + x[1]


SMOOTH = [
    layers,
    lambda x: signal.lfilter(x[:2], [2, -0.5 * x[2], 0.1], np.cos(GRID)),
    lambda x: np.fft.irfft(np.fft.rfft(np.exp(-x[0] * GRID[1:])) ** 2) + abs(np.fft.ifft(x, 24)),
    lambda x: (x[0] + 1j * GRID) ** x[1] / (x[2] - 2j) ** 3 + np.mean(np.angle(x + 1j)),
    lambda x: np.linalg.solve(MATRIX * x[0] + np.diag([*x, 0]), MATRIX[0]),
    lambda x: np.linalg.solve(
        MATRIX + 1j * x[0] * np.arange(3)[:, None, None] * np.eye(4), np.ones((3, 4, 1))
    ).ravel(),
    lambda x: [
        np.linalg.inv(MATRIX + x[0]).sum(),
        np.linalg.det(MATRIX - x[1]),
        np.linalg.slogdet(MATRIX - x[1])[1],
    ],
    lambda x: (
        np.linalg.cholesky(definite(x))
        @ linalg.cho_solve(linalg.cho_factor(definite(x)), MATRIX[1])
    ),
    lambda x: linalg.expm(
        np.multiply.outer([0, 1, 300], [[-x[0], x[1]], [x[0], -x[1] - 1e-3]])
    ).ravel(),
    lambda x: linalg.expm(4j * np.array([[x[0], x[1]], [x[1], -x[2]]]))[0].imag,
    lambda x: np.linalg.lstsq(np.exp(-np.outer(GRID, [x[0], 3 + x[1]])), np.cos(GRID), rcond=None)[
        0
    ],
    lambda x: [
        special.logsumexp(x),
        special.ndtri(x[0] / 3),
        special.erfinv(x[1] / 2.1),
        special.beta(*x[:2]),
        math.gamma(x[2]),
    ],
    lambda x: (
        special.gammainc(x[0], 4 * x)
        + special.betainc(x[0], 3 * x[1], x / 2.1)
        + special.exp1(2 * x)
    ),
    lambda x: special.voigt_profile(GRID, x[0], x[1]) + special.lambertw(x[2] * np.exp(GRID)).real,
    lambda x: stats.multivariate_normal.logpdf(MATRIX, x[2] * np.ones(4), definite(x)),
    lambda x: (
        stats.poisson.logpmf([0, 3, 40], 9 * x)
        + stats.binom.pmf(3, 9, x / 3)
        + stats.nbinom(x[0], 0.3).logpmf(4)
    ),
    lambda x: (
        interpolate.CubicSpline([0, 1, 2, 5], [*x, 0])(GRID)
        + interpolate.interp1d([-1, 2, 5], x)(GRID)
        + MAP([x[0], x[1]])
    ),
    lambda x: [
        optimize.brentq(lambda y, v: y**3 + x[0] * y - v * math.exp(x[1]), -9, 9, (v,))
        for v in GRID
    ],
    lambda x: optimize.newton(lambda e: e - 0.4 * x[0] * math.sin(e) - x[1], x[1]),
    lambda x: integrate.quad(lambda t: t ** x[0] * math.exp(-x[1] * t), 0, np.inf)[0],
    lambda x: integrate.quad(
        lambda t, k: math.cos(9 * k * t) / math.sqrt(t), 0, x[1], args=(x[0],)
    )[0],
    lambda x: (
        integrate.simpson(np.sin(x[0] * GRID), x=GRID)
        + integrate.cumulative_trapezoid(x[1] * GRID, GRID, initial=0)
    ),
    lambda x: (
        np.convolve(x[0] * GRID, x, "same")
        + np.gradient(np.sin(x[1] * GRID), GRID)
        + np.corrcoef(x, [1, 2, 4])[0, 1]
    ),
]


@pytest.mark.parametrize("function", SMOOTH, ids=range(len(SMOOTH)))
def test_values_and_derivatives(function):
    assert np.isfinite(assert_agrees(function, POINTS, 2e-8, 1e-10, machine_code=False)).all()
    assert_differentiates(function, POINTS[1], 1e-4, 1e-5)


def test_complex_functions():
    z = np.array([1 + 1j, -1 + 0.5j, -2 - 1j, 0.01 - 3j])
    assert_agrees(lambda x: [getattr(np, name)(x[0] * z) for name in COMPLEX.split()], POINTS)


@pytest.mark.parametrize("name", SPECIAL.split())
def test_a_special_function(name):
    absolute = 1e-14 if name in ("gammaln", "digamma", "j0", "j1") else 0
    assert_agrees(lambda x: getattr(special, name)(x[0] * SPREAD), POINTS, 1e-12, absolute, False)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_distribution(name):
    family = getattr(stats, name)

    def function(x):
        shapes = [x[2], 2.5][: FAMILIES[name]]
        methods = (family.pdf, family.logpdf, family.cdf, family.sf)
        return [method(GRID, *shapes, loc=x[0], scale=x[1]) for method in methods]

    assert_agrees(function, POINTS, 1e-10, 1e-15, False)


@pytest.mark.parametrize("spline", SPLINES, ids=range(len(SPLINES)))
def test_an_interpolant_of_data(spline):
    assert_agrees(lambda x: spline(x[0] * np.linspace(-0.3, 3.5, 20)), POINTS, 1e-9)


def test_where_scipy_raises_the_point_fails():
    def function(x):
        try:
            root = optimize.brentq(lambda y: y * y - x[0], 0, 1)
        except ValueError:
            root = -1.0
        return root + np.linalg.cholesky([[1, x[1]], [x[1], 2.0]])[1, 1]

    found = assert_agrees(function, POINTS)
    assert 0 < np.isnan(found).sum() < len(found)
