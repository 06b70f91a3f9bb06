"""The functions of scipy.special, in terms of the tape's operations."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyopso._jit.nodes import Operation
from pyopso._jit.stand_in import UFUNCS
from pyopso._jit.turns import repeat
from pyopso._jit.ufuncs import where

# Chebyshev fits, highest power first: (1 + 2x) erfcx(x) in (x - 3.75) / (x + 3.75), which is the
# form of Shepherd and Laframboise; and erf(x) / x in x^2, for |x| up to 1/2.
# fmt: off
_ERFCX = (-2.7293941332533855e-09, -1.952790162974837e-09, 3.256499083798513e-08,
    1.8778501156468795e-08, -2.4996538037405243e-07, -5.0816911811698186e-08,
    1.7438577411359181e-06, -9.79297529099823e-07, -1.143961526007595e-05, 2.238759272534769e-05,
    5.164737123871838e-05, -0.0002901553656394713, 0.00029371408777227685, 0.0017556261692276722,
    -0.00974657962081509, 0.028362277371370044, -0.058693398584491845, 0.09230432116435616,
    -0.10880393014193915, 0.08227673848999159, 0.0035854154854663067, -0.14024059858554522,
    1.2375126308378275)
_ERF = (1.4725865480556744e-06, -1.4845849259707869e-05, 0.00012053335124353741,
    -0.0008548297753674966, 0.00522397737302147, -0.026866170632887928, 0.11283791670925353,
    -0.37612638903183476, 1.1283791670955126)
# fmt: on
# Of Stirling's series for ln gamma, and of that for its derivative, in 1 / x^2.
_STIRLING = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_DIGAMMA = (1 / 12, -691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12)
_SHIFT, _K_NODES = 10, 96
_ROOT_HALF, LOG_ROOT_TAU = math.sqrt(0.5), 0.5 * math.log(math.tau)
_MOST_TERMS, _TINY = 5000, 1e-300


def horner(coefficients: Sequence[Any], x: Any) -> Any:
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


def _polynomial(coefficients: Sequence[float], x: Any) -> Any:
    """The even and the odd powers are two chains, which a processor overlaps."""
    square, last = x * x, len(coefficients) % 2
    return horner(coefficients[1 - last :: 2], square) + x * horner(coefficients[last::2], square)


def _scaled_tail(size: Any) -> Any:
    """erfcx, for numbers that are not negative."""
    size = np.minimum(size, 1e150)
    left, right = size + 3.75, 1.0 + 2.0 * size
    inverse = 1.0 / (left * right)
    return _polynomial(_ERFCX, (size - 3.75) * right * inverse) * (left * inverse)


def erfc(x: Any) -> Any:
    tail = _scaled_tail(abs(x)) * np.exp(-(x * x))
    return where(x < 0, 2.0 - tail, tail)


def _erf(x: Any) -> Any:
    return where(abs(x) < 0.5, x * _polynomial(_ERF, x * x), np.copysign(1.0 - erfc(abs(x)), x))


def _erfcx(x: Any) -> Any:
    return where(x < 0, 2.0 * np.exp(x * x) - _scaled_tail(abs(x)), _scaled_tail(abs(x)))


def ndtr(x: Any) -> Any:
    return 0.5 * erfc(x * -_ROOT_HALF)


def log_ndtr(x: Any) -> Any:
    left = np.log(0.5 * _scaled_tail(abs(x * _ROOT_HALF))) - 0.5 * x * x
    return where(x < 0, left, np.log1p(-ndtr(-x)))


def ndtri(p: Any) -> Any:
    """Newton's method on the logarithm, which is concave, from a start that is too far out."""
    tail = np.minimum(p, 1.0 - p)
    log = np.log(tail)
    x = -np.sqrt(-2.0 * log)
    for _ in range(6):
        ratio = 0.5 * _erfcx(x * -_ROOT_HALF)
        x = x - (np.log(ratio) - 0.5 * x * x - log) * ratio * math.sqrt(math.tau)
    x = where(tail == 0, -np.inf, where(p == 0.5, 0.0, x))
    return where(p > 0.5, -x, x)


