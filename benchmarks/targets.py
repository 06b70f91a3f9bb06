"""Says of each figure whether it meets its target, and fails only if it has fallen to its floor.

A target is what we aim at, and some are missed. A floor is what holds today: floors.json has each
figure as it was last measured, and a benchmark fails if it is worse by more than its slack.
"""

import json
from pathlib import Path
from typing import NamedTuple

import pytest

FLOORS = Path(__file__).with_name("floors.json")
# Two shared cores move a ratio of medians by up to a third.
SLACK = 1.5


class Figure(NamedTuple):
    name: str
    value: float
    target: float
    #: 1 if more is better, and -1 if less is.
    sense: int
    slack: float

    def shortfall(self, wanted):
        """The factor by which this is worse than `wanted`. It is under 1 if this is better."""
        return (wanted / max(self.value, 1e-300)) ** self.sense


measured: list[Figure] = []


def recorded():
    return json.loads(FLOORS.read_text())


def at_least(name, value, target, slack=SLACK):
    measured.append(Figure(name, float(value), target, 1, slack))


def at_most(name, value, target, slack=SLACK):
    measured.append(Figure(name, float(value), target, -1, slack))


def require_floors(figures):
    """A figure that has no record yet is held to its target."""
    before = recorded()
    fallen = [
        f"{one.name}: {one.value:.3g}, where it was {was:.3g}"
        for one in figures
        if one.shortfall(was := before.get(one.name, one.target)) > one.slack
    ]
    if fallen:
        pytest.fail("\n".join(fallen), pytrace=False)


def record():
    now = recorded() | {one.name: float(f"{one.value:.3g}") for one in measured}
    FLOORS.write_text(json.dumps(now, indent=2, sort_keys=True) + "\n")


def table():
    """A line for each figure, with the worst gap first."""
    for one in sorted(measured, key=lambda one: -one.shortfall(one.target)):
        gap = one.shortfall(one.target)
        verdict = f"missed {gap:.2f} x" if gap > 1 else "met"
        wanted = f"{'>=' if one.sense > 0 else '<='} {one.target:.3g}"
        yield f"{verdict:14} {one.value:9.3g} {wanted:9} {one.name}"
