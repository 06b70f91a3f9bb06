"""One run: an engine of the core, wired to the user's Python objects."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._base.numbers import is_whole, reals, shown, whole
from pyopso._base.options import ROLES, options_of, path_bytes
from pyopso._core import Engine
from pyopso._evaluate.kinds import objective_of
from pyopso._evaluate.objective import Objective
from pyopso._evaluate.telling import record_of, worst_of
from pyopso._problem import details
from pyopso._problem.configure import name_variable, new_engine
from pyopso._problem.space import make_space
from pyopso._results.reader import Reader
from pyopso._results.result import Result, Status
from pyopso._run.loop import drive
from pyopso._run.place import Place
from pyopso._run.reporting import Reporting
from pyopso._run.set_up import saved_space, set_problem
from pyopso.errors import CheckpointError, Error, InvalidTypeError, InvalidValueError

if TYPE_CHECKING:
    from pyopso._base.types import Floats, Path
    from pyopso._results.record import Record
    from pyopso._results.table import Evaluations
    from pyopso._results.trial import Trial

_ALONE = Place()
_SOURCES = ("checkpoint", "known", "comm")


class Run:
    """A run that is new, or `saved` at a path or in bytes. An `objective` is checked at once.

    `options` has only those that were given.
    """

    def __init__(
        self,
        bounds: Any,
        options: Mapping[str, Any],
        *,
        objective: Objective | None = None,
        saved: Path | bytearray | None = None,
        place: Place = _ALONE,
        table: Evaluations | None = None,
    ) -> None:
        self._options, self._objective, self.place = options, objective, place
        try:
            self._set_up(bounds, saved)
            self._reporting.start(self, saved, table)
        except BaseException as error:
            if isinstance(error, Error) and hasattr(self, "space"):
                name_variable(error, self.space)
            place.fail(error)
            if not place.dispatched:  # Otherwise the others have yet to hear of this.
                place.close()
            raise

    def _open_engine(self, bounds: Any, saved: Path | bytearray | None) -> None:
        options, place = self._options, self.place
        if saved is None:
            self.space = make_space(bounds, options.get("dim"), options.get("x0"))
            self.engine = place.attach(new_engine(self.space))
        else:
            if isinstance(saved, bytearray):
                self.engine = Engine.deserialize(bytes(saved))
            else:
                self.engine = place.load(b"" if place.rank else path_bytes("path", saved))
            self.space = saved_space(self.engine, bounds, options.get("dim"))
        self._bounds = None if self.space.plain else bounds

    def _set_up(self, bounds: Any, saved: Path | bytearray | None) -> None:
        replay = None
        if "replay" in self._options:
            from pyopso._log.replay import Replay

            replay = Replay(self._options)
            self._options = replay.options
        self._open_engine(bounds, saved)
        engine, space, options, place = self.engine, self.space, self._options, self.place
        held = {} if saved is None else options_of(engine)
        self._problem = set_problem(engine, space, options, held, place, self._objective)
        self.calling = calling = self._problem.calling
        self._reader = self._new_reader()
        if replay:
            replay.follow(engine, space)
        if "known" in options:
            from pyopso._known.adding import add_known

            add_known(engine, space, calling, options, loaded=saved is not None, rank=place.rank)
        self._reporting = Reporting(engine, space, options, self._problem)
        self._reporting.read_front = getattr(self._reader, "front", None)
        if "callback" in options:
            self._watch(options["callback"])
        self._jac_watch = None
        if calling.jac is not None and place.rank == 0:
            from pyopso._run.advice import JacWatch

            self._jac_watch = JacWatch(engine, space)
        attached = "callback" in options or "checkpoint" in options or self._reporting.may_fail
        self._tell_may_fail = attached or place.size > 1
        #: Whether it may have evaluations or trials from before `finish`.
        self._inherits = self._objective is None or not options.keys().isdisjoint(_SOURCES)
        self._resumes = saved is not None or (
            "checkpoint" in options
            and os.path.exists(path_bytes("checkpoint", options["checkpoint"]))
        )
        if self._objective and not self._resumes:  # The first save has it.
            self._adopt(self._objective)
        engine.start()
        if self._objective and self._resumes:
            self._adopt(self._objective)

    def _new_reader(self) -> Reader:
        outputs, fit = self.calling.outputs, self.calling.fit
        reader: Reader
        if outputs and outputs.several:
            from pyopso._results.front import FrontReader

            reader = FrontReader(self.engine, self.space, outputs)
        elif fit:
            from pyopso._results.fit import FitReader

            reader = FitReader(self.engine, self.space, fit)
        else:
            reader = Reader(self.engine, self.space)
        reader.has_outputs = outputs is not None
        return reader

    def _adopt(self, objective: Objective) -> None:
        """Has checkpoints describe this objective, unless the run was resumed from another's.

        The core tests the saved best point too. This sees changes that leave its value alone.
        """
        fit = self.calling.fit if "checkpoint" in self._options else None
        now = objective.fingerprint | (fit.fingerprint() if fit else {})
        if now and self._resumes and self._options.get("resume") != "unchecked":
            before = details.decode(self.engine.result(sys.maxsize)["saved_fingerprint"])
            if changed := [name for name in now if before.get(name, now[name]) != now[name]]:
                raise CheckpointError(
                    f"the {' and the '.join(changed)} changed since the checkpoint was saved, so "
                    "its values may no longer hold. Choose another checkpoint to start afresh, or "
                    'give resume="unchecked" if the change leaves every value as it was',
                    option="fun",
                )
        self._resumes = False
        if now:
            self.engine.set_fingerprint(details.encode(now))

    def _watch(self, callback: Any) -> None:
        if not callable(callback):
            raise InvalidTypeError(
                f"callback must be callable; got {shown(callback)}", option="callback"
            )
        reader, place, reporting = self._reader, self.place, self._reporting

        def observe() -> bool:
            if not place.owns_callback:
                return False
            try:
                answer = reader.lend(callback, reporting.sign)
            except StopIteration:
                return True
            # Other numbers are what calls such as `file.write` happen to return.
            return isinstance(answer, int | np.bool_ | np.integer) and bool(answer == 1)

        self.engine.add_observer(observe, False)

    def __reduce__(self) -> tuple[Any, ...]:
        if "comm" in self._options:
            raise InvalidTypeError(
                "an optimizer with comm cannot be pickled or copied, since its state lies on all "
                "ranks; use save(path) and Optimizer.load(path, comm=comm)"
            )
        unsaved = ("objects", "placement")
        kept = {name: value for name, value in self._options.items() if ROLES[name] in unsaved}
        state = self.engine.serialize()
        table = self._reporting.evaluations(self.engine.result(sys.maxsize)["nfev"])
        return _unpickle, (self._bounds, kept, state, table)

    def _keep_best(self, error: BaseException) -> None:
        """Gives an exception that ends the run the best so far."""
        self.place.fail(error)
        if isinstance(error, CheckpointError) and error.option == "fun":
            return  # The best so far is not this objective's.
        with contextlib.suppress(AttributeError, RuntimeError):
            result = self.result()
            if result.status == Status.RUNNING and isinstance(error, KeyboardInterrupt):
                result.status = Status.INTERRUPTED
            error.partial_result = result  # type: ignore[attr-defined]
            self._reporting.fail(error, result)

    def finish(self, fun: Any = None) -> Result:
        """Runs to the end on the run's own objective, or else on `fun`."""
        objective, runner = self._objective, self._problem.runner
        try:
            if objective is None or runner is None:
                self.engine.start()  # An earlier failure must not pass for news of this one.
                objective = objective_of(fun)
                runner = self.place.runner(objective, self.space, self.calling)
                self._adopt(objective)
                if not objective.is_python:
                    self._reporting.keep_only_what_was_asked()
            if self._inherits:
                self.engine.recall()
        except BaseException as error:
            self.place.fail(error)
            raise
        self._reader.outputs_at = objective.outputs_at
        if "checkpoint" not in self._options:
            return self._finish(objective, runner)
        from pyopso._pools.termination import unwinding_on_sigterm

        with unwinding_on_sigterm(rank=self.place.rank):
            return self._finish(objective, runner)

    def _finish(self, objective: Objective, runner: Any) -> Result:
        try:
            self._reporting.begin(lambda: objective.name)
            if self._inherits:
                self.engine.verify()
            drive(self.engine, runner)
            self._reporting.end()
            result = self.result()
            objective.confirm(self._reader.fields["x"])
        except BaseException as error:
            self._keep_best(error)
            raise
        finally:
            self._reporting.close()
        if self._jac_watch:
            self._jac_watch.review(self._reader.fields)
        constraints = self._problem.constraints
        if self.calling.on_error.skipping and result.nfail == result.nfev > 0:
            result.message += " With on_error set to raise, the first error shows why."
        elif constraints and result.status == Status.FAILED and self.place.size == 1:
            result.message = f"{result.message} {constraints.last_error()}".rstrip()
        return result

    def result(self) -> Result:
        with self._reader.lock:
            result = self._reader.read()
            if result["method"] == "adaptive":
                self._reader.add_minima(result, self._problem.given.get("minima"))
            if self.calling.jac is not None:
                result["njev"] = self._reader.fields["njev"]
            if "components" in self._reader.fields and "objectives" not in result:
                result._limits = self._limits_at(self._reader.fields)
        return self._reporting.sign(result)

    def _limits_at(self, best: Mapping[str, Any]) -> tuple[tuple[str, float, float, float], ...]:
        from pyopso._run.tabulator import components_of

        values, outputs = best["components"].tolist(), self.calling.outputs
        bounded, details = (
            len(outputs.bounded) if outputs else 0,
            best["details"].decode(errors="replace"),
        )
        found = components_of(self._problem.limits, bounded, details, len(values))
        return tuple(
            (one.name, value, *one[1:3]) for one, value in zip(found, values, strict=False)
        )

    def array(self, name: str) -> Floats:
        numbers = self.engine.array(name)
        if name.endswith("positions"):
            numbers = self.space.table(numbers)
        numbers.flags.writeable = False
        return numbers

    def save(self, path: Path) -> None:
        try:
            name = path_bytes("path", path) if self.place.rank == 0 else b""
        except (TypeError, ValueError):
            with contextlib.suppress(ValueError):
                self.engine.save(b"")  # Fails wherever the run is.
            raise
        self.engine.save(name)
        self._reporting.follow_save(path)

    # The rest is for a caller who evaluates the points.

    @property
    def done(self) -> bool:
        return self.engine.done()

    def recall(self) -> None:
        self.engine.recall()

    @functools.cached_property
    def _needs_run(self) -> str | None:
        """An option that says how to evaluate the objective, if one was given."""
        calling, options = self.calling, self._options
        # A number of workers also says how many trials to plan for.
        planned = calling.concurrent and not isinstance(options.get("concurrency"), int)
        deferred = calling.parallel_constraints
        given = {
            "parallel_constraints": options.get("parallel_constraints") and deferred,
            "workers": calling.has_workers and not (planned and type(calling.workers) is int),
            "timeout": calling.timeout,
            "args": calling.args,
            "jac": calling.jac,
            "loss": calling.fit,
        }
        return next((name for name in given if given[name]), None)

    def _require_only_values(self) -> None:
        if name := self._needs_run:
            text = f"{name} applies only to run, which evaluates the objective too"
            raise InvalidValueError(text, option=name)

    @contextlib.contextmanager
    def _stepping(self) -> Iterator[None]:
        """For a call that may end the run."""
        try:
            yield
            if self.engine.done():
                self._reporting.end()
        except BaseException as error:
            self._keep_best(error)
            raise

    def suggest(self, count: Any) -> list[Trial]:
        from pyopso._results.trial import Trial

        most = min(whole("n", count, 0), sys.maxsize)
        self._require_only_values()
        with self._stepping():
            self.engine.make_room(most)
            ids, rows = self.engine.suggest(most)
        return [Trial(*pair) for pair in zip(map(int, ids), self.space.points(rows), strict=True)]

    def observe(self, trial: Any, value: Any, violations: Any) -> None:
        number = getattr(trial, "id", trial)
        if not is_whole(number):
            raise InvalidTypeError(f"trial must be a Trial or its id; got {shown(trial)}")
        if not 0 <= number < 2**63:
            raise InvalidValueError(f"trial {number} was never suggested")
        outputs = self.calling.outputs
        record = record_of(
            [np.nan if value is None and not outputs else value],
            outputs,
            None if violations is None else [np.ravel(violations)],
        )
        with self._stepping():
            self.engine.observe(int(number), record)

    def ask(self) -> Any:
        self._require_only_values()
        if self._problem.constraints is None or self.place.size > 1:
            return self.space.points(self.engine.ask())
        try:
            return self.space.points(self.engine.ask())
        except BaseException as error:  # A constraint may raise.
            self._keep_best(error)
            raise

    def tell(self, values: Any, violations: Any) -> None:
        if not self._tell_may_fail:
            self._tell(values, violations)
            return
        with self._stepping():
            self._tell(values, violations)

    def _tell(self, values: Any, violations: Any) -> None:
        if self.calling.outputs is None and type(values) is np.ndarray and values.ndim == 1:
            numbers = reals(values, "values must be real numbers")
            self.engine.tell(numbers, worst_of(violations, len(numbers)))
        else:
            self.engine.tell_record(record_of(values, self.calling.outputs, violations))

    def tell_record(self, record: Record) -> None:
        with self._stepping():
            self.engine.tell_record(record)


def _unpickle(bounds: Any, options: Mapping[str, Any], state: bytes, table: Any = None) -> Run:
    given = {name: value for name, value in options.items() if value is not None}
    return Run(bounds, given, saved=bytearray(state), table=table)
