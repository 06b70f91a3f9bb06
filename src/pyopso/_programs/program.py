"""An external program as the objective."""

from __future__ import annotations

import contextlib
import copy
import functools
import math
import os
import shlex
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from pyopso._base.numbers import reals, shown
from pyopso._base.options import path_bytes
from pyopso._base.raising import about, warn
from pyopso._evaluate.calling import Calling
from pyopso._evaluate.objective import Objective, Runner
from pyopso._evaluate.python import PythonObjective
from pyopso._problem.descriptions import element_names
from pyopso._problem.space import Space
from pyopso._programs import executable, output
from pyopso._programs.digests import digest, file_digest
from pyopso._programs.placeholders import Values, arguments, escaped, fields_in, filled
from pyopso._programs.template import InputFile, Template, read_template
from pyopso._programs.usage import Usage, arrays_among, variables_of
from pyopso._programs.words import split
from pyopso.errors import InvalidTypeError, InvalidValueError

if TYPE_CHECKING:
    from pyopso._base.types import Path

_FOLDERS = ("scratch", "template")


class Program:
    """An objective that runs a program for each point, with no shell, and reads its value.

    `command` is the program and its arguments. In them, `{name}` stands for a named variable, `{0}`
    for the first numbered one, `{x}` for all of them and `{scratch}` for a folder that lasts for
    one evaluation. The value is the last line printed, or the group in the last match of the
    regular expression `pattern`; with `value_file`, it is read from that file instead.

    A call gives a dict of outputs if `pattern` has several named groups or is a dict of names to
    patterns, or if the program ends by printing a JSON object.

    `template` is a file with placeholders. Its filled copy is the program's standard input and is
    at `{template}`. It may also be a folder of such files, in whose copy the program then runs.
    `cwd` is the folder to run in, and `env` adds to the environment.

    A call raises RuntimeError if the program fails or gives no value. After `timeout` seconds it
    ends the program's process group and raises TimeoutError. Either names a folder that holds the
    program's output and files; `keep_failures` is the place for these, or False to keep none.

    >>> Program(["echo", "{length}"])({"length": 2.5})
    2.5
    >>> Program("echo m={a} s=7", pattern={"mass": r"m=(\\S+)", "stress": r"s=(\\S+)"})({"a": 2})
    {'mass': 2.0, 'stress': 7.0}
    """

    # Pickles of earlier releases lack these.
    _executable: str | None = None
    _failures: str | bool = True
    _token = "program"
    _needed: tuple[str, ...] = ()
    _series = False
    _checked: tuple[str, ...] | None = None

    def __init__(
        self,
        command: str | Sequence[Path],
        *,
        timeout: float | None = None,
        pattern: str | Mapping[str, str] | Sequence[str] | None = None,
        template: Path | None = None,
        value_file: Path | None = None,
        cwd: Path | None = None,
        env: Mapping[str, str] | None = None,
        keep_failures: Path | bool = True,
    ) -> None:
        self._command = _words(command)
        self._timeout = None if timeout is None else _seconds(timeout)
        self._pattern = None if pattern is None else output.compiled(pattern)
        self._template = None if template is None else read_template(_path("template", template))
        self._value_file = None if value_file is None else _word("value_file", value_file)
        self._home = os.getcwd()
        self._cwd = self._default_cwd() if cwd is None else _word("cwd", cwd)
        if not isinstance(env, Mapping | None):
            raise InvalidTypeError(f"env must map names to text; got {shown(env)}", option="env")
        self._env = {_word("env", key): _word("env", text) for key, text in (env or {}).items()}
        self._failures = _failures_folder(keep_failures)
        self._token = os.urandom(4).hex()
        self._find_program()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if type(state["_template"]) is tuple:
            self._template = Template((InputFile(*state["_template"]),))

    def __repr__(self) -> str:
        return f"Program({[self._executable or self._command[0], *self._command[1:]]!r})"

    def _default_cwd(self) -> str:
        if self._template is None or self._template.folders is None:
            return os.curdir
        return os.curdir if any("{template}" in word for word in self._command) else "{template}"

    def _find_program(self) -> None:
        def is_fixed(path: str, folder: str) -> bool:
            """A folder that is really called case{1} holds no placeholder."""
            names = {field.name for field in fields_in(path, ())}
            return not names or (
                names.isdisjoint(_FOLDERS) and os.path.exists(os.path.join(folder, path))
            )

        folder, name = self._home, self._command[0]
        if is_fixed(self._cwd, folder):
            if any(fields_in(self._cwd, ())):
                self._cwd = escaped(self._cwd)
            folder = os.path.normpath(os.path.join(folder, filled(self._cwd, {})))
            if not os.path.isdir(folder):
                raise InvalidValueError(
                    f"cwd must be a folder; there is none at {folder!r}", option="cwd"
                )
        if self._template is not None and self._template.folders is not None:
            own = {os.path.join(os.curdir, file.name): file for file in self._template.files}
            path = name.replace("/", os.sep)
            file = own.get(path) or own.get(os.path.join(os.curdir, path) if os.sep in path else "")
            if file is not None and self._cwd in ("{scratch}", "{template}"):
                executable.located(file.source, folder, self._env.get("PATH"))
                return  # Its filled copy runs.
        if is_fixed(name, folder):
            name = name if any(fields_in(name, ())) else filled(name, {})
            self._executable = executable.located(name, folder, self._env.get("PATH"))

    def _usage(self, names: Collection[str]) -> Usage:
        texts = [("the command", word) for word in self._command[bool(self._executable) :]]
        texts += [("cwd", self._cwd), ("value_file", self._value_file or "")]
        texts += [("env", text) for text in self._env.values()]
        if self._template is None:
            return Usage(texts, names, ["scratch"])
        texts += [(f"the template {name}", text) for name, text in self._template.texts().items()]
        return Usage(texts, names, _FOLDERS)

    def _check(self, space: Space, calling: Calling, at_once: bool) -> Usage:
        """Refuses before a run what on_error="skip" would hide during it."""
        if calling.vectorized:
            raise InvalidValueError("vectorized does not apply to a Program", option="vectorized")
        variables = variables_of(space)
        usage = self._usage(variables)
        self._refuse_unfilled_input()
        if at_once and self._value_file is not None:
            # Points have a file each if its path holds the scratch folder or every variable.
            path = os.path.normpath(os.path.join(self._cwd, self._value_file))
            named = {field.name for field in fields_in(path, {*variables, "x", *_FOLDERS})}
            if not named - variables.keys() and not named >= usage.used:
                raise InvalidValueError(
                    f"evaluations that run at once would share the value_file {path!r} and read "
                    "each other's values. Give each its own: run the program with cwd set to "
                    "{scratch}, or have it write to a value_file in {scratch}",
                    option="value_file",
                )
        return usage

    def _refuse_unfilled_input(self) -> None:
        words = [self._executable or "", *self._command[1:]]
        if self._template is None or any("{template}" in word for word in words):
            return
        for word in filter(None, words):
            path = os.path.join(self._home, self._cwd, word.rpartition("=")[2])
            if self._template.is_original(path) and not word.endswith("="):
                raise InvalidValueError(
                    f"command names {word!r}, which is the template itself, unfilled. "
                    "Write {template} for the filled copy, or set cwd to {scratch}",
                    option="command",
                )

    def _fingerprint(self) -> dict[str, str]:
        """Nothing in it depends on where the problem's folder lies."""
        folder = os.path.join(self._home, self._cwd)
        code = [
            *filter(None, [self._executable]),
            *executable.scripts_in(self._command[1:], folder),
        ]
        patterns = self._pattern if isinstance(self._pattern, dict) else {"": (self._pattern, 1)}
        return {
            "command": digest(self._command),
            "program file": digest([file_digest(path) for path in code]),
            "template": "" if self._template is None else self._template.digest(),
            "pattern": digest(sorted((key, p and p.pattern) for key, (p, _) in patterns.items())),
            "value_file": digest(self._value_file),
            "cwd": digest(_relative(folder, self._home)),
            "env": digest(sorted(self._env.items())),
        }

    def __call__(self, x: Any) -> Any:
        """The program's value or outputs at a point: an array, or a dict of named variables."""
        import tempfile

        if not isinstance(x, Mapping):
            whole = isinstance(x, np.ndarray) and x.dtype.kind in "iu"
            numbers = (x if whole else reals(x, "a Program takes real numbers")).ravel().tolist()
            x = {str(index): number for index, number in enumerate(numbers)}
        x = _by_element(x)
        if self._checked != (names := tuple(x)):
            self._usage(x)
            self._checked = names
        with (
            tempfile.TemporaryDirectory(prefix="pyopso-", ignore_cleanup_errors=True) as scratch,
            tempfile.TemporaryFile() as out,
            tempfile.TemporaryFile() as err,
        ):
            values: dict[str, list[Any]] = {"x": list(x.values()), "scratch": [scratch]}
            if self._template is not None:
                values["template"] = [self._template.place(scratch)]
            values |= {name: [x[one] for one in own] for name, own in arrays_among(x).items()}
            values |= {name: [value] for name, value in x.items()}
            return self._evaluate(values, scratch, (out, err), x)

    def _evaluate(
        self, values: Values, scratch: str, streams: tuple[IO[bytes], IO[bytes]], point: Any
    ) -> Any:
        from pyopso._programs import failures, process, value_file

        stdin = os.devnull
        if self._template is not None:
            self._template.write(scratch, values)
            stdin = self._template.place(scratch) if self._template.folders is None else stdin
        command = [self._executable] if self._executable else arguments(self._command[0], values)
        command += [argument for word in self._command[1:] for argument in arguments(word, values)]
        cwd = os.path.join(self._home, filled(self._cwd, values))
        env = {key: filled(text, values) for key, text in self._env.items()}
        path = self._value_file and os.path.join(cwd, filled(self._value_file, values))
        shared = path and not os.path.normpath(path).startswith(scratch + os.sep)
        with value_file.exclusive(path) if path and shared else contextlib.nullcontext():
            earlier = path and value_file.version(path)
            try:
                process.run_to_end(command, stdin, streams, cwd, env, self._timeout)
                if not path:
                    return self._read(process.tail(streams[0]), command, "its output")
                if value_file.version(path) in (None, earlier):
                    raise RuntimeError(f"{shlex.join(command)} did not write {path}")
                with open(path, "rb") as written:
                    return self._read(process.tail(written), command, path)
            except (RuntimeError, TimeoutError) as error:
                message = f"{error}{executable.likely_cause(command, cwd)}"
                if self._failures is not False:
                    message += "\n" + failures.keep(
                        None if self._failures is True else self._failures,
                        self._token,
                        f"{message}\nThe point: {dict(point)}\nIt ran in {os.path.normpath(cwd)}",
                        dict(zip(("stdout.txt", "stderr.txt"), streams, strict=True)),
                        scratch,
                        path if path and value_file.version(path) != earlier else None,
                    )
                raise type(error)(message) from None

    def _read(self, text: str, command: list[str], source: str) -> Any:
        try:
            return (output.read_series if self._series else output.read)(
                text, self._pattern, self._needed
            )
        except ValueError as error:
            raise RuntimeError(
                f"{shlex.join(command)} gave no value in {source}: {error}"
            ) from None


