import pytest

from benchmarks import targets


def pytest_addoption(parser):
    parser.addoption(
        "--set-floors", action="store_true", help="write this run's figures into floors.json"
    )


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    first = len(targets.measured)
    yield
    if not item.config.getoption("--set-floors"):
        targets.require_floors(targets.measured[first:])


@pytest.fixture(autouse=True)
def _scratch_folder(monkeypatch, tmp_path):
    """Some peers write a log into the working directory."""
    monkeypatch.chdir(tmp_path)


def pytest_terminal_summary(terminalreporter, config):
    if config.getoption("--set-floors"):
        targets.record()
    terminalreporter.section("targets, the worst gap first")
    for line in targets.table():
        terminalreporter.line(line)
