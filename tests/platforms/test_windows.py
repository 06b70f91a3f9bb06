"""A build by MinGW-w64 works under wine, and gives Linux's bits. Run on x86-64 Linux."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from building import ROOT, Build, run, tool
from formats.make import CASES

import pyopso

pytestmark = pytest.mark.timeout(1800)

FIXTURES = sorted((ROOT / "tests/formats").glob("v*/*.ckpt"))
PREFIX = ROOT / "build/wine"
PYTHON = ROOT / "build/windows-python"
# Most of the main suite forks, or runs shell scripts.
PYTHON_TESTS = [
    "platforms/test_any_system.py",
    "formats",
    "jit/test_jit_numpy.py",
]
FILE, CHECKPOINT = 8, 9


def mingw(name):
    return tool(f"x86_64-w64-mingw32-{name}-posix", f"x86_64-w64-mingw32-{name}")


def windows_path(path):
    return "Z:" + str(path).replace("/", "\\")


class Wine:
    """Starts Windows programs in a prefix that nothing else uses."""

    def __init__(self):
        # Wine 8 lacks functions of the C library that NumPy calls, so Python's own copy is used.
        overrides = "mscoree,mshtml,winedbg.exe,winemenubuilder.exe=;ucrtbase=n,b"
        self.env = {"WINEPREFIX": str(PREFIX), "WINEDEBUG": "-all", "WINEDLLOVERRIDES": overrides}
        self.env |= {"OMP_WAIT_POLICY": "passive", "PYTHONPATH": "", "PYTHONDONTWRITEBYTECODE": ""}

    def __call__(self, *command, env=(), cwd=None):
        return run(tool("wine"), *command, env=self.env | dict(env), cwd=cwd, timeout=1500)

    def start(self, *command, cwd):
        words = [tool("wine"), *map(str, command)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        return subprocess.Popen(words, env=os.environ | self.env, cwd=cwd, text=True, **pipes)

    def quietly(self, *command):
        """Wine's services inherit the streams of the first program, so these must be no pipes."""
        none = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
        subprocess.run(command, env=os.environ | self.env, timeout=600, **none)


@pytest.fixture(scope="module")
def wine():
    wine = Wine()
    PREFIX.mkdir(parents=True, exist_ok=True)
    try:
        wine.quietly(tool("wineserver"), "--persistent")
        wine.quietly(tool("wine"), "winecfg", "-v", "win10")
        yield wine
    finally:
        wine.quietly(tool("wineserver"), "--kill")  # The server of this prefix, and its programs.


@pytest.fixture(scope="module")
def python():
    """conda-forge's Python for Windows, with packages from PyPI."""
    site = PYTHON / "Lib/site-packages"
    if not (PYTHON / ".complete").exists():
        shutil.rmtree(PYTHON, ignore_errors=True)
        create = ["create", "--yes", "--prefix", PYTHON, "--platform", "win-64"]
        create += ["--channel", "conda-forge", "python=3.11"]
        run(tool("micromamba"), *create, env={"CONDA_OVERRIDE_WIN": "10"})
        shutil.rmtree(PYTHON / "lib", ignore_errors=True)  # Wine would confuse it with Lib.
        wheels = ["--platform", "win_amd64", "--python-version", "3.11", "--only-binary", ":all:"]
        wheels += [
            "cloudpickle",
            "colorama",
            "filelock",
            "tblib",
            "hypothesis",
            "loky",
            "matplotlib",
            "numpy",
            "psutil",
        ]
        wheels += ["filelock", "pytest", "pytest-timeout", "scipy", "tqdm"]
        run(sys.executable, "-m", "pip", "install", "--no-compile", "--target", site, *wheels)
        (PYTHON / ".complete").touch()
    return PYTHON / "python.exe"


@pytest.fixture(scope="module")
def build(python):
    """The library, its tests and the Python module, laid out as in a wheel."""
    return Build(
        "windows",
        CMAKE_SYSTEM_NAME="Windows",
        CMAKE_C_COMPILER=mingw("gcc"),
        CMAKE_CXX_COMPILER=mingw("g++"),
        PYOPSO_TESTS="ON",
        SKBUILD=2,
        Python_INCLUDE_DIR=python.with_name("include"),
        Python_LIBRARY=python.with_name("libs") / "python311.lib",
        pybind11_DIR=run(sys.executable, "-m", "pybind11", "--cmakedir").strip(),
        PYBIND11_USE_CROSSCOMPILING="ON",
        PYTHON_IS_DEBUG="OFF",
        PYTHON_MODULE_DEBUG_POSTFIX="",
        PYTHON_MODULE_EXTENSION=".pyd",
    )


@pytest.fixture(scope="module")
def for_windows(build):
    return lambda name: build(name).with_suffix(".exe")


@pytest.fixture(scope="module")
def for_linux(tmp_path_factory):
    """Builds a program of tests/native on the library of the installed package."""
    folder = tmp_path_factory.mktemp("linux")
    flags = run(sys.executable, "-m", "pyopso", "config", "--cflags", "--libs").split()

    def built(name):
        run(tool("cc"), "-std=c99", ROOT / f"tests/native/{name}.c", "-o", folder / name, *flags)
        return folder / name

    return built


