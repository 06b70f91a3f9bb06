"""A saved run carries on to the same bits, and no file is lost on the way."""

import copy
import errno
import functools
import os
import pickle
import random
import signal
import stat
import struct
import time
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from breaking import Faulty, exit_code, forked, killed, press_ctrl_c, small_disk
from support import Spy, bits, drive, python

import pyopso
from pyopso import Optimizer, Status, functions, minimize

BOX = [(-5, 5)] * 4
PSO = {"method": "pso", "particles": 10, "seed": 1}
RING = {"type": "eq", "fun": lambda x: x[0] ** 2 + x[1] ** 2 - 4}


def bumpy(x):
    return float((x - 1) @ (x - 1) - np.cos(3 * x).sum())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


def sealed(data):
    """The bytes of a checkpoint, with the checksum put right as docs/formats.md says."""
    return data[:-8] + struct.pack("<Q", zlib.crc32(data[:-8]))


def hopping(path, options, bounds=BOX, **again):
    """The result of a run that is saved and loaded before and after every ask."""
    optimizer = Optimizer(bounds, **options, **again)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer = copy.deepcopy(optimizer)
        optimizer.tell([bumpy(x) for x in points])
        optimizer = copy.deepcopy(optimizer)
    optimizer.save(path)
    return Optimizer.load(path, **again).result()


@pytest.mark.parametrize(
    "limit", [{"maxfev": 2001}, {"maxiter": 23}, {"patience": 6, "rtol": 0.1}, {"target": -2.0}]
)
def test_saving_and_loading_at_every_step_changes_nothing(path, search, limit):
    options = search | limit | {"seed": 2} | ({"maxfev": 3000} if "target" in limit else {})
    assert bits(hopping(path, options)) == bits(minimize(bumpy, BOX, **options))


@pytest.mark.parametrize("method", [{"method": "adaptive"}, {"method": "pso", "polish": True}])
@pytest.mark.parametrize("integrality", [None, [0, 0, 1, 1]])
def test_nor_does_it_with_constraints_and_integers(path, method, integrality):
    options = method | {"seed": 2, "maxfev": 2500, "integrality": integrality}
    whole = minimize(bumpy, BOX, constraints=RING, **options)
    assert bits(hopping(path, options, constraints=RING)) == bits(whole)


def test_a_run_without_limits_or_seed_resumes_to_the_same_end(path, search):
    options = search | {"checkpoint": path, "resume": True}
    first = minimize(functions.sphere, dim=3, callback=lambda r: r.nit >= 9, **options)
    result = minimize(functions.sphere, dim=3, **options)
    assert first.status == Status.CALLBACK
    assert bits(result) == bits(minimize(functions.sphere, dim=3, seed=first.seed, **search))


def test_a_killed_run_resumes_on_other_threads(path, search):
    options = search | {"seed": 4, "maxfev": 800, "models": False}
    saving = {"checkpoint": path, "checkpoint_every": 0, "resume": True}
    for calls in (3, 290, 301):
        killed(minimize, functions.rastrigin, calls, BOX, **options, **saving)
    assert Optimizer.load(path).result().nfev > 290
    resumed = minimize(functions.rastrigin, BOX, threads=3, **options, **saving)
    assert bits(resumed) == bits(minimize(functions.rastrigin, BOX, threads=1, **options))


def test_a_run_saved_in_one_process_goes_on_in_a_new_one(path):
    drive(Optimizer(BOX, maxiter=50, seed=1, models=False), functions.ackley, 20).save(path)
    script = f"import pyopso as p; print(p.Optimizer.load({str(path)!r}).run(p.functions.ackley).x"
    whole = minimize(functions.ackley, BOX, maxiter=50, seed=1, models=False)
    assert python(script + ".tobytes())").stdout.strip() == str(whole.x.tobytes())


def test_kills_at_any_instant_even_while_saving_leave_a_whole_checkpoint(path):
    options = {"dim": 200, "method": "pso", "particles": 200, "seed": 1, "threads": 1}
    saving = {"checkpoint": path, "checkpoint_every": 0, "resume": True}
    draft, pauses, torn = path.with_name("run.ckpt.partial"), random.Random(1), 0
    minimize(functions.sphere, maxiter=0, **options, **saving)
    for attempt in range(200):
        child = forked(lambda: minimize(functions.sphere, maxtime=60, **options, **saving))
        before = os.stat(path).st_mtime_ns
        while os.stat(path).st_mtime_ns == before:
            time.sleep(0.001)
        time.sleep(pauses.uniform(0, 0.01))
        os.kill(child, signal.SIGKILL)
        assert exit_code(child) == -signal.SIGKILL
        torn += draft.exists()
        nit = Optimizer.load(path).result().nit
        if torn >= 3 and attempt >= 10:
            break
    assert torn >= 3
    resumed = minimize(functions.sphere, maxiter=nit + 3, **options, **saving)
    assert bits(resumed) == bits(minimize(functions.sphere, maxiter=nit + 3, **options))
    assert os.listdir(path.parent) == ["run.ckpt"]


