"""What cannot be compiled is refused, with the user's line and what to write instead."""

import random
import time
import warnings

import numpy as np
import pytest
import scipy.special
from jit_cases import everything

import pyopso
from pyopso import TraceError, _core
from pyopso._jit import graph, program
from pyopso._jit.points import GivenPoint
from pyopso.errors import InvalidTypeError, InvalidValueError

BOX = [(-1, 2)] * 3
DATA = np.arange(5.0)
SHARED = np.zeros(3)
GENERATOR = np.random.default_rng(0)

# Each is on one line, which the error must name.
REFUSED = [
    (lambda x: np.zeros(int(3 * x[0])).sum(), "Use the largest"),
    (lambda x: np.roll(x[x > 0], 1).sum(), "np.where"),
    (lambda x: np.delete(x, x.argmin()).sum(), "np.delete"),
    (lambda x: np.linalg.eigvals(np.outer(x, x))[0], "order of eigenvalues"),
    (lambda x: scipy.special.zeta(x).sum(), "zeta cannot"),
    (lambda x: np.add.reduceat(x, [0])[0], "add.reduceat cannot"),
    (lambda x: np.median(x, overwrite_input=True), "the option overwrite_input"),
    (lambda x: np.arange(x[0]).sum(), "np.linspace"),
    (lambda x: np.sqrt(x, where=x > 0).sum(), "with where="),
    (lambda x: x.astype(np.float32).sum(), "float32"),
    (lambda x: (x.astype(int) & 1).sum(), "not for integers"),
    (lambda x: (x * np.ma.masked_less([1, 2, 3], 2)).sum(), "MaskedArray"),
    (lambda x: x.nbytes, "nbytes"),
    (lambda x: len(f"{x[0]:.2f}"), "into text"),
    (lambda x: len({x[0], x[1]}), "as a key"),
    (lambda x: x.sum() + 1e-30 * np.random.random(), "random numbers"),  # noqa: NPY002
    (lambda x: x.sum() + (GENERATOR.random() < 1e-9), "random numbers"),
    (lambda x: x.sum() + np.random.default_rng().normal(), "random numbers"),
    (lambda x: random.random(), "random numbers"),
    (lambda x: x.sum() * time.perf_counter(), "the time"),
    (lambda x: x.sum() + SHARED.__iadd__(x)[0], "__iadd__|earlier call|in place"),
    (lambda x: x if x[0] > 0 else x[0], "shape or the kind"),
    (lambda x: range(3), "returns a range"),
    (lambda x: np.sum(x[0] * np.ones((6000, 1), bool) * np.ones(6000)), "33,554,432 numbers"),
]


@pytest.mark.parametrize(("function", "advice"), REFUSED, ids=[it for _, it in REFUSED])
def test_a_refusal(function, advice):
    with pytest.raises(TraceError, match=advice) as caught:
        pyopso.minimize(pyopso.jit(function), BOX)
    error = caught.value
    assert isinstance(error, TypeError)
    assert (error.filename, error.lineno) == (__file__, function.__code__.co_firstlineno)
    assert f"line {error.lineno}\n    (lambda x: " in str(error)
    assert error.option == "fun"
    assert not SHARED.any()


def test_numpys_warnings_cannot_be_caught_as_errors():
    def guarded(x):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            try:
                return 1 / np.exp(800 * x[0])
            except Exception:
                return 5.0

    with pytest.raises(TraceError, match="cannot raise"):
        pyopso.jit(guarded)([0.1])


def test_the_line_is_the_innermost_of_the_users_even_if_the_error_is_caught():
    def inner(x):
        return scipy.special.zeta(x[0])

    @pyopso.jit
    def outer(x):
        try:
            return inner(x)
        except Exception:
            return 1e10

    with pytest.raises(TraceError, match=r"return scipy.special.zeta"):
        outer([1.0])


def test_state_that_reaches_the_value():
    calls, history, kept = 0, [], np.zeros(2)

    def counts(x):
        nonlocal calls
        calls += 1
        return x.sum() + (calls > 1000)

    def remembers(x):
        history.append(x[0])
        return x.sum() + (len(history) > 1000)

    def keeps(x):
        before = kept[0]
        kept[0] = x[0]
        return x[1] + 0 * before

    class Model:
        def __init__(self):
            self.best = np.inf

        def __call__(self, x):
            self.best = min(self.best, x.sum())
            return self.best

    for function in (counts, remembers, keeps, Model()):
        with pytest.raises(TraceError, match=r"earlier call|from call to call"):
            pyopso.jit(function)([1.0, 2.0])
    assert (calls, history, kept.any()) == (0, [], False)


