"""The value of a variable on a log scale, which must be the same in Python and on a tape."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso import _core
from pyopso._jit.graph import Graph
from pyopso._jit.nodes import Form, Operation
from pyopso._jit.tape import Tape, compile_tape

if TYPE_CHECKING:
    from pyopso._base.types import Floats


@functools.cache
def _tape(operation: Operation) -> Tape:
    graph = Graph(1)
    return compile_tape(graph, graph.record(Form.MAP, operation, graph.variables))


def log_scale(coordinates: Any) -> Any:
    """e^x to 13 digits, for a plain or a traced array."""
    if isinstance(coordinates, np.ndarray):
        return _core.log_scale(coordinates, _tape(Operation.LOG_SCALE).interpreted)
    return coordinates.on_tape(Operation.LOG_SCALE)


def logarithm(values: Floats) -> Floats:
    return _tape(Operation.LOG)(values.reshape(-1, 1)).reshape(values.shape)
