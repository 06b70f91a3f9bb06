"""`pyopso export`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from pyopso._cli.settings import UsageError
from pyopso._log.tables import read_log
from pyopso._text.spreadsheet import write_csv


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, metavar="LOG", help="a file that --log and --log-points wrote")
    add("--run", type=int, metavar="ID", help="default: the last run")
    add("-o", "--output", type=Path, metavar="FILE", help="default: standard output")


def export(arguments: argparse.Namespace) -> None:
    output: Path | None = None if str(arguments.output) == "-" else arguments.output
    table = read_log(arguments.log, arguments.run)
    if output is None:
        sys.stdout.flush()
        write_csv(sys.stdout.buffer, table._file_columns(), mark=False)
    elif output.exists() and output.samefile(arguments.log):
        raise UsageError(f"--output must not be the log itself; got {str(output)!r}")
    elif output.suffix.lower() in (".xlsx", ".xls", ".ods", ".json", ".parquet", ".db"):
        raise UsageError(f"export writes CSV, so --output cannot end in {output.suffix}")
    else:
        table.to_csv(output)
