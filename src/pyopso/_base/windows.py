"""The parts of the Windows API that the standard library does not offer. Only Windows loads it."""

from __future__ import annotations

import ctypes
import math
import os
import sys
import time
import weakref
from ctypes.wintypes import BOOL, DWORD, HANDLE, LONG, LPCWSTR, LPVOID, UINT
from typing import Any

assert sys.platform == "win32"

CREATE_SUSPENDED = 0x4

# Ctrl-C does not end a wait of Windows, so one that may be long is cut into these milliseconds.
_WAIT_SLICE = 50
_DYING_SECONDS = 2.0

_FOREVER, _TIMED_OUT = 0xFFFFFFFF, 0x102
_ACCOUNTING, _EXTENDED_LIMITS, _KILL_ON_JOB_CLOSE = 1, 9, 0x2000
_TERMINATE, _SET_QUOTA, _SUSPEND_RESUME, _SYNCHRONIZE = 0x1, 0x100, 0x800, 0x100000
_DRIVE_REMOTE = 4

_kernel = ctypes.WinDLL("kernel32", use_last_error=True)


def _function(name: str, result: Any, *arguments: Any, failure: int | None = 0) -> Any:
    """A function that raises OSError in place of returning `failure`."""

    def check(returned: int | None, *_: object) -> int:
        if (returned or 0) == failure:
            raise ctypes.WinError(ctypes.get_last_error())
        return returned or 0

    function: Any = _kernel[name]
    function.restype, function.argtypes, function.errcheck = result, arguments, check
    return function


_assign_to_job = _function("AssignProcessToJobObject", BOOL, HANDLE, HANDLE)
_close = _function("CloseHandle", BOOL, HANDLE)
_console_code_page = _function("GetConsoleCP", UINT, failure=None)
_create_event = _function("CreateEventW", HANDLE, LPVOID, BOOL, BOOL, LPCWSTR)
_create_job = _function("CreateJobObjectW", HANDLE, LPVOID, LPCWSTR)
_drive_type = _function("GetDriveTypeW", UINT, LPCWSTR, failure=None)
_open_process = _function("OpenProcess", HANDLE, DWORD, BOOL, DWORD)
_query_job = _function(
    "QueryInformationJobObject", BOOL, HANDLE, ctypes.c_int, LPVOID, DWORD, LPVOID
)
_set_event = _function("SetEvent", BOOL, HANDLE)
_set_job = _function("SetInformationJobObject", BOOL, HANDLE, ctypes.c_int, LPVOID, DWORD)
_terminate_job = _function("TerminateJobObject", BOOL, HANDLE, UINT)
_wait = _function("WaitForSingleObject", DWORD, HANDLE, DWORD, failure=_FOREVER)
# `subprocess` drops the handle of a new process's thread, so ResumeThread cannot be used.
_resume_process = ctypes.WINFUNCTYPE(LONG, HANDLE)(("NtResumeProcess", ctypes.WinDLL("ntdll")))


class _Limits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, with names only for what is used."""

    _fields_ = (("_times", ctypes.c_int64 * 2), ("flags", DWORD), ("_rest", ctypes.c_int64 * 15))


class _Counts(ctypes.Structure):
    """JOBOBJECT_BASIC_ACCOUNTING_INFORMATION, likewise."""

    _fields_ = (("_first", ctypes.c_int64 * 5), ("active", DWORD), ("_ended", DWORD))


def _limit(job: int, flags: int) -> None:
    _set_job(job, _EXTENDED_LIMITS, ctypes.byref(_Limits(flags=flags)), ctypes.sizeof(_Limits))


def _dissolve(job: int) -> None:
    _limit(job, 0)
    _close(job)


class Job:
    """A process and all that it starts from now on.

    They die if the process that holds this object does, and are let go when it drops the object.
    """

    def __init__(self, process: int) -> None:
        self._job = _create_job(None, None)
        weakref.finalize(self, _dissolve, self._job).atexit = False
        _limit(self._job, _KILL_ON_JOB_CLOSE)
        rights = _TERMINATE | _SET_QUOTA | _SUSPEND_RESUME | _SYNCHRONIZE
        self._process = _open_process(rights, False, process)
        weakref.finalize(self, _close, self._process)
        _assign_to_job(self._job, self._process)

    def resume(self) -> None:
        """Lets a process run that was made with CREATE_SUSPENDED."""
        if status := _resume_process(self._process):
            raise OSError(f"NtResumeProcess failed with status 0x{status & 0xFFFFFFFF:08X}")

    def wait(self, seconds: float | None) -> bool:
        """Whether the first process has ended within that time."""
        deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        while _wait(self._process, _WAIT_SLICE) == _TIMED_OUT:
            if time.monotonic() >= deadline:
                return False
        return True

    def kill(self) -> None:
        """Waits a while for the processes to go, since their files cannot be removed till then."""
        _terminate_job(self._job, 1)
        counts, deadline = _Counts(), time.monotonic() + _DYING_SECONDS
        while time.monotonic() < deadline:
            _query_job(self._job, _ACCOUNTING, ctypes.byref(counts), ctypes.sizeof(counts), None)
            if not counts.active:
                return
            time.sleep(0.002)


class StopRequest:
    """What stands in for SIGTERM: an event that a process and its parent both open."""

    def __init__(self, process: int) -> None:
        self._event = _create_event(None, False, False, f"pyopso-stop-{process}")
        weakref.finalize(self, _close, self._event)

    def send(self) -> None:
        _set_event(self._event)

    def wait(self) -> None:
        _wait(self._event, _FOREVER)


def has_console() -> bool:
    return bool(_console_code_page())


def is_remote(path: str) -> bool:
    """Whether a path is on a share, by its name or by a drive letter."""
    drive = os.path.splitdrive(os.path.realpath(path))[0].removeprefix("\\\\?\\")
    return not drive.endswith(":") or _drive_type(drive + "\\") == _DRIVE_REMOTE
