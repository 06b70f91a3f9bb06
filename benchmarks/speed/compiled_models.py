"""Times `pyopso.jit` on ordinary models and on differential equations, beside its peers.

    python -m benchmarks.speed.compiled_models models        # or odes

Each figure is the median CPU time of one evaluation, on one thread. For the models that is within
the same PSO run of 64 particles. The equations are solved at the same 64 points by each solver.
numbalsoda comes from conda-forge.
"""

import os
import statistics
import sys
import time
from functools import partial

import numba
import numpy as np
from scipy.integrate import odeint

import pyopso
from benchmarks.speed.models import MODELS
from pyopso._jit.points import GivenPoint

os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
TARGETS = {"numba": 3, "JAX": 3}


def seconds(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def medians(jobs, rounds=5):
    """Each job is a function and the evaluations that it makes. They take turns."""
    times = [
        {name: seconds(job) / count for name, (job, count) in jobs.items()} for _ in range(rounds)
    ]
    return {name: statistics.median(it[name] for it in times) for name in jobs}


def report(name, first, times, more=""):
    own = times.pop("pyopso")
    leads = {peer: it / own for peer, it in times.items()}
    listed = ", ".join(f"{peer} {lead:.3g}" for peer, lead in leads.items())
    print(f"{name:10} first {first:.2f} s, {1e6 * own:.3g} us; {listed}{more}", flush=True)
    return leads


def load_jax():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax, jax.numpy


def models():
    jax, jnp = load_jax()
    leads = []
    for name, model in MODELS.items():
        run = partial(
            pyopso.minimize, bounds=model.bounds, method="pso", particles=64, threads=1, seed=1
        )
        compiled, x = pyopso.jit(model.plain), np.mean(model.bounds, 1)
        first = seconds(partial(run, compiled, maxiter=0))
        batched = jax.jit(jax.vmap(model.jax(jax, jnp)))
        rivals = {
            "pyopso": (partial(run, compiled), 300),
            "numba": (partial(run, model.numba), 60),
            "JAX": (
                partial(
                    run,
                    lambda points, f=batched: np.asarray(f(points)),
                    vectorized=True,
                    keep_evaluations=False,
                ),
                30,
            ),
        }
        values = [rival(maxiter=2).fun for rival, _ in rivals.values()]
        np.testing.assert_allclose(values, values[0], rtol=1e-8)
        jobs = {
            peer: (partial(rival, maxiter=n), 64 * (n + 1)) for peer, (rival, n) in rivals.items()
        }
        times = medians(jobs | {"Python": (partial(model.plain, x), 1)})
        set_up = seconds(partial(run, compiled, maxiter=0))
        calls = medians(
            {it: (partial(f, x), 1) for it, f in enumerate((compiled, model.plain))}, 21
        )
        leads.append(
            report(
                name,
                first,
                times,
                f"; set-up {1e3 * set_up:.1f} ms, a call {calls[0] / calls[1]:.2f} of Python's",
            )
        )
    for peer, target in TARGETS.items():
        mean = statistics.geometric_mean(it[peer] for it in leads)
        print(f"{peer}: {mean:.2f} times as long in the geometric mean; the target is {target}")


def predators(y, _t, p):
    return p[0] * y[0] - 0.4 * y[0] * y[1], 0.1 * y[0] * y[1] - p[1] * y[1]


def epidemic(y, _t, p):
    new = 0.6 * p[0] * y[0] * y[2]
    return -new, new - 0.2 * y[1], 0.2 * y[1] - 0.1 * p[1] * y[2], 0.1 * p[1] * y[2]


def robertson(y, _t, p):
    slow, middle, fast = 0.04 * p[0] * y[0], 1e4 * y[1] * y[2], 3e7 * p[1] * y[1] ** 2
    return middle - slow, slow - middle - fast, fast


def hires(y, _t, p):
    bound = 280 * p[0] * y[5] * y[7] - 1.81 * y[6]
    return (
        -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007 * p[1],
        1.71 * y[0] - 8.75 * y[1],
        -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4],
        8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3],
        -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6],
        -bound + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] - 1.12 * y[6],
        bound,
        -bound,
    )


def oregonator(y, _t, p):
    return (
        77.27 * (y[1] + y[0] * (1 - 8.375e-6 * p[0] * y[0] - y[1])),
        (y[2] - (1 + y[0]) * y[1]) / 77.27,
        0.161 * p[1] * (y[0] - y[2]),
    )


# The rates, the first state, the times, and whether it is stiff.
EQUATIONS = {
    "predators": (predators, [10.0, 2.0], np.linspace(0, 25, 50), False),
    "epidemic": (epidemic, [0.999, 0.0, 0.001, 0.0], np.arange(100.0), False),
    "robertson": (robertson, [1.0, 0.0, 0.0], np.append(0, np.logspace(-3, 5, 20)), True),
    "hires": (hires, [1.0, 0, 0, 0, 0, 0, 0, 0.0057], np.linspace(0, 321.8, 20), True),
    "oregonator": (oregonator, [1.0, 2.0, 3.0], np.linspace(0, 200, 21), True),
}
TOLERANCES = {"rtol": 1e-6, "atol": 1e-9}


def in_numbalsoda(rates, first, times):
    from numbalsoda import lsoda, lsoda_sig

    inner = numba.njit(rates, error_model="numpy")

    @numba.cfunc(lsoda_sig)
    def filled(t, y, out, p):
        for at, rate in enumerate(inner(y, t, p)):
            out[at] = rate

    address = filled.address

    @numba.njit
    def solve(points):
        return np.array([lsoda(address, first, times, p, 1e-6, 1e-9)[0].sum() for p in points])

    return solve


def in_diffrax(rates, first, times):
    import diffrax

    jax, jnp = load_jax()
    term = diffrax.ODETerm(lambda t, y, p: jnp.stack(rates(y, t, p)))
    options = {
        "saveat": diffrax.SaveAt(ts=times),
        "stepsize_controller": diffrax.PIDController(**TOLERANCES),
    }

    def one(p):
        return diffrax.diffeqsolve(
            term, diffrax.Tsit5(), 0.0, times[-1], None, jnp.array(first), p, **options
        ).ys.sum()

    batched = jax.jit(jax.vmap(one))
    return lambda points: np.asarray(batched(points))


def odes():
    points = np.random.default_rng(0).uniform(0.6, 1.5, (64, 2))
    for name, (rates, first, times, stiff) in EQUATIONS.items():

        def total(p, rates=rates, first=first, times=times):
            return odeint(rates, first, times, (p,), mxstep=9000, **TOLERANCES).sum()

        start = time.process_time()
        trace = pyopso.jit(total).trace(GivenPoint(points[0]), ())
        rivals = {"pyopso": trace.tape(trace.ids).for_run().evaluate}
        taken = time.process_time() - start
        rivals["numbalsoda"] = in_numbalsoda(rates, np.array(first), times)
        if not stiff:
            rivals["diffrax"] = in_diffrax(rates, first, times)
        for rival in rivals.values():
            np.testing.assert_allclose(rival(points)[:2], [total(p) for p in points[:2]], rtol=1e-3)
        jobs = {peer: (partial(rival, points), len(points)) for peer, rival in rivals.items()}
        report(
            name,
            taken,
            medians(jobs | {"SciPy": (lambda f=total: [f(p) for p in points[:4]], 4)}, 7),
        )


if __name__ == "__main__":
    {"models": models, "odes": odes}[sys.argv[1]]()
