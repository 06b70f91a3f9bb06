"""Objectives that take their points in the GPU's memory."""

import ctypes
import gc
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support import bits

import pyopso
from pyopso import functions

PROBLEM = {"bounds": (-5, 4), "dim": 4, "seed": 2, "maxfev": 150}


class OldExport(ctypes.Structure):
    """DLPack's DLManagedTensor."""

    _fields_ = (
        ("data", ctypes.c_void_p),
        ("device", ctypes.c_int32 * 2),
        ("ndim", ctypes.c_int32),
        ("code", ctypes.c_uint8),
        ("bits", ctypes.c_uint8),
        ("lanes", ctypes.c_uint16),
        ("shape", ctypes.POINTER(ctypes.c_int64)),
        ("strides", ctypes.POINTER(ctypes.c_int64)),
        ("byte_offset", ctypes.c_uint64),
        ("owner", ctypes.c_void_p),
        ("deleter", ctypes.c_void_p),
    )


def tensor_in(capsule):
    """The tensor of a capsule of either version."""
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )(capsule)
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )(capsule, name)
    return OldExport.from_address(address + (32 if name.endswith(b"versioned") else 0))


class Relabelled:
    """Passes a capsule off as being on another device, so that NumPy can stand in for CuPy."""

    def __init__(self, capsule, device, data=None):
        self.capsule, self.device, tensor = capsule, device, tensor_in(capsule)
        tensor.device[:] = device
        tensor.data = data or tensor.data

    def __dlpack_device__(self):
        return self.device

    def __dlpack__(self, **_):
        return self.capsule


@pytest.fixture
def room(user):
    """Device memory for values, and a stream of the user's."""
    memory = user.user_allocate(1 << 16)
    yield memory, user.user_stream()
    assert user.user_free(memory) == 0


def address_of(points):
    return points.__cuda_array_interface__["data"][0]


def on_host(user, address, shape):
    array = np.empty(shape)
    assert user.user_copy(array.ctypes.data, address, array.nbytes, None) == 0
    return array


def interface(**spec):
    return type("Array", (), {"__cuda_array_interface__": {"version": 3, **spec}})()


def queued_sphere(user, room):
    """Queues its kernel on a stream of its own, and returns without waiting."""
    memory, stream = room

    def fun(points):
        assert user.user_objective(address_of(points), *points.shape, memory, stream, None) == 0
        return interface(shape=(len(points),), typestr="<f8", data=(memory, False), stream=stream)

    return fun


def agrees(fun, host=functions.sphere, **options):
    options = PROBLEM | {"models": False} | options
    result = pyopso.minimize(pyopso.on_device(fun), device="cuda", **options)
    assert bits(result) == bits(pyopso.minimize(host, vectorized=True, **options))
    return result


def test_the_array_interface_gives_the_run_that_the_host_would(user, room, search):
    agrees(queued_sphere(user, room), **search)


@pytest.mark.parametrize(
    "options",
    [
        {"integrality": [True, False, True, False]},
        {"constraints": {"type": "ineq", "fun": lambda x: x[..., 0] - 1}},
        {"particles": 4},
    ],
    ids=lambda options: "-".join(options),
)
def test_integers_constraints_and_square_batches(user, room, options):
    agrees(queued_sphere(user, room), method="pso", **options)


@pytest.mark.parametrize("versioned", [True, False])
def test_dlpack_both_ways_with_the_consumers_stream(user, room, versioned):
    memory, _ = room

    class Values:
        """Its kernel runs only on the stream that the consumer names."""

        def __init__(self, address, shape):
            self.address, self.shape = address, shape

        def __dlpack_device__(self):
            return 2, 0

        def __dlpack__(self, *, stream, **options):
            if options and not versioned:
                raise TypeError("unexpected keyword")
            assert user.user_objective(self.address, *self.shape, memory, stream, None) == 0
            capsule = np.empty(self.shape[0]).__dlpack__(**options)
            return Relabelled(capsule, (2, 0), memory).capsule

    def fun(points):
        assert points.__dlpack_device__() == (2, user.user_device())
        capsule = points.__dlpack__(stream=1, max_version=(1, 2) if versioned else None)
        assert list(tensor_in(capsule).device) == list(points.__dlpack_device__())
        view = np.from_dlpack(Relabelled(capsule, (1, 0)))
        assert (view.shape, view.dtype, view.flags.c_contiguous) == (points.shape, "f8", True)
        return Values(view.ctypes.data, view.shape)

    agrees(fun, method="pso")


@pytest.mark.parametrize("protocol", ["dlpack", "array interface"])
def test_values_may_come_from_a_stream_that_the_array_does_not_name(user, room, protocol):
    """As with CuPy and PyTorch once a `with stream:` block has ended."""
    memory, side_stream = room

    def fun(points):
        assert (
            user.user_objective(address_of(points), *points.shape, memory, side_stream, None) == 0
        )
        if protocol == "dlpack":
            return Relabelled(np.empty(len(points)).__dlpack__(), (2, 0), memory)
        return interface(shape=(len(points),), typestr="<f8", data=(memory, False), stream=1)

    agrees(fun, method="pso")


def test_the_log_names_the_function_that_was_marked(user, room, tmp_path):
    fun = pyopso.on_device(queued_sphere(user, room))
    pyopso.minimize(fun, device="cuda", log=tmp_path / "log.db", **PROBLEM)
    with closing(sqlite3.connect(tmp_path / "log.db")) as log:
        (name,) = log.execute("select objective from runs").fetchone()
    assert name == f"{__name__}.queued_sphere.<locals>.fun"


