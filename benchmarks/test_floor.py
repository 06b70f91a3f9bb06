"""The engine's time per coordinate beside a bare loop that draws no random numbers."""

from building import ROOT, run
from rounds import median_seconds
from test_speed import LARGE, SMALL, ours

from pyopso import functions


def test_the_generator_is_cheaper_than_philox_and_the_engine_is_near_the_floor(benchmark, tmp_path):
    flags = ["-std=c++17", "-O3", "-march=native", "-ffp-contract=off", "-w", f"-I{ROOT}/src/cpp"]
    run("c++", *flags, ROOT / "benchmarks/floor.cpp", "-o", tmp_path / "floor")
    sizes = {(name, *size[:2]): size for name in ("sphere", "rastrigin") for size in (SMALL, LARGE)}
    rivals = {str(key): ours(getattr(functions, key[0]), *size) for key, size in sizes.items()}
    seconds = median_seconds(benchmark, rivals, rounds=31)
    for line in run(tmp_path / "floor").splitlines():
        name, particles, dim, *times = line.split()
        key = name, int(particles), int(dim)
        floor, splitmix, philox = map(float, times)
        engine = 1e9 * seconds[str(key)] / (key[1] * key[2] * (sizes[key][2] + 1))
        print(f"{key}: {floor=:.2f} {splitmix=:.2f} {philox=:.2f} {engine=:.2f} ns per coordinate")
        assert splitmix < philox
        assert engine < 3 * floor