def _erfinv(y: Any) -> Any:
    x = -_ROOT_HALF * ndtri(0.5 - 0.5 * abs(y))
    refined = x - (_erf(x) - abs(y)) * (0.5 * math.sqrt(math.pi)) * np.exp(x * x)
    return np.copysign(where(abs(y) < 0.5, refined, x), y)


def _shifted(x: Any) -> tuple[Any, Any]:
    """For x > 0: a number of at least ten, and the quotient of its gamma by that of x."""
    small = x < _SHIFT
    return where(small, x + _SHIFT, x), where(
        small, math.prod([x + k for k in range(1, _SHIFT)], start=x), 1.0
    )


def _stirling(z: Any) -> Any:
    inverse = 1.0 / z
    return inverse * horner(_STIRLING, inverse * inverse)


def _sine_of_turns(x: Any) -> Any:
    """sin(pi x)."""
    nearest = np.rint(x)
    return np.sin(math.pi * (x - nearest)) * (
        1.0 - 2.0 * abs(nearest - 2.0 * np.rint(0.5 * nearest))
    )


def log_gamma(x: Any) -> Any:
    """For x > 0."""
    z, quotient = _shifted(x)
    value = (z - 0.5) * np.log(z) - z + (LOG_ROOT_TAU + _stirling(z)) - np.log(quotient)
    return where(x == np.inf, x, value)


def log_rising(x: Any, step: Any) -> Any:
    """ln gamma(x + step) - ln gamma(x) for positive numbers, with no cancelling if x is large."""
    (low, first), (high, second) = _shifted(x), _shifted(x + step)
    gap = step + _SHIFT * (1.0 * (x + step < _SHIFT) - (x < _SHIFT))
    main = (high - 0.5) * np.log1p(gap / low) + gap * (np.log(low) - 1.0)
    return main + (_stirling(high) - _stirling(low)) + np.log(first / second)


def _binom(n: Any, k: Any) -> Any:
    few = np.minimum(k, n - k)
    large = np.exp(log_rising(n - few + 1.0, few) - log_gamma(few + 1.0))
    small = _gamma(n + 1.0) * UFUNCS["rgamma"](k + 1.0) * UFUNCS["rgamma"](n - k + 1.0)
    value = where(few > -1, large, small)
    return where((n == np.rint(n)) & (k == np.rint(k)), np.rint(value), value)


def _gammaln(x: Any) -> Any:
    right = log_gamma(where(x < 0, 1.0 - x, x))
    value = where(x < 0, np.log(math.pi / abs(_sine_of_turns(x))) - right, right)
    return where((x == 1) | (x == 2), 0.0, value)


def _gamma(x: Any) -> Any:
    z, quotient = _shifted(where(x < 0, 1.0 - x, x))
    half = z ** (0.5 * z - 0.25)
    right = half * np.exp(-z) * (math.sqrt(math.tau) * np.exp(_stirling(z)) / quotient) * half
    right = where(z > 172, np.inf, where((x == np.rint(x)) & (x < 16), np.rint(right), right))
    sine = _sine_of_turns(x)
    return where(x < 0, where(sine == 0, np.nan, math.pi / (sine * right)), right)


def _digamma(x: Any) -> Any:
    right = where(x < 0, 1.0 - x, x)
    z = right + _SHIFT
    square = 1.0 / (z * z)
    value = (
        np.log(z)
        - 0.5 / z
        - square * horner(_DIGAMMA, square)
        - sum(1.0 / (right + k) for k in range(_SHIFT))
    )
    return where(x < 0, value - math.pi / np.tan(math.pi * (x - np.rint(x))), value)


