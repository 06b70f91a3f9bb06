"""Results keep their bits, and programs and pickles made for a release keep working."""

import json
import pickle
import re

import numpy as np
import pytest
from formats.make import bowl
from pins import make

import pyopso

RESULTS = json.loads((make.FOLDER / "results.json").read_text())
RELEASES = sorted(path.parent for path in make.FOLDER.glob("*/surface.txt"))
# The keywords behind **options are now spelt out, and the changelog lists the new defaults.
CHANGED = re.compile(r"\(options\)|\((keep_evaluations|log_points|parallel_constraints) = False\)")
releases = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def test_the_first_release_and_every_run_are_pinned():
    assert RELEASES[0].name == "0.1.0"
    assert len(RESULTS) == len(make.RUNS) + 8


@pytest.mark.parametrize("name", make.RUNS)
def test_a_run_keeps_its_bits(name):
    assert make.solved(name) == RESULTS[name]


@pytest.mark.parametrize("path", make.CHECKPOINTS, ids=lambda path: path.stem)
def test_a_version_1_checkpoint_resumes_to_the_same_bits(path):
    assert make.resumed(path) == RESULTS[f"resumed {path.stem}"]


@releases
def test_no_public_name_has_gone_or_changed(release):
    gone = set((release / "surface.txt").read_text().splitlines()) - make.surface()
    assert {line for line in gone if not CHANGED.search(line)} == set()


@pytest.fixture
def old(release):
    return pickle.loads((release / "objects.pickle").read_bytes())


@releases
def test_old_pickles_equal_new_objects(old):
    new = make.public_objects()
    assert {name: type(old[name]) for name in old} == {name: type(new[name]) for name in old}
    for name in ("Real", "Integer", "Choice", "Status", "Program", "Function", "wells"):
        assert repr(old[name]) == repr(new[name])
    for name in ("Function", "Shekel", "wells"):
        assert old[name]([0.25, 0.5]) == new[name]([0.25, 0.5])
    assert make.fingerprint(old["Result"]) == make.fingerprint(new["Result"])
    assert "history" in repr(old["Result"])
    assert (old["on_device"](-2), old["minimize"]) == (2, pyopso.minimize)


@releases
def test_old_variables_and_programs_can_be_used_in_a_run(old):
    def solve(objects):
        bounds = {"a": objects["Real"], "n": objects["Integer"], "c": objects["Choice"]}
        program, options = objects["Program"], {"method": "pso", "maxfev": 6, "seed": 1}
        # The program has a placeholder for the first variable only.
        results = [
            pyopso.minimize(lambda point: program(point), bounds, **options),
            pyopso.minimize(program, {"a": bounds["a"]}, **options),
        ]
        return [(result.x, result.fun) for result in results]

    assert solve(old) == solve(make.public_objects())


@releases
def test_old_optimizers_carry_on(old):
    new = make.public_objects()
    points = np.array(new["Optimizer"].ask())
    for objects in (old, new):  # This one was pickled between ask and tell.
        objects["Optimizer"].tell([bowl(x) for x in points])
    for name, fun in (("Optimizer", bowl), ("named Optimizer", make.named_bowl)):
        assert make.fingerprint(old[name].run(fun)) == make.fingerprint(new[name].run(fun))
    before = old["adaptive Optimizer"].result()
    after = old["adaptive Optimizer"].run(bowl)
    assert (before.nit, after.nfev, after.fun < 1e-10) == (2, 900, True)
    assert after.history[:2].tolist() == before.history[:2].tolist()


@pytest.fixture(scope="module")
def results():
    return pickle.loads((make.FOLDER / "0.2.0/results.pickle").read_bytes())


def test_an_old_table_has_every_column(results):
    old, new = results["table"].evaluations, make.richer_objects()["table"].evaluations
    timed = ["seconds", "started"]
    assert old.to_frame().drop(columns=timed).equals(new.to_frame().drop(columns=timed))
    assert old["x"].tolist() == new["x"].tolist()
    assert (old["status"] == "failed").any()
    assert len(results["picked rows"]) == 5
    again = results["kept Optimizer"].run(make.named_bowl)
    assert again.evaluations["number"].tolist() == list(range(again.nfev))


def test_old_fits_fronts_trials_and_comparisons_work(results):
    fit, front = results["fit"], results["front"]
    assert type(fit) is pyopso.FitResult
    assert fit.x == pytest.approx([3, 1], abs=0.05)
    assert (fit.cov.shape, len(pyopso.plot.fit(fit))) == ((2, 2), 2)
    assert front.compromise().fun.shape == (2,)
    assert (results["Trial"].id, results["jit"]([-2.0])) == (0, 2)
    assert "pso" in repr(results["Comparison"])
