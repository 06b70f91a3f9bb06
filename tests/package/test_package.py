"""What importing the package costs, and what type checkers get from it."""

import ast
import re
import sys
from pathlib import Path

import pytest
from building import ROOT, run
from support import python

import pyopso
from pyopso import _core


def test_importing_and_running_load_no_package_but_numpy():
    loaded = python(
        """
        import sys, numpy
        before = set(sys.modules)
        import pyopso
        pyopso.minimize(lambda x: x @ x, [(-1, 1)] * 2, maxfev=100)
        print(*{name.partition(".")[0] for name in set(sys.modules) - before})
        """
    ).stdout.split()
    assert set(loaded) - sys.stdlib_module_names - {"numpy"} == {"pyopso"}
    assert not {"sqlite3", "multiprocessing", "concurrent", "logging"} & set(loaded)


def test_importing_loads_few_modules():
    count = "import sys, numpy; n = len(sys.modules); import pyopso; print(len(sys.modules) - n)"
    assert int(python(count).stdout) <= 50


def test_the_stub_names_all_that_the_compiled_module_has():
    package = Path(pyopso.__file__).parent
    assert (package / "py.typed").exists()

    def compare(stub, runtime):
        nodes = {node.name: node for node in stub.body if hasattr(node, "name")}
        nodes |= {node.target.id: node for node in stub.body if isinstance(node, ast.AnnAssign)}
        public = {name for name in vars(runtime) if not name.startswith("_")}
        assert {name for name in nodes if not name.startswith("_")} == public
        for name in public:
            if isinstance(nodes[name], ast.ClassDef):
                compare(nodes[name], getattr(runtime, name))

    compare(ast.parse((package / "_core.pyi").read_text()), _core)


def test_a_type_checker_rejects_what_a_run_would(tmp_path):
    api = pytest.importorskip("mypy.api")
    accepted = [
        "import pyopso",
        "box = [(0.0, 1.0)]",
        "fit = pyopso.least_squares(abs, box, maxfev=9, method='pso')",
        "fit.cov.shape",
        "pyopso.pareto(abs, box, seed=1, callback=lambda front: None).hypervolume + 1",
        "pyopso.curve_fit(max, [1], [1], box, loss='huber', full_output=True)[2].stderr",
    ]
    rejected = [
        "pyopso.minimize(abs, box, method='psoo')",
        "pyopso.minimize(abs, box).cov",
        "pyopso.maximize(abs, box, maxfevs=9)",
        "pyopso.Optimizer(box, seed='one')",
        "pyopso.pareto(abs, box, maxfevs=9)",
        "pyopso.pareto(abs, box).cov",
        "pyopso.least_squares(abs, box, method='psoo')",
        "pyopso.curve_fit(max, [1], [1], box, x0=[1])",
        "pyopso.minimise",
    ]
    (tmp_path / "user.py").write_text("\n".join(accepted + rejected))
    flags = ["--follow-imports=silent", "--config-file=", f"--cache-dir={ROOT}/.mypy_cache/user"]
    report = api.run([*flags, str(tmp_path / "user.py")])[0]
    lines = {int(line) for line in re.findall(r"user.py:(\d+): error", report)}
    assert lines == set(range(len(accepted) + 1, len(accepted + rejected) + 1)), report


def test_an_old_compiler_is_refused_by_name(tmp_path):
    old = tmp_path / "old.cmake"
    old.write_text("set(CMAKE_CXX_COMPILER_VERSION 8.5.0)\n")
    with pytest.raises(AssertionError, match=r"pyopso needs GCC 9, Clang 13[\s\S]*8\.5\.0"):
        run("cmake", "-S", ROOT, "-B", tmp_path, "-GNinja", f"-DCMAKE_PROJECT_INCLUDE={old}")
