"""The CUDA module on a machine without a GPU: its build, its refusals and its emulation."""

import os
import re
import shlex
import sys

import pytest
from building import ROOT, run, tool
from support import python

import pyopso


def test_the_device_tests_pass_under_the_emulation(native):
    library = native("pyopso_emulated").parent / "emulated" / "libpyopso.so"
    runtime = re.search(r"=> (\S*libasan\S*)", run("ldd", library))
    if runtime is None and not os.environ.get("CI"):
        pytest.skip("the emulation is preloaded together with gcc's AddressSanitizer")
    env = {
        "LD_PRELOAD": f"{runtime[1]} {library}",
        "PYOPSO_EMULATED_LIBRARY": str(library),
        # Python leaks at exit, and a symbolised report is slow where a test provokes one.
        "ASAN_OPTIONS": "detect_leaks=0:symbolize=0:malloc_context_size=0",
    }
    options = "-q", "--capture=sys", "-rs", "-p", "no:cacheprovider"
    report = run(sys.executable, "-m", "pytest", "tests/cuda", *options, env=env, cwd=ROOT)
    assert re.findall(r"SKIPPED.*: (.*)", report) == ["these libraries need a real GPU"], report


def test_without_a_gpu_cuda_is_refused_before_any_evaluation():
    code = """
        import pyopso
        assert pyopso.info()["cuda_devices"] == 0
        try:
            pyopso.minimize(lambda x: 1 / 0, [(0, 1)], device="cuda")
        except RuntimeError as error:
            print(error)
    """
    said = python(code, env={"CUDA_VISIBLE_DEVICES": ""}).stdout
    built = pyopso.info()["cuda_built"]
    assert said.startswith("device is 'cuda', but ")
    assert ("no GPU can be used" if built else "has no CUDA module") in said
    assert built or not os.environ.get("CI")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "needs device 'cuda'; got device 'cpu'"),
        ({"workers": 2}, "workers does not apply to an objective that runs on the device"),
        ({"schedule": "dynamic"}, "schedule does not apply"),
        ({"bounds": {"a": (0, 1)}}, "not named bounds"),
    ],
)
def test_a_device_objective_refuses_what_cannot_apply(options, words):
    with pytest.raises(ValueError, match=words):
        pyopso.minimize(pyopso.on_device(lambda x: 1 / 0), **{"bounds": [(0, 1)], **options})


def test_only_a_callable_can_be_marked():
    with pytest.raises(TypeError, match="on_device needs a callable; got int 3"):
        pyopso.on_device(3)


def configure(folder, **settings):
    defines = [f"-D{key}={value}" for key, value in settings.items()]
    return run("cmake", "-S", ROOT, "-B", folder, "-GNinja", "-DPYOPSO_OPENMP=OFF", *defines)


def test_an_unusable_nvcc_stops_only_a_build_that_insists_on_it(tmp_path):
    nvcc = tmp_path / "nvcc"
    for script, reason in [
        ("exit 1", "does not run"),
        ("echo release 11.5", "older than CUDA 12.0"),
        ('echo release 13.0 sm_80; [ $# = 1 ] || ! echo "error: bad gcc"', "error: bad gcc"),
    ]:
        nvcc.write_text(f"#!/bin/sh\n{script}\n")
        nvcc.chmod(0o755)
        said = configure(tmp_path / "build", PYOPSO_NVCC=nvcc)
        assert re.search(f"Building without the CUDA module: .*{reason}", said)
    with pytest.raises(AssertionError, match="PYOPSO_CUDA is ON, but"):
        configure(tmp_path / "build", PYOPSO_CUDA="ON")


def test_nvcc_is_kept_from_fusing_or_approximating(tmp_path):
    """The emulation cannot see this, and the same bits depend on it."""
    configure(tmp_path, PYOPSO_NVCC=tool("nvcc"), PYOPSO_CUDA="ON", PYOPSO_CUDA_ARCHITECTURES=75)
    commands = run("ninja", "-C", tmp_path, "-t", "commands", "pyopso_cuda")
    for name in ("score", "tape"):
        words = shlex.split(re.search(rf"&& ([^&\n]*{name}\.cu) -o", commands)[1])
        words = [word for word in words if not word.startswith("-gencode")]
        run(*words, "-arch=compute_75", "-ptx", "-o", tmp_path / "kernels.ptx")
        ptx = (tmp_path / "kernels.ptx").read_text()
        # ptxas may fuse an operation unless it names its rounding.
        found = set(re.findall(r"\b(?:add|sub|mul|mad|fma|div|rcp|r?sqrt)\.[\w.]*f(?:32|64)", ptx))
        exact = {f"{name}.rn.f64" for name in ("add", "sub", "mul", "div", "rcp", "sqrt")}
        assert {"mul.rn.f64", "add.rn.f64"} <= found <= exact
