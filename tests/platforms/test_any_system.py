"""Workers, programs, signals and files, tested with nothing that only one system has.

`make test-windows` runs this under wine, and each wheel's build runs it on the wheel.
"""

import json
import os
import signal
import subprocess
import sys
import textwrap
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest

import pyopso
from pyopso import Program, errors

WINDOWS = sys.platform == "win32"
windows_only = pytest.mark.skipif(not WINDOWS, reason="is about Windows")
pytestmark = pytest.mark.timeout(300)

BOX = [(-5, 5)] * 2
SMALL = {"method": "pso", "particles": 4, "maxfev": 12, "seed": 1}
PYTHON = [sys.executable, "-S"]
ODD_NAME = "Strömung 流れ #1 & 50%"

# A program that starts another, notes both process ids and its scratch folder, and hangs.
HANGS = """
import os, subprocess, sys, time
child = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(600)"])
with open(f"{os.getpid()}.tmp", "w") as file:
    print(os.getpid(), child.pid, os.getppid(), sys.argv[1], sep="\\n", file=file)
os.rename(f"{os.getpid()}.tmp", f"{os.getpid()}.started")
time.sleep(600)
"""


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sphere():
    """A closure, which goes to workers whole."""
    return lambda x: float(x[0] * x[0] + x[1] * x[1])


def answer(result):
    return result.fun, list(result.x), result.nfev


def script(name, text):
    Path(name).write_text(textwrap.dedent(text), encoding="utf-8")
    return name


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def is_gone(process):
    try:
        return psutil.Process(process).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def hanging(count):
    """What each of so many hanging programs noted, once all have started."""
    eventually(lambda: len(list(Path().glob("*.started"))) >= count)
    notes = [path.read_text().splitlines() for path in Path().glob("*.started")]
    return [([*map(int, lines[:3])], Path(lines[3])) for lines in notes]


def assert_gone(started):
    eventually(lambda: all(is_gone(one) for processes, _ in started for one in processes))


def in_own_console(*command):
    """So that its Ctrl-C reaches nothing else."""
    apart = {"creationflags": 0x08000000} if WINDOWS else {"start_new_session": True}
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen(command, text=True, **streams, **apart)


@pytest.mark.parametrize("options", [{}, {"on_error": "skip"}, {"concurrency": 3}], ids=str)
def test_workers_give_the_serial_bits(options):
    serial = pyopso.minimize(sphere(), BOX, **SMALL, **options)
    assert answer(pyopso.minimize(sphere(), BOX, workers=2, **SMALL, **options)) == answer(serial)


def test_an_executor_and_threads_give_the_serial_bits():
    with ThreadPoolExecutor(2) as pool:
        on_pool = pyopso.minimize(sphere(), BOX, workers=pool, **SMALL)
    assert answer(on_pool) == answer(pyopso.minimize(sphere(), BOX, **SMALL))
    options = {"dim": 9, "method": "pso", "particles": 64, "maxiter": 20, "seed": 1}
    counts = [1, 2]
    runs = [pyopso.minimize(pyopso.functions.ackley, threads=n, **options) for n in counts]
    assert answer(runs[0]) == answer(runs[-1])


def test_a_worker_that_dies_is_reported_or_costs_one_point():
    points = pyopso.minimize(sphere(), BOX, keep_evaluations=True, **SMALL).evaluations["x"]
    fatal = points[1].tolist()

    def fun(x):
        return os._exit(7) if x.tolist() == fatal else float(x[0] * x[0] + x[1] * x[1])

    with pytest.raises(BrokenExecutor, match="exited with status 7"):
        pyopso.minimize(fun, BOX, workers=2, **SMALL)
    options = SMALL | {"maxfev": 4, "on_error": "skip", "keep_evaluations": True}
    values = pyopso.minimize(fun, BOX, workers=2, **options).evaluations["fun"]
    assert np.isnan(values).tolist() == [False, True, False, False]


def test_a_timeout_ends_a_worker_and_what_it_started():
    command = [*PYTHON, script("hangs.py", HANGS), "none"]

    def fun(x):
        return subprocess.call(command)

    with pytest.raises(TimeoutError):
        pyopso.minimize(fun, BOX, timeout=8, **SMALL)
    assert_gone(hanging(1))


