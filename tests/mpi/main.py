"""Runs the checks of one module on all ranks, each in an empty folder that the ranks share."""

import faulthandler
import importlib
import os
import sys
import traceback
from pathlib import Path

from mpi4py import MPI

home = Path.cwd()
for name, check in vars(importlib.import_module(f"mpi.{sys.argv[1]}")).items():
    if not name.startswith("check_"):
        continue
    faulthandler.dump_traceback_later(60, exit=True)
    (home / name).mkdir(exist_ok=True)
    os.chdir(home / name)
    outcome = home / f"{name.removeprefix('check_')}.{MPI.COMM_WORLD.rank}.outcome"
    comm = MPI.COMM_WORLD.Dup()
    try:
        check(comm)
    except BaseException:
        outcome.write_text(f"rank {comm.rank}: {traceback.format_exc()}")
    else:
        outcome.write_text("")
