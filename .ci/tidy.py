"""Runs clang-tidy on all that a build folder compiles: python .ci/tidy.py BUILD [WORD...]

With words, it checks only the files whose path holds one. It reads the build's unity files, since
nearly all of its time goes into the headers that the sources share.
"""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parent.parent


def commands(build: Path, words: list[str]) -> list[dict[str, str]]:
    """One command for each file. Of a kernel's, that is the one for the widest vectors."""
    every = json.loads((build / "compile_commands.json").read_text())
    by_file = {command["file"]: command for command in every}
    return [by_file[file] for file in by_file if not words or any(word in file for word in words)]


def findings(database: str, file: str) -> str:
    options = ["--quiet", f"--config-file={ROOT / '.clang-tidy'}", "-p", database]
    # Compiler warnings are the build's business. Clang need not have an omp.h of its own.
    options += ["--extra-arg=-w", "--extra-arg=-fno-openmp"]
    done = subprocess.run(["clang-tidy", *options, file], capture_output=True, text=True)
    return f"{file}:\n{done.stdout}{done.stderr}" if done.returncode != 0 else ""


def main(build: str, *words: str) -> int:
    chosen = commands(Path(build), list(words))
    if not chosen:
        sys.exit(f"{build} compiles no such file")
    with TemporaryDirectory() as database, ThreadPoolExecutor(os.cpu_count()) as pool:
        Path(database, "compile_commands.json").write_text(json.dumps(chosen))
        report = "".join(pool.map(lambda command: findings(database, command["file"]), chosen))
    print(report or f"clang-tidy: {len(chosen)} files are clean")
    return 1 if report else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