def test_a_program_gets_its_words_its_template_and_its_environment():
    folder = Path(ODD_NAME)
    folder.mkdir()
    words = ["two words", 'a "quote"', "back\\slash\\", "", "a&b|c", "%PATH%", "流れ"]
    model = f"""
        import os, sys
        assert sys.argv[1:] == {words!r} and os.environ["LOAD"] == "3"
        open("result.txt", "w").write(f"mass = {{float(sys.stdin.read()) * 2}}\\n")
    """
    program = Program(
        [*PYTHON, Path(script(folder / "model.py", model)).resolve(), *words],
        template=script(folder / "input.txt", "{length}"),
        env={"LOAD": "{load}"},
        cwd="{scratch}",
        value_file="result.txt",
        pattern=r"mass = (\S+)$",
    )
    assert program({"length": 1.25, "load": 3}) == 2.5


def test_a_failing_program_is_explained_and_its_output_kept():
    program = Program([*PYTHON, "-c", "import sys; print('no mesh'); sys.exit(3)", "{x}"])
    with pytest.raises(RuntimeError, match="exited with status 3\n  no mesh") as raised:
        program([1.0])
    kept = Path(str(raised.value).rpartition("kept in ")[2])
    assert (kept / "stdout.txt").read_text() == "no mesh\n"


def test_a_programs_timeout_ends_its_children_too():
    program = Program([*PYTHON, script("hangs.py", HANGS), "{scratch}", "{x}"], timeout=8)
    with pytest.raises(TimeoutError):
        program([1.0])
    [(processes, _)] = hanging(1)
    eventually(lambda: all(map(is_gone, processes[:2])))


def test_evaluations_that_share_a_value_file_take_turns():
    model = "import sys, time; open('v', 'w').write(sys.argv[1]); time.sleep(0.3)"
    program = Program([*PYTHON, "-c", model, "{x}"], value_file="v", cwd=".")
    with ThreadPoolExecutor(3) as pool, pytest.warns(RuntimeWarning, match="take turns"):
        assert list(pool.map(program, [[1.0], [22.0], [333.0]])) == [1, 22, 333]


HANGING_RUN = """
    import os, signal, sys, threading, time, pyopso
    from pyopso._pools import process_tree

    process_tree._GRACE_SECONDS = 30  # So that workers can tidy up on a busy machine too.

    def press_ctrl_c():
        while not os.path.exists("press"):
            time.sleep(0.02)
        if sys.platform == "win32":
            os.kill(0, signal.CTRL_C_EVENT)
        else:
            os.killpg(0, signal.SIGINT)

    if sys.platform == "win32":  # The tests may have been started with Ctrl-C turned off.
        import ctypes
        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=press_ctrl_c, daemon=True).start()
    program = pyopso.Program([sys.executable, "-S", "hangs.py", "{scratch}", "{x}"], cwd=".")
    try:
        pyopso.minimize(program, [(0, 1)], workers=int(sys.argv[1]), checkpoint="run.ckpt")
    except KeyboardInterrupt:
        print("interrupted")
"""


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_saves_the_run_and_leaves_nothing_behind(workers):
    script("hangs.py", HANGS)
    with in_own_console(sys.executable, script("run.py", HANGING_RUN), str(workers)) as caller:
        try:
            started = hanging(workers)
            Path("press").touch()
            assert caller.communicate(timeout=60)[0] == "interrupted\n"
        finally:
            caller.kill()
    assert pyopso.Optimizer.load("run.ckpt").result().nfev == 0
    assert_gone(started)
    assert not any(scratch.exists() for _, scratch in started)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_killed_caller_takes_its_workers_and_programs_along(workers):
    script("hangs.py", HANGS)
    with in_own_console(sys.executable, script("run.py", HANGING_RUN), str(workers)) as caller:
        try:
            started = hanging(workers)
            with pytest.raises(errors.CheckpointError, match="in use by another job"):
                pyopso.minimize(sphere(), BOX, checkpoint="run.ckpt")
        finally:
            caller.kill()
        assert_gone(started)


