"""An external program as the objective."""

import math
import os
import pickle
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from commands import has_ended, started, wait_until, work_in
from support import bits, python

import pyopso
from pyopso import Choice, Integer, Program

BOWL = ["awk", 'BEGIN { printf "%.17g\\n", (ARGV[1] - 1)^2 + ARGV[2]^2 }', "{x}"]
# Leaves a child that ignores SIGTERM, notes both ids, and waits.
HANG = ["sh", "-c", "trap '' TERM; sleep 300 & echo $$ $! > p; mv p pids; wait", "{0}"]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    work_in(tmp_path, monkeypatch)


def arguments_given(words, point, **options):
    script = 'printf "%s\\n" "$@" > arguments; echo 0'
    Program(["sh", "-c", script, "sh", *words], **options)(point)
    return Path("arguments").read_text().splitlines()


def printing(text, **options):
    return Program(["sh", "-c", 'printf %s "$0"', text, "{0}"], **options)([0])


def all_have_ended():
    return all(has_ended(int(pid)) for pid in Path("pids").read_text().split())


def test_numbered_variables_fill_arguments_with_every_digit():
    words = ["{x}", "--first={0}", "all {x}", "{1:.2f}", "{2:d}"]
    third = repr(1 / 3)
    assert arguments_given(words, [1 / 3, -1e-300, 4]) == [
        *(third, "-1e-300", "4.0"),
        *(f"--first={third}", f"all {third} -1e-300 4.0", "-0.00", "4"),
    ]


def test_named_variables_fill_arguments_and_may_be_called_x():
    point = {"x": 0.5, "teeth": 12, "steel-grade": "S 355"}
    assert arguments_given(["{x}", "{teeth}", "{steel-grade}"], point) == ["0.5", "12", "S 355"]


def test_text_stays_text():
    label = "$(touch made); `touch made` > made {a} *"
    words = ["{a}", "{{a}}", '{"a": {"b": 1}}', "{print $1}"]
    assert arguments_given(words, {"a": label}) == [label, "{a}", *words[2:]]
    assert not Path("made").exists()


def test_accents_reach_the_program_under_the_c_locale():
    code = r"""
        import pyopso
        count = pyopso.Program(["sh", "-c", 'printf %s "$0" | wc -c', "{a}"])
        assert count({"a": "b\xe9ton"}) == 6
    """
    python(code, env={"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"})


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        ("step 1\nstep 2\n  -2.5e-3 \r\n\n", None, -0.0025),
        ("10%\r100%\r7", None, 7),
        ("1.5D+03", None, 1500),
        ("0.25-101", None, 0.25e-101),
        ("Infinity", None, math.inf),
        ("cost = 9\ncost = 4\ndone in 3 s\n", r"cost = (\S+)", 4),
        ("J 5\r\nend\r\n", r"^J (.*)$", 5),
    ],
)
def test_the_value_is_the_last_line_or_the_last_match(text, pattern, value):
    assert printing(text, pattern=pattern) == value


@pytest.mark.parametrize(
    ("text", "pattern", "complaint"),
    [
        ("", None, "it is empty"),
        ("4\ndone in 3 s", None, "the last line is 'done in 3 s'"),
        ("1,5", None, "not one number"),
        ("diverged", r"cost (\S+)", r"nothing matches .*'cost \(\\S\+\)'; the last line is 'div"),
        ("Cost  = 2\ndone", r"(?m)^\s*cost = (\S+)", "the last line with 'Cost' is 'Cost  = 2'"),
        ("cost ****", r"cost (\S+)", "not a number"),
    ],
)
def test_output_without_a_value_is_an_error(text, pattern, complaint):
    with pytest.raises(RuntimeError, match=complaint):
        printing(text, pattern=pattern)


def test_the_value_is_found_after_more_output_than_is_kept():
    assert Program(["sh", "-c", "yes chatter | head -c 17000000; echo {0}"])([3]) == 3


def test_a_failure_shows_the_command_the_status_and_the_last_words():
    with pytest.raises(RuntimeError, match=r"(?s)2\.0 exited with status 3.*mesh is folded"):
        Program(["sh", "-c", "echo 1; echo mesh is folded >&2; exit 3", "{0}"])([2])
    with pytest.raises(RuntimeError, match="ended by signal 9"):
        Program(["sh", "-c", "kill -9 $$", "{0}"])([2])


def test_a_template_is_filled_and_is_both_a_file_and_the_standard_input():
    Path("deck.inp").write_bytes(b"* 20 \xb0C {}\r\n{k:.1f}\r\n")
    assert Program(["cat"], template="deck.inp")({"k": 2.54}) == 2.5
    assert (
        Program(["sh", "-c", 'cp "$0" copy; echo 0', "{template}"], template="deck.inp")({"k": 1})
        == 0
    )
    assert Path("copy").read_bytes() == b"* 20 \xb0C {}\r\n1.0\r\n"


