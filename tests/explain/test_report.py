"""The HTML report and `pyopso status`, of results, of logs and of jobs that are running."""

import base64
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from commands import PYOPSO, cli_fixture, saved, started, strict_json, wait_until  # noqa: F401
from matplotlib import pyplot

import pyopso
from pyopso import Choice, minimize

HOSTILE = '<script>document.title="x"</script>"><img src=x> $a$'
BOUNDS = {"width": (1, 5), HOSTILE: (1, 8), "paint": Choice(["&amp;", "</td>"])}
LIMITED = {
    "objective": "mass",
    "output_bounds": {"stress": (None, 5)},
    "on_error": "skip",
    "seed": 1,
}


def beam(x):
    if x["width"] > 4.5:
        raise RuntimeError(f"<b>no mesh</b> at {x['width']}")
    return {"mass": x["width"] * x[HOSTILE], "stress": 600 / (x["width"] * x[HOSTILE] ** 2)}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.parts, self.images = set(), [], {}
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = " | ".join(self.parts)

    def handle_starttag(self, tag, pairs):
        self.tags.add(tag)
        attributes = dict(pairs)
        assert attributes.keys() <= {
            "class",
            "style",
            "src",
            "alt",
            "name",
            "content",
            "charset",
            "lang",
            "http-equiv",
        }
        if tag == "img":
            drawing = base64.b64decode(attributes["src"].removeprefix("data:image/svg+xml;base64,"))
            self.images[attributes["alt"]] = "".join(ElementTree.fromstring(drawing).itertext())

    def handle_data(self, data):
        self.parts.append(data)


@pytest.fixture(scope="module")
def designed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    result = minimize(beam, BOUNDS, maxfev=200, log=folder / "runs.db", **LIMITED)
    figures = pyplot.get_fignums()
    result.report(folder / "beam.html", {"width": 0.02})
    assert pyplot.get_fignums() == figures
    return result, folder


def test_a_report_has_the_answer_its_explanation_and_the_failures(designed):
    result, folder = designed
    page = Page(folder / "beam.html")
    for part in (
        "Least mass",
        "best mass | 15",
        f"{HOSTILE} | 8",
        "stress at its upper limit of 5",
        "stress | -3 |",
        "50% |  of the copies",
        "stress | at most 5",
        f"{result.nfail} | RuntimeError: <b>no mesh</b> at",
    ):
        assert part in page.text
    assert "best mass" in page.images["The best value so far."]
    assert HOSTILE[:30] in page.images[f"The value against {HOSTILE}"]
    assert not page.tags & {"script", "b", "link", "a", "iframe"}


def test_the_command_reports_the_same_from_the_log(cli, designed):
    _, folder = designed
    assert cli("report --tolerances width=0.02", folder / "runs.db") == (
        0,
        "runs-report.html\n",
        "",
    )
    texts = [Page(path).text for path in ("runs-report.html", folder / "beam.html")]
    ours, theirs = (text[text.index("What matters") :] for text in texts)
    assert ours == theirs
    assert "stress at its upper limit of 5" in texts[0]
    for line, complaint in [
        (f"-o {folder}/runs.db", "must end in .html"),
        ("-o absent/a.html", "cannot write"),
        ("--run 2", "no run 2"),
        ("--tolerances width", "such as width=0.05"),
        ("--tolerances depth=1", "no variable"),
    ]:
        assert complaint in cli.refusal(f"report {line}", folder / "runs.db")


