"""Ordinary Python gives what CPython gives, on both sides of every branch."""

import collections
import contextlib
import dataclasses
import functools
import itertools
import linecache
import math
import random
import time

import numba
import numpy as np
import pandas as pd
import pytest
from comparing import assert_agrees, assert_differentiates, tape_of

import pyopso
from pyopso._jit.points import GivenPoint

POINTS = np.random.default_rng(0).uniform(-2, 2, (19, 4))
DATA = np.random.default_rng(1).uniform(0, 1, 300)
FRAME = pd.DataFrame({"rain": DATA, "heat": DATA[::-1] * 3, "site": ["a", "b"] * 150})
WORK = np.zeros(300)
FUNCTIONS = []


def case(function):
    FUNCTIONS.append(function)
    return function


@case
def branches(x):
    a, b, c, d = x
    if a > 1 and b > 0 or not -1 < c < 1.5:  # noqa: RUF021
        return math.log(d)
    if a < 0:
        regime, scale = "slow", None
    elif b < 0:
        regime, scale = "fast", 2
    else:
        raise ValueError(f"{a:.2f} is too large")
    return (scale or 3) * (max(a, b, 0.2) if regime == "slow" else min([c, d])) + (scale is None)


@case
def untaken_branches_do_nothing(x):
    if x[0] > 5:
        return [][3] / 0
    if x[1] > 0:
        y = math.sqrt(x[1])
    assert x[2] > -1.5, "too low"
    return y + 1 / float(round(x[3]))


@case
def handlers(x):
    total = 0.0
    for k in range(100):
        try:
            total += math.sqrt(x[0] + DATA[k]) / math.floor(x[1])
        except ZeroDivisionError:
            return -total
        except ValueError:
            continue
        finally:
            total += 0.5
    with contextlib.suppress(IndexError), np.errstate(all="ignore"):
        total += [1, 2][int(2 * x[2])]
    return total


@case
def newton(x):
    root, steps = 1.0, 0
    while abs(root * root - abs(x[0])) > 1e-12:
        root, steps = (root + abs(x[0]) / root) / 2, steps + 1
    for k in itertools.count(1):
        if k * k > 40 + 10 * x[1]:
            break
    return root + steps + k


@case
def search(x):
    for k, value in enumerate(DATA):
        if value < 0.02:
            continue
        if abs(value - x[0]) < 0.01:
            break
        if abs(value - x[1]) < 0.001:
            return -k
    else:
        return 0.5
    return k + value


@case
def recurrence(x):
    level, flow = np.zeros(len(DATA)), [0.0]
    for t in range(1, len(DATA)):
        level[t] = 0.9 * level[t - 1] + (x[0] if DATA[t] > x[1] else x[2]) * DATA[t]
        flow.append(min(flow[-1] + level[t], 3.0))
        WORK[t] = flow[t - 1]
    return np.sum((np.array(flow) - level) ** 2) + WORK[1:].sum() + flow[7]


@case
def diffusion(x):
    u, new, path = np.linspace(0, 1, 40), np.zeros(40), np.zeros((60, 3))
    for n in range(60):
        new[0], new[-1] = x[0], x[1]
        new[1:-1] = u[1:-1] + 0.1 * x[2] * np.diff(u, 2)
        u, new = new, u
        path[n] = u[5:8]
        path[n][1] *= 2
    return path[::7]


@case
def nested(x):
    grid = np.ones((30, 50))
    for i in range(1, 30):
        for j in range(3, 50):
            grid[i, j] = np.tanh(x[0] * grid[i - 1, j] + x[1] * grid[i, j - 3 : j].mean())
            while grid[i, j] > 0.5:
                grid[i, j] *= 0.8
    return grid[-1]


@case
def clock(x):
    t, y, times, values = 0.0, np.array([1.0, 0.0]), [], []
    while t < 5:
        y += 0.01 * np.array([y[1], -x[0] * y[0] - x[1] * y[1]])
        t += 0.01
        times.append(t)
        values.append(y.copy())
    return np.interp([1.0, 2.5], times, np.array(values)[:, 0])


@case
def projectile(x):
    height, speed, heights = 1.0, 3 + x[0], []
    while height > 0:
        speed -= 0.05
        height += 0.01 * speed
        heights.append(height)
    return max(heights) + len(heights) + heights[-2] + np.mean(heights)


@case
def selections(x):
    y = x[0] * DATA[:40] - x[1]
    peaks = [v for v in y if v > 0]
    y[y < 0] = np.sqrt(-y[y < 0])
    late = np.where(y > 0.8)[0]
    first = late[0] if len(late) else -1
    return sum(peaks) + len(peaks) + first + y[: int(10 * x[2])].sum() + DATA[:40][y > 0.5].size


@case
def indices(x):
    k, counts = int(x[0] + 2), [0] * 4
    for v in x:
        counts[int(v + 2)] += 1
    rates = {0: 1.5, 1: 2.5, 2: 4.0}
    order = sorted(range(4), key=lambda i: -x[i])
    best = min(zip(x, "abcd", strict=True))[1]
    bins = np.zeros(4)
    bins[k] = x[1]
    return [
        *counts,
        *order,
        *sorted(x),
        *bins,
        rates[k] + (best == "b"),
        DATA[k * 7] * (k in (1, 2)),
    ]


