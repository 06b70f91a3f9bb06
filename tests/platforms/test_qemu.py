"""One seed gives the same bits on other processors, emulated by qemu. Run on x86-64 Linux."""

from pathlib import Path

import pytest
from building import Build, run, tool

pytestmark = pytest.mark.timeout(900)


@pytest.fixture(scope="module")
def for_x86():
    return Build("release", PYOPSO_TESTS="ON", PYOPSO_CUDA="OFF")("fingerprint")


@pytest.fixture(scope="module")
def expected(for_x86):
    _, *runs = run(for_x86).splitlines()
    assert len(runs) > 80
    return runs


@pytest.mark.parametrize(("cpu", "isa"), [("Nehalem", "baseline"), ("Haswell", "avx2")])
def test_an_older_x86_cpu_gives_the_same_bits(for_x86, expected, cpu, isa):
    printed = run(tool("qemu-x86_64"), "-cpu", f"{cpu},check=off", for_x86)
    assert printed.splitlines() == [isa, *expected]


@pytest.mark.parametrize(("forced", "isa"), [("", "neon"), ("baseline", "baseline")])
def test_aarch64_gives_the_same_bits(expected, forced, isa):
    compiler = tool("aarch64-linux-gnu-g++")
    program = Build(
        "aarch64",
        CMAKE_SYSTEM_NAME="Linux",
        CMAKE_SYSTEM_PROCESSOR="aarch64",
        CMAKE_C_COMPILER=tool("aarch64-linux-gnu-gcc"),
        CMAKE_CXX_COMPILER=compiler,
        PYOPSO_TESTS="ON",
        PYOPSO_CUDA="OFF",
    )("fingerprint")
    system = Path(run(compiler, "-print-file-name=libc.so.6").strip()).resolve().parent.parent
    printed = run(tool("qemu-aarch64"), "-L", system, program, env={"PYOPSO_ISA": forced})
    assert printed.splitlines() == [isa, *expected]
