"""pandas, SciPy and the standard library give in a compiled function what they give in CPython."""

import array
import bisect
import copy
import dataclasses
import enum
import heapq
import itertools
import math
import types

import numpy as np
import pandas as pd
import pytest
from comparing import assert_agrees, assert_differentiates
from scipy import (
    fft,
    integrate,
    interpolate,
    linalg,
    ndimage,
    optimize,
    signal,
    sparse,
    special,
    stats,
)
from scipy.spatial import distance
from scipy.spatial.transform import Rotation

import pyopso

POINTS = np.random.default_rng(0).uniform([-1, -1, 0.2], [1, 1, 2], (9, 3))
T = np.linspace(0, 5, 10)
Y = np.cos(2 * T) + np.random.default_rng(1).normal(0, 0.1, 10)
TABLE = pd.DataFrame(
    {"t": T, "y": Y, "gappy": np.where(T[3] == T, np.nan, Y), "site": list("abcabcabca")}
)
MATRIX, CLOUD = np.split(np.random.default_rng(2).standard_normal((8, 3)), [3])
DAYS = pd.date_range("2020-01-01", periods=10)
Alloy = enum.Enum("Alloy", {"STEEL": 0, "BRASS": 1})


def curve(x):
    return x[0] * Y + x[1] * T / 2


def series(x):
    return pd.Series(curve(x))


def symmetric(x):
    return x[0] * (MATRIX + MATRIX.T) + np.diag(x)


def slice_in_place(x):
    values = curve(x)
    head = values[: int(3 + x[2])]
    head *= 2
    return values


def selection_in_place(x):
    kept = curve(x)[curve(x) > 0]
    if x[0] > 0:
        kept += 1
    kept[kept > 1.5] = 0
    return kept.sum()


def rows_of_data_in_place(x):
    grid = np.zeros((150, 2))
    for k in range(150):
        row = grid[k]
        row[1] = np.sin(k * x[0]) + x[1] * x[2]
    return grid.sum()


@dataclasses.dataclass(frozen=True)
class Bar:
    width: float
    height: float = 2.0

    def __post_init__(self):
        if self.width <= 0:
            raise ValueError(f"a width of {self.width}")
        object.__setattr__(self, "area", self.width * self.height)


def checked_fields(x):
    try:
        return dataclasses.replace(Bar(x[0]), height=x[2]).area
    except ValueError:
        return -1.0


def without_the_largest(x):
    items = list(curve(x))
    items.remove(max(items))
    return [items.pop(int(3 * x[2])), *items]


def seeded_noise(x):
    np.random.seed(1)  # noqa: NPY002
    return np.random.normal(x[0], x[2], 4) + np.random.default_rng(0).exponential(x[2])  # noqa: NPY002


def new_columns(x):
    table = TABLE.copy()
    table["model"] = curve(x)
    table.loc[table.site == "a", "model"] += x[2]
    table["miss"] = (table.model - table["gappy"]) ** 2
    above = table[table.model > -0.5]
    return [
        *table.groupby("site")["miss"].mean().reset_index()["miss"],
        len(above),
        above.miss.mean(),
        table.shape[1],
    ]


def by_labels(x):
    table, backwards = TABLE.assign(model=curve(x)), series(x)[::-1]
    table.loc[table.model > 0, "model"] = table.t * x[2]
    table.loc[table.model < -0.5, "model"] *= 2
    sums = table[["t", "model"]].mul(backwards, axis=0).groupby(table.site)[["model"]].sum()
    return [
        *sums.model,
        backwards @ TABLE.y,
        *table.model.clip(backwards),
        table.y[backwards > 0].sum(),
    ]


def joined_tables(x):
    both = pd.DataFrame({"t": T[::-2], "model": curve(x)[:5]}).merge(TABLE, on="t")
    return sum(row["model"] * row.y for _, row in both.iterrows())


def portfolio(x):
    returns = (TABLE[["t", "y", "gappy"]] * x / 50).sum(axis=1)
    wealth = (1 + returns).cumprod()
    return [
        returns.std(),
        (wealth / wealth.cummax()).min(),
        x[:2] @ TABLE[["t", "y"]].cov() @ x[:2],
    ]


def modes(x):
    values, vectors = linalg.eigh(symmetric(x), np.diag([1.0, 2, 3]))
    return [*values, *(vectors * vectors)[0]]


