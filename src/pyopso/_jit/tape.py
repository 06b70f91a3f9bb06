"""A compiled function: the tape that the core interprets, and machine code once that pays."""

from __future__ import annotations

import functools
import math
import os
import sys
import zlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from pyopso import _core
from pyopso._jit.graph import Graph
from pyopso._jit.nodes import Ids
from pyopso._jit.program import Program

if TYPE_CHECKING:
    from pyopso._base.types import Floats

# In seconds, as measured on one machine. Both ways give the same bits, so these only decide when
# to change. The first two are what machine code saves for a block, and the others what it costs.
_DECODING, _PLAIN_OPERATION = 8e-9, 1e-9
_LOADING_LLVM, _COMPILING_STEP = 0.15, 1.5e-4
#: The blocks that a run is taken to evaluate at least.
_RUN_BLOCKS = 10_000
# Past so many steps, LLVM takes longer than most runs.
_MOST_STEPS = 60_000


class Tape:
    """It pickles as its numbers, so a worker needs none of the user's code."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.words, self.constants = program.words(), program.constants
        self.outputs = int(self.words[4])
        self.interpreted = self._function = _core.Function.tape(self.words, self.constants)
        decoded, plain, steps = program.work()
        self._saving = _DECODING * decoded + _PLAIN_OPERATION * plain
        #: Machine code is made when the time that it would have saved has come to this.
        loading = 0.0 if "llvmlite.binding" in sys.modules else _LOADING_LLVM
        self._debt = loading + _COMPILING_STEP * steps if steps < _MOST_STEPS else math.inf

    def __reduce__(self) -> tuple[Any, ...]:
        return Tape, (self.program,)

    @functools.cached_property
    def digest(self) -> str:
        return f"{zlib.crc32(self.constants.tobytes(), zlib.crc32(self.words.tobytes())):08x}"

    def __call__(self, rows: Floats) -> Floats:
        """A row of outputs for each row of coordinates."""
        if self._debt > 0:
            self._expect(-(-rows.size // (8 * self.program.dim)))
        return self._function.evaluate(rows).reshape(-1, self.outputs)

    def one(self, row: Floats) -> Floats:
        if self._debt > 0:
            self._expect(1)
        return self._function.evaluate(row)

    def _expect(self, blocks: float) -> None:
        self._debt -= blocks * self._saving
        if self._debt <= 0:
            self._function = self.in_machine_code()

    def for_run(self, evaluations: float = 0) -> _core.Function:
        """What a run in the core evaluates, which may take so many evaluations."""
        if self._debt > 0:
            self._expect(max(_RUN_BLOCKS, evaluations / 8))
        return self.interpreted if self._debt > 0 else self.in_machine_code()

    def in_machine_code(self) -> _core.Function:
        """For the instruction set in use. Without LLVM, or for the baseline, it is interpreted."""
        return self._by_isa(_isa(os.environ.get("PYOPSO_ISA")))

    @functools.cached_property
    def _by_isa(self) -> Callable[[str], _core.Function]:
        program, words, interpreted = self.program, self.words, self.interpreted

        @functools.cache
        def function(isa: str) -> _core.Function:
            from pyopso._jit.machine_code import machine_code

            code = machine_code(program, isa)
            return _core.Function.tape(words, program.constants, code) if code else interpreted

        return function


@functools.cache
def _isa(_forced: str | None) -> str:
    return str(_core.info()["isa"])


def compile_tape(graph: Graph, outputs: Ids) -> Tape:
    """The tape that gives the numbers with these ids, of which there must be some."""
    return Tape(Program(graph, outputs))
