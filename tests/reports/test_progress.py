"""The bar shows the best value and the time left, in a form that suits where it is shown."""

import gc
import io
import re
import sys
import threading
import time
import types
from concurrent.futures import ThreadPoolExecutor

import pytest
from breaking import Faulty
from support import bits, drive, sphere

from pyopso import Optimizer, minimize
from pyopso._run import progress as _progress

BOX = [(-5, 5)] * 3
PSO = {"method": "pso", "particles": 10, "seed": 1, "progress": True}


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def slow(monkeypatch):
    """An objective that takes six seconds by the bar's clock, so a minute for each iteration."""
    clock = types.SimpleNamespace(now=0.0, monotonic=lambda: clock.now, time=time.time)
    monkeypatch.setattr(_progress, "time", clock)

    def fun(x):
        clock.now += 6
        return sphere(x)

    return fun


def test_a_terminal_gets_one_bar_that_is_redrawn_and_ended(monkeypatch, slow):
    monkeypatch.setattr(sys, "stderr", Terminal())
    threads = threading.active_count()
    result = minimize(slow, BOX, maxfev=100, **PSO)
    shown = sys.stderr.getvalue()
    assert re.search(r"\r 30%\|.*best [\d.]+, nit 2, nfev 30 \[03:00, 07:00 left\]", shown)
    assert re.search(rf"\r100%\|.*best {result.fun:.6g}, .*maxfev\] *\n$", shown)
    assert (shown.count("\n"), threading.active_count()) == (1, threads)


def test_a_notebook_gets_a_bar_though_its_stream_is_no_terminal(monkeypatch, capsys):
    shell = types.SimpleNamespace(kernel=object())
    _progress._tqdm()  # tqdm looks for a real notebook only as it is imported.
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    minimize(sphere, BOX, maxiter=3, **PSO)
    assert "\r100%|" in capsys.readouterr().err


def test_a_batch_job_gets_few_plain_lines_even_in_a_day(capsys, slow):
    minimize(slow, BOX, maxiter=1440, **PSO)
    out, err = capsys.readouterr()
    lines = err.split("\n")[:-1]
    assert out == ""
    assert 100 < len(lines) < 170
    assert all(re.fullmatch(r"pyopso +\d+% best [ -~]+\]", line) for line in lines)
    assert lines[-1].endswith("nit 1440, nfev 14410 [24:01:00, maxiter]")


def test_the_bar_changes_nothing_and_knows_the_default_budget(capsys, search):
    result = drive(Optimizer(BOX, seed=1, progress=True, **search), sphere, 30).run(sphere)
    err = capsys.readouterr().err
    assert bits(result) == bits(minimize(sphere, BOX, seed=1, **search))
    assert capsys.readouterr().err == ""
    assert err.count("100%") == 1
    assert f"best {result.fun:.6g}, nit {result.nit}, nfev {result.nfev}" in err.splitlines()[-1]


def test_time_left_goes_by_the_nearest_limit_and_by_the_pace_since_a_resume(capsys, slow, tmp_path):
    drive(Optimizer(BOX, method="pso", particles=10, seed=1), sphere, 101).save(tmp_path / "run")
    stop = {"progress": True, "callback": lambda _: True, "resume": "unchecked"}
    Optimizer.load(tmp_path / "run", **stop).run(slow)
    assert re.search(r" 10% .*\[01:00, 14:59:00 left\]", capsys.readouterr().err)
    Optimizer.load(tmp_path / "run", maxiter=5000, maxtime=100, **stop).run(slow)
    assert re.search(r" 60% .*\[01:00, 00:40 left\]", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("error", "word"), [(KeyError(), "failed"), (KeyboardInterrupt(), "interrupted")]
)
def test_an_exception_ends_the_bar_where_it_stood(monkeypatch, error, word):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with pytest.raises(type(error)):
        minimize(Faulty(sphere, 45, error), BOX, maxfev=100, **PSO)
    assert re.search(rf"\r 45%.*nfev 45 .*{word}\] *\n$", sys.stderr.getvalue())


@pytest.mark.parametrize("way", [{}, {"concurrency": 6}])
def test_with_workers_the_line_says_how_busy_they_were(capsys, way):
    with ThreadPoolExecutor(3) as pool:
        options = PSO | way | {"workers": pool, "maxfev": 40, "keep_evaluations": True}
        table = minimize(lambda x: time.sleep(0.003) or 0.0, BOX, **options).evaluations
    assert set(table["worker"]) <= {0, 1, 2}
    span = (table["started"] + table["seconds"]).max() - table["started"].min()
    assert f"nfev 40, {table['seconds'].sum() / 3 / span:.0%} busy [" in capsys.readouterr().err


def test_ask_and_tell_end_the_bar_when_done_or_dropped(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    finished = drive(Optimizer(BOX, maxiter=3, **PSO), sphere)
    assert sys.stderr.getvalue().rstrip(" \n").endswith("maxiter]")
    drive(Optimizer(BOX, maxiter=3, **PSO), sphere, 2)
    del finished
    gc.collect()
    assert sys.stderr.getvalue().rstrip(" \n").endswith("interrupted]")
    assert sys.stderr.getvalue().count("\n") == 2


@pytest.mark.parametrize("stream", [io.StringIO, Terminal])
def test_a_stream_that_has_gone_does_not_end_the_run(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream())
    assert minimize(lambda x: sys.stderr.close() or sphere(x), BOX, maxiter=3, **PSO).nit == 3
