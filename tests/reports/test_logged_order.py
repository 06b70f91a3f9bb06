"""The log and the table of a run whose results come in any order, and its replay."""

import random

import pytest
from breaking import killed
from logs import query, runs
from support import bits, sphere

from pyopso import Optimizer, minimize, read_log
from pyopso.errors import Error

BOX = [(-5, 5)] * 3
RUN = {"method": "pso", "particles": 10, "maxfev": 150}
ANY_ORDER = {"asynchronous": True, "concurrency": 6}


@pytest.fixture
def log(tmp_path):
    return tmp_path / "runs.db"


def shuffled(optimizer, seed, steps=-1, look=lambda: None):
    chance, waiting = random.Random(seed), []
    optimizer._run.engine.recall()
    while not optimizer.done and steps:
        waiting += optimizer.suggest(9)
        trial = waiting.pop(chance.randrange(len(waiting)))
        optimizer.observe(trial, sphere(trial.x))
        steps -= 1
        look()
    return optimizer.result()


def order(log):
    return [row["number"] for row in query(log, "SELECT number FROM arrivals ORDER BY position")]


@pytest.mark.parametrize("way", [{}, {"concurrency": 6}, ANY_ORDER])
def test_the_table_has_each_result_as_soon_as_it_is_observed(log, way):
    optimizer = Optimizer(BOX, keep_evaluations=True, log=log, log_points=True, **RUN, **way)
    counts = []
    result = shuffled(optimizer, 1, look=lambda: counts.append(len(optimizer.result().evaluations)))
    assert counts == list(range(1, 151))
    for table in (result.evaluations, read_log(log)):
        assert table["number"].tolist() == list(range(150))
        assert table["fun"].tolist() == [sphere(x) for x in table["x"]]


@pytest.mark.parametrize("method", ["pso", "adaptive"])
def test_replay_needs_only_the_log_which_has_the_order_without_the_points(log, method):
    options = {"method": method, "maxfev": 150}
    quiet = {"log": log, "log_points": False}
    first = shuffled(Optimizer(BOX, **quiet, seed=1, **options, **ANY_ORDER), 1)
    assert sorted(order(log)) == list(range(150)) != order(log)
    second = shuffled(Optimizer(BOX, **quiet, **options, **ANY_ORDER), 2)
    minimize(sphere, BOX, **quiet, **options)
    assert query(log, "SELECT * FROM evaluations") == []
    assert bits(minimize(sphere, BOX, replay=log, log=log, **options)) == bits(second)
    assert bits(minimize(sphere, BOX, replay=log, seed=1, **options, **ANY_ORDER)) == bits(first)
    assert "replay" not in runs(log)[-1]["options"]


@pytest.mark.parametrize("way", [{"concurrency": 6}, ANY_ORDER])
def test_going_on_from_an_old_checkpoint_in_another_order_replaces_the_later_rows(log, way):
    kept = {"log": log, "log_points": True, "keep_evaluations": True}
    optimizer = Optimizer(BOX, seed=1, **RUN, **way, **kept)
    shuffled(optimizer, 1, 40)
    optimizer.save(log.with_name("run"))
    shuffled(optimizer, 2)
    loaded = Optimizer.load(log.with_name("run"), maxfev=100, **kept)
    assert len(loaded.result().evaluations) == 40
    result = shuffled(loaded, 3)
    assert read_log(log)["x"].tolist() == result.evaluations["x"].tolist()
    assert len(result.evaluations) == result.nfev == 100
    if way == ANY_ORDER:
        again = minimize(sphere, BOX, replay=log, **RUN | {"maxfev": 100})
        assert again.x.tolist() == result.x.tolist()


def test_a_killed_asynchronous_run_resumes_to_a_log_that_replays(log):
    options = RUN | ANY_ORDER | {"log": log, "checkpoint": log.with_name("run"), "resume": True}
    killed(minimize, sphere, 77, BOX, checkpoint_every=0, **options)
    assert bits(minimize(sphere, BOX, **options)) == bits(minimize(sphere, BOX, replay=log, **RUN))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"bounds": [(-5, 6)] * 3}, "the bounds of run 1"),
        ({"bounds": BOX[:2]}, "the bounds of run 1"),
        ({"maxfev": 300}, "maxfev was 150; got 300"),
        ({"particles": 12}, "particles was 10"),
        ({"topology": "ring"}, "topology was not given"),
        ({"fun": lambda x: sphere(x - 1)}, "does not repeat run 1"),
    ],
)
def test_the_log_of_another_problem_is_not_replayed(log, change, complaint):
    shuffled(Optimizer(BOX, log=log, **RUN, **ANY_ORDER), 1)
    with pytest.raises(Error, match=complaint) as caught:
        minimize(**{"fun": sphere, "bounds": BOX, "replay": log} | RUN | change)
    assert caught.value.option == "replay"


def test_a_log_that_cannot_be_replayed_is_refused_by_name(log):
    def refusal(path=log, **options):
        with pytest.raises(Error) as caught:
            minimize(sphere, BOX, replay=path, **RUN, **options)
        assert caught.value.option == "replay"
        return str(caught.value)

    assert "does not exist" in refusal()
    assert "must be a path" in refusal([0, 1])
    minimize(sphere, BOX, log=log, **RUN)
    assert "asynchronous=True" in refusal()
    minimize(sphere, BOX, log=log, seed=1, **RUN, **ANY_ORDER)
    assert "the last has seed 1" in refusal(seed=2)
    assert "which is 6; got 5" in refusal(concurrency=5)
    query(log, "DELETE FROM arrivals WHERE position = 3")
    assert "the whole order" in refusal()
