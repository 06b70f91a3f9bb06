"""Keeps a run's evaluations in memory."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from pyopso._core import Store
from pyopso._results.table import Evaluations

if TYPE_CHECKING:
    from pyopso._results.layout import Layout
    from pyopso._results.record import Record
    from pyopso._run.tabulator import Tabulator

#: How much of its evaluations a run keeps, or logs, if it was not asked to.
DEFAULT_BYTES = 128 << 20


class Keeper:
    """The core fills its store, and nothing is worked out in Python until a table is read.

    It does not lead to the engine, so a table keeps no run alive.
    """

    def __init__(self, tabulator: Callable[[], Tabulator], *, asked: bool) -> None:
        self._make_tabulator, self.asked = tabulator, asked
        self.store = Store(sys.maxsize if asked else DEFAULT_BYTES)
        #: From before the run was resumed.
        self.earlier: list[Record] = []
        #: Whether some of those could not be found.
        self.lacks_earlier = False

    @functools.cached_property
    def tabulator(self) -> Tabulator:
        return self._make_tabulator()

    def restore(self, table: Evaluations) -> None:
        self.earlier = [table._rows]
        self.store.spend(table._rows.nbytes)
        if components := table._layout.components:
            self.tabulator.layout = self.tabulator.layout._replace(components=components)

    def records(self, first: int, end: int) -> list[Record]:
        """Some of the rows in the store."""
        return [self.tabulator.record(*piece) for piece in self.store.read(first, end)]

    def _read(self, count: int) -> tuple[Layout, list[Record]]:
        pieces = [*self.earlier, *self.records(0, count)]
        return self.tabulator.layout, pieces or [self.tabulator.layout.no_rows()]

    def table(self, nfev: int) -> Evaluations:
        """The evaluations so far."""
        whole = not (self.lacks_earlier or self.store.full())
        return Evaluations._later(functools.partial(self._read, self.store.size()), whole, nfev)
