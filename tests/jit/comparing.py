"""Compares a compiled function with CPython, at points that its check has not seen."""

import warnings

import numpy as np

import pyopso
from pyopso._jit.points import GivenPoint


def plain_values(function, x):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            value = np.asarray(function(x.copy()))
        except (ArithmeticError, ValueError, LookupError, AssertionError, NameError, RuntimeError):
            return np.nan
    return np.ravel(value.astype(complex)).view(float) if value.dtype.kind == "c" else value.ravel()


def tape_of(function, x):
    trace = pyopso.jit(function).trace(GivenPoint(x), ())
    return trace.tape(trace.ids)


def assert_agrees(function, points, rtol=1e-11, atol=1e-12, machine_code=True):
    """Where Python raises, the point must fail. Blocks of any neighbours give the same bits."""
    tape = tape_of(function, points[0])
    found = tape.interpreted.evaluate(points).reshape(len(points), -1)
    for x, own in zip(points, found, strict=True):
        wanted = np.broadcast_to(plain_values(function, x), own.shape).astype(float)
        np.testing.assert_allclose(own, wanted, rtol, atol, err_msg=f"at {x.tolist()}")
    np.testing.assert_array_equal(tape.interpreted.evaluate(points[-1]), found[-1])
    if machine_code:
        np.testing.assert_array_equal(tape.in_machine_code().evaluate(points), found.ravel())
    return found


def assert_differentiates(function, x, rtol=1e-5, step=1e-6):
    moves = step * np.eye(len(x))
    wanted = np.array([np.subtract(function(x + h), function(x - h)) for h in moves]).T / (2 * step)
    np.testing.assert_allclose(pyopso.jit(function).jac(x), wanted, rtol, rtol * abs(wanted).max())
