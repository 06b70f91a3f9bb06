"""Functions as users write them. Between them they use every form and operation of a tape."""

import math

import numpy as np
from scipy.integrate import odeint

import pyopso
from pyopso import Choice, Integer, Real

TIMES = np.linspace(0, 10, 200)
SIGNAL = 2.5 * np.exp(-0.3 * TIMES) * np.cos(2.0 * TIMES + 0.4)
ROTATION = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]


@pyopso.jit
def rastrigin(x):
    return 10 * len(x) + np.sum(x**2 - 10 * np.cos(2 * np.pi * x))


@pyopso.jit
def misfit(x, t, y):
    height, decay, frequency, phase = x
    return np.sum((height * np.exp(-decay * t) * np.cos(frequency * t + phase) - y) ** 2)


@pyopso.jit
def cluster(x):
    atoms = x.reshape(-1, 3)
    i, j = np.triu_indices(len(atoms), 1)
    inverse = np.sum((atoms[i] - atoms[j]) ** 2, axis=1) ** -3
    return 4 * np.sum(inverse**2 - inverse)


@pyopso.jit
def everything(x):
    z = ROTATION @ x
    smooth = np.sin(z) + np.expm1(z / 4) + np.log(1 + z * z) + np.arctan2(z, x) + np.sqrt(abs(z))
    steps = np.floor(z) + np.rint(x) + np.fmod(z, 0.7) + np.copysign(0.5, z) + (z <= x) + (z == x)
    logs = np.log2(2 + x * x) + np.log10(2 + z * z) + (1 + abs(z)) ** x[0] / 1e3
    folds = np.prod(x / 3) + np.max(z) - np.min(x) + np.cumsum(z)[3] + np.cumprod(x / 2)[2]
    joined = np.concatenate([x[:2], [1.5], np.where(z < 0, np.minimum(z, x), np.maximum(z, x))])
    table = np.interp(x[1], [-2, -1, 0.5, 2], [3, 0, 1, 4])
    products = (x * z - 1) + (1 - 2 * x) + (3 * z + x)
    return np.sum((smooth + steps + logs + products) ** 2) + folds + joined @ joined + table


@pyopso.jit
def spectrum(x):
    """Its arrays are so wide that on a GPU a block of threads shares each point."""
    curve = np.exp(-((TIMES - x[0]) ** 2)) * np.cos(x[1] * TIMES) + np.interp(
        TIMES * x[1], TIMES, SIGNAL
    )
    while curve.max() > 0.5:
        curve = np.tanh(0.7 * curve + 0.1 * curve[::-1]) * np.cos(curve)
    counts = np.zeros(9)
    counts[(4 * abs(curve[:20])).astype(int) % 9] = curve[20:40]
    rows = np.cumsum(curve.reshape(100, 2), axis=1) @ x
    return np.sum(np.sin(rows) ** 2) + counts @ np.arange(9.0)


@pyopso.jit
def named(p):
    return (np.log10(p["rate"]) + 2.3) ** 2 + (p["layers"] - 3) ** 2 + (p["width"] - p["bias"]) ** 2


@pyopso.jit
def stepped(x):
    level, flows = 1.0, np.zeros(60)
    for day in range(60):
        level += x[0] * SIGNAL[day]
        while level > 1 + x[1]:
            level *= 0.8
        flows[int(20 * abs(level)) % 60] += math.sqrt(level + 1)
    return np.max(flows) + level


@pyopso.jit
def kinetics(x):
    def rates(y, _t):
        return [-(10 ** x[0]) * y[0] + y[1], 10 ** x[0] * y[0] - y[1] - x[1] * y[1] ** 2]

    return np.sum((odeint(rates, [1, 0], TIMES[:40:8], rtol=1e-3, atol=1e-6)[:, 1] - 0.3) ** 2)


CASES = {
    "stepped": (stepped, [(0, 0.3), (0, 1)], ()),
    "rastrigin": (rastrigin, [(-5.12, 5.12)] * 140, ()),
    "misfit": (misfit, [(0, 5), (0, 1), (0, 5), (-3, 3)], (TIMES, SIGNAL)),
    "cluster": (cluster, [(-2, 2)] * 15, ()),
    "everything": (everything, [(-3, 3)] * 6, ()),
    "named": (
        named,
        {
            "rate": Real(1e-6, 1, log=True),
            "layers": Integer(1, 8),
            "width": Choice([0.5, 2, 7.25]),
            "bias": (-1, 1.5),
        },
        (),
    ),
}