@pytest.mark.parametrize("error", [KeyError("lost"), KeyboardInterrupt(), SystemExit(1)])
def test_an_exception_saves_first_and_no_evaluation_is_lost(path, search, error):
    options, spy = search | {"seed": 1, "maxfev": 500}, Spy(bumpy)
    with pytest.raises(type(error)):
        minimize(Faulty(spy, 207, error), BOX, checkpoint=path, **options)
    assert Optimizer.load(path).result().nfev == 207
    resumed = minimize(spy, BOX, checkpoint=path, resume=True, **options)
    assert bits(resumed) == bits(minimize(bumpy, BOX, **options))
    assert len(spy.values) == 500 + 1  # The best point shows that the function is the same.


def test_ctrl_c_saves_a_built_in_function(path, search):
    options = search | {"seed": 1, "dim": 30, "maxiter": 10**7}
    optimizer = Optimizer((-5, 5), checkpoint=path, **options)
    with pytest.raises(KeyboardInterrupt) as caught:  # noqa: PT012
        press_ctrl_c(0.03)
        optimizer.run(functions.rastrigin)
    nfev = caught.value.partial_result.nfev
    assert Optimizer.load(path).result().nfev == nfev
    stop = {"callback": lambda result: result.nfev > nfev + 500}
    resumed = Optimizer.load(path, **stop).run(functions.rastrigin)
    assert bits(resumed) == bits(minimize(functions.rastrigin, (-5, 5), **options, **stop))


@pytest.mark.parametrize("shape", [{"topology": "random"}, {"islands": 2, "sync_every": 4}])
@pytest.mark.parametrize(("limit", "first", "then"), [("maxiter", 9, 30), ("maxfev", 95, 333)])
def test_a_finished_pso_run_is_extended_by_a_larger_limit(path, shape, limit, first, then):
    spy, options = Spy(bumpy), PSO | shape
    minimize(spy, BOX, checkpoint=path, **options, **{limit: first})
    longer = minimize(spy, BOX, checkpoint=path, resume=True, **options, **{limit: then})
    assert bits(longer) == bits(minimize(bumpy, BOX, **options, **{limit: then}))
    again = minimize(spy, BOX, checkpoint=path, resume=True, **options, **{limit: then})
    assert (bits(again), len(spy.values)) == (bits(longer), longer.nfev + 2)  # One test each.


def test_checkpoint_every_sets_the_time_between_saves(path):
    for every, saved in ((0, 4), (1000, 0)):
        drive(Optimizer(BOX, checkpoint=path, checkpoint_every=every, **PSO), bumpy, 5)
        assert Optimizer.load(path).result().nit == saved
        path.unlink()
    optimizer = Optimizer(BOX, checkpoint=path, checkpoint_every=0.05, **PSO)
    time.sleep(0.06)
    drive(optimizer, bumpy, 1)
    assert Optimizer.load(path).result().nfev == 10


def test_a_loaded_run_may_go_on_saving_to_its_own_file_only(path):
    other = path.with_name("other")
    drive(Optimizer(BOX, maxiter=9, **PSO), bumpy, 3).save(path)
    Optimizer(BOX, maxiter=9, **PSO).save(other)
    with pytest.raises(ValueError, match="already exists"):
        Optimizer.load(path, checkpoint=other)
    Optimizer.load(path, checkpoint=path).run(bumpy)
    assert Optimizer.load(path).done


