"""The progress bar."""

from __future__ import annotations

import contextlib
import math
import sys
import time
import warnings
from typing import TYPE_CHECKING, Any

from pyopso._results.result import Status

if TYPE_CHECKING:
    from pyopso._results.layout import Layout
    from pyopso._results.record import Record

_BAR = "{percentage:3.0f}%|{bar}| {desc}"
_LINE = "pyopso {percentage:3.0f}% {desc}"


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _tqdm() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It asks for ipywidgets, and does well without.
        from tqdm.auto import tqdm  # type: ignore[import-untyped]

    class Unmonitored(tqdm):  # type: ignore[misc]
        monitor_interval = 0  # Its thread would outlive the run.

    return Unmonitored


class Bar:
    """Redraws a bar in a terminal or a notebook. Elsewhere it writes lines, ever more rarely."""

    def __init__(self, layout: Layout) -> None:
        self._tqdm = _tqdm()
        self._layout = layout
        self._stream = sys.stderr
        self._redraws = _in_notebook() or getattr(self._stream, "isatty", bool)()
        self._bar: Any = None
        self._maxtime = math.inf
        self._first: dict[str, Any] = {}
        self._fields: dict[str, Any] = {}
        self._front: dict[str, Any] | None = None
        self._began = self._due = 0.0

    def start(self, fields: dict[str, Any], maxtime: float) -> None:
        from pyopso._log.progress import Tally

        self._first = self._fields = fields
        self._maxtime = maxtime
        self._tally = Tally(fields, self._layout, {})
        self._began = time.monotonic()
        if self._redraws:
            self._show(0.0)

    def record(self, records: Record) -> None:
        if self._layout.workers > 1 or records.worker.max() > 0:
            self._tally.add(records)

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due

    def note(self, fields: dict[str, Any]) -> None:
        self._fields = fields
        self._front = fields.get("front", self._front)
        now = time.monotonic()
        if now >= self._due and fields["status"] == Status.RUNNING:
            elapsed = now - self._began
            self._due = now + (0.1 if self._redraws else min(max(elapsed / 4, 2.0), 600.0))
            self._show(elapsed)

    def close(self, ending: dict[str, Any]) -> None:
        if not self._fields:
            return
        self._fields = self._fields | ending
        self._show(time.monotonic() - self._began)
        bar, self._bar, self._fields = self._bar, None, {}
        if bar is not None:
            with contextlib.suppress(OSError, ValueError):
                bar.close()

    def _outlook(self, elapsed: float) -> tuple[float, float]:
        """The part that is done and the seconds left, by the limit that is nearest."""
        done = elapsed / self._maxtime if self._maxtime else 1.0
        left = self._maxtime - elapsed
        for count, name in (("nit", "maxiter"), ("nfev", "maxfev")):
            reached, limit = self._fields[count], self._fields[name]
            if limit > 0:
                done = max(done, reached / limit)
                # What a resumed run had done before says nothing about its pace.
                if gained := reached - self._first[count]:
                    left = min(left, elapsed * (limit - reached) / gained)
        return min(done, 1.0), max(left, 0.0)

    def _show(self, elapsed: float) -> None:
        fields, clock = self._fields, self._tqdm.format_interval
        done, left = self._outlook(elapsed)
        status = Status(fields["status"])
        if status == Status.RUNNING:
            outlook = f"{clock(left) if math.isfinite(left) else '?'} left"
        else:
            outlook = status.name.lower()
            done = done if status in (Status.INTERRUPTED, Status.FAILED) else 1.0
        best = f"best {fields['fun']:.6g}" if fields["nfev"] else "best ?"
        if self._front is not None:
            best = (
                f"front of {len(self._front['fun'])}, hypervolume {self._front['hypervolume']:.6g}"
            )
        if fields["nfev"] and fields["constr_violation"] > 0:
            best += f", violation {fields['constr_violation']:.2g}"
        text = f"{best}, nit {fields['nit']}, nfev {fields['nfev']}"
        if busy := self._tally.busy(status == Status.RUNNING):
            text += f", {busy:.0%} busy"
        text += f" [{clock(elapsed)}, {outlook}]"
        # A terminal that has gone away is no reason to end a long run.
        with contextlib.suppress(OSError, ValueError):
            self._draw(done, text)

    def _draw(self, done: float, text: str) -> None:
        if self._stream is None:
            return
        if not self._redraws:
            self._stream.write(_LINE.format(percentage=100 * done, desc=text) + "\n")
            self._stream.flush()
        elif self._bar is None:
            self._bar = self._tqdm(
                total=1.0, initial=done, desc=text, bar_format=_BAR, dynamic_ncols=True
            )
        else:
            self._bar.n = done
            self._bar.set_description_str(text)
