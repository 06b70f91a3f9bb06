"""An external program as the objective."""

from __future__ import annotations

import contextlib
import copy
import functools
import math
import os
import shlex
import tempfile
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pyopso._base.numbers import reals, shown
from pyopso._base.options import path_of
from pyopso._base.raising import warn
from pyopso._base.types import Path
from pyopso._evaluate.calling import Calling
from pyopso._evaluate.objective import Runner
from pyopso._evaluate.python import PythonObjective
from pyopso._problem.descriptions import element_names
from pyopso._problem.space import Space
from pyopso._programs import executable, failures, given, output, process, secrets, value_file
from pyopso._programs.digests import digest, file_digest
from pyopso._programs.placeholders import Values, arguments, escaped, fields_in, filled
from pyopso._programs.template import InputFile, Template, read_template
from pyopso._programs.usage import Usage, variables_of
from pyopso._programs.workplace import Temporary, Workplace, files_in, workplace
from pyopso.errors import InvalidTypeError, InvalidValueError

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
    `cwd` is the folder to run in, and `env` adds to the environment. Without `cwd` it runs in the
    current folder, of which evaluations that run at once each get a private copy.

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
    _shares_cwd = False
    # These are not pickled.
    _checked: tuple[tuple[str, ...], Usage] | None = None
    _spare: list[Workplace] | None = None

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
        self._command = given.words_of(command)
        self._timeout = given.seconds_of(timeout)
        self._pattern = None if pattern is None else output.compiled(pattern)
        self._template = None if template is None else read_template(path_of("template", template))
        self._value_file = None if value_file is None else given.word_of("value_file", value_file)
        self._home = os.getcwd()
        self._cwd = self._default_cwd() if cwd is None else given.word_of("cwd", cwd)
        self._shares_cwd = cwd is not None
        if not isinstance(env, Mapping | None):
            raise InvalidTypeError(f"env must map names to text; got {shown(env)}", option="env")
        self._env = {
            given.word_of("env", key): given.word_of("env", text)
            for key, text in (env or {}).items()
        }
        self._failures = given.failures_folder(keep_failures)
        self._token = os.urandom(4).hex()
        self._find_program()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_checked": None, "_spare": None if self._spare is None else []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _checked=None)
        if type(state["_template"]) is tuple:
            self._template = Template((InputFile(*state["_template"]),))

    def __repr__(self) -> str:
        return f"Program({[self._executable or self._command[0], *self._command[1:]]!r})"

    @property
    def _name(self) -> str:
        """What files call it. Any other word of its command may be a secret."""
        return os.path.basename(self._command[0])

    @property
    def _copies_home(self) -> bool:
        """Whether evaluations that overlap run in copies of the folder that it was made in."""
        return self._cwd == os.curdir and not self._shares_cwd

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
        if at_once and self._value_file is not None and not self._has_private_value_file():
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

    def _has_private_value_file(self) -> bool:
        path = self._value_file or ""
        leaves = os.path.isabs(path) or os.pardir in path or "{scratch}" in path
        return self._copies_home and not leaves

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
        if not isinstance(x, Mapping):
            whole = isinstance(x, np.ndarray) and x.dtype.kind in "iu"
            numbers = (x if whole else reals(x, "a Program takes real numbers")).ravel().tolist()
            x = {str(index): number for index, number in enumerate(numbers)}
        x = _by_element(x)
        checked = self._checked
        if checked is None or checked[0] != tuple(x):
            checked = self._checked = tuple(x), self._usage(x)
        values: dict[str, list[Any]] = {"x": list(x.values())}
        values |= {name: [x[one] for one in own] for name, own in checked[1].arrays.items()}
        values |= {name: [value] for name, value in x.items()}
        signalled, spare = False, [] if self._spare is None else self._spare
        while True:
            with contextlib.ExitStack() as stack:
                place = self._enter_workplace(stack, spare)
                scratch = stack.enter_context(Temporary()) if checked[1].scratch else None
                try:
                    outcome = self._evaluate(x, values, scratch, place, may_repeat=not signalled)
                except process.Signalled:
                    signalled = True
                    continue
                except (RuntimeError, TimeoutError):
                    if place and place.was_shared():
                        continue
                    raise
                if place and place.was_shared():
                    continue
                if place:
                    place.hand_back()
                return outcome

    def _enter_workplace(
        self, stack: contextlib.ExitStack, spare: list[Workplace]
    ) -> Workplace | None:
        """A private copy of the program's folder, unless this evaluation has that to itself."""
        if not self._copies_home or (
            not process.may_overlap() and stack.enter_context(process.system.claim(self._home))
        ):
            return None
        return stack.enter_context(workplace(self._home, self._command, spare))

    def _evaluate(
        self,
        point: dict[str, Any],
        values: Values,
        scratch: str | None,
        place: Workplace | None,
        *,
        may_repeat: bool,
    ) -> Any:
        stdin = None
        if scratch is not None:
            values = {"scratch": [scratch], **values}
            if self._template is not None:
                values = {"template": [self._template.place(scratch)], **values}
                self._template.write(scratch, values)
                stdin = self._template.place(scratch) if self._template.folders is None else None
        command = [self._executable] if self._executable else arguments(self._command[0], values)
        command += [argument for word in self._command[1:] for argument in arguments(word, values)]
        if place and self._executable:  # A script may work beside its own file.
            command[0] = place.copy_of(self._executable)
        cwd = place.path if place else os.path.join(self._home, filled(self._cwd, values))
        env = {key: filled(text, values) for key, text in self._env.items()}
        path = self._value_file and os.path.join(cwd, filled(self._value_file, values))
        own = [os.path.normpath(one) for one in (scratch, self._copies_home and cwd) if one]
        with (
            value_file.awaited(path, own) if path else contextlib.nullcontext() as written,
            tempfile.TemporaryFile(buffering=0) as out,
            tempfile.TemporaryFile(buffering=0) as err,
        ):
            try:
                process.run_to_end(command, stdin, (out, err), cwd, env, self._timeout, may_repeat)
                if not path:
                    return self._read(process.tail(out), "its output")
                if not (written and written()):
                    raise process.Failed(f"did not write {path}")
                with open(path, "rb") as file:
                    return self._read(process.tail(file), path)
            except process.Failed as failed:
                kind = TimeoutError if isinstance(failed, process.Late) else RuntimeError
                text = f"{failed}{executable.likely_cause(command, cwd)}"
            if self._failures is not False:
                text += "\n" + failures.keep(
                    None if self._failures is True else self._failures,
                    self._token,
                    f"{shlex.join(command)} {text}\nThe point: {point}\n"
                    f"It ran in {os.path.normpath(cwd)}",
                    {"stdout.txt": out, "stderr.txt": err},
                    (place.changes() if place else {}) | (files_in(scratch) if scratch else {}),
                    path if written and written() else None,
                )
        error = kind(f"{shlex.join(command)} {text}")
        hidden = secrets.hidden(text, self._command[1:], self._env)
        vars(error)["public_message"] = f"{self._name} {hidden}"
        raise error

    def _read(self, text: str, source: str) -> Any:
        reader = output.read_series if self._series else output.read
        try:
            return reader(text, self._pattern, self._needed)
        except ValueError as error:
            raise process.Failed(f"gave no value in {source}: {error}") from None


