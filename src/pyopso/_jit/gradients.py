"""The derivatives of a few outputs by many variables, for a function without loops or tables.

Each node gives edges from its operands to its results, weighted by partial derivatives. Seeds are
pushed along them, backwards from the outputs.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pyopso._jit.nodes import ONE, ZERO, Form, Ids, Node, ids_in
from pyopso._jit.recording import Recording
from pyopso._jit.tangents import PARTIALS, fold_weights, times
from pyopso._jit.traced import FLOAT, Traced, lift

_REVERSIBLE = (Form.MAP, Form.FOLD, Form.DOT, Form.SCAN, Form.VARIABLES, Form.CONSTANTS)


class _Edges(NamedTuple):
    operands: Ids
    results: Ids
    weights: Any  # They all broadcast together. The integer 1 needs no multiplication.


def _edges(zero: Traced, node: Node, start: int) -> Iterator[_Edges]:
    """In an order in which each result is complete before it is an operand."""
    shape = node.result_shape
    result = zero.like(np.arange(start, start + math.prod(shape), dtype=np.int32).reshape(shape))
    given = [zero.like(ids_in(operand)) for operand in node.operands]

    def elementwise(result: Any, *operands: Any) -> Iterator[_Edges]:
        rule = PARTIALS.get(node.operation)
        partials = rule(result, *operands) if rule else []
        for operand, weights in zip(operands, partials, strict=False):
            if weights is not None:
                yield _Edges(operand.ids, result.ids, weights)

    a = given[0]
    if node.form == Form.MAP:
        yield from elementwise(result, *given)
    elif node.form == Form.SCAN:
        yield _Edges(a.ids[..., 0], result.ids[..., 0], 1)
        for k in range(1, shape[-1]):
            yield from elementwise(result[..., k], result[..., k - 1], a[..., k])
    elif node.form == Form.DOT:
        yield _Edges(a.ids, result.ids[..., np.newaxis], given[1])
        yield _Edges(given[1].ids, result.ids[..., np.newaxis], a)
    elif node.form == Form.FOLD:
        yield _Edges(a.ids, result.ids[..., np.newaxis], fold_weights(node.operation, result, a))


def _push(zero: Traced, table: Ids, origins: Ids, targets: Ids, weights: Ids | None) -> None:
    """Adds each origin's weighted derivatives to its target's. Known zeros are left out."""
    seeds, edges = np.nonzero(table[origins].T)
    if not edges.size:
        return
    terms = zero.like(table[origins[edges], seeds])
    terms = terms if weights is None else times(zero.like(weights[edges]), terms)
    places = seeds * len(table) + targets[edges]
    order = np.argsort(places, kind="stable")
    places, firsts, counts = np.unique(places[order], return_index=True, return_counts=True)
    zero.recording.require_room(len(places) * int(counts.max()))
    rows = np.full((len(places), counts.max()), ZERO, np.int32)
    row = np.arange(len(places)).repeat(counts)
    rows[row, np.arange(len(order)) - firsts[row]] = terms.ids[order]
    sums = np.sum(zero.like(rows), -1) if rows.shape[1] > 1 else zero.like(rows[:, 0])
    at = places % len(table), places // len(table)
    table[at] = (sums + zero.like(table[at])).ids if table[at].any() else sums.ids


def is_reversible(recording: Recording, outputs: Ids) -> bool:
    """Loads from data do no harm, since their index has no derivative."""
    nodes = [recording.nodes[place] for place in recording.cone(outputs)]
    of_data = [
        it.form == Form.LOAD and recording.value_of(it.data.first) is not None for it in nodes
    ]
    return all(it.form in _REVERSIBLE or data for it, data in zip(nodes, of_data, strict=True))


def gradients(recording: Recording, outputs: Ids) -> Ids:
    """Records the derivative of each output by each variable, and gives that matrix of ids."""
    zero, variables = Traced(recording, ZERO, FLOAT), recording.variables
    count = recording.starts[-1]
    recording.require_room(count * len(outputs))
    varies = np.zeros(count, bool)
    varies[variables] = True
    steps = []
    for place in sorted(recording.cone(outputs)):
        node, start = recording.nodes[place], recording.starts[place]
        for operands, results, weights in _edges(zero, node, start) if node.operands else ():
            own = None if type(weights) is int else lift(recording, weights).ids
            arrays = np.broadcast_arrays(operands, results, 0 if own is None else own)
            operands, results, spread = (array[varies[arrays[0]]] for array in arrays)
            varies[results] = True
            steps.append((operands, results, None if own is None else spread))
    table = np.full((count, len(outputs)), ZERO, np.int32)
    table[outputs, np.arange(len(outputs))] = ONE
    for operands, results, weights in reversed(steps):
        _push(zero, table, results, operands, weights)
    return table[variables].T
