"""Estimates where each mode stops scaling on MPI ranks. It measures nothing.

A column is the cost of one evaluation. A cell is the most ranks that are still half used, and the
speed-up that they give.
"""

from math import ceil, log2
from typing import NamedTuple

LATENCY = 3e-6  # Seconds for a message, or for each stage of a collective.
BANDWIDTH = 10e9  # Bytes a second.
REPORT = 104  # The bytes that each rank adds to a roll call.
OBJECTIVES = {"built-in": 0.0, "10 µs": 1e-5, "1 ms": 1e-3, "1 s": 1.0}


class Mode(NamedTuple):
    points: int  # In one step.
    pieces: int  # The most ranks that can share them.
    shared: float  # Seconds of pyopso's own work for each point, on the rank that has it.
    repeated: float  # Seconds for each point that every rank spends.
    roll_calls: float
    payloads: tuple[int, ...]  # The bytes of each other collective.
    edges: int = 0  # Messages to neighbours.
    merges: int = 0  # Points evaluated in a second round.
    period: int = 1  # Steps between exchanges.


N, D = 5000, 50
MODES = {
    "global": Mode(N, N, 40e-9, 0, 1, (8 * D,)),
    "ring": Mode(N, N, 40e-9, 0, 1, (8 * D,), edges=2),
    "knn, k = 5": Mode(N, N, 4.2e-6, 0.3e-6, 1, (8 * D, 8 * N * (D + 2))),
    "islands, one a rank": Mode(N, N // 2, 40e-9, 0, 1, (8 * D,), period=10),
    "adaptive": Mode(40, 40, 20e-9, 1e-6, 1, (16 * 40,)),
    "cooperative": Mode(2048, 256, 110e-9, 5e-9, 2, (8 * 512, 16 * 16), merges=16),
}


def step_seconds(mode, objective, ranks):
    rounds = ceil(mode.pieces / ranks) * mode.points / mode.pieces + ceil(mode.merges / ranks)
    work = rounds * (objective + mode.shared) + mode.points * mode.repeated
    if ranks == 1:
        return work
    stages = (mode.roll_calls + len(mode.payloads)) * ceil(log2(ranks)) + mode.edges
    volume = mode.roll_calls * REPORT * ranks + sum(mode.payloads)
    return work + (stages * LATENCY + volume / BANDWIDTH) / mode.period


def limit(mode, objective):
    """The most ranks that are at least half used, and their speed-up."""
    serial = step_seconds(mode, objective, 1)
    gains = {2**k: serial / step_seconds(mode, objective, 2**k) for k in range(11)}
    ranks = max(ranks for ranks, gain in gains.items() if gain >= ranks / 2)
    return f"{ranks} ({gains[ranks]:.0f}x)"


if __name__ == "__main__":
    print("| Mode | " + " | ".join(OBJECTIVES) + " |")
    print("|---" * (1 + len(OBJECTIVES)) + "|")
    for name, mode in MODES.items():
        cells = (limit(mode, objective) for objective in OBJECTIVES.values())
        print(f"| {name} | " + " | ".join(cells) + " |")
