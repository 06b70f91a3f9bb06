"""A real Dask cluster, on loopback, whose workers come and go."""

import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from commands import wait_until
from distributed import Client, LocalCluster

import pyopso

BOX = [(-5, 5)] * 3


@pytest.fixture
def client(tmp_path):
    """It is empty. Its workers are in this process, so that they start at once."""
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "threads_per_worker": 2}
    options |= {"dashboard_address": None, "silence_logs": logging.CRITICAL}
    cluster = LocalCluster(n_workers=0, local_directory=tmp_path, **options)
    with cluster, Client(cluster) as client:
        yield client


class Shared:
    running, lock, enough = 0, threading.Lock(), threading.Event()
    seen: list = []  # noqa: RUF012


def counting(x):
    with Shared.lock:
        Shared.running += 1
        Shared.seen.append(Shared.running)
    Shared.enough.wait(0.25)
    with Shared.lock:
        Shared.running -= 1
    return float(x @ x)


def test_an_asynchronous_run_follows_a_cluster_that_starts_empty_grows_and_shrinks(client):
    enough = Shared.enough

    def outstanding():
        return len(client.cluster.scheduler.tasks)

    with ThreadPoolExecutor(1) as job:
        options = {"workers": client, "asynchronous": True, "maxfev": 10**6, "seed": 1}
        ending = job.submit(
            pyopso.minimize, counting, BOX, callback=lambda _: enough.is_set(), **options
        )
        try:
            wait_until(outstanding)
            for workers in (1, 3, 1):
                client.cluster.scale(workers)
                wait_until(lambda count=workers: len(client.nthreads()) == count)
                Shared.seen.clear()
                wait_until(lambda count=workers: max(Shared.seen, default=0) >= 2 * count, 20)
            wait_until(lambda: outstanding() <= 2, 20)
        finally:
            enough.set()
            result = ending.result()
            enough.clear()
    assert (result.status, result.nfail, result.concurrency) == (pyopso.Status.CALLBACK, 0, None)


@pytest.mark.timeout(20)
def test_maxtime_ends_a_run_on_a_cluster_that_stays_empty(client):
    result = pyopso.minimize(counting, BOX, workers=client, asynchronous=True, maxtime=0.2)
    assert (result.status, result.nfev, result.success) == (pyopso.Status.MAXTIME, 0, False)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_timeout_fails_the_point_that_hangs_and_frees_its_thread(client, vectorized):
    def fun(x):
        time.sleep(600 * (x == 5).all(axis=-1).any())
        return (x * x).sum(axis=-1)

    client.cluster.scale(1)
    options = {"method": "pso", "particles": 4, "maxfev": 4, "x0": [[1] * 3, [5] * 3]}
    options |= {"workers": client, "timeout": 0.4, "vectorized": vectorized, "seed": 1}
    result = pyopso.minimize(fun, BOX, on_error="skip", keep_evaluations=True, **options)
    assert [text[:7] for text in result.evaluations["error"]] == ["", "Timeout", "", ""]
    with pytest.raises(TimeoutError, match=r"timeout of 0\.4 s"):
        pyopso.minimize(fun, BOX, **options)
