"""The C tests under ThreadSanitizer. It needs clang, since it cannot see libgomp's barriers."""

import pytest
from building import Build, clang, run


@pytest.mark.timeout(900)
@pytest.mark.parametrize("topic", ["arguments", "features", "order", "threads"])
def test_the_c_tests_have_no_race(topic, tmp_path):
    build = Build(
        "thread",
        CMAKE_C_COMPILER=clang("clang"),
        CMAKE_CXX_COMPILER=clang("clang++"),
        CMAKE_REQUIRE_FIND_PACKAGE_OpenMP="ON",
        PYOPSO_SANITIZE="thread",
        PYOPSO_TESTS="ON",
        PYOPSO_CUDA="OFF",
    )
    # libomp itself is not instrumented, and reports its barriers through its tool Archer.
    options = {"TSAN_OPTIONS": "ignore_noninstrumented_modules=1", "OMP_WAIT_POLICY": "passive"}
    assert run(build(f"c_{topic}"), cwd=tmp_path, env=options) == ""
