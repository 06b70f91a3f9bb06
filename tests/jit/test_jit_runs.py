"""A compiled function in a run: the bits of a call, wherever it runs, and no Python for a point."""

import pickle
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from jit_cases import CASES, SIGNAL, TIMES, kinetics, misfit, rastrigin
from launching import mpiexec, script
from scipy.optimize import NonlinearConstraint
from support import SEARCHES, bits, python

import pyopso
from pyopso.errors import CheckpointError

FIT = {"bounds": CASES["misfit"][1], "args": (TIMES, SIGNAL), "seed": 1}
cases = pytest.mark.parametrize("case", CASES)


def solve(case, **options):
    fun, bounds, args = CASES[case]
    return pyopso.minimize(fun, bounds, args=args, **{"seed": 1, "maxfev": 1500} | options)


def python_calls(run):
    count = 0

    def profile(_frame, event, _argument):
        nonlocal count
        count += event == "call"

    sys.setprofile(profile)
    try:
        run()
    finally:
        sys.setprofile(None)
    return count


def test_a_fit_finds_its_parameters():
    result = pyopso.minimize(misfit, **FIT)
    assert result.x == pytest.approx([2.5, 0.3, 2.0, 0.4], abs=1e-6)


@cases
def test_the_result_is_what_a_call_gives(case):
    fun, _, args = CASES[case]
    for seed in range(4):
        result = solve(case, seed=seed, maxfev=200)
        assert result.fun == fun(result.x, *args)
        assert result.fun == pytest.approx(fun.__wrapped__(result.x, *args), rel=1e-12)


@pytest.mark.parametrize("search", SEARCHES)
def test_a_run_equals_one_that_calls_it_point_by_point(search):
    options = {"bounds": (-5, 5), "dim": 6, "seed": 1, "maxfev": 170} | SEARCHES[search]
    options["models"] = False
    called = pyopso.maximize(lambda x: rastrigin(x), **options)
    assert bits(pyopso.maximize(rastrigin, **options)) == bits(called)


@pytest.mark.parametrize(
    ("case", "method"),
    [(case, method) for case in CASES for method in ("pso", "adaptive")]
    + [("everything", "cooperative")],
)
def test_the_same_bits_on_any_threads_and_instruction_set(case, method, monkeypatch):
    expected = bits(solve(case, method=method, threads=1))
    assert bits(solve(case, method=method, threads=2)) == expected
    for isa in pyopso.info()["isas"]:
        monkeypatch.setenv("PYOPSO_ISA", isa)
        assert bits(solve(case, method=method)) == expected


def test_a_differential_equation_has_the_same_bits_anywhere(monkeypatch):
    def run(**options):
        return bits(pyopso.minimize(kinetics, [(-1, 4), (0.1, 2)], seed=1, maxfev=300, **options))

    expected = run(threads=1)
    with ThreadPoolExecutor(2) as pool:
        assert run(threads=2) == run(workers=pool, concurrency="batch") == expected
    for isa in pyopso.info()["isas"]:
        monkeypatch.setenv("PYOPSO_ISA", isa)
        assert run() == expected


def test_the_same_bits_on_workers_and_ranks():
    expected = solve("misfit", maxfev=300)
    with ThreadPoolExecutor(2) as pool:
        for workers in (2, pool):
            assert bits(solve("misfit", maxfev=300, workers=workers)) == bits(expected)
    code = """
        from jit.jit_cases import CASES
        fun, bounds, args = CASES["misfit"]
        result = pyopso.minimize(fun, bounds, args=args, seed=1, maxfev=300, comm=comm)
        assert result.fun == {!r}
        fun, bounds, _ = CASES["named"]
        options = dict(seed=1, maxfev=100, concurrency=3)
        alone = pyopso.minimize(fun, bounds, **options)
        assert pyopso.minimize(fun, bounds, comm=comm, **options).x == alone.x
    """
    job = mpiexec(2, *script(code.format(float(expected.fun))))
    assert job.returncode == 0, job.stderr


def test_new_data_give_new_values():
    settings = {"scale": 1.0}

    @pyopso.jit
    def distance(x, target):
        return settings["scale"] * np.sum((x - target) ** 2)

    target = np.array([1.0, 2.0])
    assert distance([0, 0], target) == 5
    assert distance([0, 0], target=[3, 4]) == 25
    for _ in range(2):
        target += 1
        assert pyopso.minimize(distance, [(-5, 5)] * 2, args=(target,)).x == pytest.approx(target)
    settings["scale"] = 2.0
    assert distance([0, 0], target) == 50
    assert distance([0, 0, 1], 0) == 2


