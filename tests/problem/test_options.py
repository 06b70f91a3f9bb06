"""Options are checked before anything is evaluated, and results read like SciPy's."""

import copy
import inspect
import pickle

import numpy as np
import pytest
from support import bits, sphere

import pyopso
from pyopso import Optimizer, Status, maximize, minimize
from pyopso.functions import rastrigin

BOX = [(-5, 5)] * 4


@pytest.mark.parametrize("entry", [minimize, maximize, lambda fun, *a, **k: Optimizer(*a, **k)])
@pytest.mark.parametrize(("name", "meant"), [("maxitr", "maxiter"), ("popsize", "particles")])
def test_a_misspelt_option_suggests_the_right_one(entry, name, meant):
    with pytest.raises(TypeError, match=f"no option '{name}' .did you mean '{meant}'"):
        entry(pytest.fail, BOX, **{name: 3})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "PSO"}, "method must be one of.*did you mean 'pso'"),
        ({"topology": "rnig"}, "topology must be.*did you mean 'ring'"),
        ({"boundary": 3}, "boundary must be one of"),
        ({"particles": 0}, "particles must be.*got 0"),
        ({"particles": 2.5}, "particles must be a whole number.*got 2.5"),
        ({"particles": "10"}, "particles must be.*got '10'"),
        ({"particles": True}, "particles cannot be True"),
        ({"particles": 10**30}, "particles must be"),
        ({"maxiter": -1}, "maxiter must be"),
        ({"maxfev": 0}, "maxfev must be"),
        ({"maxtime": np.nan}, "maxtime must be"),
        ({"target": np.nan}, "target must be"),
        ({"inertia": (1, 2, 3)}, r"inertia must be a number or \(start, end\)"),
        ({"social": np.inf}, "social must be"),
        ({"cognitive": object()}, "cognitive has the wrong type"),
        ({"max_velocity": 0}, "max_velocity must be"),
        ({"threads": 0}, "threads must be"),
        ({"seed": -1}, "seed must be"),
        ({"seed": 1.5}, "seed must be"),
        ({"seed": 1, "rng": 2}, "seed and rng"),
        ({"polish": "no"}, "polish must be True or False"),
        ({"vectorized": "no"}, "vectorized must be True or False"),
        ({"on_error": "ignore"}, "on_error must be"),
        ({"callback": 3}, "callback must be callable"),
        ({"device": "gpu"}, "device must be"),
        ({"method": "adaptive", "inertia": 0.5}, "inertia does not apply to method 'adaptive'"),
        ({"method": "pso", "groups": 2}, "groups does not apply to method 'pso'"),
        ({"groups": 2, "islands": 2}, "islands does not apply to method 'cooperative'"),
        ({"topology": "ring", "neighbors": 5}, "neighbors applies only"),
        ({"sync_every": 5}, "sync_every has no effect without islands"),
        ({"rtol": 0.1}, "rtol has no effect without patience"),
        ({"constraint_tol": 0.1}, "constraint_tol has no effect without constraints"),
        ({"resume": True}, "resume has no effect without checkpoint"),
        ({"rank_speeds": [1]}, "rank_speeds has no effect without comm"),
    ],
)
def test_a_bad_option_is_refused_by_name(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        minimize(pytest.fail, BOX, **options)


def test_what_is_not_callable_is_refused():
    with pytest.raises(TypeError, match="fun must be callable"):
        minimize("sphere", BOX)
    with pytest.raises(ValueError, match="args does not apply"):
        minimize(rastrigin, BOX, args=(1,))


@pytest.mark.parametrize("method", ["pso", "adaptive"])
def test_a_swarm_too_large_for_memory_is_refused(method):
    with pytest.raises(MemoryError, match=r"1000000000 particles and 1000 variables needs .* GB"):
        minimize(rastrigin, dim=1000, particles=10**9, method=method)


def test_a_missing_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv("PYOPSO_ISA", "mmx")
    with pytest.raises(ValueError, match=r"PYOPSO_ISA is 'mmx'.*'baseline'"):
        minimize(pytest.fail, BOX)


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({}, "adaptive"),
        ({"particles": 9, "threads": 1}, "adaptive"),
        ({"groups": 2, "inertia": 0.5}, "cooperative"),
        ({"topology": "star"}, "pso"),
        ({"neighbors": 3}, "pso"),
        ({"social": 1}, "pso"),
        ({"draws": "coordinate"}, "pso"),
        ({"init_velocity": (0, 1)}, "pso"),
        ({"islands": 2, "method": "auto"}, "pso"),
    ],
)
def test_the_options_choose_the_method(options, method):
    assert minimize(rastrigin, BOX, maxiter=1, **options).method == method


def test_the_seed_of_a_result_repeats_an_automatic_choice():
    first = minimize(rastrigin, dim=201, maxiter=2)
    again = minimize(rastrigin, dim=201, maxiter=2, seed=first.seed)
    assert bits(again) == bits(first)


def test_none_means_not_given():
    nothing = dict.fromkeys(list(inspect.signature(minimize).parameters)[2:])
    given = {"maxfev": 50, "seed": 1}
    assert bits(minimize(sphere, BOX, **nothing | given)) == bits(minimize(sphere, BOX, **given))


def test_seeds_of_every_kind_repeat():
    def run(**seed):
        return minimize(rastrigin, BOX, maxfev=1e2, **seed)

    assert bits(run(seed=7)) == bits(run(rng=np.int32(7)))
    for make in (lambda: np.random.default_rng(3), lambda: 2**100):
        assert (
            bits(run(seed=make())) == bits(run(rng=make())) == bits(run(seed=run(seed=make()).seed))
        )


def test_the_three_entries_share_their_keywords():
    def keywords(entry):
        parameters = inspect.signature(entry).parameters
        own = ("fun", "bounds", "maximize", "objectives", "points")
        return {name: p for name, p in parameters.items() if name not in own}

    assert keywords(minimize) == keywords(maximize) == keywords(Optimizer)
    assert {p.kind for p in keywords(minimize).values()} == {inspect.Parameter.KEYWORD_ONLY}


def test_a_result_reads_by_attribute_and_by_key():
    result = minimize(sphere, BOX, maxfev=50, seed=1)
    fields = "x fun nfev nit success status message seed method nfail constr_violation history"
    fields += " active_bounds"
    assert list(result) == fields.split()
    assert all(getattr(result, key) is result[key] for key in result)
    assert result.status == 4 == Status.MAXFEV
    assert "nfev: 50" in repr(result)
    assert not hasattr(result, "jac")
    assert bits(pickle.loads(pickle.dumps(result))) == bits(copy.deepcopy(result)) == bits(result)


def test_info_describes_the_build():
    info = pyopso.info()
    assert info.keys() >= {"version", "isa", "isas", "openmp", "cuda_built", "cuda_devices"}
    assert info["isa"] in info["isas"]
    assert info["version"] == pyopso.__version__


@pytest.mark.parametrize("given", [{"workers": 2}, {"workers": map}, {"timeout": 5}, {"args": [1]}])
def test_ask_and_suggest_refuse_what_only_run_would_use(given):
    optimizer = Optimizer(BOX, **given)
    for call in (optimizer.ask, optimizer.suggest):
        with pytest.raises(ValueError, match="applies only to run") as caught:
            call()
        assert caught.value.option in given
