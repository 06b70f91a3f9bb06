"""The messages between rank 0, which holds a whole search, and the ranks that evaluate for it."""

from __future__ import annotations

import sys
import time
from typing import Any, NamedTuple

import numpy as np

from pyopso._base.raising import reason
from pyopso.errors import PeerError

# MPI can wait only by spinning, on a core that an objective needs. So a rank sleeps between looks.
_SHORTEST_NAP, _LONGEST_NAP = 2e-5, 2e-3
# MPI counts bytes in 32 bits, so a longer message goes in pieces. All but the last have this tag.
_LONGEST_PIECE, _MORE = 2**30, 1


def _pieces(content: bytes) -> list[tuple[Any, int]]:
    if len(content) < _LONGEST_PIECE:
        return [(content, 0)]
    whole = memoryview(content)
    return [
        (whole[start : start + _LONGEST_PIECE], _MORE * (start + _LONGEST_PIECE < len(whole)))
        for start in range(0, len(whole), _LONGEST_PIECE)
    ]


def nap_after(waited: float) -> float:
    """A sleep that adds little to the time already spent waiting."""
    return min(max(waited / 16, _SHORTEST_NAP), _LONGEST_NAP)


class Fault(NamedTuple):
    """What the other ranks are told of an exception."""

    rank: int
    reason: str
    interrupted: bool

    @classmethod
    def of(cls, rank: int, error: BaseException) -> Fault:
        return cls(rank, reason(error).decode(), isinstance(error, KeyboardInterrupt))

    def error(self) -> BaseException:
        kind = KeyboardInterrupt if self.interrupted else PeerError
        return kind(f"on rank {self.rank}: {self.reason}")


class Link:
    """A run's own duplicate of a communicator. It is made, left and freed as a `Channel` is."""

    def __init__(self, comm: Any) -> None:
        self._mpi: Any = sys.modules["mpi4py.MPI"]
        self.comm = comm.Dup()
        self.rank: int = comm.Get_rank()
        self.size: int = comm.Get_size()
        self.failed = False
        # The lowest rank that has left, or else the size.
        self._absent = np.array([self.size], np.intc)
        self._sends: list[Any] = []
        self._status = self._mpi.Status()

    def leave(self) -> Any:
        """Answers the others' next check of attendance, and gives the request if there is one."""
        return self._answer(self.rank) if self._absent[0] == self.size else None

    def _answer(self, own: int) -> Any:
        self._absent[0] = own
        return self.comm.Iallreduce(self._mpi.IN_PLACE, self._absent, self._mpi.MIN)

    def allgather(self, content: bytes) -> list[bytes]:
        if self._absent[0] == self.size:
            self._answer(self.size).Wait()
        if self._absent[0] < self.size:
            raise PeerError(
                f"rank {self._absent[0]} has exited or dropped its optimizer, and so never made "
                "this call, which every rank must make"
            )
        # Short ones come with the lengths, and each long one is then broadcast.
        is_short = len(content) * self.size <= _LONGEST_PIECE // 2
        gathered = list(self.comm.allgather(content if is_short else len(content)))
        for rank, one in enumerate(gathered):
            if isinstance(one, int):
                gathered[rank] = bytearray(content if rank == self.rank else one)
                for piece, _ in _pieces(gathered[rank]):
                    self.comm.Bcast(piece, rank)
        return gathered

    def post(self, rank: int, content: bytes) -> None:
        """Sends without waiting for a rank that may be busy."""
        if len(self._sends) > 2 * self.size:
            self._sends = [request for request in self._sends if not request.Test()]
        self._sends += [self.comm.Issend(piece, rank, tag) for piece, tag in _pieces(content)]

    def send(self, rank: int, content: bytes) -> None:
        """Sends all of a message, since this rank may make no other call of MPI for a long time."""
        for piece, tag in _pieces(content):
            self.comm.Send(piece, rank, tag)

    def receive(self) -> bytearray | None:
        """A message, if one has come."""
        # The first probe may only take the message in from the network.
        if not (self.comm.Iprobe(status=self._status) or self.comm.Iprobe(status=self._status)):
            return None
        source, content = self._status.Get_source(), bytearray(self._status.Get_count())
        self.comm.Recv(content, source)
        while self._status.Get_tag() == _MORE:
            self.comm.Probe(source, status=self._status)
            self.comm.Recv(piece := bytearray(self._status.Get_count()), source)
            content += piece
        return content

    def drain(self) -> None:
        """Drops messages until all ranks have called this, and each one's posts have arrived.

        This is the nonblocking consensus of Hoefler, Siebert and Lumsdaine, "Scalable communication
        protocols for dynamic sparse data exchange".
        """
        start, barrier = time.monotonic(), None
        while barrier is None or not barrier.Test():
            if barrier is None and self._mpi.Request.Testall(self._sends):
                barrier, self._sends = self.comm.Ibarrier(), []
            elif self.receive() is None:
                time.sleep(nap_after(time.monotonic() - start))