def test_a_vectorized_function():
    @pyopso.jit
    def batched(x):
        return 10 * x.shape[1] + np.sum(x**2 - 10 * np.cos(2 * np.pi * x), axis=1)

    options = {"bounds": (-5, 5), "dim": 3, "seed": 1, "maxfev": 500}
    result = pyopso.minimize(batched, vectorized=True, **options)
    assert bits(result) == bits(pyopso.minimize(rastrigin, **options))
    assert batched([result.x, result.x]).tolist() == [result.fun] * 2
    assert bits(solve("named", vectorized=True)) == bits(solve("named"))


def test_named_variables_reach_it_as_they_reach_python():
    bounds = CASES["named"][1] | {
        "flag": pyopso.Choice([False, True]),
        "only": pyopso.Choice(["a"]),
    }

    def product(p):
        return p["rate"] * p["layers"] / p["width"] + p["bias"] * p["flag"] * len(p["only"])

    for search in (pyopso.minimize, pyopso.maximize):
        compiled = search(pyopso.jit(product), bounds, seed=1, maxfev=3000)
        assert bits(compiled) == bits(search(product, bounds, seed=1, maxfev=3000))


def test_constraints_give_the_same_bits_and_call_no_python():
    def weight(x):
        return (x[2] + 2) * x[1] * x[0] * x[0]

    def margins(x, limit=1.5):
        d, coil, turns = x
        return np.array(
            [coil * coil * coil * turns / (71785 * d * d * d * d) - 1, limit - d - coil]
        )

    def solved(wrap, maxfev):
        constraints = [
            {"type": "ineq", "fun": wrap(margins), "args": (1.4,)},
            NonlinearConstraint(wrap(lambda x: 140.45 * x[0] / (x[1] * x[1] * x[2])), 1, np.inf),
        ]
        box = [(0.05, 2), (0.25, 1.3), (2, 15)]
        options = {"method": "pso", "seed": 1, "maxfev": maxfev}
        return pyopso.minimize(wrap(weight), box, constraints=constraints, **options)

    assert bits(solved(pyopso.jit, 2000)) == bits(solved(lambda function: function, 2000))
    short, long = (python_calls(lambda n=n: solved(pyopso.jit, n)) for n in (400, 40_000))
    assert long < short + 50


def beam(p):
    area = p["width"] * p["height"]
    stress = 600 / (area * p["height"])
    gaps = np.array([p["height"] - 4 * p["width"], 0.2 - p["width"]])
    return {"mesh": "fine", "mass": area, "stress": stress, "gaps": gaps, "tall": p["height"] > 3}


BEAM = {"bounds": {"width": (0.1, 5), "height": (0.1, 9)}, "objective": "mass", "seed": 1}
BEAM |= {"models": False}  # So that the plain and the compiled function are searched alike.
BEAM |= {"maxfev": 600, "output_bounds": {"stress": (None, 25), "gaps": (None, 0)}}


@pytest.mark.parametrize("bounded", [True, False])
def test_a_dict_of_outputs(bounded, tmp_path):
    options = BEAM if bounded else BEAM | {"output_bounds": None, "method": "pso"}
    expected = pyopso.minimize(beam, **options)
    wanted = expected.pop("outputs")
    with ThreadPoolExecutor(2) as pool:
        for more in [{}, {"threads": 2}, {"workers": pool}, {"log": tmp_path / "log"}]:
            result = pyopso.minimize(pyopso.jit(beam), **options, **more)
            np.testing.assert_equal(result.pop("outputs"), wanted)
            assert {**bits(result), "run": 0} == {**bits(expected), "run": 0}


def test_a_dict_of_outputs_calls_no_python_and_may_be_vectorized():
    def run(fun, **options):
        return pyopso.minimize(pyopso.jit(fun), **BEAM | {"method": "pso"} | options)

    short, long = (python_calls(lambda n=n: run(beam, maxfev=n)) for n in (400, 40_000))
    assert long < short + 50
    batched = run(lambda p: beam(p) | {"gaps": beam(p)["gaps"].T}, vectorized=True)
    np.testing.assert_equal(batched.outputs, run(beam).outputs)
    with pytest.raises(ValueError, match="did not return"):
        run(beam, objective="weight")
    with pytest.raises(TypeError, match="got dict"):
        run(beam, objective=None, output_bounds=None)


