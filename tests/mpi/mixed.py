"""Random mixes of problems and options give on ranks what they give alone."""

import os
import warnings

from mixes.drawing import Mix
from mixes.promises import differences

import pyopso

SEEDS = range(*map(int, os.environ.get("PYOPSO_TEST_MIXES", "40").split(":")))


def check_mixes_give_the_same_bits(comm):
    warnings.simplefilter("ignore", pyopso.errors.PyopsoWarning)
    found = {}
    for mix in map(Mix, SEEDS):
        keywords = {"concurrency": "batch"} | mix.keywords()
        if keywords.get("asynchronous"):
            continue
        try:
            alone = mix.solve(mix, **keywords)
        except pyopso.errors.InvalidValueError:
            continue
        saved = {"comm": comm, "checkpoint": f"run{mix.seed}", "resume": True}
        for attempt in ("new", "resumed"):
            found[mix.seed, attempt] = differences(mix.solve(mix, **saved, **keywords), alone)
    assert len(found) > len(SEEDS)
    assert not any(found.values()), {seed: one for seed, one in found.items() if one}
