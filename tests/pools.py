"""The pools that the tests of workers run on."""

import contextlib
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import psutil

SPAWN = multiprocessing.get_context("spawn")
KINDS = ["threads", "processes", "pool.map", "map", "dask"]


def our_workers(parent=None):
    """They are the children of the fork server, which itself stays until its parent exits."""

    def is_server(process):
        try:
            return "fork_server" in " ".join(process.cmdline())
        except psutil.Error:
            return False

    servers = filter(is_server, psutil.Process(parent).children())
    return [worker for server in servers for worker in server.children()]


@contextlib.contextmanager
def callers_pool(kind):
    if kind == "map":
        yield map
    elif kind == "pool.map":
        with SPAWN.Pool(2) as processes:
            yield processes.map
    elif kind == "dask":
        from distributed import Client, LocalCluster

        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
            yield client
    else:
        threads = kind == "threads"
        with ThreadPoolExecutor(3) if threads else ProcessPoolExecutor(2, SPAWN) as executor:
            yield executor
