"""One run: an engine of the core, wired to the user's Python objects."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._constraints import add_constraints, listed
from pyopso._core import Engine
from pyopso._mpi import Ranks
from pyopso._numbers import reals, shown
from pyopso._objective import Calling, runner
from pyopso._options import arguments, configure, flag, options_of, path_bytes
from pyopso._reporting import KEYWORDS, Reporting
from pyopso._result import Result, ResultReader, Status
from pyopso._space import Space, make_space

if TYPE_CHECKING:
    from pyopso._types import Floats, Path

# Keywords that Python acts on; the core gets the others.
_OWN = KEYWORDS | {"dim", "args", "vectorized", "constraints", "workers", "comm", "callback"}
# Those that a checkpoint does not hold but a pickle does. A copy has no share in the run's files.
_PICKLED = _OWN - KEYWORDS - {"dim"} | {"threads", "schedule", "device"}


def _saved_space(engine: Engine, bounds: Any, dim: Any) -> Space:
    space = Space(*engine.bounds())
    given = space if bounds is None else make_space(bounds, dim)
    if options_of(engine).get("label", "").startswith('{"variables": ') and not given.named:
        raise ValueError("this checkpoint has named variables, so bounds must be given again")
    if dim not in (None, space.dim):
        raise ValueError(f"the checkpoint has {space.dim} variables, but dim is {dim}")
    if not (np.array_equal(given.lower, space.lower) and np.array_equal(given.upper, space.upper)):
        raise ValueError("the checkpoint belongs to another problem: its bounds differ")
    return given


class Run:
    """A run that is new, or `saved` at a path or in bytes. `fun` is checked before it starts."""

    def __init__(
        self,
        bounds: Any,
        options: Mapping[str, Any],
        *,
        fun: Any = ...,
        saved: Path | bytearray | None = None,
    ) -> None:
        self._options = options
        self.ranks = Ranks(
            options.get("comm"), claims=options.get("callback") is not None, may_leave=fun is ...
        )
        try:
            with self.ranks.failing_together():
                self._set_up(bounds, fun, saved)
        except BaseException as error:
            if type(error) is ValueError and len(error.args) == 1 and hasattr(self, "space"):
                error.args = (self.space.rephrase(str(error)),)
            self.ranks.close()
            raise

    def _set_up(self, bounds: Any, fun: Any, saved: Path | bytearray | None) -> None:
        options = self._options
        on_error = options.get("on_error")
        if saved is None:
            self.space = make_space(bounds, options.get("dim"), options.get("x0"))
            self.engine = self.ranks.attach(Engine(self.space.lower, self.space.upper))
        else:
            if isinstance(saved, bytearray):
                self.engine = Engine.deserialize(bytes(saved))
            else:
                self.engine = self.ranks.load(b"" if self.ranks.rank else path_bytes("path", saved))
            self.space = _saved_space(self.engine, bounds, options.get("dim"))
            on_error = on_error or options_of(self.engine).get("on_error")
        self._bounds = bounds if self.space.named else None
        self._reader = ResultReader(self.engine, self.space)

        core = {
            name: value
            for name, value in options.items()
            if value is not None and name not in _OWN
            if value is not False or name != "resume"  # Which needs no checkpoint.
        }
        configure(self.engine, self.space, core)
        self._calling = Calling(
            args=arguments(options.get("args")),
            vectorized=flag("vectorized", options.get("vectorized", False)),
            skips_errors=on_error == "skip",
            workers=options.get("workers"),
            schedule=options.get("schedule"),
            threads=options.get("threads"),
        )
        if self._calling.has_workers:
            from pyopso._workers import checked_workers

            checked_workers(self._calling.workers)
        constraints = listed(options.get("constraints"))
        self._constrained = bool(constraints)
        self._prepared = None
        if fun is not ...:
            if options.get("constraint_tol") is not None and not constraints:
                raise ValueError("constraint_tol has no effect without constraints")
            self._prepared = runner(fun, self.space, self._calling)
        add_constraints(self.engine, self.space, constraints, self._calling)
        self._reporting = Reporting(self.engine, self.space, options)
        self._watch(options.get("callback"))
        attached = any(options.get(name) is not None for name in ("callback", "checkpoint"))
        self._tell_may_fail = attached or self._reporting.active or self.ranks.size > 1
        self.engine.start()
        self._reporting.start(self)

    def _watch(self, callback: Any) -> None:
        if callback is None:
            return
        if not callable(callback):
            raise TypeError(f"callback must be callable; got {shown(callback)}")
        reader, ranks = self._reader, self.ranks

        def observe() -> bool:
            if not ranks.owns_callback:
                return False
            try:
                answer = callback(reader.read())
            except StopIteration:
                return True
            return answer is True or answer is np.True_

        self.engine.add_observer(observe, False)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.ranks.given:
            raise TypeError(
                "an optimizer with comm cannot be pickled or copied, since its state lies on all "
                "ranks; use save(path) and Optimizer.load(path, comm=comm)"
            )
        kept = {name: value for name, value in self._options.items() if name in _PICKLED}
        return _unpickle, (self._bounds, kept, self.engine.serialize())

    @contextlib.contextmanager
    def _keeping_best(self) -> Iterator[None]:
        """Gives an exception that ends the run the best so far."""
        try:
            yield
        except BaseException as error:
            self.ranks.fail(error)
            if type(error) is ValueError and "this run belongs to another problem" in str(error):
                raise  # The best so far is not this objective's.
            with contextlib.suppress(AttributeError, RuntimeError):
                result = self.result()
                if result.status == Status.RUNNING and isinstance(error, KeyboardInterrupt):
                    result.status = Status.INTERRUPTED
                error.partial_result = result  # type: ignore[attr-defined]
                self._reporting.fail(error, result)
            raise

    def finish(self, fun: Any) -> Result:
        with self.ranks.failing_together():
            self.engine.start()  # An earlier failure must not pass for news of this one.
            run = self._prepared or runner(fun, self.space, self._calling)
        with contextlib.closing(self._reporting), self._keeping_best():
            self._reporting.begin(fun)
            run(self.engine)
            self._reporting.end()
            result = self.result()
        if self._calling.skips_errors and result.nfail == result.nfev > 0:
            result.message += " With on_error set to raise, the first error shows why."
        return result

    def ask(self) -> Any:
        if not self._constrained or self.ranks.size > 1:
            return self.space.points(self.engine.ask())
        with self._keeping_best():  # A constraint may raise.
            return self.space.points(self.engine.ask())

    def save(self, path: Path) -> None:
        try:
            name = path_bytes("path", path) if self.ranks.rank == 0 else b""
        except (TypeError, ValueError):
            with contextlib.suppress(ValueError):
                self.engine.save(b"")  # Fails on all ranks.
            raise
        self.engine.save(name)

    def tell(self, values: Any, violations: Any) -> None:
        if not self._tell_may_fail:
            self._tell(values, violations)
            return
        with self._keeping_best():
            self._tell(values, violations)
            if self.engine.done():
                self._reporting.end()

    def _tell(self, values: Any, violations: Any) -> None:
        numbers = reals(values, "values must be real numbers")
        if numbers.ndim > 1 and numbers.shape != (len(numbers), 1):
            raise ValueError(f"values must have shape (n,); got {numbers.shape}")
        worst = None
        if violations is not None:
            worst = np.atleast_1d(reals(violations, "violations must be real numbers"))
            if worst.ndim > 2 or len(worst) != numbers.size:
                raise ValueError(
                    f"violations must have shape ({numbers.size},) or ({numbers.size}, m); got "
                    f"{worst.shape}"
                )
            worst = worst if worst.ndim == 1 else worst.max(axis=1, initial=0.0)
        self.engine.tell(numbers, worst)

    def result(self) -> Result:
        result = self._reader.read()
        self._reporting.sign(result)
        return result

    def array(self, name: str) -> Floats:
        numbers = self.engine.array(name)
        if name.endswith("positions"):
            numbers = self.space.table(numbers)
        numbers.flags.writeable = False
        return numbers


def _unpickle(bounds: Any, options: Mapping[str, Any], state: bytes) -> Run:
    return Run(bounds, options, saved=bytearray(state))
