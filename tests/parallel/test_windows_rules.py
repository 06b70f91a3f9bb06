"""The parts of the port to Windows that can run on any system."""

import os
from multiprocessing import Pipe

import pytest

from pyopso._pools.listener import wait_for_any
from pyopso._pools.termination import fate
from pyopso._programs import words
from pyopso._programs.windows_commands import command_line, program_path


def test_more_connections_than_windows_can_wait_for_are_all_heard():
    pipes = [Pipe() for _ in range(130)]
    ours = [pipe[0] for pipe in pipes]
    assert wait_for_any(ours, 0.01) == []
    for number in (0, 60, 129):
        pipes[number][1].send(number)
    assert [connection.recv() for connection in wait_for_any(ours, 60)] == [0, 60, 129]


def test_a_program_is_found_without_its_ending_but_never_in_the_current_folder(tmp_path):
    for name in ("model.bat", "model.exe", "notes.txt"):
        (tmp_path / name).touch()
    folder = str(tmp_path)
    assert program_path("model", os.curdir, folder) == str(tmp_path / "model.exe")
    assert program_path("./model.bat", folder, "") == str(tmp_path / "model.bat")
    assert program_path("model", folder, "") is None
    assert program_path("./notes.txt", folder, "") is None


def test_the_arguments_of_a_batch_file_cannot_become_commands():
    line = command_line([r"C:\my tools\run.BAT", "-1.5e+3", "a&b", "n=1", ""])
    assert line == r'"C:\my tools\run.BAT" -1.5e+3 "a&b" "n=1" ""'
    for word in ("%PATH%", 'a"&b', "a\nb"):
        with pytest.raises(OSError, match="a batch file cannot be given"):
            command_line(["run.cmd", word])


@pytest.mark.parametrize(("separator", "last"), [("/", "ab#"), ("\\", r"a\b#")])
def test_a_backslash_escapes_unless_it_separates_paths(monkeypatch, separator, last):
    with monkeypatch.context() as patch:
        patch.setattr(os, "sep", separator)
        found = words.split(r"""run "one two" 'x' a\b#""")
    assert found == ["run", "one two", "x", last]


def test_a_crash_on_windows_is_given_in_hexadecimal():
    assert [fate(3), fate(3221225477)] == ["exited with status 3", "exited with status 0xC0000005"]
