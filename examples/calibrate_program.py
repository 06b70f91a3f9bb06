"""Calibrates an external program on two MPI ranks, kills the job, and resumes it on three.

Needs mpi4py and mpiexec. The problem is in cooling/; this script only plays the batch system.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PROBLEM = Path(__file__).parent / "cooling" / "problem.toml"

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("evaluations", type=int, nargs="?", default=600)
    evaluations = parser.parse_args().evaluations
    run = [sys.executable, "-m", "pyopso", "run", PROBLEM, f"--maxfev={evaluations}", "--json"]
    # With a number here, the search is the same on any number of ranks.
    run.append("--concurrency=4")

    with tempfile.TemporaryDirectory() as folder:
        checkpoint = Path(folder, "run.ckpt")
        # --resume starts afresh if there is no checkpoint yet, so one command serves every time.
        job = [*run, "--mpi", "--checkpoint", checkpoint, "--checkpoint-every=0", "--resume"]

        first = subprocess.Popen(["mpiexec", "-n", "2", *job], stdout=subprocess.PIPE)
        saves = set()
        while len(saves) < 3 and first.poll() is None:
            if checkpoint.exists():
                saves.add(checkpoint.stat().st_mtime_ns)
            time.sleep(0.002)
        first.terminate()
        stopped = json.loads(first.communicate()[0].splitlines()[0])
        print(f"stopped after {stopped['nfev']} evaluations")

        resumed = json.loads(subprocess.check_output(["mpiexec", "-n", "3", *job]))

    unbroken = json.loads(subprocess.check_output(run))
    print(resumed["x"], "where the measurements came from h = 25 and emissivity = 0.6")
    print(f"rms error {resumed['fun']:.4f} K after {resumed['nfev']} evaluations")
    print("the same as an unbroken run on one process:", resumed == unbroken)
