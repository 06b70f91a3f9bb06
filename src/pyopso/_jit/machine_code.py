"""Has LLVM turn a program into machine code, if llvmlite is there."""

from __future__ import annotations

import functools
import sys
import threading

from pyopso._jit.llvm_text import llvm_text
from pyopso._jit.llvm_values import ENTRY
from pyopso._jit.program import Program

# The oldest processor of each instruction set, and what is asked of it besides.
_TARGETS = {
    "avx2": ("haswell", ""),
    "avx512": ("skylake-avx512", "-prefer-256-bit"),
    "neon": ("generic", "+neon"),
}
_LOCK = threading.Lock()


class MachineCode:
    """No optimising pass runs and no operation has a fast-math flag, so every bit is kept."""

    def __init__(self, text: str, isa: str) -> None:
        from llvmlite import binding

        with _LOCK:
            binding.initialize_native_target()
            binding.initialize_native_asmprinter()
            target = binding.Target.from_triple(binding.get_process_triple())
            machine = target.create_target_machine(*_TARGETS[isa], opt=1, jit=True)
            module = binding.parse_assembly(text, binding.create_context())
            self._engine = binding.create_mcjit_compiler(module, machine)
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address(ENTRY)


# New data in arrays leave the text as it was.
_compiled = functools.lru_cache(maxsize=16)(MachineCode)


def machine_code(program: Program, isa: str) -> MachineCode | None:
    if isa not in _TARGETS or sys.platform == "win32" or not _has_llvm():
        return None
    return _compiled(llvm_text(program), isa)


@functools.cache
def _has_llvm() -> bool:
    try:
        from llvmlite import binding
    except (ImportError, OSError):
        return False
    return bool(binding.llvm_version_info >= (20,))
