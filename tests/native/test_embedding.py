"""The examples, built outside the tree against what is installed, give the bits of Python."""

import itertools
import math
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from building import ROOT, run, tool
from scipy.optimize import NonlinearConstraint
from support import SEARCHES, drive, python

import pyopso
from pyopso._api import c_flags as _flags

STRICT = ["-pedantic-errors", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-ffp-contract=off"]
SANITIZE = "-fsanitize=address,undefined"
LANGUAGES = {"c99": ["cc", "-std=c99"], "c++": ["c++", "-std=c++11", "-xc++"]}


def rosenbrock(x):
    total = 0.0
    for before, after in itertools.pairwise(x):
        a, b = after - before * before, 1 - before
        total += 100 * (a * a) + b * b
    return total


def one_call():
    return pyopso.minimize(rosenbrock, [(-5, 5)] * 2, seed=1)


def ask_tell():
    optimizer = pyopso.Optimizer([(-5, 5)] * 3, topology="ring", particles=20, maxiter=100, seed=1)
    return drive(optimizer, lambda x: np.cumsum(np.square(x - [0, 1, 2]))[-1]).result()


def constrained():
    def volume_and_row(x):
        return [x[2] * math.pi * x[0] * x[0] * x[1], x[2] * 2 * x[0]]

    return pyopso.minimize(
        lambda x: x[2] * 2 * math.pi * x[0] * (x[0] + x[1]),
        [(1, 20), (1, 30), (3, 12)],
        integrality=[False, False, True],
        constraints=NonlinearConstraint(volume_and_row, [10000, -np.inf], [np.inf, 60]),
        maxfev=5000,
        seed=1,
    )


EXAMPLES = {example.__name__: example for example in (one_call, ask_tell, constrained)}


def assert_agrees_with_python(program, example):
    fun, _, *x = run(program).splitlines()[-1].split()
    result = EXAMPLES[example]()
    assert result.success
    assert [float(word) for word in (fun, *x)] == [result.fun, *result.x]


@pytest.fixture
def sources(tmp_path):
    return shutil.copytree(ROOT / "examples/c", tmp_path / "sources")


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("example", EXAMPLES)
def test_a_program_builds_with_the_flags_of_the_package(example, language, sources):
    program = sources / example
    flags = [*STRICT, *_flags.cflags(), *_flags.libs()]
    run(*LANGUAGES[language], f"{program}.c", *flags, "-o", program)
    assert_agrees_with_python(program, example)
    if sys.platform == "linux":
        assert "libpython" not in run("ldd", program)


def test_the_first_program_in_the_manual_works(tmp_path):
    code = (ROOT / "docs/c.md").read_text().split("```c\n")[1].split("```")[0]
    (tmp_path / "app.c").write_text(code)
    run("sh", "-c", "cc app.c $(pyopso config --cflags) $(pyopso config --libs)", cwd=tmp_path)
    assert float(run("env", "-i", tmp_path / "a.out").split()[0]) < 1e-12


def test_the_fit_in_the_manual_works(tmp_path):
    code = (ROOT / "docs/c.md").read_text().split("```c\n")[2].split("```")[0]
    (tmp_path / "app.c").write_text(code)
    run("sh", "-c", "cc app.c $(pyopso config --cflags --libs) -lm", cwd=tmp_path)
    assert run(tmp_path / "a.out").strip() == "rate 0.504 +- 0.007"


def build_with_cmake(sources, prefix, c_flags=""):
    folder = sources / "build"
    settings = [f"-DCMAKE_PREFIX_PATH={prefix}", f"-DCMAKE_C_FLAGS=-ffp-contract=off {c_flags}"]
    run("cmake", "-S", sources, "-B", folder, "-GNinja", *settings)
    run("cmake", "--build", folder)
    return folder


def test_cmake_finds_the_library_inside_the_package(sources):
    folder = build_with_cmake(sources, Path(pyopso.get_library_dir()).parent)
    assert_agrees_with_python(folder / "one_call", "one_call")


@pytest.fixture(scope="module")
def prefix(native, tmp_path_factory):
    """What plain CMake installs, moved elsewhere."""
    folder = tmp_path_factory.mktemp("installed")
    native("pyopso")
    native("pyopso_static")
    run("cmake", "--install", native.folder, "--prefix", folder / "first")
    return (folder / "first").rename(folder / "moved")


def test_cmake_finds_the_shared_and_the_static_library(prefix, sources):
    folder = build_with_cmake(sources, prefix, SANITIZE)
    for example in EXAMPLES:
        assert_agrees_with_python(folder / example, example)
    assert_agrees_with_python(folder / "one_call_static", "one_call")
    if sys.platform == "linux":
        assert f"libpyopso.so.0 => {prefix}" in run("ldd", folder / "one_call")
        assert "libpyopso" not in run("ldd", folder / "one_call_static")


@pytest.mark.parametrize("static", [False, True])
def test_pkg_config_finds_them_too(prefix, sources, tmp_path, static):
    prefix = shutil.copytree(prefix, tmp_path / "prefix", symlinks=True)
    (folder,) = prefix.glob("**/pkgconfig")
    for library in folder.parent.glob("libpyopso*"):
        if (library.suffix == ".a") != static:
            library.unlink()

    def ask(*options):
        found = run(tool("pkg-config"), *options, "pyopso", env={"PKG_CONFIG_PATH": folder})
        return found.split()

    assert ask("--modversion") == [pyopso.__version__]
    flags = ask("--cflags", "--libs", *["--static"] * static)
    program = sources / "one_call"
    run(
        "cc",
        f"{program}.c",
        *STRICT,
        SANITIZE,
        *flags,
        f"-Wl,-rpath,{folder.parent}",
        "-o",
        program,
    )
    assert_agrees_with_python(program, "one_call")


def test_the_cython_example_gives_the_bits_of_python(tmp_path):
    folder = shutil.copytree(ROOT / "examples/cython", tmp_path / "cython")
    run(sys.executable, "setup.py", "build_ext", "--inplace", cwd=folder, env={"CFLAGS": "-O0"})
    threads = 2
    printed = python(
        f"""
        import numpy as np, valley
        bounds = np.full(4, -5.0), np.full(4, 5.0)
        options = "topology=ring inertia=0.9,0.4 boundary=reflect particles=19 maxfev=2000 seed=3"
        print(valley.minimize(*bounds, options + " threads={threads}"))
        try:
            valley.minimize(*bounds, "sed=1")
        except RuntimeError as error:
            print(error)

        import pyopso
        capsule = valley.__pyx_capi__["rosenbrock"]
        result = pyopso.minimize(capsule, bounds, maxfev=2000, seed=3, **{SEARCHES["ring"]})
        print((result.x.tolist(), result.fun))
        """,
        cwd=folder,
    ).stdout.splitlines()
    result = pyopso.minimize(rosenbrock, [(-5, 5)] * 4, maxfev=2000, seed=3, **SEARCHES["ring"])
    assert printed[0] == printed[2] == str((result.x.tolist(), result.fun))
    assert "did you mean 'seed'" in printed[1]