@case
def python_numbers(x):
    a, b = float(x[0]), float(x[1])
    return [
        (a > 0) + (b > 0),
        (x[0] > 0) + (x[1] > 0),
        2 ** round(a),
        a // b,
        round(b, 2),
        abs(a) ** b,
    ]


@dataclasses.dataclass
class Tank:
    level: float

    @property
    def outflow(self):
        return math.sqrt(self.level) if self.level > 0 else 0.0

    def step(self, inflow):
        self.level += 0.1 * (inflow - self.outflow)


@numba.njit
def limited(value, limit):
    return limit if value > limit else value


@case
def objects(x):
    tank, delay, settings = Tank(1.0), collections.deque([0.0] * 3, 3), {"gain": x[0]}
    total = 0.0

    def add(value):
        nonlocal total
        total += value

    for rain in DATA:
        delay.append(rain)
        tank.step(limited(settings["gain"] * delay[0], x[1]))
        add(tank.level)
    return functools.reduce(max, map(math.sin, x), total)


@case
def tables(x):
    frame, store = FRAME.copy(), 0.0
    for i in range(len(frame)):
        store = max(store + frame["rain"].iloc[i] - x[0] * frame.loc[i, "heat"], 0)
        frame.loc[i, "store"] = store
    wet = sum(min(row.rain, x[1]) * (2 if row.site == "a" else 1) for row in FRAME.itertuples())
    gaps = (frame["store"] - FRAME.rain * x[2]).diff()
    return (
        gaps.std()
        + gaps.abs().mean()
        + wet
        + sum(row["heat"] * x[3] for _, row in FRAME.iterrows())
    )


@case
def seeded_noise(x):
    rng = np.random.default_rng(3)
    if x[0] > 1:
        return 7.0
    return sum(max(x[1] + rng.normal(), 0) for _ in range(200))


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda it: it.__name__)
def test_a_function(function):
    found = assert_agrees(function, POINTS[: 4 if function is tables else None], rtol=1e-9)
    assert len(np.unique(found[np.isfinite(found)])) > 2


@pytest.mark.parametrize("function", [recurrence, diffusion, objects, handlers, clock])
def test_derivatives_go_through_loops_and_branches(function):
    wrapped = function if function is not diffusion else lambda x: diffusion(x).ravel()
    assert_differentiates(wrapped, np.array([0.7, 1.4, 0.3, 0.2]))


def random_program(rng):
    """Its operations round alike everywhere, so it must give CPython's very bits."""
    names = ["a", "b", "c"]

    def number(depth, turn):
        leaves = [
            *names,
            "x[0]",
            "x[1]",
            "x[2]",
            "0.5",
            "2",
            "v[1]",
            "s[-1]",
            f"DATA[{turn}]",
            f"v[{turn} % 5]",
        ]
        if depth == 0:
            return rng.choice(leaves)
        p, q = number(depth - 1, turn), number(rng.randrange(depth), turn)
        forms = [
            f"({p} + {q})",
            f"({p} - {q})",
            f"(0.3 * {p} * {q})",
            f"min({p}, {q})",
            f"max({p}, {q})",
        ]
        forms += [
            f"({p} if {test(depth - 1, turn)} else {q})",
            f"math.sqrt({p} + 3)",
            f"abs({p})",
            f"v[int(3 * math.fmod({p}, 1.8))]",
        ]
        return rng.choice(forms)

    def test(depth, turn):
        simple = f"{number(depth, turn)} {rng.choice('<>')} {number(0, turn)}"
        other = f"{number(0, turn)} <= {number(0, turn)}"
        return rng.choice([simple, simple, f"({simple} and {other})", f"({simple} or not {other})"])

    def block(depth, turn, looping):
        lines = []
        for _ in range(rng.randint(1, 3)):
            kind, value = (
                rng.randrange(10 if depth else 4),
                f"max(-9.0, min(9.0, {number(2, turn)}))",
            )

            def inner(own=turn, loops=looping):
                return ["    " + it for it in block(depth - 1, own, loops)]

            if kind < 4:
                lines.append(
                    [f"{rng.choice(names)} = {value}"] * 2
                    + [f"v[{turn} % 5] = {value}", f"s.append({value})"]
                )
                lines[-1] = lines[-1][kind]
            elif kind < 6:
                lines += [f"if {test(1, turn)}:", *inner(), "else:", *inner()]
            elif kind == 6:
                leave = rng.choice(["break", "continue"] if looping else [f"return {value}"])
                lines += [
                    f"if {test(1, turn)}:",
                    "    " + rng.choice([leave, leave, f"return {value}"]),
                ]
            elif kind == 7:
                lines += [
                    f"for i{depth} in range({rng.choice([2, 25])}):",
                    *inner(f"i{depth}", True),
                ]
            elif kind == 8:
                lines += [
                    f"n{depth} = 0",
                    f"while n{depth} < 6 and {test(0, turn)}:",
                    f"    n{depth} += 1",
                    *inner(f"n{depth}", True),
                ]
            else:
                lines += ["try:", *inner(), "except (ValueError, IndexError):", *inner()]
        return lines

    body = [
        "a, b, c = x[3], 0.0, x[0] * x[1]",
        "v, s = np.ones(5), [0.25]",
        *block(2, "1", False),
        *block(2, "2", False),
    ]
    return "def program(x):\n" + "".join(
        f"    {it}\n" for it in [*body, "return a + 2 * b + 3 * c + v[0] + v[3] + s[-1] + len(s)"]
    )