def xlogy(x: Any, y: Any, log: Callable[..., Any] = np.log) -> Any:
    return where((x == 0) & (y == y), 0.0, x * log(y))


def betaln(a: Any, b: Any) -> Any:
    return _gammaln(a) + _gammaln(b) - _gammaln(a + b)


def _converged(step: Callable[..., Any], state: list[Any]) -> Any:
    """The first of the state, once `state, change = step(turn, *state)` changes it no more."""
    state = [it.copy() for it in np.broadcast_arrays(*state)]
    one = state[0].like(np.int32(1))

    def turn(going: Any, count: Any, *old: Any) -> Any:
        new, change = step(count, *old)
        return [count + 1.0, *(where(going, a, b) for a, b in zip(new, old, strict=True))], np.any(
            abs(change) > 2e-16
        )

    (_, value, *_), unfinished = repeat(turn, [one, *state], one != 0, _MOST_TERMS)
    return where(unfinished, np.nan, value)


def _lentz(numerator: Any, denominator: Any, value: Any, c: Any, d: Any) -> tuple[list[Any], Any]:
    """One more term of a continued fraction."""
    c, d = denominator + numerator / c, denominator + numerator * d
    c, d = where(abs(c) < _TINY, _TINY, c), 1.0 / where(abs(d) < _TINY, _TINY, d)
    return [value * (c * d), c, d], (c * d - 1.0) / 4


def incomplete_gamma(a: Any, x: Any, upper: bool) -> Any:
    """A series below a + 1, and Legendre's continued fraction above."""
    low = x < a + 1.0
    near, far = where(low, x, 0.0), where(low | (x == np.inf), 2.0 * a + 50.0, x)

    def term(n: Any, total: Any, last: Any) -> Any:
        last = last * near / (a + n)
        return [total + last, last], last / total

    series = _converged(term, [1.0 / a + 0.0 * near] * 2)
    first = 1.0 / (far + 1.0 - a)
    fraction = _converged(
        lambda n, *state: _lentz(n * (a - n), far + 1.0 - a + 2.0 * n, *state),
        [first, first * 0.0 + 1 / _TINY, first],
    )
    part = where(
        x == np.inf, 0.0, np.exp(a * np.log(x) - x - log_gamma(a)) * where(low, series, fraction)
    )
    return where(a > 0, where(low == upper, 1.0 - part, part), np.nan)


def betainc(a: Any, b: Any, x: Any) -> Any:
    flips = x > (a + 1.0) / (a + b + 2.0)
    a, b, x = where(flips, b, a), where(flips, a, b), where(flips, 1.0 - x, x)

    def terms(m: Any, *state: Any) -> Any:
        middle = a + 2.0 * m
        even, _ = _lentz(m * (b - m) * x / ((middle - 1.0) * middle), 1.0, *state)
        return _lentz(-(a + m) * (a + b + m) * x / (middle * (middle + 1.0)), 1.0, *even)

    first = 1.0 / (1.0 - (a + b) * x / (a + 1.0))
    fraction = _converged(terms, [first, first * 0.0 + 1.0, first])
    part = np.exp(a * np.log(x) + b * np.log1p(-x) - betaln(a, b)) * fraction / a
    return where(flips, 1.0 - part, part)


def _exp1(x: Any) -> Any:
    near, far = np.minimum(x, 1.5), np.clip(x, 1.5, 800.0)
    series = near * horner(
        [(-1) ** (k + 1) / (k * math.factorial(k)) for k in range(22, 0, -1)], near
    )
    first = 1.0 / (far + 1.0)
    fraction = _converged(
        lambda n, *state: _lentz(-n * n, far + 1.0 + 2.0 * n, *state),
        [first, first * 0.0 + 1 / _TINY, first],
    )
    return where(x < 1.5, series - np.euler_gamma - np.log(near), fraction * np.exp(-x))


