"""Models as scientists write them, each with the same model ported by hand to numba and to JAX."""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy import optimize, stats

RNG = np.random.default_rng(0)
njit = numba.njit(error_model="numpy")


class Model(NamedTuple):
    plain: Any
    bounds: list
    numba: Any
    #: Takes jax and jax.numpy, and gives the function of one point.
    jax: Any


SUN = np.maximum(0, np.sin(np.arange(2000) * np.pi / 12)) * RNG.uniform(0.3, 1, 2000)
LOAD = RNG.uniform(0.2, 0.6, 2000)


def battery(x):
    """The cost of panels, a battery and bought power, over 2000 hours."""
    panels, capacity, power = x[0], x[1], x[2]
    charge, bought = 0.0, 0.0
    for hour in range(len(SUN)):
        surplus = panels * SUN[hour] - LOAD[hour]
        if surplus > 0:
            charge = min(capacity, charge + 0.92 * min(surplus, power))
        else:
            drawn = min(-surplus, power, charge)
            charge -= drawn
            bought += -surplus - drawn
    return 40 * panels + 12 * capacity + 9 * power + 0.3 * bought


def battery_in_jax(jax, jnp):
    def one(x):
        def hour(state, given):
            surplus = x[0] * given[0] - given[1]
            drawn = jnp.minimum(jnp.minimum(-surplus, x[2]), state[0])
            filled = jnp.minimum(x[1], state[0] + 0.92 * jnp.minimum(surplus, x[2]))
            charge = jnp.where(surplus > 0, filled, state[0] - drawn)
            return (charge, state[1] + jnp.where(surplus > 0, 0, -surplus - drawn)), None

        (_, bought), _ = jax.lax.scan(hour, (0.0, 0.0), (SUN, LOAD))
        return 40 * x[0] + 12 * x[1] + 9 * x[2] + 0.3 * bought

    return one


SERIES = np.cumsum(RNG.normal(0, 0.3, 1000)) + RNG.normal(0, 1, 1000)


def kalman(x):
    """The likelihood of a noisy autoregression, by a Kalman filter."""
    level, variance, total = 0.0, 10.0, 0.0
    for seen in SERIES:
        level, variance = x[0] * level, x[0] ** 2 * variance + x[1]
        spread, surprise = variance + x[2], seen - level
        total += 0.5 * (math.log(spread) + surprise**2 / spread)
        gain = variance / spread
        level, variance = level + gain * surprise, variance * (1 - gain)
    return total


def kalman_in_jax(jax, jnp):
    def one(x):
        def step(state, seen):
            level, variance = x[0] * state[0], x[0] ** 2 * state[1] + x[1]
            spread, surprise = variance + x[2], seen - level
            total, gain = (
                state[2] + 0.5 * (jnp.log(spread) + surprise**2 / spread),
                variance / spread,
            )
            return (level + gain * surprise, variance * (1 - gain), total), None

        return jax.lax.scan(step, (0.0, 10.0, 0.0), SERIES)[0][2]

    return one


COLOURS = np.linspace(400, 700, 40)


def reflectance(x, xp=np):
    """That of three layers on glass, from the innermost outwards."""
    admittance = 1.52 + 0j * COLOURS
    for layer, index in enumerate((1.7, 2.1, 1.38)):
        phase = 2 * np.pi * index * x[layer] / COLOURS
        cosine, sine = xp.cos(phase), xp.sin(phase)
        admittance = (admittance * cosine + 1j * index * sine) / (
            cosine + 1j * admittance * sine / index
        )
    return xp.mean(xp.abs((1 - admittance) / (1 + admittance)) ** 2)


@njit
def reflectance_in_numba(x):
    total = 0.0
    for colour in COLOURS:
        admittance = 1.52 + 0j
        for layer, index in enumerate((1.7, 2.1, 1.38)):
            phase = 2 * np.pi * index * x[layer] / colour
            cosine, sine = math.cos(phase), math.sin(phase)
            admittance = (admittance * cosine + 1j * index * sine) / (
                cosine + 1j * admittance * sine / index
            )
        total += abs((1 - admittance) / (1 + admittance)) ** 2
    return total / len(COLOURS)


LINKS = [(i, j) for i in range(8) for j in (i + 1, i + 2) if j < 8]


def network(x):
    """Conductors that carry a heat flow to node 0, with a limit on the temperature."""
    matrix = np.zeros((8, 8))
    for link in range(len(x)):
        i, j = ENDS[link, 0], ENDS[link, 1]
        matrix[i, i] += x[link]
        matrix[j, j] += x[link]
        matrix[i, j] -= x[link]
        matrix[j, i] -= x[link]
    heat = np.linalg.solve(matrix[1:, 1:], np.ones(7))
    return np.sum(x) + 100 * max(0.0, heat.max() - 3)