def test_options_for_workers_apply():
    ceiling = NonlinearConstraint(pyopso.jit(lambda x: x[:2]), -np.inf, [2, 0.5])
    expected = bits(solve("misfit", maxfev=300, constraints=ceiling))
    with ThreadPoolExecutor(2) as pool:
        options = {"constraints": ceiling, "workers": pool, "parallel_constraints": True}
        assert bits(solve("misfit", maxfev=300, **options)) == expected
        overlapped = bits(solve("misfit", maxfev=300, concurrency=4, workers=pool))
    assert bits(solve("misfit", maxfev=300, concurrency=4)) == overlapped


def test_a_checkpoint_resumes_with_the_same_data_only(tmp_path):
    options = FIT | {"checkpoint": tmp_path / "run", "resume": True, "method": "pso"}
    pyopso.minimize(misfit, maxfev=210, **options)
    with pytest.raises(CheckpointError, match="other data"):
        pyopso.minimize(misfit, maxfev=900, **options | {"args": (TIMES, SIGNAL + 1e-9)})
    resumed = pyopso.minimize(misfit, maxfev=900, **options)
    assert bits(resumed) == bits(pyopso.minimize(misfit, maxfev=900, method="pso", **FIT))


def test_it_pickles_and_serves_as_a_method():
    class Model:
        shift = 2.0

        @pyopso.jit
        def cost(self, x):
            return np.sum((x - self.shift) ** 2)

    assert pyopso.minimize(Model().cost, [(-5, 5)]).x == pytest.approx([2])
    assert pickle.loads(pickle.dumps(rastrigin))([0.5]) == rastrigin([0.5]) == 20.25
    assert (rastrigin.__name__, pyopso.jit(rastrigin)) == ("rastrigin", rastrigin)


def test_a_script_sends_it_to_workers_and_can_interrupt_a_costly_one():
    python(
        """
        import os, pickle, signal, threading
        import cloudpickle, numpy as np, pyopso

        @pyopso.jit
        def costly(x, t):
            return np.sum(np.cos(x[0] * t))

        sent = [pickle.dumps(costly), cloudpickle.dumps(costly)]
        assert pickle.loads(sent[0])([0.0], np.ones(3)) == 3
        del costly  # As on a worker, which never ran this script.
        costly = pickle.loads(sent[1])

        t = np.arange(300_000.0)
        costly([1.0], t)
        threading.Timer(0.7, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:  # Its first iteration alone would take minutes.
            pyopso.minimize(costly, [(0, 1)], args=(t,), method="pso", particles=10**6)
        except KeyboardInterrupt:
            pass
        """,
        timeout=40,
    )


@pytest.mark.parametrize("name", ["in-core", "in-python"])
def test_what_the_last_release_saved_goes_on(name, tmp_path):
    """Its tapes were others, so only the saved best point can tell whether the data changed."""
    saved = Path(__file__).with_name("saved")
    assert pickle.loads((saved / "norm.pickle").read_bytes())([3.0, 4.0]) == 5

    def value(x, t):
        return np.sum((x[0] * np.exp(-x[1] * t) - 1 / (1 + t)) ** 2)

    def run(times, **more):
        with ThreadPoolExecutor(1) as pool:
            more |= {"method": "pso", "particles": 4, "maxfev": 40, "seed": 1}
            more |= {"workers": pool} if name == "in-python" else {}
            return pyopso.minimize(pyopso.jit(value), [(0, 2)] * 2, args=(times,), **more)

    shutil.copytree(saved, tmp_path / "saved")
    resuming = {"checkpoint": tmp_path / "saved" / f"{name}.ckpt", "resume": True}
    with pytest.raises(CheckpointError):
        run(np.arange(5.0), **resuming)
    resumed, unbroken = run(np.arange(4.0), **resuming), run(np.arange(4.0))
    assert (resumed.fun, resumed.nfev) == (unbroken.fun, 40)


def test_fits_of_one_model_at_the_same_places_share_its_trace():
    line = pyopso.jit(lambda t, slope: slope * t)
    for places, slope, traces in [(TIMES, 1, 1), (TIMES.copy(), 2, 1), (TIMES + 1, 3, 2)]:
        found, _ = pyopso.curve_fit(line, places, slope * places, [(0, 5)], seed=1)
        assert (found, len(line._traces)) == (pytest.approx([slope]), traces)
