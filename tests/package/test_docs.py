"""The manual's code runs, its links lead somewhere, and it leaves nothing out."""

import doctest
import inspect
import json
import os
import re
import shlex

import pytest
from building import ROOT
from support import python

import pyopso
from docs import write_help
from pyopso._api import minimize as _minimize
from pyopso._api import optimizer as _optimizer
from pyopso._programs import program

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]

# What the pages leave to the reader.
READER = """
import numpy as np
import pyopso

bounds = [(-5, 5)] * 2

def simulate(x):
    return np.sum(np.square(x), axis=-1)
"""
SOLVER = """#!/bin/sh
awk '{ v[$1] = $2 } END { area = v["width"] * v["height"]
    printf "mass = %.15g\\nstress = %.15g\\n", area, v["load"] / area }' "$1"
"""


def code_in(page):
    """Blocks marked `python` run in turn. Those marked `py` need hardware that tests may lack."""
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*filter(code_in, PAGES)], ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join([READER, *code_in(page)]))
    run = "import runpy; runpy.run_path('page.py', run_name='__main__')"
    python(run, cwd=tmp_path, env={"MPLBACKEND": "agg"}, timeout=100)


def test_the_tutorial_gives_the_answers_that_it_states(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in code_in(ROOT / "docs/tutorial.md"):
        if "workers" not in block:
            exec(re.sub(r"^pyopso\.plot.*", "", block, flags=re.MULTILINE), names)
    assert names["result"].x.round(4).tolist() == [1, -2]
    assert (names["design"].x["material"], round(names["design"].fun, 2)) == ("steel", 9.35)
    assert (names["taller"].x["material"], round(names["taller"].fun, 2)) == ("aluminium", 4.29)
    assert names["popt"].round(1).tolist() == [2, 0.3, 3]


def test_the_files_of_the_simulator_page_run(tmp_path):
    page = (ROOT / "docs/simulator.md").read_text()
    template, problem, command, *_ = re.findall(r"^```\w+\n(.*?)^```", page, re.M | re.S)
    (tmp_path / "beam.inp").write_text(template)
    (tmp_path / "beam.toml").write_text(problem)
    (tmp_path / "solver").write_text(SOLVER)
    (tmp_path / "solver").chmod(0o755)
    words = [*shlex.split(command)[1:], "--json"]
    run = f"from pyopso._cli import main; main({words})"
    done = python(run, cwd=tmp_path, env={"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"})
    assert json.loads(done.stdout)["outputs"] == {"mass": 6, "stress": 100}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([\w./-]*)#?([\w-]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_in(target), f"{path}#{anchor}"


@pytest.mark.parametrize("module", [_minimize, _optimizer, program])
def test_the_examples_in_docstrings_hold(module):
    outcome = doctest.testmod(module)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


def test_every_page_keyword_and_function_is_listed():
    readme, options = (ROOT / "README.md").read_text(), (ROOT / "docs/options.md").read_text()
    paths = [page.relative_to(ROOT).as_posix() for page in PAGES if page.name != "README.md"]
    assert [path for path in paths if f"]({path}) |" not in readme] == []
    assert [name for name in pyopso.functions.__all__ if f"`{name}`" not in options] == []


def test_the_api_page_has_every_public_name():
    listed = set(re.findall(r":: pyopso\.(\w+)", (ROOT / "docs/api.md").read_text()))
    assert set(pyopso.__all__) - listed == {"__version__", "TraceError"}  # That is in `errors`.


def test_each_keyword_is_explained_once():
    rows = [row for rows in write_help.keyword_tables().values() for row in rows]
    names = [name for row in rows for name in write_help.names_in(row)]
    assert sorted(names) == sorted(inspect.signature(pyopso.minimize).parameters)


def test_help_shows_those_explanations():
    shown = inspect.getdoc(pyopso.minimize)
    assert shown.endswith(write_help.explanations()), "run python docs/write_help.py"


def test_no_command_installs_pyopso_from_an_index():
    """The name is not registered there, so anyone could own it."""
    files = [*PAGES, *(ROOT / "src/pyopso").rglob("*.py"), *(ROOT / "examples").rglob("*.py")]
    command = re.compile(r"""install ["']?pyopso""")
    assert [path.name for path in files if command.search(path.read_text())] == []


def test_the_citation_and_the_changelog_know_this_version():
    cited = re.search(r"^version: (.*)", (ROOT / "CITATION.cff").read_text(), re.MULTILINE)
    assert cited[1] == pyopso.__version__
    assert f"\n## {pyopso.__version__}\n" in (ROOT / "CHANGELOG.md").read_text()