class ProgramObjective(PythonObjective):
    fun: Program
    explains_failures = True
    _constraints: tuple[Any, ...] = ()
    _warned = False

    @classmethod
    def of(cls, fun: Any) -> Objective | None:
        return cls(fun) if isinstance(fun, Program) else None

    @property
    def name(self) -> str:
        return repr(self.fun)

    @functools.cached_property
    def fingerprint(self) -> dict[str, str]:
        parts = self.fun._fingerprint()
        for place, fun in enumerate(map(_function_of, self._constraints), 1):
            if isinstance(fun, Program):
                parts[f"program of constraint {place}"] = digest([*fun._fingerprint().values()])
        return parts

    def _check(self, space: Space, calling: Calling) -> None:
        if calling.args:
            raise InvalidValueError("args does not apply to a Program", option="args")
        if calling.jac is True:
            raise InvalidValueError("jac=True does not apply to a Program", option="jac")
        usage = self.fun._check(space, calling, calling.ranks > 1 or _overlap(calling))
        variables = variables_of(space)
        free = zip(variables, space.lower < space.upper, strict=False)
        if unused := [name for name, varies in free if varies and name not in usage.used]:
            usage.refuse_unused(unused, *_constrained(calling.constraints, list(variables)))
        usage.check_forms(variables, not space.named)
        if usage.doubts and calling.rank == 0 and not self._warned:
            self._warned = True
            warn(usage.doubts[0])

    def in_python(self, space: Space, calling: Calling) -> tuple[Program, Calling]:
        """A copy of the program that knows what this run needs of it."""
        program = copy.copy(self.fun)
        program._needed = output.needed_names(program._pattern, calling.outputs)
        program._series = calling.fit is not None or not getattr(calling.outputs, "named", True)
        if calling.timeout is not None and not calling.parallel_constraints:
            # It needs no worker to be stopped, and its output can then be kept.
            program._timeout = _seconds(min(calling.timeout, program._timeout or math.inf))
            calling = calling._replace(timeout=None)
        return program, calling._replace(threads=None)

    def runner(self, space: Space, calling: Calling) -> Runner:
        self._check(space, calling)
        self._constraints = calling.constraints
        program, calling = self.in_python(space, calling)
        return PythonObjective(program).runner(space, calling)