def test_a_checkpoint_and_a_log_take_any_name():
    folder = Path(ODD_NAME).resolve()
    folder.mkdir()
    files = {"checkpoint": folder / "運転.ckpt", "log": folder / "運転.db", "log_points": True}
    pyopso.minimize(sphere(), BOX, **SMALL | {"maxfev": 6}, **files)
    resumed = pyopso.minimize(sphere(), BOX, **SMALL, **files, resume=True)
    assert resumed.nfev == len(pyopso.read_log(files["log"])) == 12
    assert sorted(os.listdir(folder)) == ["運転.ckpt", "運転.ckpt.evaluations", "運転.db"]
    with pytest.raises(FileNotFoundError):
        pyopso.Optimizer.load(folder / "absent.ckpt")


def test_the_command_line_runs_a_problem_file_and_a_function():
    script("model.py", "def f(x):\n    return float(x[0] * x[0] + x[1] * x[1])\n")
    options = "--bounds [[-5,5],[-5,5]] --method pso --particles 4 --maxfev 12 --seed 1".split()  # noqa: SIM905
    script("problem.toml", 'fun = "model.py:f"\n')
    expected = answer(pyopso.minimize(sphere(), BOX, **SMALL))
    for target in ("problem.toml", f"{Path('model.py').resolve()}:f"):
        command = [sys.executable, "-m", "pyopso", "run", target, *options, "--json"]
        printed = json.loads(subprocess.check_output(command))
        assert (printed["fun"], printed["x"], printed["nfev"]) == expected


@windows_only
def test_a_batch_file_is_found_and_its_arguments_stay_text():
    os.mkdir("my tools")
    Path("my tools/model.bat").write_text("@echo %1> seen.txt\n@echo %2\n")
    for name, env in (("my tools/model", {}), ("model", {"PATH": os.path.abspath("my tools")})):
        program = Program([name, "{kind}", "{length}"], env=env, keep_failures=False)
        assert program({"kind": "a&echo>other.txt", "length": -2.5}) == -2.5
        assert Path("seen.txt").read_text().strip() == '"a&echo>other.txt"'
    assert not Path("other.txt").exists()
    with pytest.raises(RuntimeError, match="a batch file cannot be given '%'"):
        program({"kind": "%PATH%", "length": 1.0})


@windows_only
def test_backslashes_in_a_command_are_part_of_its_paths():
    model = os.path.abspath(script("model.py", "import sys; print(sys.argv[1])"))
    assert Program(f'"{sys.executable}" -S "{model}" {{x}}')([1.5]) == 1.5
    with pytest.raises(errors.InvalidValueError, match="follows its interpreter"):
        Program(r".\model.py {x}")


@windows_only
def test_a_crash_is_named_by_its_status():
    crash = "import os; os._exit(0xC0000005 - 2**32)"
    with pytest.raises(RuntimeError, match="exited with status 0xC0000005"):
        Program([*PYTHON, "-c", crash, "{x}"], keep_failures=False)([1.0])


@windows_only
def test_a_save_waits_for_a_program_that_has_the_checkpoint_open():
    optimizer = pyopso.Optimizer(BOX, **SMALL)
    optimizer.save("run.ckpt")
    optimizer.run(sphere())
    with ThreadPoolExecutor(1) as pool:
        with open("run.ckpt", "rb"):
            saving = pool.submit(optimizer.save, "run.ckpt")
            eventually(Path("run.ckpt.partial").exists)
            time.sleep(0.2)
            assert not saving.done()
        saving.result()
    assert pyopso.Optimizer.load("run.ckpt").result().nfev == 12


@windows_only
def test_ctrl_break_stops_the_command_line_as_ctrl_c_does():
    model = """
        import signal

        def f(x):
            signal.raise_signal(signal.SIGBREAK)  # Wine fails to send the key's own event.
    """
    words = [f"{script('model.py', model)}:f", "--bounds=[[0,1]]", "--checkpoint", "run.ckpt"]
    with in_own_console(sys.executable, "-m", "pyopso", "run", *words) as caller:
        assert "stopped by SIGBREAK" in caller.communicate(timeout=120)[0]
    assert (caller.returncode, Path("run.ckpt").exists()) == (128 + signal.SIGBREAK, True)