def test_named_bounds_must_be_given_again_and_the_same(path):
    bounds = {"rate": pyopso.Real(1e-3, 1, log=True), "kind": pyopso.Choice(["a", "b"])}
    fun = lambda point: point["rate"] + (point["kind"] == "a")  # noqa: E731
    drive(Optimizer(bounds, maxfev=200, seed=1), fun, 3).save(path)
    with pytest.raises(ValueError, match="bounds must be given again"):
        Optimizer.load(path)
    with pytest.raises(ValueError, match="another problem"):
        Optimizer.load(path, bounds=bounds | {"kind": pyopso.Choice(["b", "a"])})
    resumed = Optimizer.load(path, bounds=bounds).run(fun)
    assert bits(resumed) == bits(minimize(fun, bounds, maxfev=200, seed=1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"resume": False}, "already exists; set resume"),
        ({"bounds": [(-5, 6)] * 4}, "another problem: its bounds differ"),
        ({"bounds": [(-5, 5)] * 5}, "another problem: its bounds differ"),
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"particles": 11}, "particles was 10 and is now 11"),
        ({"topology": "ring"}, "topology was not given and is now 'ring'"),
        ({"constraints": RING}, "same constraints"),
        ({"fun": functions.ackley}, "different built-in function"),
        ({"fun": functions.sphere.shifted(1.0)}, "different built-in function"),
        ({"solve": pyopso.maximize}, "maximize was not given"),
    ],
)
def test_another_problems_file_is_refused_and_left_untouched(path, change, message):
    call = PSO | {"fun": functions.sphere, "bounds": BOX, "checkpoint": path, "resume": True}
    minimize(**call, maxiter=3)
    before, changed = path.read_bytes(), call | change
    with pytest.raises(ValueError, match=message) as refusal:
        changed.pop("solve", minimize)(**changed, maxiter=9)
    assert path.read_bytes() == before
    assert not hasattr(refusal.value, "partial_result")


def test_load_refuses_what_contradicts_the_file(path):
    Optimizer(BOX, maximize=True).save(path)
    with pytest.raises(ValueError, match="maximize was 1 and is now 0"):
        Optimizer.load(path, maximize=False)
    with pytest.raises(ValueError, match="has 4 variables, but dim is 7"):
        Optimizer.load(path, dim=7)
    Optimizer({"a": (0, 1)}).save(path)
    with pytest.raises(ValueError, match="has named variables"):
        Optimizer.load(path, bounds=[(0, 1)])


def test_spelling_out_the_default_method_or_sense_is_no_change(path):
    call = {"fun": bumpy, "bounds": BOX, "seed": 1, "maxfev": 60}
    expected = bits(minimize(**call, checkpoint=path))
    assert bits(minimize(**call, checkpoint=path, resume=True, method="auto")) == expected
    assert bits(Optimizer.load(path, maximize=False).result()) == expected


def test_a_choice_of_partial_functions_cannot_be_reordered(path):
    choices = [functools.partial(min, 1), functools.partial(min, 2)]
    Optimizer({"f": pyopso.Choice(choices)}).save(path)
    with pytest.raises(ValueError, match="named variables differ"):
        Optimizer.load(path, bounds={"f": pyopso.Choice(choices[::-1])})


def test_every_flipped_byte_and_every_cut_is_refused_and_left_untouched(path):
    options = {"method": "pso", "particles": 2, "maxiter": 1, "checkpoint": path, "resume": True}
    minimize(bumpy, [(0, 1)], **options)
    whole = path.read_bytes()
    flips = [whole[:i] + bytes([whole[i] ^ 1 << i % 8]) + whole[i + 1 :] for i in range(len(whole))]
    cuts = [whole[:size] for size in range(len(whole))]
    for damaged in [*flips, *cuts, whole + b"\0", pickle.dumps(options)]:
        path.unlink()
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=r"run\.ckpt.*(damaged|not a pyopso checkpoint)"):
            minimize(bumpy, [(0, 1)], **options)
        assert path.read_bytes() == damaged


def test_the_file_is_laid_out_as_documented_and_a_later_version_is_refused(path):
    Optimizer([(-1, 2), (-3, 4)], **PSO).save(path)
    data = path.read_bytes()
    assert struct.unpack_from("<8sQQ", data) == (b"\x89PYOPSO\n", 3, len(data))
    assert struct.unpack_from("<Q2dQ2d", data, 32) == (2, -1, -3, 2, 2, 4)
    assert sealed(data) == data
    path.write_bytes(sealed(data[:8] + struct.pack("<Q", 4) + data[16:]))
    with pytest.raises(ValueError, match=r"format version 4.*upgrade"):
        Optimizer.load(path)


