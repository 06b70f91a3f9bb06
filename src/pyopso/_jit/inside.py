"""Tells a compiled function that another one is calling it."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

#: While a function is traced or checked: what calls the plain function in a compiled one's place.
INSIDE: ContextVar[Callable[..., Any] | None] = ContextVar("inside", default=None)
