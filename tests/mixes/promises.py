"""What the result of any mix must satisfy, judged by the test's own arithmetic."""

import math

import numpy as np
from support import bits

from pyopso import Status

# Clearly inside and clearly outside the default tolerance, whatever the order of a sum.
MET, BROKEN = 1e-13, 2e-8


def violation(mix, numbers, rules=None):
    return max((rule.excess(numbers) for rule in rules or mix.rules), default=0)


def objectives(mix, numbers):
    """Those that are minimised, or None if the point has none."""
    if mix.fails(numbers):
        return None
    value = mix.value(numbers)
    return (value, math.fsum(abs(x - 1) for x in numbers)) if mix.task == "pareto" else (value,)


def check_points(mix, evaluated):
    kept = [rule for rule in mix.rules if rule.kept]
    for numbers in evaluated:
        assert all(variable.holds(part) for variable, part in mix.parts(numbers)), numbers
        assert not kept or violation(mix, numbers, kept) < BROKEN, numbers


def check_result(mix, result, evaluated):
    tests = min(len(mix.known), len(mix.known) if mix.task == "pareto" else 1)
    assert result.nfev <= mix.options["maxfev"]
    assert result.nfev <= len(evaluated) <= result.nfev + tests
    usable = [one for x in evaluated if (one := objectives(mix, x)) and violation(mix, x) <= MET]
    if not result.success:
        missed = "target" in mix.options and result.status != Status.TARGET
        assert not usable or missed or result.status == Status.FAILED or _is_flat(usable), result
        assert result.status != Status.CONVERGED or not all(map(mix.fails, evaluated)), result
        return
    front = mix.task == "pareto"
    points = [mix.numbers(x) for x in (result.x if front else [result.x])]
    reported = np.reshape(result.fun, (len(points), -1)) * (-1 if mix.task == "maximize" else 1)
    for numbers, values in zip(points, reported, strict=True):
        assert violation(mix, numbers) < BROKEN
        if mix.options.get("noise"):
            assert not mix.fails(numbers)
            continue
        assert numbers in evaluated
        true = np.array(objectives(mix, numbers), float)
        margin = 1e-14 * true * (mix.task == "fit")  # A fit sums its own squares.
        assert (abs(values - true) <= margin).all(), (values, true)
        assert not [one for one in usable if (one <= true).all() and (one < true - margin).any()]


def _is_flat(usable):
    """A function that only ever gave one value has not been optimised."""
    return len(set(usable)) == 1


def differences(one, other):
    """Where two results differ that must not."""
    a, b = (bits({key: it[key] for key in it if key != "evaluations"}) for it in (one, other))
    return {key: (one.get(key), other.get(key)) for key in a | b if a.get(key) != b.get(key)}