def check_constraint_programs(space: Space, calling: Calling, *, parallel: bool) -> None:
    """Refuses Programs among the constraints that do not fit the run."""
    for constraint in calling.constraints:
        if isinstance(fun := _function_of(constraint), Program):
            at_once = calling.ranks > 1 or (parallel and _overlap(calling))
            usage = fun._check(space, calling, at_once)
            usage.check_forms(variables_of(space), not space.named)
            if usage.doubts and calling.rank == 0:
                warn(usage.doubts[0])


def _by_element(point: Mapping[str, Any]) -> dict[str, Any]:
    """With each element of an array under its own name."""
    flat: dict[str, Any] = {}
    for name, value in point.items():
        if isinstance(value, np.ndarray):
            flat.update(zip(element_names(name, value.shape), value.ravel().tolist(), strict=True))
        else:
            flat[name] = value
    return flat


def _function_of(constraint: Any) -> Any:
    is_table = isinstance(constraint, Mapping)
    return constraint.get("fun") if is_table else getattr(constraint, "fun", None)


def _constrained(constraints: Iterable[Any], names: list[str]) -> tuple[set[str], bool]:
    """The variables on which constraints are seen to depend, and whether there may be more."""
    seen: set[str] = set()
    opaque = False
    for constraint in constraints:
        if isinstance(fun := _function_of(constraint), Program):
            seen |= fun._usage(names).used
        elif hasattr(constraint, "A"):
            matrix = constraint.A
            if not hasattr(matrix, "nonzero"):
                matrix = reals(matrix, "A of linear constraints must be real")
            seen |= {names[column] for column in matrix.nonzero()[-1] if column < len(names)}
        else:
            opaque = True
    return seen, opaque


