"""Keeps a loop of the user's a loop: its body is traced with the turn as a traced number.

What a turn hands to the next is not known beforehand. So the body is traced again and again, each
time with all that has been seen to change as traced numbers, until nothing new changes.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyopso._jit.flow import Catch, Exit, Unreachable, as_bool, bound, branch, condition_of, nothing
from pyopso._jit.indexing import distance, open_buffer
from pyopso._jit.journal import Contents, Elements, Hidden, Item, Place, PlaceKey
from pyopso._jit.layouts import Either, Layout, Ragged, layout_of, rebuild
from pyopso._jit.lists import SPARE_ROWS, Rows, growth, unified
from pyopso._jit.nodes import ONE, ZERO, Form, Ids, Operation
from pyopso._jit.recording import Recording
from pyopso._jit.shadows import holder_of
from pyopso._jit.traced import INT, Traced, TracedArray, lift
from pyopso._jit.turns import Turns
from pyopso.errors import TraceError

#: The items that a loop of open length may append to a list. Past that, the point fails.
MAX_APPENDED = 2**14
_MOST_TRIALS = 8
# A longer list is held as a table, and not item by item.
_SHORT_LIST = 64


@dataclass
class _Carried:
    place: Place
    samples: list[Any] = field(default_factory=list)
    layout: Layout | None = None
    ids: list[Ids] = field(default_factory=list)


@dataclass
class _Edited:
    """An array that is changed in place. Without a mask of where, it is held in a buffer."""

    root: Ids
    mask: Any
    ids: Ids = None


@dataclass
class _Filled:
    """A list that is held as a table."""

    owner: list[Any]
    samples: list[Any] = field(default_factory=list)
    growth: int = 0
    rows: Rows | None = None


class Roll:
    """`body(turn)` runs one turn, and `test(turn)` gives the condition for the one after it.

    `exits` has the ways out of the loop, which the body looks up there.
    """

    def __init__(
        self,
        recording: Recording,
        exits: dict[str, Exit],
        limit: int | None,
        body: Callable[[Traced], None],
        test: Callable[[Traced], int] | None = None,
    ) -> None:
        self._recording, self._journal = recording, recording.journal
        self._exits, self._limit, self._body, self._test = exits, limit, body, test
        self._carried: dict[PlaceKey, _Carried] = {}
        self._edited: dict[int, _Edited] = {}
        self._filled: dict[int, _Filled] = {}
        #: Whether the loop goes on, and for each way out whether it was taken and with what.
        self._status: dict[Any, Any] = {}
        self._journal.born(self._status)
        self._outer: dict[Any, Any] = dict(exits)
        self._outer.update(enumerate(recording.handlers))

    def run(self, wanted: int = ONE) -> TraceError | None:
        """Gives the reason if it cannot be done. Nothing has changed then."""
        recording, journal = self._recording, self._journal
        self._status.update(dict.fromkeys(self._outer, False), active=as_bool(recording, wanted))
        before = dict(self._exits), recording.handlers, dict(recording.buffers), recording.decide
        lost, operations, arrivals = (
            dict(journal.lost),
            recording.operations,
            len(recording.arrivals),
        )
        start = self._start = journal.snapshot()
        snapshots, reason, done = list(journal.snapshots), None, False
        for _ in range(_MOST_TRIALS):
            self._turns: Turns | None = None
            try:
                done = self._trial(wanted)
            except TraceError as error:
                reason, recording.refusal = error, None
            finally:
                self._exits.update(before[0])
                recording.handlers, recording.buffers, recording.decide = (
                    before[1],
                    dict(before[2]),
                    before[3],
                )
                journal.snapshots[:] = snapshots
                del recording.arrivals[arrivals:]
            if done:
                break
            if self._turns is not None:
                self._turns.abandon()
            journal.restore(start)
            journal.lost, recording.operations = dict(lost), operations
            if reason is not None:
                break
        journal.release(start)
        if not done:
            return reason or TraceError(
                "what its loop hands from turn to turn keeps changing its shape"
            )
        self._finish()
        return None

    def _trial(self, wanted: int) -> bool:
        """Traces the loop, and says whether all that it changes was foreseen."""
        recording, journal = self._recording, self._journal
        shares_buffers, lost_before = bool(recording.buffers), dict(journal.lost)
        firsts = self._prepare()
        turns = self._turns = Turns(recording, self._limit, wanted)
        # A new buffer is a copy, so points that are not running may write to it.
        recording.guard = recording.guard if shares_buffers else ONE
        for carried, first in zip(self._carried.values(), firsts, strict=True):
            assert carried.layout is not None
            carried.ids = [recording.carry(leaf[0]) for leaf in first]
            journal.put(carried.place, rebuild(recording, carried.layout, carried.ids))
        for edited in self._edited.values():
            if edited.mask is not None:
                edited.ids = recording.carry(edited.root[edited.mask])
                self._put_elements(edited, edited.ids)
        counted = self._active() == ONE
        self._going = self._active()
        turn = journal.snapshot()
        try:
            branch(
                recording,
                self._active(),
                lambda: self._turn(Traced(recording, turns.turn, INT, ONE)),
                nothing,
            )
        except Unreachable:
            recording.refuse(f"a turn of its loop raises {recording.error!r}")
        # What a carried array stands for is lost once that is changed, but is still its sample.
        lost, journal.lost = journal.lost, lost_before
        changes = [
            it for it in turn.saved.values() if journal.birth(it[0].holder) < self._start.tick
        ]
        foreseen = self._learn(changes, turns)
        journal.lost = lost
        if not foreseen:
            return False
        self._note_aliases(len(changes) < len(turn.saved))
        for carried in self._carried.values():
            assert carried.layout is not None
            leaves = carried.layout.pack(recording, [carried.place.get(journal)])
            for ids, leaf in zip(carried.ids, leaves, strict=True):
                recording.hand_on(ids, leaf[0])
        for edited in self._edited.values():
            if edited.mask is not None:
                recording.hand_on(edited.ids, edited.root[edited.mask])
        if self._limit is None and (count := self._count(turns)) is not None:
            self._limit, self._test = count, None
            self._carried.pop(Item(self._status, "active").key, None)
            return False
        self._again = None if counted and self._limit else self._active()
        return True

    def _note_aliases(self, changes_in_place: bool) -> None:
        """Each carried array is one of its own, which is wrong if two are one and that changes."""
        journal, owners = self._journal, {}  # type: ignore[var-annotated]
        self._aliases: list[tuple[Place, Place]] = []
        for key, carried in self._carried.items():
            value = carried.place.get(journal)
            if not (isinstance(value, np.ndarray | TracedArray) and value.ndim):
                continue
            holder = holder_of(value)
            if (other := owners.setdefault(id(holder), carried.place)) is not carried.place:
                self._aliases.append((other, carried.place))
            is_older = journal.birth(holder) < self._start.tick and value is not self._firsts[key]
            if changes_in_place and (is_older or other is not carried.place):
                self._recording.refuse("its loop changes an array in place that has two names")

    def _active(self) -> int:
        return condition_of(self._recording, self._status["active"])

    def _prepare(self) -> list[list[Ids]]:
        """Opens the buffers, and gives the first values of what is carried."""
        recording, journal = self._recording, self._journal
        roots = [it.root for it in self._edited.values() if it.mask is None]
        for filled in self._filled.values():
            old = Contents(filled.owner).get(journal)
            old = unified(recording, old) if type(old) is Either else old
            is_open = self._limit is None or filled.growth >= MAX_APPENDED
            room = (MAX_APPENDED if is_open else filled.growth * (self._limit or 0)) + SPARE_ROWS
            recording.require_room(room)
            items = old if type(old) is list else old.rows
            if type(items) is list:
                filled.rows = Rows(recording, items, room, filled.samples)
            else:
                filled.rows = items.extended(room, filled.samples)  # type: ignore[union-attr]
            length = lift(recording, len(old)) if type(old) is list else old.length
            journal.put(Contents(filled.owner), Ragged(filled.rows, length))
            roots += filled.rows.columns
            samples = [Ragged(filled.rows, Traced(recording, recording.unknown(""), INT, ONE))]
            self._carried[Contents(filled.owner).key] = _Carried(Contents(filled.owner), samples)
        firsts = []
        for carried in self._carried.values():
            first = [carried.place.get(journal)]
            carried.layout = layout_of(recording, first, carried.samples)
            firsts.append(carried.layout.pack(recording, first))
        for root in roots:
            journal.will_change(Elements(root))
            recording.buffers[id(root)] = open_buffer(recording, root)
        self._firsts = {key: it.place.get(journal) for key, it in self._carried.items()}
        return firsts

    def _put_elements(self, edited: _Edited, ids: Ids) -> None:
        elements = edited.root.copy("K")
        elements[edited.mask] = ids
        self._journal.put(Elements(edited.root), elements)

    def _turn(self, turn: Traced) -> None:
        """A way out of the loop only notes that it was taken, and ends the point's turns."""
        recording, status = self._recording, self._status
        end = Exit(recording)
        inner = {
            key: Catch(recording, it.kinds) if isinstance(it, Catch) else Exit(recording)
            for key, it in self._outer.items()
        }
        self._exits.update({key: it for key, it in inner.items() if isinstance(key, str)})
        recording.handlers = [it for it in inner.values() if isinstance(it, Catch)]
        recording.decide = None

        def whole_turn() -> None:
            self._body(turn)
            if self._test is not None:
                self._journal.assign(Item(status, "active"), as_bool(recording, self._test(turn)))

        def ways_out() -> None:
            with suppress(Unreachable):
                Exit(recording).close(whole_turn)
                end.arrive()
            for key, taken in inner.items():
                if taken.is_awaited:
                    value = taken.resume()
                    if isinstance(taken, Catch):
                        self._outer[key].error = self._outer[key].error or taken.error
                    for name, new in (("active", False), (key, True), ((key, "value"), value)):
                        self._journal.assign(Item(status, name), new)
                    end.arrive()
            raise Unreachable

        end.close(ways_out)

    def _learn(self, changes: Any, turns: Turns) -> bool:
        """Notes what the turn changed, and says whether that was all known."""
        recording, journal, foreseen = self._recording, self._journal, True
        for filled in self._filled.values():
            assert filled.rows is not None
            more = min(growth(filled.rows, turns.loop), MAX_APPENDED)
            foreseen &= more <= filled.growth and not filled.rows.strays
            filled.growth, filled.samples = (
                max(more, filled.growth),
                filled.samples + filled.rows.strays,
            )
        for place, old in list(changes):
            new = place.get(journal)
            if isinstance(place, Hidden):
                recording.refuse(Hidden.REASON)
            if isinstance(place, Elements):
                foreseen &= self._learn_edit(place.holder, new != old)
            elif isinstance(place, Contents) and id(place.holder) in self._filled:
                foreseen &= type(new) is Ragged and new.rows is old.rows
            elif isinstance(place, Contents) and self._needs_table(place, old, new):
                self._learn_list(place, old, new)
                foreseen = False
            elif new is not old:
                carried = self._carried.setdefault(place.key, _Carried(place))
                carried.samples.append(new)
                foreseen &= carried.layout is not None and (
                    layout_of(recording, [self._firsts[place.key]], carried.samples)
                    == carried.layout
                )
        return foreseen

    def _learn_edit(self, root: Ids, changed: Any) -> bool:
        known = self._edited.get(id(root))
        if not changed.any() or (known is not None and known.mask is None):
            return True
        if id(root) in self._recording.scattered:
            self._edited[id(root)] = _Edited(root, None)
            return False
        if known is not None and not (changed & ~known.mask).any():
            return True
        self._edited[id(root)] = _Edited(root, changed if known is None else changed | known.mask)
        return False

    def _needs_table(self, place: Contents, old: Any, new: Any) -> bool:
        if not isinstance(place.holder, list):
            return False
        if type(old) is Ragged and isinstance(old.rows, Rows) and old.rows.is_open:
            return False  # An outer loop has made one.
        alike = type(old) is type(new) is list and len(old) == len(new) <= _SHORT_LIST
        return not alike or id(place.holder) in self._recording.scattered

    def _learn_list(self, place: Contents, old: Any, new: Any) -> None:
        old = unified(self._recording, old) if type(old) is Either else old
        cases = [case for _, case in new.cases] if type(new) is Either else [new]
        new = max(cases, key=lambda it: len(it.rows if type(it) is Ragged else it))
        before, after = (it if type(it) is list else it.rows for it in (old, new))
        items = after if type(after) is list else after.items(1)  # type: ignore[union-attr]
        kept = set(map(id, before)) if type(before) is list else set()
        if type(new) is list and any(
            id(a) in kept and a is not b for a, b in zip(new, before, strict=False)
        ):
            self._recording.refuse("its loop moves the items of a list")
        samples = [it for it in items if id(it) not in kept][-8:] or items[-1:]
        self._carried.pop(place.key, None)
        self._filled[id(place.holder)] = _Filled(
            place.holder, samples, max(len(after) - len(before), 0)
        )

    def _count(self, turns: Turns) -> int | None:
        """The turns of a loop whose end does not depend on the variables."""
        recording = self._recording
        for place in recording.cone(self._going):
            loop = recording.loops[place]
            outer = loop.depth and loop is not turns.loop and not loop.closed
            if outer or recording.nodes[place].form in (Form.VARIABLES, Form.UNKNOWN):
                return None
        if self._going == ONE:
            return None
        count = recording.carry(ZERO)
        recording.hand_on(count, recording.operate(Operation.ADD, count, ONE))
        turns.loop.limit = most = 2**24
        parent = turns.loop.parent
        assert parent is not None
        weights = parent.weight, parent.cost
        recording.end_loop(self._going)
        parent.weight, parent.cost = weights
        found = recording.known(recording.result(count))
        if found is None or found == most:
            recording.refuse(f"its while loop takes over {most:,} turns, whatever the variables")
        return int(found)

    def _finish(self) -> None:
        recording, journal, turns = self._recording, self._journal, self._turns
        assert turns is not None
        lengths = {key: self._length(it) for key, it in self._filled.items()}
        turns.end(self._again)
        for edited in self._edited.values():
            if edited.mask is not None:
                self._put_elements(edited, recording.result(edited.ids))
        for carried in self._carried.values():
            assert carried.layout is not None
            leaves = list(map(recording.result, carried.ids))
            journal.put(carried.place, rebuild(recording, carried.layout, leaves))
        for places in self._aliases:
            journal.tie(*(holder_of(it.get(journal)) for it in places))
        for key, filled in self._filled.items():
            assert filled.rows is not None
            filled.rows.additions.clear()
            if (length := lengths[key]) is not None:
                journal.put(Contents(filled.owner), filled.rows.items(length))
        for key, way_out in self._outer.items():
            value = bound(recording, self._status.get((key, "value")), None)
            way_out.divert(condition_of(recording, self._status[key]), value)

    def _length(self, filled: _Filled) -> int | None:
        """That of a list after the loop, if every turn adds as many items."""
        key = Contents(filled.owner).key
        first = self._recording.value_of(self._firsts[key].length.id)
        last = Contents(filled.owner).get(self._journal).length.id
        step = distance(self._recording, int(self._carried[key].ids[0]), last)
        if first is None or step is None or (step and self._again is not None):
            return None
        return int(first) + step * (self._limit or 0)
