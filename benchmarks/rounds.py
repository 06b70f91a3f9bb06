"""Times rivals in turn, so that a change in the machine's speed falls on all of them alike."""

import statistics
import threading
import time


def median_seconds(benchmark, rivals, rounds):
    """Each rival's median time. One that returns a float is taken to have timed itself."""
    samples = {name: [] for name in rivals}

    def one_round():
        for name, rival in rivals.items():
            start = time.perf_counter()
            own = rival()
            samples[name].append(own if type(own) is float else time.perf_counter() - start)

    benchmark.pedantic(one_round, rounds=rounds)
    medians = {name: statistics.median(times) for name, times in samples.items()}
    benchmark.extra_info.update(medians)
    print("\n" + ", ".join(f"{name}: {1e3 * value:.4g} ms" for name, value in medians.items()))
    return medians


def twice_at_once(run):
    """A control that shares nothing: it takes as long as `run` only if two whole cores are free."""

    def both():
        time.sleep(0.01)  # OpenMP's idle threads spin for a while.
        start = time.perf_counter()
        other = threading.Thread(target=run)
        other.start()
        run()
        other.join()
        return time.perf_counter() - start

    return both
