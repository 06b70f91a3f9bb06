"""Ways to break a run."""

import contextlib
import gc
import os
import resource
import signal
import threading
import warnings


class Faulty:
    """An objective that raises `error` once, after so many calls."""

    def __init__(self, fun, calls, error):
        self.fun, self.left, self.error = fun, calls, error

    def __call__(self, x):
        self.left -= 1
        if self.left == -1:
            raise self.error
        return self.fun(x)


def press_ctrl_c(delay):
    gc.collect()  # Python drops an interrupt that lands in a finaliser of earlier tests' garbage.
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()


def forked(work):
    """Starts `work` in a child process, which is quicker than a new Python, and gives its id."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # About other tests' threads.
        child = os.fork()
    if child:
        return child
    try:
        work()
        os._exit(0)
    finally:
        os._exit(1)


def exit_code(child):
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def killed(solve, fun, calls, *args, **options):
    """Calls `solve(fun, ...)` in a process that is killed after so many evaluations."""
    left = iter(range(calls))

    def doomed(x):
        if next(left, None) is None:
            os.kill(os.getpid(), signal.SIGKILL)
        return fun(x)

    assert exit_code(forked(lambda: solve(doomed, *args, **options))) == -signal.SIGKILL


@contextlib.contextmanager
def small_disk(size):
    """Makes writes fail part of the way, as on a full disk, once a file has so many bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
