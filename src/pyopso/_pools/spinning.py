"""Waiting for a message without giving up the core."""

import time

_SPIN_SECONDS, _MOST_WITHOUT_SPINNING = 2e-4, 255


class Spinning:
    """Waking from sleep takes as long as a quick evaluation, so a wait begins without any.

    That is tried ever more rarely while it does not pay, as when another program wants the core.
    """

    def __init__(self) -> None:
        self._until: float | None = None
        self._skipped = self._to_skip = 0

    def goes_on(self) -> bool:
        """Is asked whenever nothing has come."""
        if self._until is None:
            self._skipped += 1
            self._until = time.monotonic() + _SPIN_SECONDS if self._skipped > self._to_skip else 0.0
        elif 0 < self._until < time.monotonic():
            self._until, self._skipped = 0.0, 0
            self._to_skip = min(2 * self._to_skip + 1, _MOST_WITHOUT_SPINNING)
        return self._until > 0

    def end(self) -> None:
        """Something has come."""
        if self._until:
            self._to_skip //= 2
        self._until = None