def test_a_fit_and_a_front_get_their_own_plots(tmp_path):
    t = np.linspace(0, 4, 20)
    data, options = 3 * np.exp(-t) + 0.01 * np.sin(9 * t), {"maxfev": 100, "seed": 1}
    pyopso.least_squares(lambda x: x[0] * np.exp(-t), [(0, 9)], data=data, **options).report(
        tmp_path / "fit.html"
    )
    page = Page(tmp_path / "fit.html")
    assert ("standard error" in page.text, "The fit, and what it leaves over." in page.images) == (
        True,
        True,
    )
    pair = lambda x: {"cost": x[0], "time": 1 / x[0] + x[1]}  # noqa: E731
    pyopso.pareto(pair, [(1, 2)] * 2, objectives=["cost", "time"], **options).report(
        tmp_path / "front.html"
    )
    page = Page(tmp_path / "front.html")
    assert "Trade-offs between cost and time" in page.text
    assert "dominated" in page.images["The front. The points that it dominates are faint."]


def test_a_report_says_what_it_lacks(tmp_path, monkeypatch):
    minimize(lambda x: np.nan, [(0, 1)], maxfev=5).report(tmp_path / "failed.html")
    assert "best value | none" in Page(tmp_path / "failed.html").text
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    minimize(pyopso.functions.sphere, dim=2, maxfev=50).report(tmp_path / "bare.html")
    text = Page(tmp_path / "bare.html").text
    assert ("pip install matplotlib" in text, "keep_evaluations=True" in text) == (True, True)


JOB = """
import itertools, os, time
calls = itertools.count(1)

def cost(x):
    count = next(calls)
    while count == 20 and not os.path.exists("go"):
        open("stalled", "w").close()
        time.sleep(0.02)
    time.sleep(0.2 * (16 < count < 20))
    if count == 7:
        raise OSError("no licence")
    return float(x @ x)
"""


def test_a_running_job_is_shown_and_reported_and_ends_as_it_would_have(cli):
    saved("job.py", JOB)
    line = "job.py:cost --bounds -1,1 --dim 2 --method pso --particles 16 --maxfev 60 --seed 1"
    line += " --on-error skip"
    with started(*PYOPSO, "run", *line.split(), "--json", "--log", "runs.db", cwd=".") as job:
        wait_until(Path("stalled").exists)
        wait_until(lambda: strict_json(cli("status runs.db --json").out)["nfev"] == 19, 15)
        shown = " ".join(cli("status runs.db").out.split())
        assert cli("report runs.db -o now.html").status == 0
        Path("go").touch()
        out, err = job.communicate(timeout=60)
    assert re.search(
        r"status: running .* 19 of 60 evaluations .* 1; the latest: OSError: no licence", shown
    )
    assert re.search(r"workers: 1, \d+% busy fun: \d", shown)
    assert "The job is still running" in Page("now.html").text
    assert (strict_json(out), err) == (cli.result(line), "")
    assert "status: maxfev. The evaluation limit" in cli("status runs.db").out
    assert "absent.db" in cli.refusal("status absent.db")


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_shows_every_image_and_nothing_sticks_out(designed, tmp_path):
    _, folder = designed
    (folder / "frames.html").write_text(
        "".join(f'<iframe src="beam.html" width="{width}"></iframe>' for width in (340, 1300))
        + """<script>onload = () => { document.body.textContent = [0, 1].map(k => {
            const page = frames[k].document, root = page.documentElement;
            return [page.title, [...page.images].filter(one => one.naturalWidth).length,
                    root.scrollWidth <= root.clientWidth];
        }).join(" "); };</script>"""
    )
    flags = "--headless --no-sandbox --disable-background-networking --dump-dom"
    flags += " --allow-file-access-from-files"
    command = [
        "chromium",
        *flags.split(),
        f"--user-data-dir={tmp_path}",
        (folder / "frames.html").as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=90).stdout
    assert shown.count(f"Least mass,{len(Page(folder / 'beam.html').images)},true") == 2


def test_the_command_line_prints_the_explanation(cli, designed):
    _, folder = designed
    expected = pyopso.explain(folder / "runs.db", {"width": 0.02})
    assert expected.feasible_share is not None
    assert cli("explain --tolerances width=0.02", folder / "runs.db") == (0, f"{expected}\n", "")