def poles(x):
    found = np.linalg.eigvals(MATRIX * x + np.diag(x))
    roots = np.roots([1, 100 * x[0], x[1], 1e-3 * x[2], -1e-6])
    return [sorted(found.real)[1], abs(found).max(), max(roots[np.isreal(roots)].real)]


def equilibrium(x):
    return optimize.fsolve(lambda z: [z[0] + z[1] ** 3 - x[0], z[1] - z[0] * x[2]], [0, 0])


def one_of_many_roots(x):
    return optimize.root(lambda z: np.sin(3 * z) + 0.1 * z - 0.3 * x[0], 4 * x[1]).x


def response(x):
    loop = signal.TransferFunction([x[0], x[2]], np.polyadd(np.polymul([1, 0], [1, 1]), [x[2]]))
    return signal.step(loop, T=T)[1] + signal.lsim(([1, x[1]], [1, x[2]]), Y, T)[1]


def pose(x):
    first = Rotation.from_euler("zyx", x) * Rotation.from_rotvec(x).inv()
    return first.apply(CLOUD) @ Rotation.from_quat([*x, 0.5]).as_matrix()


def spline_at_filled_places(x):
    places = np.zeros(2)
    places[1] = x[2]
    return interpolate.CubicSpline(T, curve(x))(places) + stats.norm(x[0]).pdf(places)


def long_band(x):
    return linalg.solve_banded(
        (1, 1), np.outer([x[0], 3 + x[2], x[1]], np.ones(60)), np.arange(60.0)
    )


CASES = [
    slice_in_place,
    selection_in_place,
    rows_of_data_in_place,
    checked_fields,
    without_the_largest,
    seeded_noise,
    new_columns,
    by_labels,
    joined_tables,
    portfolio,
    modes,
    poles,
    equilibrium,
    one_of_many_roots,
    response,
    pose,
    spline_at_filled_places,
    long_band,
    lambda x: [(TABLE.gappy * x[0]).ewm(alpha=x[2] / 3, adjust=it).mean() for it in (True, False)],
    lambda x: series(x).set_axis(DAYS).resample("W").mean().to_numpy(),
    lambda x: TABLE.assign(model=curve(x)).dropna().model.std(),
    lambda x: signal.find_peaks(np.round(curve(x)), height=-1)[0].sum(),
    lambda x: np.convolve(Y, x[: int(1 + x[2])])[:10],
    lambda x: [
        it(n, x[0] * np.array([1e-7, 1, 4, 12, 60])) * 10.0**n
        for it in (special.jv, special.spherical_jn)
        for n in (0, 1, 2, 9)
    ],
    # A generator computes no item past the one that settles it.
    lambda x: [any(math.log(it) < 5 for it in x[::-1]), next(math.sqrt(it) for it in x[::-1])],
    lambda x: next(k for k in itertools.count() if x[2] * k * k > 90),
    lambda x: [
        sum(filter(lambda it: it > 0, x)),
        *itertools.accumulate(x, max),
        *heapq.nlargest(2, x),
    ],
    lambda x: [
        bisect.bisect(list(T), x[2]),
        Alloy(int(x[2])) is Alloy.BRASS,
        math.comb(int(200 * x[2]), 3),
    ],
    lambda x: [
        getattr(TABLE.gappy * x[0], it)() for it in ("prod", "median", "count", "idxmax", "std")
    ],
    lambda x: [
        series(x)[series(x) > -0.5].std(),
        series(x).corr(TABLE.gappy),
        (series(x)[2:] - TABLE.y[:6]).sum(),
    ],
    lambda x: series(x).pct_change().rolling(3, min_periods=2).mean().to_numpy(),
    lambda x: (
        series(x).groupby(TABLE.site).transform("max").apply(lambda it: max(it, 0)).to_numpy()
    ),
    lambda x: TABLE.site.map(dict(zip("abc", x, strict=True))).to_numpy(),
    lambda x: [
        *np.kron(x, x),
        *np.logspace(x[0], 2, 3),
        *np.correlate(x, Y, "same"),
        *np.roll(Y, int(3 * x[2])),
    ],
    lambda x: [
        np.nanpercentile(TABLE.gappy.to_numpy() * x[0], 20),
        np.median(curve(x)[curve(x) > -1]),
    ],
    lambda x: [*np.histogram(curve(x), 4)[0], *np.bincount((CLOUD * x).argmin(1), minlength=3)],
    lambda x: [*np.unwrap(5 * curve(x)), np.logaddexp.reduce(x), *np.poly1d(x)(T)],
    lambda x: [*np.linalg.svd(CLOUD * x, compute_uv=False), np.linalg.norm(MATRIX * x, 2)],
    lambda x: np.linalg.eigvalsh(symmetric(x) + 1j * x[1] * (MATRIX - MATRIX.T)),
    lambda x: np.fft.rfft(np.sin(np.arange(1260) * x[2]), norm="ortho")[:30],
    lambda x: fft.irfft(fft.fft(curve(x), 14)[:8]) + np.fft.ifft2(CLOUD * x).real.sum(),
    lambda x: signal.savgol_filter(curve(x), 5, 2) + ndimage.gaussian_filter1d(curve(x), 0.5),
    lambda x: sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (10, 10)).tocsr() @ curve(x),
    lambda x: (
        distance.squareform(distance.pdist(CLOUD * x)) + distance.cdist(CLOUD, [x], "cityblock")
    ),
    lambda x: [
        *stats.linregress(curve(x), Y),
        *stats.spearmanr(curve(x), Y),
        stats.kurtosis(curve(x)),
    ],
    lambda x: [
        stats.weibull_min.logsf(99, 3, 0, x[2]),
        stats.lognorm.logsf(1e9, x[2] / 9),
        stats.gumbel_r.logcdf(-9 * x[2]),
    ],
    lambda x: [
        stats.t.logpdf(1.0, 1e7 * x[2]),
        stats.binom.cdf(3, 9, x[2] / 3),
        stats.nbinom.sf(3, 2.5, x[2] / 3),
    ],
    lambda x: [
        stats.geom.logpmf(3, x[2] / 3),
        stats.betabinom.pmf(2, 5, x[2], 1),
        stats.vonmises.pdf(1, x[2]),
        stats.invgauss.pdf(1, x[2]),
    ],
    lambda x: stats.multivariate_normal(x, np.eye(3) + 0.1).logpdf(CLOUD),
    lambda x: [
        *special.kv(3 * x[0], x[2] * np.array([1e-6, 1, 200])),
        special.ellipe(x[0]),
        special.binom(200 + x[2], 3),
    ],
    lambda x: (
        interpolate.PchipInterpolator(T, curve(x))(T + 0.2)
        + interpolate.BSpline([0, 0, 0, 6, 6, 6], x, 2)(T)
    ),
    lambda x: interpolate.splev(T + x[0], interpolate.splrep(T, curve(x)), der=1),
    lambda x: optimize.newton(lambda it: it - x[2] / 3 * np.sin(it) - T, T),
    lambda x: integrate.dblquad(lambda a, b: np.exp(x[0] * a * b), 0, 1, 0, lambda it: it * x[2])[
        0
    ],
]


