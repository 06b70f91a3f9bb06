"""Every source compiles for macOS on Arm, with zig's Clang, libc++ and Darwin headers.

Nothing here can run the result. cibuildwheel itself reads the settings for the wheels.
"""

import shutil
import sys
import sysconfig
from pathlib import Path

import pybind11
import pytest
from building import ROOT, Build, run

pytestmark = pytest.mark.timeout(1800)

MACH_O_ARM64 = bytes.fromhex("cffaedfe0c000001")


def zig(name, *words):
    """A program that runs that command of zig's."""
    path = ROOT / "build/zig" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m ziglang {" ".join(words)} "$@"\n')
    path.chmod(0o755)
    return path


@pytest.fixture(scope="module")
def compiler():
    return zig("c++", "c++ -target aarch64-macos.11.0 -fno-sanitize=undefined")


def test_the_library_compiles_and_needs_no_openmp(compiler):
    build = Build(
        "macos",
        CMAKE_SYSTEM_NAME="Darwin",
        CMAKE_SYSTEM_PROCESSOR="arm64",
        CMAKE_CXX_COMPILER=compiler,
        CMAKE_AR=zig("ar", "ar"),
        CMAKE_RANLIB=zig("ranlib", "ranlib"),
        CMAKE_INSTALL_NAME_TOOL="true",
        CMAKE_TRY_COMPILE_TARGET_TYPE="STATIC_LIBRARY",
        CMAKE_BUILD_TYPE="Unoptimised",
        CMAKE_CXX_FLAGS="-O0 -g0",
        PYOPSO_WERROR="ON",
    )
    build("pyopso_static")
    library = (build.folder / "libpyopso.a").read_bytes()
    assert MACH_O_ARM64 in library
    assert b"_pyopso_minimize" in library
    assert b"neon" in library
    assert b"_kmpc_" not in library


def test_the_bindings_compile(compiler, tmp_path):
    """Against this system's Python headers, with its pyconfig.h."""
    sources = sorted((ROOT / "src/cpp/python").glob("*.cpp"))
    (tmp_path / "all.cpp").write_text("".join(f'#include "{path}"\n' for path in sources))
    headers = shutil.copytree(sysconfig.get_path("include"), tmp_path / "python")
    # Debian's pyconfig.h only forwards to one for each system that it knows.
    name, include = sysconfig.get_config_vars("MULTIARCH", "INCLUDEDIR")
    for own in Path(include, name or "").glob(f"python{sysconfig.get_python_version()}/pyconfig.h"):
        shutil.copy(own, headers)
    flags = ["-std=c++17", "-O0", "-g0", "-Wall", "-Wextra", "-Werror"]
    flags += [f"-isystem{headers}", f"-isystem{pybind11.get_include()}"]
    flags += [f"-I{ROOT}/src/cpp", f"-I{ROOT}/src/cpp/include"]
    run(compiler, *flags, "-c", "all.cpp", "-o", "all.o", cwd=tmp_path)
    assert (tmp_path / "all.o").read_bytes().startswith(MACH_O_ARM64)


@pytest.mark.parametrize(
    ("platform", "arch", "wheel"),
    [
        ("macos", "arm64", "macosx_arm64"),
        ("linux", "x86_64", "manylinux_x86_64"),
        ("windows", "AMD64", "win_amd64"),
    ],
)
def test_cibuildwheel_accepts_the_settings(platform, arch, wheel):
    """Listing the builds alone would not parse an environment."""
    code = f"""if True:
        from cibuildwheel.options import CommandLineArguments, Options
        arguments = CommandLineArguments.defaults()
        arguments.archs = {arch!r}
        options = Options({platform!r}, arguments, env={{}})
        options.check_for_invalid_configuration(["cp313-{wheel}"])
        print(options.build_options("cp313-{wheel}").environment.as_dictionary({{}}))
    """
    environment = run(sys.executable, "-c", code, cwd=ROOT)
    assert ("MACOSX_DEPLOYMENT_TARGET" in environment) == (platform == "macos")
    listing = ["--platform", platform, "--archs", arch, "--print-build-identifiers"]
    builds = run(sys.executable, "-m", "cibuildwheel", *listing, cwd=ROOT).split()
    assert {f"cp3{minor}-{wheel}" for minor in range(10, 15)} <= set(builds)
