"""What a graph consists of."""

from __future__ import annotations

import enum
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

#: An int32 array of ids, or one id.
Ids: TypeAlias = Any
#: The ids of the constants 0 and 1. NumPy's functions that pad with zeros therefore work on ids.
ZERO, ONE = 0, 1


class Operation(enum.IntEnum):
    """As in rules/operations.hpp. HOLD and FOLLOW copy their first operand: the one without a
    derivative, and the other with that of its second operand."""

    FOLLOW = -2
    HOLD, COPY, ABS, SQRT, RINT, FLOOR, EXPM1, LOG, LOG2, LOG10, LOG_SCALE = range(-1, 10)
    ADD, SUBTRACT, MULTIPLY, DIVIDE, MINIMUM, MAXIMUM, LESS, LESS_EQUAL, EQUAL = range(10, 19)
    NOT_EQUAL, AND, OR, COPYSIGN, FMOD, POWER, ARCTAN2, ROUGH_POWER = range(19, 27)
    WHERE, PRODUCT_PLUS, PRODUCT_MINUS, MINUS_PRODUCT, SIN, COS, EXP = range(27, 34)


#: On a tape these give c * f(a * b). A graph has only their a.
SCALED = (Operation.SIN, Operation.COS, Operation.EXP)


class Form(enum.IntEnum):
    """Up to LOOP, as in rules/tape.hpp."""

    MAP, FOLD, DOT, SCAN, LOAD, STORE, LOOP = range(7)
    #: A loop's end; what it hands from turn to turn, the step that does so, and the last of that.
    END, CARRY, UPDATE, RESULT = range(7, 11)
    #: Cells that stores change, and the numbers that nothing computes.
    BUFFER, VARIABLES, CONSTANTS, UNKNOWN = range(11, 15)


class Table(NamedTuple):
    """Numbers whose ids follow each other."""

    first: int
    size: int

    @property
    def ids(self) -> Ids:
        return id_range(self.first, (self.size,))


class Node(NamedTuple):
    """One array operation. Equal nodes give equal numbers, so each is recorded once."""

    form: Form
    operation: Operation
    #: What the operands broadcast to. A fold, a dot and a scan run along its last axis.
    shape: tuple[int, ...]
    #: Each is an id, or the shape and the bytes of several.
    operands: tuple[Any, ...] = ()
    #: Constants; the table of a load or a store; a loop; or why it is unknown.
    data: Any = None

    @property
    def result_shape(self) -> tuple[int, ...]:
        if self.form in (Form.STORE, Form.END):
            return (0,)
        return self.shape[:-1] if self.form in (Form.FOLD, Form.DOT) else self.shape


@dataclass(eq=False)
class Loop:
    """The function's own body is the loop of depth 0."""

    parent: Loop | None = None
    depth: int = 0
    #: The node whose number counts the turns.
    head: int = -1
    limit: int = 1
    condition: int = ONE
    #: By the node of each carry: its numbers for the next turn.
    updates: dict[int, Ids] = field(default_factory=dict)
    #: The numbers that one turn computes, and the same with open loops at their usual length.
    weight: int = 0
    cost: int = 0
    closed: bool = False
    abandoned: bool = False


def ids_in(operand: Any) -> Ids:
    """Those of a node's operand."""
    if type(operand) is int:
        return np.int32(operand)
    return np.frombuffer(operand[1], np.int32).reshape(operand[0])


def id_range(start: int, shape: tuple[int, ...]) -> Ids:
    if not shape:
        return start
    return np.arange(start, start + math.prod(shape), dtype=np.int32).reshape(shape)


def reached(edges: Mapping[int, Iterable[int]], seeds: Iterable[int]) -> set[int]:
    """The seeds, and all that the edges lead to from them."""
    found = set(seeds)
    waiting = list(found)
    while waiting:
        new = set(edges.get(waiting.pop(), ())) - found
        found |= new
        waiting += new
    return found
