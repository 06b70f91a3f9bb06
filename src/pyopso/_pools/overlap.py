"""Tells an objective, however it is wrapped, that other evaluations may be running beside it."""

from contextvars import ContextVar

#: Is set wherever a pool with more than one worker calls the objective.
OVERLAPPING: ContextVar[bool] = ContextVar("pyopso_overlapping", default=False)
