"""Single steps for differential equations. A state is a list of numbers, or of one long array."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyopso._jit.linalg import is_zero, less_product
from pyopso._jit.nodes import ONE
from pyopso._jit.tangents import tangents
from pyopso._jit.ufuncs import where

State = list[Any]
Rates = Callable[[Any, State], State]


class Trial(NamedTuple):
    """A step that has not been accepted yet."""

    state: State
    error: State
    #: The rates at its end, if the next step needs them.
    rates: State
    #: The state at a share of the step.
    within: Callable[[Any], State]
    #: The step's size times the largest eigenvalue, squared, as a numerator and a denominator.
    stiffness: tuple[Any, Any] | None = None


class Pair(NamedTuple):
    """An explicit Runge-Kutta pair whose last stage is the next step's first."""

    times: Sequence[float]
    rows: Sequence[Sequence[float]]
    errors: Sequence[float]
    #: What raises the cubic between a step's ends to the fourth order.
    bulge: Sequence[float]
    error_order: int


# fmt: off
#: Dormand and Prince, "A family of embedded Runge-Kutta formulae", with Shampine's dense output.
DORMAND_PRINCE = Pair(
    (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0),
    ((1 / 5,), (3 / 40, 9 / 40), (44 / 45, -56 / 15, 32 / 9),
     (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
     (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
     (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84)),
    (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),
    (-12715105075 / 11282082432, 0, 87487479700 / 32700410799, -10690763975 / 1880347072,
     701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423),
    4,
)
#: Bogacki and Shampine, "A 3(2) pair of Runge-Kutta formulas".
BOGACKI_SHAMPINE = Pair(
    (1 / 2, 3 / 4, 1.0), ((1 / 2,), (0, 3 / 4), (2 / 9, 1 / 3, 4 / 9)),
    (5 / 72, -1 / 12, -1 / 9, 1 / 8), (), 2,
)

# Steinebach, "Construction of Rosenbrock-Wanner method Rodas5P and numerical benchmarks within the
# Julia Differential Equations package". The last two stages and the result each add one stage to
# the state before.
_GAMMA = 0.21193756319429014
_TIMES = (0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664,
          1.0, 1.0, 1.0)
_DRIFTS = (_GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734,
           2.325825639765069, 0, 0, 0)
_STATES = (
    (), (3.0,), (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
     0.030198172008377946),
)
_COUPLINGS = (
    (), (-14.155112264123755,), (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627),
)
_DENSE = (
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722),
)
# fmt: on
RODAS_ERROR_ORDER = 4


def _sum(weights: Sequence[Any], stages: Sequence[State], start: State | None = None) -> State:
    """The newest stage comes last, so that all the rest is done while that is computed."""
    totals = list(start) if start else [None] * len(stages[0])
    for weight, stage in zip(weights, stages, strict=False):
        for at, rate in enumerate(stage if not isinstance(weight, int) or weight else ()):
            if not is_zero(rate):
                totals[at] = weight * rate if totals[at] is None else totals[at] + weight * rate
    return [
        np.zeros_like(like) if total is None else total
        for total, like in zip(totals, stages[0], strict=True)
    ]


def _scaled(h: Any, weights: Sequence[float]) -> list[Any]:
    return [h * it if it else 0 for it in weights]


def squares(state: State) -> Any:
    first, *others = (np.sum(it * it) if it.ndim else it * it for it in state)
    return sum(others, first)


def explicit_step(pair: Pair, rates: Rates, t: Any, y: State, first: State, h: Any) -> Trial:
    stages, states = [first], []
    for time, row in zip(pair.times, pair.rows, strict=True):
        states.append(_sum(_scaled(h, row), stages, y))
        stages.append(rates(t + time * h, states[-1]))
    new = states[-1]
    changes = [b - a for a, b in zip(y, new, strict=True)]
    starts = [h * rate - change for rate, change in zip(first, changes, strict=True)]
    ends = [
        change - h * rate - start
        for change, rate, start in zip(changes, stages[-1], starts, strict=True)
    ]
    bulges = _sum(_scaled(h, pair.bulge), stages)

    def within(share: Any) -> State:
        rest = 1.0 - share
        terms = zip(y, changes, starts, ends, bulges, strict=True)
        return [a + share * (b + rest * (c + share * (d + rest * e))) for a, b, c, d, e in terms]

    # The last two stages are at one time. See Hairer and Wanner, "Solving ODEs II", section IV.2.
    gaps = [squares([b - a for a, b in zip(*own[-2:], strict=True)]) for own in (stages, states)]
    return Trial(
        new, _sum(_scaled(h, pair.errors), stages), stages[-1], within, (h * h * gaps[0], gaps[1])
    )


class _Factors:
    """LU factors that keep the matrix's zeros. Pivots are on the diagonal, which a short step makes
    dominant, and each is chosen to fill in the least, as Markowitz does."""

    def __init__(self, rows: list[dict[int, Any]]) -> None:
        self._steps = []
        left = dict(enumerate(rows))
        while left:
            heights = {k: sum(k in row for row in left.values()) for k in left}
            k = min(left, key=lambda it: (len(left[it]) - 1) * (heights[it] - 1))
            top = left.pop(k)
            inverse = 1.0 / top.pop(k)
            factors = {i: row.pop(k) * inverse for i, row in left.items() if k in row}
            for i, factor in factors.items():
                for j, value in top.items():
                    left[i][j] = left[i][j] - factor * value if j in left[i] else -factor * value
            self._steps.append((k, inverse, factors, top))

    def solve(self, right: State) -> State:
        x = list(right)
        for k, _, factors, _ in self._steps:
            for i, factor in factors.items():
                x[i] = less_product(x[i], factor, x[k])
        for k, inverse, _, top in reversed(self._steps):
            for j, value in top.items():
                x[k] = less_product(x[k], value, x[j])
            x[k] = x[k] if is_zero(x[k]) else x[k] * inverse
        return x


def rosenbrock_step(rates: Rates, t: Any, y: State, h: Any) -> Trial:
    """The time and each number of the state must be a carry of its own."""
    recording, first = t.recording, rates(t, y)
    outputs = np.array([it.id for it in first], np.int32)

    def column(number: Any) -> State:
        ids = tangents(recording, outputs, number.ids, np.int32(ONE))
        slopes = [t.like(it) for it in ids]
        # A square root of a state that starts at 0 has no finite slope there.
        return [
            it if recording.value_of(it.id) is not None else where(abs(it) < np.inf, it, 0.0)
            for it in slopes
        ]

    drift, columns, inverse = column(t), [column(it) for it in y], 1.0 / h
    rows = [
        {j: -it[i] for j, it in enumerate(columns) if not is_zero(it[i])} for i in range(len(y))
    ]
    for i, row in enumerate(rows):
        row[i] = inverse * (1 / _GAMMA) - columns[i][i]
    factors, state = _Factors(rows), y
    stages: list[State] = []
    for at, (time, weight, couplings) in enumerate(zip(_TIMES, _DRIFTS, _COUPLINGS, strict=True)):
        if at:
            state = (
                _sum(_STATES[at], stages, y)
                if at < len(_STATES)
                else _sum([1.0], stages[-1:], state)
            )
        known = _sum([h * weight if weight else 0, *_scaled(inverse, couplings)], [drift, *stages])
        stages.append(
            factors.solve(_sum([1.0], [known], rates(t + time * h, state) if at else first))
        )
    new, dense = _sum([1.0], stages[-1:], state), [_sum(row, stages) for row in _DENSE]

    def within(share: Any) -> State:
        rest = 1.0 - share
        return [
            a + share * ((b - a) + rest * (c + share * (d + share * e)))
            for a, b, c, d, e in zip(y, new, *dense, strict=True)
        ]

    return Trial(new, stages[-1], [], within)