def test_the_dll_exports_the_listed_functions_and_needs_only_windows(build):
    build("pyopso")
    listing = run(mingw("objdump"), "--private-headers", build.folder / "libpyopso.dll")
    names = listing.partition("[Ordinal/Name Pointer] Table")[2].partition("\n\n")[0]
    exported = sorted(re.findall(r"(\S+)$", names, flags=re.MULTILINE))
    assert exported == (ROOT / "tests/native/exports.txt").read_text().split()
    needed = re.findall(r"DLL Name: (\S+)", listing)
    assert {name.lower() for name in needed} <= {"advapi32.dll", "kernel32.dll", "msvcrt.dll"}


@pytest.mark.parametrize("source", sorted(ROOT.glob("tests/native/c_*.c")), ids=lambda p: p.stem)
def test_the_c_tests_pass_silently(wine, for_windows, source, tmp_path):
    assert wine(for_windows(source.stem), cwd=tmp_path) == ""
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("isa", pyopso.info()["isas"])
def test_every_method_gives_the_bits_of_linux(wine, for_windows, for_linux, isa):
    env = {"PYOPSO_ISA": isa, "OMP_WAIT_POLICY": "passive"}
    expected = run(for_linux("fingerprint"), env=env).splitlines()
    assert (expected[0], len(expected) > 80) == (isa, True)
    assert wine(for_windows("fingerprint"), env=env).splitlines() == expected


@pytest.mark.parametrize("isa", pyopso.info()["isas"])
def test_checkpoints_go_on_as_on_linux(wine, for_windows, for_linux, isa, tmp_path):
    env = {"PYOPSO_ISA": isa}
    expected = run(for_linux("checkpoints"), "resume", *FIXTURES, cwd=tmp_path, env=env)
    paths = map(windows_path, FIXTURES)
    assert wine(for_windows("checkpoints"), "resume", *paths, cwd=tmp_path, env=env) == expected
    assert len(expected.splitlines()) == len(FIXTURES) >= 24
    for number, line in enumerate(expected.splitlines()):  # Linux reads what Windows saved.
        constraints = CASES[FIXTURES[number].stem][0].get("constraints")
        result = pyopso.Optimizer.load(tmp_path / f"{number}.out", constraints=constraints).result()
        assert line.split()[:2] == [str(result.nfev), f"{np.float64(result.fun).view('u8'):x}"]


@pytest.fixture
def job(wine, for_windows, tmp_path):
    """Starts a run of 100 evaluations on the checkpoint at a path."""

    def start(path, pause_at=0):
        (tmp_path / "path").write_bytes(os.fsencode(path))
        return wine.start(for_windows("checkpoints"), "run", "path", pause_at, cwd=tmp_path)

    return start


def ending(process):
    """The error, the number of evaluations made, and the result or the message."""
    counts, last = process.communicate("\n", timeout=120)[0].splitlines()
    return (*map(int, counts.split()), last)


@pytest.mark.parametrize(
    "folder", ["Strömung 流れ", "/".join(["long" * 25] * 3)], ids=["utf8", "long"]
)
def test_a_checkpoint_is_locked_and_survives_a_kill_with_its_journal(job, folder, tmp_path):
    (tmp_path / folder).mkdir(parents=True)
    *_, expected = ending(job("plain.ckpt"))
    with job(f"{folder}/運転.ckpt", pause_at=36) as first:
        try:
            assert first.stdout.readline() == "waiting\n"
            error, calls, message = ending(job(windows_path(tmp_path / folder / "運転.CKPT")))
            assert (error, calls) == (CHECKPOINT, 0)
            assert "in use by another job" in message
        finally:
            first.kill()
    assert ending(job(f"{folder}/運転.ckpt")) == (0, 66, expected)  # One tests the saved best.
    assert os.listdir(tmp_path / folder) == ["運転.ckpt"]


@pytest.mark.parametrize("path", ["absent/run.ckpt", ".", "run?.ckpt", b"\xff.ckpt"], ids=ascii)
def test_a_path_that_cannot_be_saved_to_is_refused_before_any_work(wine, job, path):
    with job(path) as process:
        assert process.stdout.buffer.read().split()[:2] == [b"%d" % FILE, b"0"]


@pytest.fixture(scope="module")
def package(wine, build, python):
    """Installs pyopso for Windows, and gives a function that runs that Python."""
    site = python.parent / "Lib/site-packages"
    shutil.rmtree(site / "pyopso", ignore_errors=True)
    shutil.copytree(ROOT / "src/pyopso", site / "pyopso")
    build("_core")
    run("cmake", "--install", build.folder, "--prefix", site)
    return lambda *words, cwd=ROOT: wine(python, *words, cwd=cwd)


def test_python_gives_the_bits_of_linux(package, tmp_path):
    job = Path(__file__).with_name("job.py")
    expected = json.loads(run(sys.executable, job, "--module", cwd=tmp_path))
    assert json.loads(package(windows_path(job), "--module", cwd=tmp_path)) == expected


def test_the_pinned_runs_give_the_bits_of_linux(package):
    code = "from pins import make; print(*map(make.solved, make.RUNS), sep=chr(10))"
    words, folder = ["-W", "ignore", "-c", code], ROOT / "tests"
    expected = run(sys.executable, *words, cwd=folder).splitlines()
    assert len(expected) >= 60
    assert package(*words, cwd=folder).splitlines() == expected


@pytest.mark.parametrize("tests", PYTHON_TESTS)
def test_the_python_tests_pass(package, tests):
    package("-m", "pytest", "-q", "-p", "no:cacheprovider", "--tb=short", f"tests/{tests}")