@pytest.mark.parametrize("function", CASES, ids=range(len(CASES)))
def test_agreement(function):
    state = np.random.get_state()  # noqa: NPY002
    assert_agrees(function, POINTS, 1e-8, 1e-10, False)
    np.random.set_state(state)  # noqa: NPY002


@pytest.mark.parametrize("function", [modes, poles, equilibrium, response, portfolio])
def test_derivatives(function):
    assert_differentiates(function, POINTS[0], 1e-4, 1e-5)


def test_measures_of_error():
    metrics = pytest.importorskip("sklearn.metrics")
    measures = [metrics.mean_squared_error, metrics.mean_absolute_error, metrics.r2_score]
    assert_agrees(lambda x: [it(TABLE.y, curve(x)) for it in measures], POINTS, machine_code=False)


@dataclasses.dataclass(slots=True)
class Setting:
    gain: float = 1.0


def test_a_change_in_any_kind_of_data_is_seen():
    def helper(value):
        return value

    settings, table, spline = [Setting()], {"a": 1.0}, interpolate.CubicSpline(T, Y)
    view, numbers = types.MappingProxyType(table), array.array("d", [1.0])

    def function(x):
        return helper(copy.deepcopy(settings)[0].gain * view["a"] * numbers[0] * spline(x[0]))

    compiled = pyopso.jit(function)
    for change in (
        lambda: None,
        lambda: setattr(settings[0], "gain", 2.0),
        lambda: table.update(a=3.0),
        lambda: numbers.__setitem__(0, 5.0),
        lambda: spline.c.__imul__(7),
        lambda: setattr(helper, "__code__", (lambda value: -value).__code__),
    ):
        change()
        assert compiled(POINTS[0]) == pytest.approx(function(POINTS[0]))
