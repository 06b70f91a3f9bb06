"""`pyopso plot`."""

from __future__ import annotations

import argparse
import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from pyopso import plot as plots
from pyopso._api.signatures import keywords_of
from pyopso._cli.problem import objective
from pyopso._cli.settings import Setting, UsageError

_KEYWORDS = "runs against optimum fun frames vectorized variables column lines".split()  # noqa: SIM905
_KEYWORDS += ["objectives", "weights", "reference"]


def _ids(text: str) -> list[int]:
    try:
        return [int(item) for item in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected ids such as 1,3; got {text!r}") from None


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _numbers(text: str) -> list[float]:
    return [float(item) for item in text.split(",")]


def _kind(text: str) -> str:
    return text.lower().replace("-", "_")


def plot_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("logs", nargs="+", metavar="LOG", help="a file that --log wrote")
    add(
        "--kind",
        type=_kind,
        choices=[kind for kind in plots.__all__ if kind != "fit"],  # A log has no residuals.
        default="convergence",
        help="default: convergence",
    )
    add("-o", "--output", type=Path, metavar="FILE", help="default: LOG-KIND.png, or .gif")
    add("--show", action="store_true", help="open a window instead of writing a file")
    add("--runs", "--run", type=_ids, metavar="IDS", help="such as 1,3")
    add("--against", metavar="nfev|nit|seconds", help="convergence: the horizontal axis")
    add("--optimum", type=float, metavar="X", help="convergence, slices: the distance from it")
    add("--fun", metavar="TARGET", help="animate: the contours' function, as file.py:function")
    add("--vectorized", action="store_const", const=True, help="animate: it takes batches")
    add("--frames", type=int, metavar="N", help="animate: the most frames")
    points = "slices, parallel_coordinates"
    add("--variables", type=_names, metavar="NAMES", help=f"{points}: such as width,height or 0,3")
    add("--column", metavar="NAME", help=f"{points}: an output to draw in place of the value")
    add("--lines", type=int, metavar="N", help="parallel_coordinates: the most lines")
    add("--objectives", type=_names, metavar="NAMES", help="front: such as mass,cost or 0,2")
    add("--weights", type=_numbers, metavar="LIST", help="front: those of the compromise")
    add("--reference", type=_numbers, metavar="LIST", help="hypervolume: the point it reaches to")


def _keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {name: value for name in _KEYWORDS if (value := getattr(arguments, name)) is not None}
    taken = keywords_of(getattr(plots, arguments.kind))
    if "run" in taken and arguments.kind != "animate" and len(arguments.logs) > 1:
        raise UsageError(f"--kind {arguments.kind} shows one run; got {len(arguments.logs)} logs")
    if "run" in taken and "runs" in given:
        given["run"], *others = given.pop("runs")
        if others:
            raise UsageError(f"--kind {arguments.kind} shows one run; got {len(others) + 1}")
    for name in given.keys() - taken:
        raise UsageError(f"--{name} does not apply to --kind {arguments.kind}")
    if "fun" in given:
        given["fun"] = objective({"fun": Setting(given["fun"])})
    return given


def _output(arguments: argparse.Namespace) -> Path:
    moves = arguments.kind == "animate"
    usual = f"{Path(arguments.logs[0]).stem}-{arguments.kind}.{'gif' if moves else 'png'}"
    path: Path = arguments.output or Path(usual)
    if not path.suffix or (moves and path.suffix.lower() not in (".gif", ".mp4")):
        endings = ".gif or .mp4" if moves else ".png, .svg, .pdf or the like"
        raise UsageError(f"--output must end in {endings}; got {str(path)!r}")
    if not path.parent.is_dir():
        raise UsageError(f"--output is in {str(path.parent)!r}, which is no folder")
    return path


def plot(arguments: argparse.Namespace) -> None:
    keywords, path = _keywords(arguments), _output(arguments)
    with contextlib.suppress(ImportError):  # pyopso.plot says what to install.
        import matplotlib

        if not arguments.show:
            matplotlib.use("agg")
    source = arguments.logs if len(arguments.logs) > 1 else arguments.logs[0]
    try:
        picture = getattr(plots, arguments.kind)(source, **keywords)
        if arguments.output or not arguments.show:
            if arguments.kind == "animate":
                picture.save(path, writer=_writer(path))
            else:
                np.ravel(picture)[0].figure.savefig(path, dpi=150)
            print(path)
        if arguments.show:
            from matplotlib import pyplot

            pyplot.show()
    except (ValueError, TypeError, OSError, ImportError) as error:
        raise UsageError(error) from None


def _writer(path: Path) -> str:
    from matplotlib.animation import writers

    name = "pillow" if path.suffix.lower() == ".gif" else "ffmpeg"
    if not writers.is_available(name):
        raise UsageError(f"writing {path} needs {name}")
    return name
