"""Keeps the output and the files of the latest failed evaluations."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Mapping
from typing import IO

#: How many failures of a program are kept and, in the default place, those of how many programs.
KEPT = 10
MAX_STREAM = 2**20
MAX_BYTES = 16 * 2**20
MAX_FILES = 200

# Only folders with such a name and such a file are ever removed from a user's folder.
_FAILURE = re.compile(r"failed-\d{8}-\d{6}-\w+")
_REPORT = "error.txt"


def _users_folder() -> str:
    root = os.path.join(tempfile.gettempdir(), "pyopso-failures")
    if sys.platform == "win32":  # Each user has a temporary folder.
        os.makedirs(root, exist_ok=True)
    else:
        root += f"-{os.getuid()}"
        os.makedirs(root, 0o700, exist_ok=True)
        status = os.lstat(root)
        if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid():
            raise PermissionError(0, f"{root} is not this user's folder")
    return root


def _default_folder(program: str) -> str:
    root = _users_folder()
    folder = os.path.join(root, program)
    if not os.path.isdir(folder):
        _remove_oldest([entry.path for entry in os.scandir(root) if entry.name != program])
    return folder


def _remove_oldest(folders: list[str]) -> None:
    """Leaves room for one more. Other workers may be removing the same folders."""
    ages = {}
    for folder in folders:
        with contextlib.suppress(OSError):
            ages[folder] = os.lstat(folder).st_mtime_ns
    for folder in sorted(ages, key=ages.__getitem__, reverse=True)[KEPT - 1 :]:
        shutil.rmtree(folder, ignore_errors=True)


def _copy_files(files: Mapping[str, str], folder: str) -> int:
    """Copies the smallest, as far as the limits allow, and says how many are left out."""
    sizes = {}
    for name, path in files.items():
        with contextlib.suppress(OSError):
            if stat.S_ISREG((status := os.lstat(path)).st_mode):
                sizes[name] = status.st_size
    copied = total = 0
    for name in sorted(sizes, key=sizes.__getitem__)[:MAX_FILES]:
        total += sizes[name]
        if total > MAX_BYTES:
            break
        with contextlib.suppress(OSError):
            target = os.path.join(folder, name)
            os.makedirs(os.path.dirname(target), exist_ok=True)
            shutil.copy(files[name], target)
            copied += 1
    return len(sizes) - copied


def keep(
    place: str | None,
    program: str,
    report: str,
    streams: Mapping[str, IO[bytes]],
    files: dict[str, str],
    value_file: str | None,
) -> str:
    """Saves a failure in `place`, or else in the program's default folder, and says where.

    `files` has the path of each of the evaluation's own files, by its name within its folder.
    """
    files = {os.path.join("scratch", name): path for name, path in files.items()}
    if value_file is not None and os.path.normpath(value_file) not in files.values():
        files["value_file.txt"] = value_file
    try:
        place = place or _default_folder(program)
        os.makedirs(place, exist_ok=True)
        earlier = [entry.path for entry in os.scandir(place) if _FAILURE.fullmatch(entry.name)]
        # The report is written last, so a folder that is still being filled is left alone.
        _remove_oldest([path for path in earlier if os.path.exists(os.path.join(path, _REPORT))])
        folder = tempfile.mkdtemp(prefix=time.strftime("failed-%Y%m%d-%H%M%S-"), dir=place)
        try:
            for name, stream in streams.items():
                stream.seek(max(0, stream.seek(0, os.SEEK_END) - MAX_STREAM))
                with open(os.path.join(folder, name), "wb") as copy:
                    copy.write(stream.read(MAX_STREAM))
            if left_out := _copy_files(files, folder):
                report += f"\nFiles left out, for their size or number: {left_out}"
            with open(os.path.join(folder, _REPORT), "wb") as file:
                file.write(f"{report}\n".encode(errors="backslashreplace"))
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
    except OSError as error:
        return f"Its output could not be kept: {error.strerror}"
    return f"Its output is kept in {folder}"
