"""The promises of CONTRIBUTING.md hold for random mixes of problems, options and placements.

`PYOPSO_TEST_MIXES=2000` tries so many, and `PYOPSO_TEST_MIXES=500:600` those seeds.
"""

import json
import os
import random
from pathlib import Path

import pytest
from launching import require
from mixes.drawing import Mix
from mixes.placements import PLACEMENTS
from mixes.promises import check_points, check_result, differences
from mixes.released import digest

import pyopso

SEEDS = range(*map(int, os.environ.get("PYOPSO_TEST_MIXES", "250").split(":")))


@pytest.mark.filterwarnings("ignore::pyopso.errors.PyopsoWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_mix_keeps_every_promise(seed, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    mix, rng, evaluated = Mix(seed), random.Random(seed), []
    keywords = mix.keywords()

    def fun(point):
        evaluated.append(mix.numbers(point))
        return mix(point)

    try:
        result = mix.solve(fun, **keywords)
    except pyopso.errors.Error as error:
        refusal = error
    else:
        refusal = None
    if refusal:
        assert isinstance(refusal, ValueError | TypeError), refusal
        assert (str(refusal.option) in str(refusal), evaluated) == (True, []), refusal
        return
    assert (os.listdir(), capfd.readouterr()) == ([], ("", ""))
    check_points(mix, evaluated)
    check_result(mix, result, evaluated)
    if mix.options.get("asynchronous"):
        return
    tried = 0
    for placement in rng.sample(PLACEMENTS, len(PLACEMENTS)):
        (folder := tmp_path / placement.__name__).mkdir()
        if (again := placement(mix, keywords, rng, folder)) is not None:
            assert not differences(again, result), placement.__name__
            if (tried := tried + 1) == 2:
                break


def test_mixes_on_two_ranks():
    require("mixed", "mixes_give_the_same_bits", 2)


def test_the_swarms_evaluate_the_points_that_the_last_release_did():
    released = json.loads((Path(__file__).parent.parent / "pins/mixes.json").read_text())
    assert len(released) > 90
    assert {seed: digest(Mix(int(seed))) for seed in released} == released