def test_parallel_evaluations_have_their_own_scratch_folders_which_are_removed():
    script = 'echo $K > result; pwd >> "$FOLDERS"; sleep 0.05'
    env = {"K": "{0}", "FOLDERS": os.path.abspath("folders")}
    program = Program(["sh", "-c", script], cwd="{scratch}", value_file="result", env=env)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(program, [[1], [2], [3], [4]])) == [1, 2, 3, 4]
    folders = set(Path("folders").read_text().split())
    assert len(folders) == 4
    assert not any(map(os.path.exists, folders))


def test_a_value_file_left_by_an_earlier_evaluation_is_not_read():
    program = Program(["sh", "-c", "test -e out || echo {0} > out"], value_file="out")
    assert program([1]) == 1
    with pytest.raises(RuntimeError, match="did not write"):
        program([2])


def test_a_program_stays_where_it_was_made(tmp_path):
    Path("sim").write_text("#!/bin/sh\ncat data\n")
    Path("sim").chmod(0o755)
    Path("data").write_text("6")
    program = Program("./sim {x}")
    os.chdir(tmp_path.parent)
    assert pickle.loads(pickle.dumps(program))([0]) == 6


def test_a_timeout_ends_the_program_and_its_children():
    with pytest.raises(TimeoutError, match=r"timeout of 0\.5 s"):
        Program(HANG, timeout=0.5)([0])
    wait_until(all_have_ended)


def test_a_child_that_keeps_the_output_open_does_not_hold_up_the_value():
    began = time.monotonic()
    assert Program(["sh", "-c", "sleep 300 & echo $! > pids; echo {0}"])([1]) == 1
    os.kill(int(Path("pids").read_text()), signal.SIGKILL)
    assert time.monotonic() - began < 100


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_program_ends_with_its_caller(number):
    code = f"import pyopso; pyopso.Program({HANG!r})([0])"
    with started(sys.executable, "-c", code, cwd=".") as caller:
        wait_until(Path("pids").exists)
        caller.send_signal(number)
        wait_until(all_have_ended)


def test_workers_give_the_result_of_a_python_function():
    options = {"bounds": [(-5, 5)] * 2, "maxfev": 60, "seed": 1}
    expected = pyopso.minimize(lambda x: (x[0] - 1) ** 2 + x[1] ** 2, **options)
    assert bits(pyopso.minimize(Program(BOWL), workers=2, concurrency="batch", **options)) == bits(
        expected
    )


def test_on_error_decides_what_a_failure_does():
    program = Program(["sh", "-c", "test {mesh} = fine && echo {n}"])
    bounds = {"n": Integer(2, 9), "mesh": Choice(["coarse", "fine"])}
    result = pyopso.minimize(program, bounds, on_error="skip", maxfev=40, seed=1)
    assert result.x == {"n": 2, "mesh": "fine"}
    assert 0 < result.nfail < 40
    with pytest.raises(RuntimeError, match="test coarse") as caught:
        pyopso.minimize(program, bounds, seed=1)
    assert caught.value.partial_result.status == pyopso.Status.FAILED


@pytest.mark.parametrize(
    ("word", "options", "complaint"),
    [
        ("{lenght}", {}, "did you mean 'length'"),
        ("{0}", {}, "The variables are length"),
        ("length", {}, "given no variable"),
        ("{length}", {"vectorized": True}, "vectorized does not apply"),
        ("{length}", {"args": (1,)}, "args does not apply"),
    ],
)
def test_a_command_that_does_not_fit_is_refused_even_if_errors_are_skipped(
    word, options, complaint
):
    with pytest.raises(ValueError, match=complaint):
        pyopso.minimize(Program(["echo", word]), {"length": (0, 1)}, on_error="skip", **options)


@pytest.mark.parametrize(
    ("command", "options", "complaint"),
    [
        ([], {}, "command is empty"),
        (None, {}, "command must be a list"),
        (["echo", None], {}, "command must hold text"),
        ("echo 'a", {}, "cannot be split"),
        ("echo {x} | tail", {}, "no shell"),
        ("plain", {}, "write './plain'"),
        ("./plain", {}, "not an executable"),
        ("./absent", {}, "does not exist"),
        ("echo", {"timeout": 0}, "timeout must"),
        ("echo", {"timeout": "5"}, "timeout must"),
        ("echo", {"pattern": "cost"}, "one group"),
        ("echo", {"pattern": "("}, "unterminated"),
        ("echo", {"template": "absent"}, "cannot be read"),
        ("echo", {"cwd": "absent"}, "cwd must be a folder"),
        ("echo", {"env": ["A=1"]}, "env must map"),
    ],
)
def test_a_bad_program_is_refused_when_it_is_made(command, options, complaint):
    Path("plain").touch()
    with pytest.raises((TypeError, ValueError), match=complaint):
        Program(command, **options)
