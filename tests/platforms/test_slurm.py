"""The manual's batch scripts on a real Slurm of one node: jobs that run out of time lose nothing.

It needs root. The cluster has a temporary folder, and a network namespace with only a loopback.
"""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from building import ROOT, run, tool
from launching import YIELDING

import pyopso

pytestmark = pytest.mark.timeout(600)

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
NodeName={host} NodeAddr=127.0.0.1 CPUs=32
PartitionName=all Nodes=ALL Default=YES
"""
# While the file `slow` is there, the budget would take far longer than the time limit.
SOLVER = """\
test -e slow && sleep 1
awk "BEGIN { print ($1 - 1)^2 + ($2 + 2)^2 }" && echo "$1 $2" >> "$(dirname "$0")/finished"
"""
FIT = """\
import json, os, pyopso

if "SLURM_STEP_ID" in os.environ:
    from mpi4py import MPI
    placement = {"comm": MPI.COMM_WORLD}
else:
    placement = {"workers": int(os.environ.get("SLURM_CPUS_PER_TASK", 1))}
solver = pyopso.Program(["sh", os.path.abspath("solver.sh"), "{a}", "{b}"], cwd=".")
result = pyopso.minimize(
    solver, {"a": (-5, 5), "b": (-5, 5)}, method="pso", particles=10, maxfev=400, seed=1,
    on_error="skip", checkpoint="fit.ckpt", resume=True, **placement,
)
with open("result.json", "w") as file:
    json.dump([result.x, result.fun, result.nfev, result.nfail], file)
"""
AT_ONCE = 2
# The same scripts, for a smaller job and the MPI that the tests have.
SMALLER = {
    r"--nodes=\d+": "--nodes=1",
    r"(--ntasks-per-node|--cpus-per-task)=\d+": rf"\1={AT_ONCE}",
    r"--time=\S+": "--time=1",
    r"@300": "@20",
    r"module load .*": "",
    r"pmix": "pmi2",
}


def scripts():
    section = (ROOT / "docs/clusters.md").read_text().partition("## Slurm")[2]
    found = re.findall(r"```sh\n(#!/bin/bash\n.*?)```", section, re.DOTALL)
    for pattern, replacement in SMALLER.items():
        found = [re.sub(pattern, replacement, script) for script in found]
    workers, ranks = found
    unwarned = {
        f"{name} without a warning": re.sub(r"#SBATCH --signal.*\n", "", script)
        for name, script in (("workers", workers), ("ranks", ranks))
    }
    return {"workers": workers, "ranks": ranks, **unwarned}


def wait_until(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.5)


class Cluster:
    def __init__(self, folder):
        self.folder, self.daemons = folder, []
        self.env = {"SLURM_CONF": str(folder / "slurm.conf"), **YIELDING}
        self.inside = []

    def start(self, *command):
        with (self.folder / "daemons.log").open("a") as log:
            words = [*self.inside, *map(str, command)]
            streams = {"stdout": log, "stderr": log}
            self.daemons.append(subprocess.Popen(words, env=os.environ | self.env, **streams))

    def __call__(self, *command, cwd=None):
        return run(*self.inside, *command, env=self.env, cwd=cwd).strip()

    def boot(self):
        folder, host = self.folder, socket.gethostname().partition(".")[0]
        (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
        holder = f"ip link set lo up; >{folder}/up; exec sleep 999"
        self.start("unshare", "--net", "sh", "-c", holder)
        wait_until((folder / "up").exists, 10)
        self.inside = ["nsenter", f"--net=/proc/{self.daemons[0].pid}/ns/net"]
        # Slurm looks for addresses only if some interface has one besides 127.0.0.1.
        self("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
        (folder / "munge.key").write_bytes(os.urandom(64))
        (folder / "munge.key").chmod(0o600)
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        self.start(tool("munged"), "-F", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists, 10)
        self.start(tool("slurmctld"), "-D")
        self.start(tool("slurmd"), "-D")
        wait_until(lambda: self("sinfo", "--noheader", "--format=%t") == "idle", 60)

    def run_all(self, folders):
        """Submits each folder's script, and gives the states in which the jobs ended."""
        jobs = [self("sbatch", "--parsable", "job.sh", cwd=folder) for folder in folders]
        wait_until(lambda: not self("squeue", "--noheader"), 240)
        return [self("squeue", "-h", "--states=all", "--format=%T", "-j", job) for job in jobs]

    def shut_down(self):
        try:
            if len(self.daemons) == 4:
                self("scancel", "--full", "--signal=KILL", "--partition=all")
        finally:
            for daemon in reversed(self.daemons):
                daemon.terminate()
                daemon.wait()


@pytest.fixture(scope="module")
def cluster():
    # munged wants every folder above its socket open to all, as pytest's are not.
    folder = Path(tempfile.mkdtemp(prefix="slurm"))
    folder.chmod(0o755)
    cluster = Cluster(folder)
    try:
        cluster.boot()
        yield cluster
    finally:
        cluster.shut_down()
        print((folder / "daemons.log").read_text()[-3000:])
        shutil.rmtree(folder)


def prepared(folder):
    (folder / "solver.sh").write_text(SOLVER)
    (folder / "fit.py").write_text(FIT)
    (folder / ".venv").symlink_to(sys.prefix)
    return folder


@pytest.fixture(scope="module")
def jobs(cluster, tmp_path_factory):
    """For each script, its folder and how its two jobs ended. They share the minutes of waiting."""
    folders = {name: prepared(tmp_path_factory.mktemp("job")) for name in scripts()}
    for name, script in scripts().items():
        (folders[name] / "job.sh").write_text(script)
        (folders[name] / "slow").touch()
    first = cluster.run_all(folders.values())
    for folder in folders.values():
        shutil.copy(folder / "finished", folder / "finished first")
        shutil.copy(folder / "fit.ckpt", folder / "first.ckpt")
        (folder / "slow").unlink()
    second = cluster.run_all(folders.values())
    return dict(zip(folders, zip(folders.values(), first, second, strict=True), strict=True))


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = prepared(tmp_path_factory.mktemp("unbroken"))
    run(sys.executable, "fit.py", cwd=folder)
    return json.loads((folder / "result.json").read_text())


@pytest.mark.parametrize("name", scripts())
def test_a_job_that_runs_out_of_time_loses_nothing(jobs, unbroken, name):
    folder, first, second = jobs[name]
    print(*(path.read_text() for path in sorted(folder.glob("slurm-*.out"))))
    assert (first == "TIMEOUT", second) == ("without a warning" in name, "COMPLETED")
    assert json.loads((folder / "result.json").read_text()) == unbroken
    before = (folder / "finished first").read_text().count("\n")
    in_all = (folder / "finished").read_text().count("\n")
    assert 5 < before < 400
    # One tests the solver on resuming, and the signal may fall between an answer and its reading.
    assert in_all <= 400 + 1 + AT_ONCE
    saved = pyopso.Optimizer.load(folder / "first.ckpt", bounds={"a": (-5, 5), "b": (-5, 5)})
    assert saved.result().nfev >= before - AT_ONCE  # It saved itself, and needed no journal.