def _overlap(calling: Calling) -> bool:
    """Whether the workers may run two evaluations at once."""
    if not calling.has_workers or calling.workers is map:
        return False
    from pyopso._pools.executors import width_of

    return width_of(calling.workers) != 1


def _path(name: str, value: Any) -> str:
    return os.fsdecode(path_bytes(name, value))


def _relative(path: str, start: str) -> str:
    try:
        return os.path.relpath(path, start)
    except ValueError:  # They are on different drives.
        return path


def _failures_folder(given: Any) -> str | bool:
    if isinstance(given, bool):
        return given
    folder = nearest = os.path.normpath(_path("keep_failures", given))
    while not os.path.exists(nearest) and os.path.dirname(nearest) != nearest:
        nearest = os.path.dirname(nearest)
    if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK)):
        raise InvalidValueError(
            f"keep_failures must be a folder that can be written, or False; got {folder!r}",
            option="keep_failures",
        )
    return folder


def _word(name: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | os.PathLike | int | float):
        raise InvalidTypeError(f"{name} must hold text; got {shown(value)}", option=name)
    text = os.fsdecode(value) if isinstance(value, os.PathLike) else str(value)
    if "\0" in text:
        raise InvalidValueError(
            f"{name} cannot hold a NUL character; got {shown(value)}", option=name
        )
    return text


def _words(command: Any) -> list[str]:
    if isinstance(command, str):
        try:
            command = split(command)
        except ValueError as error:
            raise InvalidValueError(
                f"command cannot be split into words ({error}): {command!r}", option="command"
            ) from None
        if operators := {"|", "<", ">", ">>", "2>&1", "&&", "||", ";"}.intersection(command):
            raise InvalidValueError(
                f"command holds {min(operators)!r}, but no shell runs it. Put that in a script, or "
                "give a list of words if it is meant as an argument",
                option="command",
            )
    if not isinstance(command, Sequence) or isinstance(command, bytes):
        raise InvalidTypeError(
            f"command must be a list of words or one string; got {shown(command)}", option="command"
        )
    if not command:
        raise InvalidValueError("command is empty; it must name a program", option="command")
    return [_word("command", word) for word in command]


def _seconds(timeout: Any) -> float | None:
    expected = "timeout must be a number of seconds above 0 and up to 1e9"
    with about("timeout"):
        seconds = reals(timeout, expected)
    if isinstance(timeout, bool) or seconds.ndim or not (0 < seconds <= 1e9 or seconds == math.inf):
        raise InvalidValueError(f"{expected}; got {shown(timeout)}", option="timeout")
    return None if seconds == math.inf else float(seconds)