ENDS = np.array(LINKS)
INCIDENCE = np.eye(8)[ENDS[:, 0]] - np.eye(8)[ENDS[:, 1]]


def network_in_jax(_jax, jnp):
    def one(x):
        heat = jnp.linalg.solve(((INCIDENCE.T * x) @ INCIDENCE)[1:, 1:], jnp.ones(7))
        return jnp.sum(x) + 100 * jnp.maximum(0.0, heat.max() - 3)

    return one


NIGHTS = np.sort(RNG.uniform(0, 100, 40))
SPEEDS = RNG.normal(0, 5, 40)


def orbit(x):
    """A star's radial velocity, with Kepler's equation solved for each night."""
    total = 0.0
    for night, seen in zip(NIGHTS, SPEEDS, strict=True):
        mean = 2 * math.pi * night / x[0]
        anomaly = optimize.newton(
            lambda e, m: e - x[1] * math.sin(e) - m,
            mean,
            lambda e, _: 1 - x[1] * math.cos(e),
            (mean,),
        )
        total += (x[2] * math.cos(anomaly) / (1 - x[1] * math.cos(anomaly)) - seen) ** 2
    return total


@njit
def orbit_in_numba(x):
    total = 0.0
    for k in range(len(NIGHTS)):
        anomaly = mean = 2 * math.pi * NIGHTS[k] / x[0]
        change = 1.0
        while abs(change) > 1.48e-8:
            change = (anomaly - x[1] * math.sin(anomaly) - mean) / (1 - x[1] * math.cos(anomaly))
            anomaly -= change
        total += (x[2] * math.cos(anomaly) / (1 - x[1] * math.cos(anomaly)) - SPEEDS[k]) ** 2
    return total


def orbit_in_jax(jax, jnp):
    def one(x):
        mean = 2 * np.pi * NIGHTS / x[0]

        def step(state):
            change = (state[0] - x[1] * jnp.sin(state[0]) - mean) / (1 - x[1] * jnp.cos(state[0]))
            return state[0] - change, jnp.abs(change).max()

        anomaly, _ = jax.lax.while_loop(lambda state: state[1] > 1.48e-8, step, (mean, 1.0))
        return jnp.sum((x[2] * jnp.cos(anomaly) / (1 - x[1] * jnp.cos(anomaly)) - SPEEDS) ** 2)

    return one


DOSES = RNG.uniform(-2, 2, 200)
SIGNS = np.sign(DOSES + RNG.normal(0, 1, 200))


def probit(x):
    """The likelihood of 200 responses, with a rate of lapses."""
    if x[2] > 0.45:
        return 1e6
    chance = stats.norm.cdf(SIGNS * (DOSES - x[0]) / x[1])
    return float(-np.sum(np.log(x[2] + (1 - 2 * x[2]) * chance)))


@njit
def probit_in_numba(x):
    if x[2] > 0.45:
        return 1e6
    total = 0.0
    for k in range(len(DOSES)):
        chance = 0.5 * math.erfc(-SIGNS[k] * (DOSES[k] - x[0]) / (x[1] * math.sqrt(2)))
        total -= math.log(x[2] + (1 - 2 * x[2]) * chance)
    return total


def probit_in_jax(jax, jnp):
    def one(x):
        chance = jax.scipy.stats.norm.cdf(SIGNS * (DOSES - x[0]) / x[1])
        return jnp.where(x[2] > 0.45, 1e6, -jnp.sum(jnp.log(x[2] + (1 - 2 * x[2]) * chance)))

    return one


MODELS = {
    "battery": Model(battery, [(0, 3), (0, 10), (0.1, 2)], njit(battery), battery_in_jax),
    "kalman": Model(kalman, [(0.5, 1), (0.01, 2), (0.1, 3)], njit(kalman), kalman_in_jax),
    "coating": Model(
        reflectance,
        [(10, 200)] * 3,
        reflectance_in_numba,
        lambda _, jnp: lambda x: reflectance(x, jnp),
    ),
    "network": Model(network, [(0.1, 5)] * len(LINKS), njit(network), network_in_jax),
    "orbit": Model(orbit, [(5, 50), (0, 0.6), (0, 10)], orbit_in_numba, orbit_in_jax),
    "probit": Model(probit, [(-1, 1), (0.2, 3), (0.001, 0.2)], probit_in_numba, probit_in_jax),
}
