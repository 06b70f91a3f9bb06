"""One run: an engine of the core, wired to the user's Python objects."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._base.numbers import reals, shown
from pyopso._base.options import ROLES, options_of, path_bytes
from pyopso._base.raising import about, warn
from pyopso._core import Engine
from pyopso._evaluate.calling import Calling
from pyopso._evaluate.kinds import objective_of
from pyopso._evaluate.objective import Objective
from pyopso._evaluate.telling import columns_of, evaluations_of, worst_of
from pyopso._pools.termination import unwinding_on_sigterm
from pyopso._problem import details
from pyopso._problem.configure import new_engine
from pyopso._problem.space import make_space
from pyopso._results.reader import Reader
from pyopso._results.result import Result, Status
from pyopso._results.trial import Trial
from pyopso._run.advice import JacWatch
from pyopso._run.place import Place
from pyopso._run.reporting import Reporting
from pyopso._run.set_up import saved_space, set_problem
from pyopso.errors import CheckpointError, InvalidTypeError, InvalidValueError

if TYPE_CHECKING:
    from pyopso._base.types import Floats, Path
    from pyopso._results.table import Evaluations


class Run:
    """A run that is new, or `saved` at a path or in bytes. An `objective` is checked at once."""

    def __init__(
        self,
        bounds: Any,
        options: Mapping[str, Any],
        *,
        objective: Objective | None = None,
        saved: Path | bytearray | None = None,
        place: Place | None = None,
        table: Evaluations | None = None,
    ) -> None:
        self._options, self._objective = options, objective
        self._compared = False
        self.place = place or Place()
        try:
            self._set_up(bounds, saved)
            self._reporting.start(self, table if isinstance(saved, bytearray) else saved)
        except BaseException as error:
            self.place.fail(error)
            if not self.place.dispatched:  # Otherwise the others have yet to hear of this.
                self.place.close()
            raise

    def _set_up(self, bounds: Any, saved: Path | bytearray | None) -> None:
        if self._options.get("replay") is not None:
            from pyopso._log.replay import replayed

            self._options = replayed(self._options)
        options = self._options
        if saved is None:
            with about("bounds"):
                self.space = make_space(bounds, options.get("dim"), options.get("x0"))
            self.engine = self.place.attach(new_engine(self.space))
        else:
            if isinstance(saved, bytearray):
                self.engine = Engine.deserialize(bytes(saved))
            else:
                self.engine = self.place.load(b"" if self.place.rank else path_bytes("path", saved))
            self.space = saved_space(self.engine, bounds, options.get("dim"))
        self._bounds = None if self.space.plain else bounds
        held = {} if saved is None else options_of(self.engine)
        problem = set_problem(self.engine, self.space, options, held, self.place, self._objective)
        self._calling, self._prepared, self._constraints, self.objectives, self._minima = problem
        outputs = self._calling.outputs
        #: Those of the constraints and then of the bounded outputs, in the components' order.
        self.limits = [*self._constraints.limits, *(outputs.bounded if outputs else ())]
        self._reader = self._new_reader()
        self._reader.has_outputs = outputs is not None
        if self._objective:
            self._set_fingerprint(self._objective)
        if options.get("known") is not None:
            from pyopso._known.adding import add_known

            where: Any = {"loaded": saved is not None, "rank": self.place.rank}
            add_known(self.engine, self.space, self._calling, options, **where)
        self._reporting = Reporting(
            self.engine, self.space, options, self._calling, self.limits, self.place.workers
        )
        self._reporting.read_front = getattr(self._reader, "front", None)
        self._watch(options.get("callback"))
        watched = self._calling.jac is not None and self.place.rank == 0
        self._jac_watch = JacWatch(self.engine, self.space) if watched else None
        attached = any(options.get(name) is not None for name in ("callback", "checkpoint"))
        self._tell_may_fail = attached or self._reporting.active or self.place.size > 1
        self.engine.start()

    def _new_reader(self) -> Reader:
        if self.objectives:
            from pyopso._results.front import FrontReader

            return FrontReader(self.engine, self.space, self.objectives)
        if self._calling.fit:
            from pyopso._results.fit import FitReader

            return FitReader(self.engine, self.space, self._calling.fit)
        return Reader(self.engine, self.space)

    @property
    def calling(self) -> Calling:
        return self._calling

    @property
    def done(self) -> bool:
        return self.engine.done()

    def recall(self) -> None:
        self.engine.recall()

    def _set_fingerprint(self, objective: Objective) -> None:
        if objective.fingerprint:
            self.engine.set_fingerprint(details.encode(objective.fingerprint))

    def _compare_fingerprints(self, objective: Objective) -> None:
        now = objective.fingerprint
        before = (
            details.decode(self.engine.result(sys.maxsize)["saved_fingerprint"])
            if now and not self._compared
            else {}
        )
        self._compared = True
        changed = [
            name for name in {**before, **now} if before and before.get(name) != now.get(name)
        ]
        if changed and self.place.rank == 0:
            warn(
                f"the {' and the '.join(changed)} changed since the checkpoint was saved, so the "
                "run goes on from values that may no longer hold; to start afresh, choose another "
                "checkpoint",
            )

    def _watch(self, callback: Any) -> None:
        if callback is None:
            return
        if not callable(callback):
            raise InvalidTypeError(
                f"callback must be callable; got {shown(callback)}", option="callback"
            )
        reader, place, reporting = self._reader, self.place, self._reporting

        def observe() -> bool:
            if not place.owns_callback:
                return False
            try:
                answer = reader.lend(lambda result: callback(reporting.sign(result)))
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
        return _unpickle, (
            self._bounds,
            kept,
            self.engine.serialize(),
            self._reporting.evaluations(),
        )

    @contextlib.contextmanager
    def _keeping_best(self) -> Iterator[None]:
        """Gives an exception that ends the run the best so far."""
        try:
            yield
        except BaseException as error:
            self.place.fail(error)
            if isinstance(error, CheckpointError) and error.option == "fun":
                raise  # The best so far is not this objective's.
            with contextlib.suppress(AttributeError, RuntimeError):
                result = self.result()
                if result.status == Status.RUNNING and isinstance(error, KeyboardInterrupt):
                    result.status = Status.INTERRUPTED
                error.partial_result = result  # type: ignore[attr-defined]
                self._reporting.fail(error, result)
            raise

    def finish(self, fun: Any = None) -> Result:
        """Runs to the end on the run's own objective, or else on `fun`."""
        try:
            self.engine.start()  # An earlier failure must not pass for news of this one.
            objective = self._objective or objective_of(fun)
            run = self._prepared or objective.runner(self.space, self._calling)
            self._reader.outputs_at = objective.outputs_at
            self._compare_fingerprints(objective)
            self._set_fingerprint(objective)
            self.engine.recall()
        except BaseException as error:
            self.place.fail(error)
            raise
        with (
            unwinding_on_sigterm(self._options.get("checkpoint") is not None, self.place.rank),
            contextlib.closing(self._reporting),
            self._keeping_best(),
        ):
            self._reporting.begin(objective)
            self.engine.verify()
            run(self.engine)
            self._reporting.end()
            result = self.result()
            objective.confirm(self._reader.fields["x"])
        if self._jac_watch:
            self._jac_watch.review(self._reader.fields)
        if self._calling.on_error.skipping and result.nfail == result.nfev > 0:
            result.message += " With on_error set to raise, the first error shows why."
        elif result.status == Status.FAILED and self.place.size == 1:
            result.message = f"{result.message} {self._constraints.last_error()}".rstrip()
        return result

    def _require_only_values(self) -> None:
        calling = self._calling
        needs_run = {
            "parallel_constraints": calling.parallel_constraints,
            "jac": calling.jac,
            "loss": calling.fit,
        }
        if name := next((name for name, given in needs_run.items() if given), None):
            text = f"{name} applies only to run, which evaluates the objective too"
            raise InvalidValueError(text, option=name)

    def suggest(self, count: Any) -> list[Trial]:
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 0:
            raise InvalidValueError(f"n must be a whole number, 0 or more; got {shown(count)}")
        self._require_only_values()
        with self._stepping():
            ids, rows = self.engine.suggest(min(int(count), sys.maxsize))
        return [Trial(*pair) for pair in zip(ids.tolist(), self.space.points(rows), strict=True)]

    def observe(self, trial: Any, value: Any, violations: Any) -> None:
        number = trial.id if isinstance(trial, Trial) else trial
        if isinstance(number, bool) or not isinstance(number, int | np.integer):
            raise InvalidTypeError(f"trial must be a Trial or its id; got {shown(number)}")
        if not 0 <= number < 2**63:
            raise InvalidValueError(f"trial {number} was never suggested")
        outputs = self._calling.outputs
        evaluations = evaluations_of([np.nan if value is None and not outputs else value], outputs)
        worst = worst_of(None if violations is None else [np.ravel(violations)], 1)
        with self._stepping():
            self.engine.observe([int(number)], columns_of(self.engine, evaluations, worst))

    @contextlib.contextmanager
    def _stepping(self) -> Iterator[None]:
        """For a call that may end the run."""
        with self._keeping_best():
            yield
            if self.engine.done():
                self._reporting.end()

    def ask(self) -> Any:
        self._require_only_values()
        if not self._constraints.limits or self.place.size > 1:
            return self.space.points(self.engine.ask())
        with self._keeping_best():  # A constraint may raise.
            return self.space.points(self.engine.ask())

    def save(self, path: Path) -> None:
        try:
            name = path_bytes("path", path) if self.place.rank == 0 else b""
        except (TypeError, ValueError):
            with contextlib.suppress(ValueError):
                self.engine.save(b"")  # Fails on all ranks.
            raise
        self.engine.save(name)
        self._reporting.follow_save(path)

    def tell(self, values: Any, violations: Any) -> None:
        if not self._tell_may_fail:
            self._tell(values, violations)
            return
        with self._stepping():
            self._tell(values, violations)

    def _tell(self, values: Any, violations: Any) -> None:
        if self._calling.outputs is None and type(values) is np.ndarray and values.ndim == 1:
            numbers = reals(values, "values must be real numbers")
            self.engine.tell(numbers, worst_of(violations, len(numbers)))
            return
        outputs = self._calling.outputs
        if outputs and not outputs.named and type(values) is np.ndarray and values.size:
            table = outputs.rows_told(values)
            self.engine.tell_objectives(table, worst_of(violations, len(table)))
            return
        evaluations = evaluations_of(values, outputs)
        worst = worst_of(violations, len(evaluations))
        self.engine.tell_evaluations(columns_of(self.engine, evaluations, worst))

    def result(self) -> Result:
        result = self._reader.read()
        if result.method == "adaptive":
            self._reader.add_minima(result, self._minima)
        if self._calling.jac is not None:
            result["njev"] = self._reader.fields["njev"]
        return self._reporting.sign(result)

    def array(self, name: str) -> Floats:
        numbers = self.engine.array(name)
        if name.endswith("positions"):
            numbers = self.space.table(numbers)
        numbers.flags.writeable = False
        return numbers


def _unpickle(bounds: Any, options: Mapping[str, Any], state: bytes, table: Any = None) -> Run:
    return Run(bounds, options, saved=bytearray(state), table=table)