def lambertw(x: Any) -> Any:
    """The principal branch, where that is real, by Halley's method."""
    root = np.sqrt(2.0 * (math.e * x + 1.0))
    log = np.log1p(x)
    w = where(x < -0.25, root * (1.0 - root / 3.0) - 1.0, log * (1.0 - np.log1p(log) / (2.0 + log)))
    for _ in range(4):
        miss = w - x * np.exp(-w)
        w = w - miss / (w + 1.0 - (w + 2.0) * miss / (2.0 * w + 2.0))
    return w


def _modified_bessel(order: int, x: Any) -> Any:
    """I of that order over e^|x|: its power series, and Hankel's from 18 on."""
    size, square = abs(x), 0.25 * x * x
    series = horner(
        [1 / (math.factorial(k) * math.factorial(k + order)) for k in range(36, -1, -1)], square
    )
    terms = np.cumprod([1.0, *(((2 * k - 1) ** 2 - 4 * order**2) / (8 * k) for k in range(1, 26))])
    far = horner(terms[::-1].tolist(), 1.0 / size) / np.sqrt(math.tau * size)
    near = series * np.exp(-size)
    return (
        where(size < 18, 0.5 * x * near, np.copysign(far, x))
        if order
        else where(size < 18, near, far)
    )


def _bessel(order: int, x: Any) -> Any:
    """J of that order: the midpoint rule on Bessel's integral, and Hankel's series from 20 on."""
    sines = np.sin((np.arange(14) + 0.5) * math.pi / 28).tolist()
    near = sum(it * np.sin(it * x) if order else np.cos(it * x) for it in sines) / 14
    size = abs(x)
    terms = np.cumprod([1.0, *((4 * order**2 - (2 * k - 1) ** 2) / (8 * k) for k in range(1, 24))])
    square, angle = -1.0 / (size * size), size - (0.5 * order + 0.25) * math.pi
    even, odd = (horner(terms[k::2][::-1].tolist(), square) for k in (0, 1))
    far = np.sqrt(2 / math.pi / size) * (even * np.cos(angle) - odd / size * np.sin(angle))
    return where(size < 20, near, far * np.sign(x) if order else far)


def _bessel_k(order: Any, x: Any) -> Any:
    """The trapezoid rule on the integral of e^(-x cosh t) cosh(order t), until that dies out."""
    order, end = abs(order), np.arccosh(1.0 + 40.0 / x)
    for _ in range(3):
        end = np.arccosh(1.0 + (40.0 + order * end) / x)
    step = held(end / _K_NODES)
    t = np.multiply.outer(np.arange(_K_NODES) + 0.5, step)
    fall = -2.0 * x * np.square(np.sinh(0.5 * t))
    total = np.sum(np.exp(fall + order * t) + np.exp(fall - order * t), 0)
    return where(x == 0, np.inf, 0.5 * step * total * np.exp(-x))


def _elliptic(m: Any) -> tuple[Any, Any]:
    """The complete integrals K and E, by the arithmetic-geometric mean."""
    a, b, deficit = 1.0, np.sqrt(1.0 - m), 0.5 * m
    for k in range(10):
        deficit = deficit + 2.0 ** (k - 2) * np.square(a - b)
        a, b = 0.5 * (a + b), np.sqrt(a * b)
    return where(m == 1, np.inf, 0.5 * math.pi / a), 0.5 * math.pi / a * (1.0 - deficit)


def faddeeva(z: Any) -> Any:
    """w(z) in the upper half plane, by Weideman's rational series of 40 terms."""
    terms = 40
    scale = math.sqrt(terms / math.sqrt(2))
    angles = [k * math.pi / (2 * terms) for k in range(1 - 2 * terms, 2 * terms)]
    heights = [
        math.exp(-(t := scale * math.tan(it / 2)) * t) * (scale * scale + t * t) for it in angles
    ]
    coefficients = [
        round(
            math.fsum(h * math.cos(n * it) for h, it in zip(heights, angles, strict=True))
            / (4 * terms),
            15,
        )
        for n in range(terms, 0, -1)
    ]
    inverse = 1.0 / (scale - 1j * z)
    return (
        2.0 * horner(coefficients, (scale + 1j * z) * inverse) * inverse + 1 / math.sqrt(math.pi)
    ) * inverse


