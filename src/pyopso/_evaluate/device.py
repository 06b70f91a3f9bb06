"""Objectives that run on the GPU, which get their points where they lie."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from pyopso import _core
from pyopso._base.numbers import batch_values, shown
from pyopso._evaluate.calling import BatchCalls, Calling
from pyopso._evaluate.objective import InPython, Objective, Runner, refuse_python_options
from pyopso._problem.space import Space
from pyopso._results.record import Record
from pyopso.errors import InvalidTypeError, InvalidValueError

# DLPack's numbers for the memory of a GPU and for managed memory, and NumPy's for its types.
_CUDA, _MANAGED = 2, 13
_KINDS = {0: "i", 1: "u", 2: "f", 5: "c", 6: "b"}
_LEGACY_STREAM = 1


class OnDevice:
    """An objective that `on_device` has marked."""

    def __init__(self, fun: Callable[..., Any]) -> None:
        self.fun = fun

    def __call__(self, points: Any, *args: Any) -> Any:
        return self.fun(points, *args)


def on_device(fun: Callable[..., Any]) -> Callable[..., Any]:
    """Marks a batch objective as running on the GPU, for use with ``device="cuda"``.

    `fun` gets float64 points of shape (n, d) in the GPU's memory, which `cupy.asarray`,
    `torch.from_dlpack` or `jax.numpy.from_dlpack` wrap without a copy. It returns n values as an
    array of any of those libraries, or of NumPy. It may change or keep the points.
    """
    if not callable(fun):
        raise InvalidTypeError(f"on_device needs a callable; got {shown(fun)}")
    return fun if isinstance(fun, OnDevice) else OnDevice(fun)


class DevicePoints:
    """Rows of points on a GPU. They are complete, so a consumer has no stream to wait for."""

    dtype = np.dtype(np.float64)
    ndim = 2

    def __init__(self, batch: _core.DeviceBatch, first: int = 0, count: int | None = None) -> None:
        address, rows, dim, self._stream, self._device = batch.describe()
        self._batch, self._first = batch, first
        self._address = address + first * dim * self.dtype.itemsize
        self.shape = (rows if count is None else count, dim)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<points of shape {self.shape} on CUDA device {self._device}>"

    def __array__(self, *args: Any, **options: Any) -> NoReturn:
        raise InvalidTypeError(
            "these points are on the GPU: wrap them with cupy.asarray, torch.from_dlpack or "
            "jax.numpy.from_dlpack, or use vectorized=True in place of on_device to get a copy"
        )

    @property
    def __cuda_array_interface__(self) -> dict[str, Any]:
        return {
            "version": 3,
            "shape": self.shape,
            "typestr": self.dtype.str,
            "data": (self._address, False),
            "strides": None,
            "stream": None,
        }

    def __dlpack_device__(self) -> tuple[int, int]:
        return _CUDA, self._device

    def __dlpack__(
        self,
        *,
        stream: Any = None,
        max_version: tuple[int, int] | None = None,
        dl_device: tuple[int, int] | None = None,
        copy: bool | None = None,
    ) -> Any:
        if copy or (dl_device is not None and tuple(dl_device) != self.__dlpack_device__()):
            raise BufferError(f"{self!r} can only be shared in place; copy them after wrapping")
        versioned = max_version is not None and max_version[0] >= 1
        return self._batch.lend(self._first, len(self), versioned)

    def _part(self, rows: slice) -> DevicePoints:
        return DevicePoints(self._batch, self._first + rows.start, rows.stop - rows.start)

    def _on_host(self, array: Any) -> Any:
        """A copy of an array that is on a GPU, made once the work that writes it is done."""
        locate = getattr(array, "__dlpack_device__", None)
        if locate is not None and locate()[0] in (_CUDA, _MANAGED):
            if getattr(array, "requires_grad", False):  # PyTorch would refuse to export it.
                array = array.detach()
            # The producer makes this stream wait for its own.
            try:
                capsule = array.__dlpack__(stream=self._stream, max_version=(1, 0))
            except TypeError:
                capsule = array.__dlpack__(stream=self._stream)
            address, kind, bits, shape, steps = _core.describe_capsule(capsule)
            if kind not in _KINDS:
                raise InvalidTypeError(
                    "fun must return integers, or floats of a type that NumPy has; got "
                    f"{getattr(array, 'dtype', shown(array))}",
                    option="fun",
                )
            dtype = np.dtype(f"{_KINDS[kind]}{bits // 8}")
            strides = [step * dtype.itemsize for step in steps]
            return self._fetch(address, dtype, shape, strides, self._stream)
        spec = getattr(array, "__cuda_array_interface__", None)
        if spec is None:
            return array
        if spec.get("mask") is not None:
            raise InvalidTypeError(
                "fun must not return a masked device array; use NaN for a failure", option="fun"
            )
        # Before version 3 a producer could not name its stream, and used the default one.
        stream = spec.get("stream") or _LEGACY_STREAM
        dtype = np.dtype(spec["typestr"])
        return self._fetch(spec["data"][0], dtype, spec["shape"], spec.get("strides"), stream)

    def _fetch(self, address: int, dtype: Any, shape: Any, strides: Any, stream: int) -> Any:
        count = int(np.prod(shape))
        if count != len(self):  # Refused by its shape, so there is no need to copy it.
            return np.broadcast_to(np.zeros((), dtype), shape)
        if not strides:
            return (
                self._batch.fetch(address, count * dtype.itemsize, stream)
                .view(dtype)
                .reshape(shape)
            )
        reaches = [(size - 1) * stride for size, stride in zip(shape, strides, strict=True)]
        before = -sum(reach for reach in reaches if reach < 0)
        span = sum(map(abs, reaches)) + dtype.itemsize
        raw = self._batch.fetch(address - before, span, stream)
        return np.ndarray(shape, dtype, raw, before, strides)


def _refuse_single_precision(returned: Any) -> None:
    """Unless it is told otherwise, JAX rounds the points too, and says nothing."""
    from_jax = type(returned).__module__.partition(".")[0] in ("jax", "jaxlib")
    if from_jax and str(getattr(returned, "dtype", None)) in ("float32", "float16", "bfloat16"):
        raise InvalidTypeError(
            f"fun returned a JAX array of {returned.dtype}, so its values are not those of the "
            'points. Call jax.config.update("jax_enable_x64", True) first, and return float64',
            option="fun",
        )


class _DeviceEvaluator:
    """Asks an engine for points on the GPU, and evaluates them there."""

    _engine: _core.Engine

    def __init__(self, fun: Any, calling: Calling) -> None:
        self._fun, self._args = fun, calling.args
        self._calls = BatchCalls(calling.on_error, layout_is_proven=False)

    def ask(self, engine: _core.Engine) -> DevicePoints:
        self._engine = engine
        return DevicePoints(engine.ask_device())

    def __call__(self, points: DevicePoints, out: Record) -> None:
        edited = False

        def call(part: slice) -> Any:
            nonlocal points, edited
            if edited:
                points, edited = self.ask(self._engine), False
            try:
                return self._fun(points._part(part), *self._args)
            except BaseException:
                points._batch.wait()  # Work that it queued must not touch the next points.
                edited = part.stop - part.start > 1  # Those rows may be tried again.
                raise

        def take(part: slice, returned: Any) -> None:
            # CuPy and PyTorch order only the stream that is current when an array is exported,
            # which is not the one of a `with stream:` block that has ended.
            points._batch.wait()
            _refuse_single_precision(returned)
            rows = points._part(part)
            out.finish(part, batch_values(rows._on_host(returned), *rows.shape))

        self._calls(points.shape, call, take, out.skip)


class DeviceObjective(Objective):
    def __init__(self, marked: OnDevice) -> None:
        super().__init__(marked.fun)

    def runner(self, space: Space, calling: Calling) -> Runner:
        kind = "an objective that runs on the device"
        refuse_python_options(kind, space, calling._replace(args=()), batches=True)
        if calling.schedule in ("static", "dynamic"):
            raise InvalidValueError(f"schedule does not apply to {kind}", option="schedule")
        evaluator = _DeviceEvaluator(self.fun, calling)
        return InPython(evaluator, calling, ask=evaluator.ask)
