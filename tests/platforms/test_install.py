"""Each way to install, from the last commit into a clean environment outside the checkout.

Each build serves several claims at once. All must give the bits of the checkout's own build.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from building import PATH, ROOT, clang, missing, run

from pyopso._api import c_flags as _flags

pytestmark = pytest.mark.timeout(1800)

JOB = Path(__file__).with_name("job.py")
NVCC_FOLDERS = [
    folder
    for folder in [*PATH.split(os.pathsep), "/usr/local/cuda/bin"]
    if Path(folder, "nvcc").exists()
]
# The pip that comes with Python 3.10 has no -C.
WITHOUT_NVCC = f"--config-settings=cmake.define.CMAKE_IGNORE_PATH={';'.join(NVCC_FOLDERS)}"
# With the build folder inside the sources, ccache, where it is in use, serves every copy of them.
BUILD_INSIDE = "--config-settings=build-dir=build/wheel"


def find_python(version):
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser()
    for path in [shutil.which(f"python{version}"), *pyenv.glob(f"versions/{version}.*/bin/python")]:
        if path and subprocess.run([path, "-V"], capture_output=True).returncode == 0:
            return path
    return missing(f"Python {version}")


class Environment:
    """A new virtual environment that sees none of the checkout's tools."""

    def __init__(self, folder, version):
        run(find_python(version), "-m", "venv", folder / "venv")
        self.folder = folder
        own_tools = str(Path(sys.executable).parent)
        path = [entry for entry in PATH.split(os.pathsep) if entry != own_tools]
        self.variables = {
            "PATH": os.pathsep.join([str(folder / "venv/bin"), *path]),
            "PYTHONPATH": "",
            "TMPDIR": str(folder),
            "CCACHE_BASEDIR": str(folder),
        }

    def __call__(self, *command, **variables):
        return run(*command, env=self.variables | variables, cwd=self.folder, timeout=1500)

    def value_of(self, expression):
        code = f"import json, numpy, pyopso; print(json.dumps({expression}))"
        return json.loads(self("python", "-c", code))

    def check(self, expected):
        assert self.value_of("pyopso.__file__").startswith(str(self.folder))
        assert self("python", shutil.copy(JOB, self.folder)) == expected["python"]
        shutil.copy(ROOT / "examples/c/one_call.c", self.folder / "app.c")
        self(
            "sh",
            "-c",
            "cc app.c -ffp-contract=off $(pyopso config --cflags) $(pyopso config --libs)",
        )
        assert self("env", "-i", "./a.out") == expected["c"]
        package = Path(self.value_of("pyopso.__file__")).parent
        assert all((package / name).exists() for name in ("py.typed", "_core.pyi", "capi.pxd"))


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    program = tmp_path_factory.mktemp("expected") / "one_call"
    source = ROOT / "examples/c/one_call.c"
    run("cc", source, "-ffp-contract=off", *_flags.cflags(), *_flags.libs(), "-o", program)
    return {"python": run(sys.executable, JOB), "c": run(program)}


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    run("git", "clone", "--quiet", ROOT, folder)
    return folder


@pytest.fixture(scope="module")
def sdist(clone, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sdist")
    run(sys.executable, "-m", "build", "--sdist", "--outdir", folder, clone, cwd=folder)
    (archive,) = folder.iterdir()
    return archive


def test_the_sdist_with_the_oldest_python_and_numpy_and_no_nvcc(sdist, expected, tmp_path):
    shell = Environment(tmp_path, "3.10")
    shell("pip", "install", "numpy==1.26.*", sdist, BUILD_INSIDE, WITHOUT_NVCC)
    shell.check(expected)
    assert shell.value_of("numpy.__version__").startswith("1.26.")
    assert shell.value_of("[pyopso.info()['openmp'], pyopso.info()['cuda_built']]") == [True, False]


def test_a_repaired_wheel_with_the_newest_numpy(sdist, expected, tmp_path):
    shell = Environment(tmp_path, "3.13")
    shell("pip", "wheel", "--no-deps", "--wheel-dir=raw", sdist, BUILD_INSIDE)
    run("auditwheel", "repair", "--wheel-dir", tmp_path / "repaired", *tmp_path.glob("raw/*.whl"))
    (wheel,) = tmp_path.glob("repaired/*manylinux*.whl")
    shell("pip", "install", "--only-binary=:all:", "numpy>=2", wheel)
    shell.check(expected)
    assert shell.value_of("pyopso.info()['cuda_built']") == bool(NVCC_FOLDERS)
    linked = shell("ldd", "a.out")
    assert "pyopso.libs/libgomp" in linked
    assert not any(name in linked for name in ("libpython", "libcuda"))


@pytest.mark.parametrize("version", ["3.14", "3.14t", "3.15"])
def test_the_sdist_with_later_pythons(sdist, expected, tmp_path, version):
    shell = Environment(tmp_path, version)
    shell("pip", "install", sdist, "pytest", "pytest-timeout", BUILD_INSIDE, WITHOUT_NVCC)
    shell.check(expected)
    threads = ROOT / "tests/parallel/test_python_threads.py"
    shell("pytest", threads, "--noconftest", "-p", "no:cacheprovider")


def test_a_git_url_with_clang(clone, expected, tmp_path):
    shell = Environment(tmp_path, "3.12")
    settings = [BUILD_INSIDE, WITHOUT_NVCC, "-Ccmake.define.PYOPSO_WERROR=ON"]
    shell("pip", "install", f"git+{clone.as_uri()}", *settings, CXX=clang("clang++"))
    shell.check(expected)
    assert "libomp" in shell("ldd", "a.out")


def test_a_compiler_without_openmp(sdist, expected, tmp_path):
    compiler = tmp_path / "c++"
    compiler.write_text('#!/bin/sh\ncase "$*" in *-fopenmp*) exit 1;; esac\nexec c++ "$@"\n')
    compiler.chmod(0o755)
    shell = Environment(tmp_path, "3.11")
    shell("pip", "install", sdist, BUILD_INSIDE, WITHOUT_NVCC, CXX=str(compiler))
    shell.check(expected)
    assert not shell.value_of("pyopso.info()['openmp']")  # So `check` used pyopso's own threads.


def test_plain_cmake_with_no_python(sdist, expected, tmp_path):
    shutil.unpack_archive(sdist, tmp_path)
    (sources,) = tmp_path.glob("pyopso-*")
    tools, prefix = tmp_path / "bin", tmp_path / "prefix"
    tools.mkdir()
    for name in ("cc", "c++", "as", "ld", "ar", "ranlib", "make", "cmake", "uname", "ccache"):
        if path := shutil.which(name, path=os.defpath):
            (tools / name).symlink_to(path)
    if not (tools / "cmake").exists():  # The one from PyPI is started by Python.
        missing("the system's cmake")

    def cmake(*words):
        run(
            "cmake", *words, env={"PATH": str(tools), "CCACHE_BASEDIR": str(tmp_path)}, timeout=1500
        )

    library, examples = sources / "build/plain", tmp_path / "examples"
    cmake("-S", sources, "-B", library, f"-DCMAKE_INSTALL_PREFIX={prefix}", "-DPYOPSO_CUDA=OFF")
    cmake("--build", library, "--parallel", os.cpu_count())
    cmake("--install", library)
    assert "Python" not in (library / "CMakeCache.txt").read_text()
    shutil.rmtree(library)
    cmake("-S", sources / "examples/c", "-B", examples, f"-DCMAKE_PREFIX_PATH={prefix}")
    cmake("--build", examples)
    assert run(examples / "one_call") == run(examples / "one_call_static") == expected["c"]
