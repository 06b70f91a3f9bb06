"""A checkpoint that was altered and given a right checksum still does no harm."""

import re

from building import run


def test_an_altered_checkpoint_is_refused_or_runs_inside_its_bounds_and_its_memory(native):
    counts = re.findall(r"ran (\d+), refused (\d+)", run(native("fuzz_checkpoints"), 600))
    assert len(counts) == 31
    assert all(1 / 9 < int(ran) / int(refused) < 9 for ran, refused in counts)