class ProgramObjective(PythonObjective):
    fun: Program
    explains_failures = expensive = True
    _constraints: tuple[Any, ...] = ()
    _warned = False

    @property
    def name(self) -> str:
        return f"Program({self.fun._name})"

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
        unused = [name for name, varies in free if varies and name not in usage.used]
        doubt = unused and usage.refuse_unused(
            unused, *_constrained(calling.constraints, list(variables))
        )
        usage.check_forms(variables, not space.named)
        if doubt and calling.rank == 0 and not self._warned:
            self._warned = True
            warn(doubt)

    def in_python(self, space: Space, calling: Calling) -> tuple[Program, Calling]:
        """A copy of the program that knows what this run needs of it."""
        program = copy.copy(self.fun)
        program._spare = []  # Its copies of the folder last for as long as the run holds it.
        program._needed = output.needed_names(program._pattern, calling.outputs)
        program._series = calling.fit is not None or not getattr(calling.outputs, "named", True)
        if calling.timeout is not None and not calling.parallel_constraints:
            # It needs no worker to be stopped, and its output can then be kept.
            program._timeout = given.seconds_of(min(calling.timeout, program._timeout or math.inf))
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


def _relative(path: str, start: str) -> str:
    try:
        return os.path.relpath(path, start)
    except ValueError:  # They are on different drives.
        return path