def _voigt(x: Any, sigma: Any, gamma: Any) -> Any:
    profile = faddeeva((x + 1j * gamma) * (_ROOT_HALF / sigma)).real / (sigma * math.sqrt(math.tau))
    return where(sigma == 0, gamma / (math.pi * (x * x + gamma * gamma)), profile)


def _expit(x: Any) -> Any:
    return 1.0 / (1.0 + np.exp(-x))


def held(x: Any) -> Any:
    """The same numbers, without a derivative."""
    return x.on_tape(Operation.HOLD)


def with_derivative_of(value: Any, other: Any) -> Any:
    """The value, with the derivative of the other. That is not computed unless it is wanted."""
    return value.on_tape(Operation.FOLLOW, other)


UFUNCS |= {
    "erf": _erf,
    "erfc": erfc,
    "erfcx": _erfcx,
    "erfinv": _erfinv,
    "erfcinv": lambda y: -_ROOT_HALF * ndtri(0.5 * y),
    "ndtr": ndtr,
    "log_ndtr": log_ndtr,
    "ndtri": ndtri,
    "gamma": _gamma,
    "rgamma": lambda x: where((x <= 0) & (x == np.rint(x)), 0.0, 1.0 / _gamma(x)),
    "gammaln": _gammaln,
    "loggamma": lambda x: where(x < 0, np.nan, _gammaln(x)),
    "psi": _digamma,
    "beta": lambda a, b: where(
        a + b < 170, _gamma(a) / _gamma(a + b) * _gamma(b), np.exp(betaln(a, b))
    ),
    "betaln": betaln,
    "binom": _binom,
    "kv": _bessel_k,
    "k0": lambda x: _bessel_k(0.0, x),
    "k1": lambda x: _bessel_k(1.0, x),
    "ellipk": lambda m: _elliptic(m)[0],
    "ellipe": lambda m: where(m == 1, 1.0, _elliptic(m)[1]),
    "dawsn": lambda x: 0.5 * math.sqrt(math.pi) * faddeeva(x + 0j).imag,
    "gammainc": lambda a, x: incomplete_gamma(a, x, False),
    "gammaincc": lambda a, x: incomplete_gamma(a, x, True),
    "betainc": betainc,
    "exp1": _exp1,
    "expit": _expit,
    "log_expit": lambda x: -np.logaddexp(0.0, -x),
    "logit": lambda p: np.log(p / (1.0 - p)),
    "exprel": lambda x: where(x == 0, 1.0, np.expm1(x) / x),
    "exp10": lambda x: 10.0**x,
    "xlogy": xlogy,
    "xlog1py": lambda x, y: xlogy(x, y, np.log1p),
    "entr": lambda x: where(x < 0, -np.inf, -xlogy(x, x)),
    "rel_entr": lambda x, y: where(
        (x > 0) & (y > 0), x * np.log(x / y), where((x == 0) & (y >= 0), 0.0, np.inf)
    ),
    "huber": lambda delta, r: where(abs(r) <= delta, 0.5 * r * r, delta * (abs(r) - 0.5 * delta)),
    "boxcox": lambda x, power: where(power == 0, np.log(x), np.expm1(power * np.log(x)) / power),
    "i0e": lambda x: _modified_bessel(0, x),
    "i1e": lambda x: _modified_bessel(1, x),
    "i0": lambda x: _modified_bessel(0, x) * np.exp(abs(x)),
    "i1": lambda x: _modified_bessel(1, x) * np.exp(abs(x)),
    "j0": lambda x: _bessel(0, x),
    "j1": lambda x: _bessel(1, x),
    "voigt_profile": _voigt,
}
