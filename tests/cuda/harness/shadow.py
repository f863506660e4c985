"""Values for real CuPy arrays, from NumPy.

Device memory is host memory, so every CuPy array has a shadow: a NumPy view of the same bytes,
with the same strides. Each operation runs twice. CuPy goes first, in a dry run: it checks the
arguments, picks the result's shape, dtype and layout, allocates, compiles and launches. Then the
operation's NumPy twin runs on the shadows, and its values are written into CuPy's result.
"""

import sys
from functools import wraps
from types import SimpleNamespace

import cupy
import numpy as np

from tests.cuda.harness import differences, runtime
from tests.cuda.harness.ledger import ledger

REDUCTIONS = {"sum", "prod", "mean", "min", "max", "argmin", "argmax", "any", "all", "norm"}
LARGE = 2**17
FEW = 256
FEW_RESULTS = 2**12
"""At 32 results for each thread block, fewer leave multiprocessors idle."""


def shadow_of(value):
    """Return `value` with NumPy views in place of its device arrays."""
    if isinstance(value, cupy.ndarray):
        if not value.size:
            return np.empty(value.shape, value.dtype)
        interface = {
            "data": (value.data.ptr, False),
            "shape": value.shape,
            "strides": value.strides,
            "typestr": value.dtype.str,
            "version": 3,
        }
        return np.asarray(SimpleNamespace(__array_interface__=interface, owner=value))
    if type(value) in (list, tuple):
        return type(value)(map(shadow_of, value))
    if type(value) is dict:
        return {name: shadow_of(item) for name, item in value.items()}
    if hasattr(value, "__cuda_array_interface__"):
        interface = value.__cuda_array_interface__
        if 0 in interface["shape"]:  # its address is null, which NumPy 2.2 refuses
            return np.empty(interface["shape"], interface["typestr"])
        return np.asarray(SimpleNamespace(__array_interface__=interface))
    return value


def shadowed(name, real, twin, read_backs=None):
    """Join a function of CuPy's with its twin.

    Where CuPy reads a size back from the device, `read_backs` works it out from the same
    arguments as the twin gets. A twin in `differences` comes before the one that is given.
    """
    twin = differences.TWINS.get(name, twin)

    @wraps(real, updated=())
    def call(*arguments, **keywords):
        if runtime.in_dry_run():  # part of a larger operation, which has its own twin
            return real(*arguments, **keywords)
        with runtime.mocking():
            return run_both(arguments, keywords)

    def run_both(arguments, keywords):
        host_arguments = shadow_of(arguments)
        host_keywords = shadow_of(keywords)
        if _is_starved(name, host_arguments, host_keywords):
            ledger.starved.add(f"{_calling_line()}: {name}")
        if name not in differences.COMPARED and _calling_package() == "gpuedge":
            ledger.fail(f"{_caller()}: {name} is not in differences.COMPARED")
        sizes = read_backs(*host_arguments, **host_keywords) if read_backs else ()
        try:
            with runtime.dry_run(sizes):
                result = real(*arguments, **keywords)
        except MemoryError:
            raise
        except Exception as error:
            if _caller():
                ledger.faults.append(f"{_caller()}: CuPy's {name} raised {error!r}")
            raise
        worked = runtime.thread.work_skipped
        if worked or isinstance(result, cupy.ndarray):
            with np.errstate(all="ignore"):  # a GPU raises no floating-point flags
                values = twin(*host_arguments, **host_keywords)
            _fill(name, result, values, worked)
        return result

    return call


def _is_starved(name, arguments, keywords):
    """Tell whether CuPy would do this badly, on a large array.

    A reduction along one axis gives a thread block to one result, or to a few: too few blocks for
    the columns of a tall array, and too many threads for its short rows. And the atomics of a
    scatter wait for each other if they go to few places.
    """
    if name.endswith(".at"):
        target, keys, *_ = arguments
        return np.size(keys) >= LARGE and target.size < FEW
    if name not in REDUCTIONS or np.size(arguments[0]) < LARGE or np.ndim(arguments[0]) < 2:
        return False
    axis = arguments[1] if len(arguments) > 1 else keywords.get("axis")
    if axis is None:
        return False
    array = arguments[0]
    length = array.shape[axis]
    is_short_row = array.strides[axis] == array.itemsize and length < FEW
    return is_short_row or array.size // length < FEW_RESULTS


def _calling_frame():
    frame = sys._getframe()
    while frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    return frame


def _calling_package():
    return _calling_frame().f_globals["__name__"].partition(".")[0]


def _calling_line():
    frame = _calling_frame()
    return f"{frame.f_code.co_filename}:{frame.f_lineno}"


def _caller():
    """Name the line that asked for this operation, unless it is one of CuPy's own."""
    return None if _calling_package() in ("cupy", "cupyx") else _calling_line()


def _fill(name, result, values, worked):
    """Write the twin's values into CuPy's result, if the two libraries agree on what it is."""
    if isinstance(result, tuple | list):
        for part, part_values in zip(result, values, strict=True):
            _fill(name, part, part_values, worked)
        return
    if not isinstance(result, cupy.ndarray):
        return
    values = np.asarray(values)
    if result.shape != values.shape:
        ledger.fail(f"{_caller()}: {name} has shape {result.shape}, but {values.shape} in NumPy")
    if result.dtype != values.dtype and _caller():
        ledger.fail(f"{_caller()}: {name} gives {result.dtype}, but {values.dtype} in NumPy")
    if worked and result.size and values.ctypes.data != result.data.ptr:
        np.copyto(shadow_of(result), differences.flushed(values), casting="unsafe")


class ShadowedUfunc:
    """A ufunc, with those of its methods that launch kernels."""

    def __init__(self, name, real, twin):
        self._real = real
        self._call = shadowed(name, real, twin)
        for method in ("at", "reduce", "accumulate", "reduceat", "outer"):
            if hasattr(twin, method):
                joined = shadowed(f"{name}.{method}", getattr(real, method), getattr(twin, method))
                setattr(self, method, joined)

    def __call__(self, *arguments, **keywords):
        return self._call(*arguments, **keywords)

    def __getattr__(self, name):
        return getattr(self._real, name)
