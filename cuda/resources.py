"""Prints each kernel's registers and memory, from what ptxas says for each GPU that it knows."""

import re
import subprocess
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parent.parent
REPORT = re.compile(
    r"entry function '\w+?\d([a-z_]+_kernel)\w*' for.*?(\d+) bytes stack frame, (\d+) bytes spill "
    r"stores.*?Used (\d+) registers([^\n]*)",
    re.DOTALL,
)


def nvcc(*words: str) -> str:
    finished = subprocess.run(["nvcc", *words], capture_output=True, text=True, check=True)
    return finished.stdout + finished.stderr


def main() -> None:
    machines = sorted(nvcc("--list-gpu-code").split(), key=lambda name: int(name[3:]))
    code = f"-gencode=arch=compute_{machines[0][3:]},code=[{','.join(machines)}]"
    flags = "-std=c++17", "-O3", "--fmad=false", "--expt-relaxed-constexpr", f"-I{ROOT}/src/cpp"
    print(f"{machines[0]} to {machines[-1]}\n")
    print(
        "| Kernel | Registers | Shared bytes | Stack bytes | Spilled bytes |\n|---|---|---|---|---|"
    )
    for source in sorted(ROOT.glob("cuda/*.cu")):
        report = nvcc(*flags, code, "-Xptxas=-v", "-fatbin", str(source), "-o", "/dev/null")
        uses = defaultdict(list)
        for name, stack, spilled, registers, rest in REPORT.findall(report):
            shared = re.search(r"(\d+) bytes smem", rest)
            uses[name].append(
                tuple(map(int, (registers, shared[1] if shared else 0, stack, spilled)))
            )
        for name, rows in sorted(uses.items()):
            spans = [sorted({min(column), max(column)}) for column in zip(*rows, strict=True)]
            print(f"| `{name}` |", " | ".join(" to ".join(map(str, span)) for span in spans), "|")


if __name__ == "__main__":
    main()