def test_a_run_keeps_its_method_and_size_where_the_defaults_have_changed(path):
    options = {"seed": 1, "maxiter": 9, "method": "pso", "particles": 7}
    drive(Optimizer(BOX, **options), bumpy, 4).save(path)
    Optimizer(BOX, seed=1, maxiter=9).save(path.with_name("plain"))
    # The first options of a run that named neither, as a version with such defaults saves them.
    ours, plain = path.read_bytes(), path.with_name("plain").read_bytes()
    shape = lambda data: data.index(b"method", data.index(b"maxiter")) - 16  # noqa: E731
    data = bytearray(plain[: shape(plain)] + ours[shape(ours) :])
    data[16:24] = struct.pack("<Q", len(data))
    options_at, next_at = (data.index(name.ljust(16, b"\0")) for name in (b"options", b"problem"))
    struct.pack_into("<Q", data, options_at + 16, next_at - options_at - 24)
    path.write_bytes(sealed(data))
    resumed = minimize(bumpy, BOX, seed=1, maxiter=9, checkpoint=path, resume=True)
    assert bits(resumed) == bits(minimize(bumpy, BOX, **options))


def test_a_full_disk_keeps_the_last_good_checkpoint_and_the_best_so_far(path):
    options, spy = PSO | {"maxiter": 60}, Spy(bumpy)
    saving = {"checkpoint": path, "checkpoint_every": 0, "resume": True}
    optimizer = Optimizer(BOX, **options, **saving, keep_evaluations=False)
    for carry_on in (optimizer.run, lambda fun: drive(optimizer, fun)):
        with small_disk(path.stat().st_size + 500), pytest.raises(OSError, match="ckpt") as caught:
            carry_on(spy)
        assert caught.value.errno == errno.EFBIG
        assert caught.value.partial_result.fun == min(spy.values)
        assert os.listdir(path.parent) == ["run.ckpt"]
        assert 0 < Optimizer.load(path).result().nit < caught.value.partial_result.nit
    whole = bits(minimize(bumpy, BOX, **options))
    assert bits(Optimizer.load(path).run(bumpy)) == bits(optimizer.run(bumpy)) == whole


def test_a_failure_to_save_does_not_hide_the_objectives_exception(path):
    optimizer = Optimizer(BOX, checkpoint=path, keep_evaluations=False, **PSO)
    before = path.read_bytes()
    with small_disk(100), pytest.raises(KeyError) as caught:
        optimizer.run(Faulty(bumpy, 25, KeyError("lost")))
    assert (caught.value.partial_result.nfev, path.read_bytes()) == (25, before)
    if hasattr(caught.value, "add_note"):
        assert "checkpoint could not be saved" in caught.value.__notes__[0]


def test_a_bad_path_is_found_before_anything_is_spent(path):
    spy = Spy(bumpy)
    os.mkfifo(path.with_name("pipe"))
    path.with_name("loop").symlink_to("loop")
    for options, kind in [
        ({"checkpoint": path / "run"}, FileNotFoundError),
        ({"checkpoint": path.parent, "resume": True}, (IsADirectoryError, ValueError)),
        ({"checkpoint": path.with_name("pipe"), "resume": True}, ValueError),
        ({"checkpoint": path.with_name("loop")}, OSError),
        ({"checkpoint": True}, TypeError),
        ({"resume": True}, ValueError),
        ({"checkpoint_every": 5}, ValueError),
        ({"checkpoint": path, "checkpoint_every": -1}, ValueError),
    ]:
        with pytest.raises(kind, match="checkpoint"):
            minimize(spy, BOX, **options)
    assert spy.values == []
    with pytest.raises(FileNotFoundError, match=r"run\.ckpt"):
        Optimizer.load(path)
    with pytest.raises(OSError, match="pipe"):
        Optimizer(BOX).save(path.with_name("pipe"))


def test_saving_keeps_links_and_permissions(path):
    link = path.with_name("link")
    link.symlink_to(path.name)
    optimizer = Optimizer(BOX, checkpoint=link, maxiter=2, **PSO)
    path.chmod(0o600)
    optimizer.run(bumpy)
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert Optimizer.load(path).done


def test_two_writers_of_one_file_never_tear_it(path):
    def keep_saving(particles):
        optimizer = Optimizer(BOX * 20, method="pso", particles=particles)
        for _ in range(25):
            optimizer.save(path)
            assert len(Optimizer.load(path).positions) in (100, 300)

    list(ThreadPoolExecutor(2).map(keep_saving, [100, 300]))
    assert os.listdir(path.parent) == ["run.ckpt"]
