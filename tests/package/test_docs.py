"""The manual's code runs, its links lead somewhere, and it leaves nothing out."""

import doctest
import inspect
import re

import pytest
from building import ROOT

import pyopso
from docs import pages, write_help
from docs.pages import PAGES
from pyopso._api import minimize as _minimize
from pyopso._api import optimizer as _optimizer
from pyopso._programs import program


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [p for p in PAGES if any(pages.steps(p))], ids=lambda p: p.name)
def test_the_code_of_a_page_gives_the_output_and_the_pictures_that_it_shows(page, tmp_path):
    for block, printed in pages.run(page, tmp_path):
        assert pages.agrees(block["text"], printed, block["note"]), (
            f"The page shows\n{block['text']}but its code prints\n{printed}"
            f"If that is right, run python docs/pages.py update {page.relative_to(ROOT)}"
        )
    assert [name for name in pages.pictures(page) if not (tmp_path / name).exists()] == []


@pytest.mark.parametrize(
    ("printed", "note", "agrees"),
    [
        ("[ 2.51 7 ] kg", None, True),
        ("[2.52 7] kg", None, False),
        ("[2.5 8] kg", None, False),
        ("[2.50 7] g", None, False),
        ("[2.70 7] kg", "within 10%", True),
        ("[2.80 7] kg", "within 10%", False),
        ("[2.50 9] g", "varies", True),
        ("[2.50 7]\nkg", "varies", False),
    ],
)
def test_shown_output_must_stay_true(printed, note, agrees):
    assert pages.agrees("[2.50 7] kg", printed, note) == agrees


def test_every_plot_is_shown():
    code = "".join(code for page in filter(pages.pictures, PAGES) for code, _ in pages.steps(page))
    assert [name for name in pyopso.plot.__all__ if f"plot.{name}(" not in code] == []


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
