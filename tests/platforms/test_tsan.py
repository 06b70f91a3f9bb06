"""The C tests under ThreadSanitizer. It needs clang, since it cannot see libgomp's barriers."""

import re

import pytest
from building import Build, clang, run

pytestmark = pytest.mark.timeout(900)

# libomp itself is not instrumented, and reports its barriers through its tool Archer.
OPTIONS = {
    "TSAN_OPTIONS": "ignore_noninstrumented_modules=1 exitcode=0",
    "OMP_WAIT_POLICY": "passive",
}


@pytest.fixture(scope="module")
def build():
    return Build(
        "thread",
        CMAKE_C_COMPILER=clang("clang"),
        CMAKE_CXX_COMPILER=clang("clang++"),
        CMAKE_REQUIRE_FIND_PACKAGE_OpenMP="ON",
        PYOPSO_SANITIZE="thread",
        PYOPSO_TESTS="ON",
        PYOPSO_CUDA="OFF",
    )


@pytest.mark.parametrize("topic", ["arguments", "features", "order", "threads"])
def test_the_c_tests_have_no_race(build, topic, tmp_path):
    assert run(build(f"c_{topic}"), cwd=tmp_path, env=OPTIONS) == ""


def test_a_race_would_be_found(build):
    report = run(build("racy"), env=OPTIONS)
    assert set(re.findall(r"SUMMARY: .*data race .* in (.*)", report)) == {"counting_bowl"}
