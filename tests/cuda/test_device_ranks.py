"""Each rank takes a device, and together they make the run that one CPU would."""

from launching import mpiexec, script

RANKS = """
from support import SEARCHES, bits

tiny = {"particles": 2, "topology": "ring"}, {"particles": 8, "islands": 2}, {"groups": 2}
for search in (*SEARCHES.values(), *tiny):
    options = {"dim": 5, "seed": 4, "maxiter": 9, **search}
    spread = pyopso.minimize(pyopso.functions.rastrigin, comm=comm, device="cuda", **options)
    alone = pyopso.minimize(pyopso.functions.rastrigin, **options)
    assert all(comm.allgather(bits(spread) == bits(alone))), search

devices = set()

@pyopso.on_device
def fun(points):
    devices.add(points.__dlpack_device__()[1])
    return [1.0] * len(points)

pyopso.minimize(fun, (0, 1), dim=2, method="pso", maxiter=1, comm=comm, device="cuda")
assert comm.allgather(devices) == [{rank % pyopso.info()["cuda_devices"]} for rank in range(3)]
if comm.Get_rank() == 0:
    print("agreed")
"""


def test_three_ranks_agree_with_one_cpu():
    job = mpiexec(3, *script(RANKS), timeout=100)
    assert (job.returncode, job.stdout) == (0, "agreed\n"), job.stderr
