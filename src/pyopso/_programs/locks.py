"""Locks by which this user's threads and processes keep each other from a path."""

from __future__ import annotations

import os
import tempfile
from typing import TYPE_CHECKING

from pyopso._programs.digests import digest

if TYPE_CHECKING:
    from filelock import BaseFileLock


def lock_for(path: str) -> BaseFileLock:
    from filelock import FileLock

    name = digest([os.path.expanduser("~"), os.path.normcase(os.path.realpath(path))])
    return FileLock(os.path.join(tempfile.gettempdir(), f"pyopso-{name}.lock"))