def test_a_cache_and_a_seeded_generator_are_no_hidden_state():
    cache = {}

    @pyopso.jit
    def function(x):
        shift = cache.setdefault(len(x), np.arange(len(x)))
        return (x - shift) @ np.random.default_rng(1).integers(1, 2, len(x))

    assert function([5.0, 5.0]) == 9


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.sum(np.sin(x) ** 2 + np.cos(x) ** 2 - 1),
        lambda x: np.sum(x - np.mean(x)),
        lambda x: np.sum((1e12 + np.exp(x)) - 1e12),
        lambda x: np.sum(np.sin(1e18 * np.exp(x))),
        lambda x: np.sum(np.sqrt(np.log(np.exp(x)) - x)),
    ],
)
def test_amplified_rounding_is_not_taken_for_a_difference(function):
    for x in np.random.default_rng(2).uniform(-1, 1, (15, 20)):
        assert isinstance(pyopso.jit(function)(x), float)


def test_errors_of_the_function_itself_are_passed_on():
    with pytest.raises(IndexError):
        pyopso.minimize(pyopso.jit(lambda x: x[3]), BOX)
    with pytest.raises(ValueError, match="broadcast"):
        pyopso.jit(lambda x: x * DATA)([1.0, 2.0])
    with pytest.raises(InvalidValueError, match="one real number; got 3"):
        pyopso.minimize(pyopso.jit(lambda x: x), BOX)
    with pytest.raises(InvalidTypeError, match="got None"):
        pyopso.minimize(pyopso.jit(lambda x: None), BOX)
    with pytest.raises(InvalidTypeError, match="takes a function"):
        pyopso.jit(3)
    with pytest.raises(InvalidTypeError, match="margin"):
        pyopso.minimize(sum, BOX, constraints={"type": "ineq", "fun": pyopso.jit(lambda x: x > 0)})


def test_what_named_variables_cannot_do():
    bounds = {"a": (0, 1), "b": (0, 1), "kind": pyopso.Choice(["thin", "thick"])}
    with pytest.raises(TraceError, match="'kind' is a Choice"):
        pyopso.minimize(pyopso.jit(lambda p: p["a"]), bounds)


def test_a_vectorized_function_may_not_mix_its_points():
    with pytest.raises(TraceError, match="mix the points"):
        pyopso.minimize(pyopso.jit(lambda x: (x - x.mean()).sum(1) + 1), BOX, vectorized=True)
    with pytest.raises(TraceError, match="mix the points"):
        pyopso.minimize(pyopso.jit(lambda x: x[:, 0] / x.max()), BOX, vectorized=True)


def test_the_limits_on_operations_and_memory(monkeypatch):
    monkeypatch.setattr(graph, "MAX_OPERATIONS", 500)
    monkeypatch.setattr(program, "MAX_CELLS", 500)

    @pyopso.jit
    def endless(x):
        for k in range(1000):
            x = x * x + len(str(k))
        return x

    with pytest.raises(TraceError, match="more than 500 operations"):
        endless([1.0])
    long = np.arange(10_000.0)
    assert pyopso.jit(lambda x: np.sum(x * long + 1))([2.0]) == 10**8  # It needs only tiles.
    with pytest.raises(TraceError, match="over 500 numbers at once"):
        pyopso.jit(lambda x: np.sum(np.diff(x * long)))([2.0])


def test_the_core_refuses_or_survives_any_damaged_tape():
    trace = everything.trace(GivenPoint(np.ones(6)), ())
    tape, rng = trace.tape(trace.ids), np.random.default_rng(3)
    points, refused = rng.standard_normal((9, 6)), 0
    for _ in range(3000):
        words = tape.words.copy()
        words[rng.integers(2, len(words))] = rng.choice([-1, 0, 1, 2, 5, 40, 2**31 - 1, -(2**31)])
        try:
            function = _core.Function.tape(words, tape.constants)
        except InvalidValueError:
            refused += 1
        else:  # Each point's value depends on nothing but that point.
            together = function.evaluate(points).reshape(9, -1)
            np.testing.assert_array_equal(together[8], function.evaluate(points[8]))
    assert 1000 < refused < 2900
    for words, constants in [([], []), (tape.words[:30], tape.constants), (tape.words, [0.0])]:
        with pytest.raises(InvalidValueError, match="not valid"):
            _core.Function.tape(words, np.array(constants))
    with pytest.raises(InvalidValueError, match="version 9"):
        _core.Function.tape([9, *tape.words[1:]], tape.constants)
