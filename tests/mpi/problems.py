"""What the checks on ranks share."""

import contextlib

from support import bits

import pyopso

BOX = [(-5, 5)] * 6
rastrigin = pyopso.functions.rastrigin


def same_as_alone(comm, fun, bounds=BOX, solve=pyopso.minimize, placement=(), **options):
    """Asserts that the ranks find the bits of one process, and gives their result."""
    options = {"seed": 1} | options
    together = solve(fun, bounds, comm=comm, **dict(placement), **options)
    alone = solve(fun, bounds, **{"concurrency": together.concurrency} | options)
    assert bits(together) == bits(alone), f"{options}\n{together}\n{alone}"
    return together


def all_agree(comm, result):
    everyone = comm.allgather(bits(result))
    assert everyone.count(everyone[0]) == comm.size


@contextlib.contextmanager
def raises(kind, text=""):
    """Like pytest.raises, which is slow for every rank to import. Gives a list for the error."""
    caught = []
    try:
        yield caught
    except kind as error:
        caught.append(error)
    assert caught, f"did not raise {kind}"
    assert text in str(caught[0]), repr(caught[0])


def raises_from(comm, culprit, kind, text):
    """The culprit raises its own error, and the others one that names it and the rank."""
    if comm.rank == culprit:
        return raises(kind, text)
    if kind is KeyboardInterrupt:
        return raises(kind, f"on rank {culprit}: ")
    return raises(RuntimeError, f"on rank {culprit}: {kind.__name__}: {text}")


def counting(comm, calls):
    """A communicator that notes each call and the bytes in its buffer, as do its duplicates."""

    def noting(name, position):
        def method(self, *arguments):
            buffer = arguments[position]
            calls.append((name, (buffer[0] if isinstance(buffer, tuple) else buffer).nbytes))
            return getattr(type(comm), name)(self, *arguments)

        return method

    positions = {"Allgather": 1, "Allgatherv": 1, "Iallreduce": 1, "Bcast": 0, "Isend": 0}
    methods = {name: noting(name, position) for name, position in positions.items()}
    return type("Counting", (type(comm),), methods)(comm)


class Failing:
    """Rastrigin's function, which raises at one of its calls, or does something else first."""

    def __init__(self, at, mishap):
        self.calls, self._at, self._mishap = 0, at, mishap

    def __call__(self, x):
        self.calls += 1
        if self.calls == self._at:
            if isinstance(self._mishap, BaseException):
                raise self._mishap
            self._mishap()
        return rastrigin(x)
