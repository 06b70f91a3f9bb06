"""The engine's time per coordinate beside a bare loop that draws no random numbers."""

import timeit
from collections import defaultdict

import numpy as np
from building import ROOT, run

from benchmarks.speed.test_speed import LARGE, SMALL, ours
from benchmarks.targets import at_most
from pyopso import functions

SIZES = {size[0]: size for size in (SMALL, LARGE)}


def test_the_generator_is_cheaper_than_philox_and_the_engine_is_near_the_floor(benchmark, tmp_path):
    flags = ["-std=c++17", "-O3", "-march=native", "-ffp-contract=off", "-w", f"-I{ROOT}/src/cpp"]
    sources = ROOT / "benchmarks/speed/floor.cpp", ROOT / "src/cpp/platform/posix/memory.cpp"
    run("c++", *flags, *sources, "-o", tmp_path / "floor")
    samples = defaultdict(list)

    def one_round():
        for line in run(tmp_path / "floor").splitlines():
            name, particles, _, *bare = line.split()
            particles, dim, iterations = size = SIZES[int(particles)]
            calls = timeit.repeat(ours(getattr(functions, name), *size), number=1, repeat=9)
            engine = 1e9 * np.median(calls) / (particles * dim * (iterations + 1))
            samples[name, particles, dim].append([*map(float, bare), engine])

    benchmark.pedantic(one_round, rounds=7)
    medians = {key: np.median(rows, axis=0) for key, rows in samples.items()}
    for key, (floor, splitmix, philox, engine) in medians.items():
        print(f"\n{key}: {floor=:.2f} {splitmix=:.2f} {philox=:.2f} {engine=:.2f} ns", end="")
    for (name, particles, dim), (floor, splitmix, philox, engine) in medians.items():
        case = f"{name}, {particles} x {dim}"
        at_most(f"{case}: a bare loop with SplitMix64 over one with Philox", splitmix / philox, 1)
        at_most(f"{case}: pso over a loop without random numbers", engine / floor, 3)