def defined(text, name=None):
    """With a name, its source can be read as that of a notebook's cell can."""
    if name:
        linecache.cache[name] = len(text), None, text.splitlines(True), name
    scope = {"np": np, "math": math, "DATA": DATA}
    exec(compile(text, name or "<stdin>", "exec"), scope)
    return scope["program"]


@pytest.mark.parametrize("seed", range(16))
def test_a_random_program(seed):
    text = random_program(random.Random(seed))
    print(text)
    assert_agrees(defined(text, f"<cell {seed}>"), POINTS, 0, 0, machine_code=seed % 5 == 0)


def test_a_function_without_source_may_branch_too():
    text = """def program(x):
    y = np.zeros(2, dtype=float)
    y[0] = math.exp(x[0]) if x[1] > 0 else max(x[2], 0)
    if y[0] > 1:
        return float(y.sum())
    return math.log(x[3])
    """
    assert_agrees(defined(text), POINTS)


def test_a_source_that_has_been_edited_is_not_believed():
    function = defined("def program(x):\n    return 1.0 if x[0] < 1 else x[1] + x[2]\n", "<edited>")
    defined("def program(x):\n    return 1.0 if x[0] < 1 else x[1] - x[2]\n", "<edited>")
    assert_agrees(function, POINTS[np.argsort(POINTS[:, 0])])


def test_the_tape_does_not_grow_with_a_loop():
    def decay(steps):
        def function(x):
            y = 1.0
            for _ in range(steps):
                y -= x[0] * y / steps if y > 0.5 else 0.0
            return y

        return function

    assert len(tape_of(decay(10**3), np.ones(1)).words) == len(
        tape_of(decay(10**6), np.ones(1)).words
    )


def test_a_loop_that_never_ends_fails_its_point_alone():
    @pyopso.jit
    def halving(x):
        y = np.full(500, x[0])
        while y[0] > 1e-3:
            y = y * x[1]
        return y[0]

    found = (
        tape_of(halving.__wrapped__, np.full(2, 0.5))
        .in_machine_code()
        .evaluate(np.array([[1, 0.5], [1, 1.0]]))
    )
    np.testing.assert_array_equal(found, [2.0**-10, np.nan])


class Model:
    def __init__(self):
        self.calls, self.history, self.best, self.data = 0, [], None, DATA.copy()

    def loss(self, x):
        self.rate = x[0]
        value = np.sum((self.rate * self.data - 1) ** 2)
        self.calls += 1
        self.history.append((x.copy(), value))
        if self.best is None or value < self.best:
            self.best = value
        if self.calls % 1000 == 0:
            print(f"{self.calls} calls: {value:.3f}", len(self.history))
        return value


def test_state_that_does_not_reach_the_value_is_allowed_and_holds_no_stand_ins():
    model = Model()
    result = pyopso.minimize(pyopso.jit(model.loss), [(0, 5)], seed=1, maxfev=500)
    assert result.x == pytest.approx([DATA.sum() / (DATA @ DATA)])
    assert model.calls == len(model.history) < 10
    assert isinstance(model.rate, float)


def test_a_trace_is_kept_until_something_that_it_read_changes():
    model, settings, frame = Model(), {"scale": [1.0]}, FRAME.copy()

    def loss(x):
        return model.loss(x) * settings["scale"][0] + (frame["rain"] * x[0]).sum()

    compiled, x = pyopso.jit(loss), np.ones(1)
    changes = [
        lambda: model.data.__setitem__(3, 9.0),
        lambda: setattr(model, "data", DATA[:5]),
        lambda: settings["scale"].__setitem__(0, 2.0),
        lambda: frame.loc.__setitem__((2, "rain"), 5.0),
    ]
    for change in changes:
        trace = compiled.trace(GivenPoint(x), ())
        assert compiled.trace(GivenPoint(x), ()) is trace
        change()
        assert compiled(x) == pytest.approx(loss(x), rel=1e-12)


def test_what_cannot_be_watched_is_read_again(tmp_path):
    path = tmp_path / "data.txt"

    @pyopso.jit
    def shifted(x):
        time.perf_counter()
        return x[0] - np.loadtxt(path)

    for value in (1, 2):
        path.write_text(str(value))
        assert shifted(np.zeros(1)) == -value
