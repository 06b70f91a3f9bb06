"""Ctrl-C and the time limit are heard within a step whose algebra takes many seconds."""

import signal
import time

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import pyopso

DIM = 2000


@pytest.fixture
def calls():
    """Raises KeyboardInterrupt when the core polls twice, long after the last time in this list."""
    times, polled = [], []

    def press(*_):
        if not times or time.process_time() - times[-1] < 0.2:
            polled.clear()
        elif polled:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            raise KeyboardInterrupt
        else:
            polled.append(True)

    before = signal.signal(signal.SIGVTALRM, press)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.02, 0.02)
    yield times
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    signal.signal(signal.SIGVTALRM, before)


def test_ctrl_c_ends_a_long_step_and_leaves_a_sound_checkpoint(tmp_path, calls):
    def links(x):
        calls.append(time.process_time())
        return x[1:] ** 2 + x[:-1] ** 2

    def fun(x):
        return (x - 0.3) @ (x - 0.3), 2 * (x - 0.3)

    again = {"constraints": NonlinearConstraint(links, -np.inf, 0.1), "jac": True}
    start = np.random.default_rng(1).uniform(-5, 5, DIM)
    options = {"method": "local", "x0": start, "maxfev": 24, "checkpoint": tmp_path / "run"}
    optimizer = pyopso.Optimizer([(-5, 5)] * DIM, **options, **again)
    with pytest.raises(KeyboardInterrupt) as caught:
        optimizer.run(fun)
    best = caught.value.partial_result
    assert (best.status, best.fun) == (pyopso.Status.INTERRUPTED, fun(best.x)[0])
    with pytest.raises(pyopso.errors.StateError, match="interrupted within a long step"):
        optimizer.run(fun)
    assert pyopso.Optimizer.load(tmp_path / "run", **again).result().nfev < best.nfev


def test_a_fit_whose_step_the_time_limit_cut_short_can_be_resumed(tmp_path):
    limits = NonlinearConstraint(lambda x: x[1:] ** 2 + x[:-1] ** 2, -np.inf, 0.1)
    start = np.random.default_rng(1).uniform(-5, 5, 1000)
    options = {"method": "local", "x0": start, "constraints": limits}
    options |= {"checkpoint": tmp_path / "fit", "resume": True}

    def fit(**limit):
        return pyopso.least_squares(lambda x: x - 0.3, [(-5, 5)] * 1000, **options, **limit)

    cut = fit(maxtime=0.3)
    assert cut.status == pyopso.Status.MAXTIME
    assert fit(maxfev=cut.nfev + 2).nfev == cut.nfev + 2