@pytest.mark.parametrize("step", [1, 3, -2])
def test_values_may_be_strided_floats_on_the_default_stream(user, room, step):
    first = room[0] + (1 << 15)

    def fun(points):
        assert user.user_floats(address_of(points), *points.shape, first, None, step) == 0
        shape, strides = (len(points), 1), (4 * step, 4)
        return interface(version=2, shape=shape, strides=strides, typestr="<f4", data=(first, True))

    agrees(fun, lambda rows: functions.sphere(rows).astype("f4"), method="pso")


def test_args_are_passed_and_values_may_be_on_the_host(user):
    def host(rows, scale):
        return scale * rows[:, 0]

    def fun(points, scale):
        return host(on_host(user, address_of(points), points.shape), scale)

    agrees(fun, host, args=(3,))


def test_points_that_are_kept_stay_as_they_were_and_outlive_the_run(user):
    kept = []

    def fun(points):
        rows = on_host(user, address_of(points), points.shape)
        kept.append((points.__dlpack__(), rows))
        return functions.sphere(rows)

    agrees(fun, method="pso", particles=11)
    gc.collect()
    assert len(kept) > 10
    for capsule, rows in kept:
        assert np.array_equal(on_host(user, tensor_in(capsule).data, rows.shape), rows)


def test_skipping_errors_loses_only_the_points_at_fault(user, room):
    sphere = queued_sphere(user, room)

    def host(rows):
        if (rows[:, 0] > 2).any():
            raise ArithmeticError
        return functions.sphere(rows)

    def fun(points):
        rows = on_host(user, address_of(points), points.shape)
        values = sphere(points)  # Still queued, and about to spoil the points, when this raises.
        host(rows)
        return values

    assert agrees(fun, host, method="pso", on_error="skip").nfail > 0
    with pytest.raises(ArithmeticError) as raised:
        agrees(fun, method="pso")
    assert raised.value.partial_result.status.name == "FAILED"


@pytest.mark.parametrize(
    ("fun", "error", "words"),
    [
        (lambda x: np.sum(np.square(x), axis=1), TypeError, "on the GPU: wrap them"),
        (lambda x: x, ValueError, r"must return shape \(7,\).*got shape \(7, 4\)"),
        (lambda x: None, TypeError, "one real number for each point; got None"),
        (lambda x: x.__dlpack__(dl_device=(1, 0)), BufferError, "shared in place"),
    ],
)
def test_a_misused_batch_is_explained(fun, error, words):
    with pytest.raises(error, match=words):
        agrees(fun, method="pso", particles=7)


@pytest.mark.parametrize("library", ["cupy", "torch", "jax"])
def test_real_array_libraries(library, user_path):
    if Path(user_path).name != "user.so":
        pytest.skip("these libraries need a real GPU")
    module = pytest.importorskip(library)
    if library == "jax":
        module.config.update("jax_enable_x64", True)
        module = module.numpy
    agrees(lambda x: abs(module.from_dlpack(x)[:, 1]), lambda rows: abs(rows[:, 1]), method="pso")
    if library != "jax":
        stream = module.cuda.Stream(**{"non_blocking": True} if library == "cupy" else {})

        def aside(x):
            with stream if library == "cupy" else module.cuda.stream(stream):
                return abs(module.from_dlpack(x)[:, 1])

        agrees(aside, lambda rows: abs(rows[:, 1]), method="pso")
    if library == "cupy":  # Which reads the array interface.
        agrees(lambda x: abs(module.asarray(x)[:, 1]), lambda rows: abs(rows[:, 1]), method="pso")


@pytest.mark.parametrize("method", [b"pso", b"cooperative", b"adaptive"])
@pytest.mark.parametrize("on_error", [None, b"skip"])
def test_a_c_function_gets_a_pointer_and_a_stream(user, user_path, method, on_error):
    emulated = Path(user_path).name != "user.so"
    c = ctypes.CDLL(user_path if emulated else str(Path(pyopso.get_library_dir()) / "libpyopso.so"))
    pointer, size, double = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_double

    @ctypes.CFUNCTYPE(ctypes.c_int, pointer, size, size, pointer, pointer, pointer)
    def fails_on_batches(points, count, dim, values, stream, _):
        return user.user_objective(points, count, dim, values, stream, None) or int(count > 1)

    handle, result = pointer(), ctypes.POINTER(pointer)()
    lower, upper = (double * 4)(*[-5] * 4), (double * 4)(*[4] * 4)
    assert c.pyopso_create(size(4), lower, upper, ctypes.byref(handle)) == 0
    for name, text in {b"device": b"cuda", b"method": method, b"on_error": on_error}.items():
        assert text is None or c.pyopso_set_text(handle, name, text) == 0
    for name in ("seed", "maxfev"):
        assert c.pyopso_set_int(handle, name.encode(), ctypes.c_int64(PROBLEM[name])) == 0
    assert c.pyopso_set_int(handle, b"models", ctypes.c_int64(0)) == 0  # As for the built-in.
    objective = fails_on_batches if on_error else user.user_objective
    assert c.pyopso_run_device(handle, objective, None) == 0
    assert c.pyopso_get_result(handle, ctypes.byref(result)) == 0
    x = list((double * 4).from_address(result[0]))
    c.pyopso_destroy(handle)
    assert x == list(pyopso.minimize(functions.sphere, method=method.decode(), **PROBLEM).x)
