"""cuBLAS, cuSOLVER, cuSPARSE, Thrust and CUB, which come compiled and cannot run here.

A call is charged the launches, synchronisations and workspace that it would take. For Thrust and
CUB those follow their algorithms. The other three are closed, so theirs are estimates.
"""

import ctypes
import math
import re

import numpy as np

from tests.cuda.harness import runtime
from tests.cuda.harness.bindings import replace
from tests.cuda.harness.ledger import ledger

TILE = 4096
"""Items that one thread block sorts or reduces on its own."""
RESIDENT_BLOCKS = 432
"""Thread blocks that 108 multiprocessors hold at once, at four each."""
PANEL = 32
"""Columns that a blocked factorisation takes in one step, of about three launches."""
WORKSPACE = 2**16
"""The answer to any question about a buffer's size."""
CUSPARSE_VERSION = 12500

_BOOKKEEPING = re.compile(r"create|destroy|^[sg]et|Get|Set|^check_status", re.IGNORECASE)
_pointer_mode = [0]
_DEVICE_POINTERS = 1


def _launches(name, arguments):
    """Estimate the launches of one call to a closed library."""
    if name.endswith("syevd"):  # a reflection for each column, then divide and conquer
        return arguments[4] + 20
    if name.endswith(("potrf", "getrs")):
        return 3 * math.ceil(arguments[2] / PANEL) + 1
    if name.endswith("trsm"):
        return 3 * math.ceil(arguments[5] / PANEL) + 1
    if name.endswith("getrf"):
        return 3 * math.ceil(arguments[1] / PANEL) + 1
    if name in ("spMM", "spMV"):  # share out the entries, scale the output, multiply
        return 3
    if name.endswith(("axpy", "geam", "csr2coo")):
        return 1
    return 2  # a product or a norm over a long axis: partial sums, and their total


def _vector(address, length=1, step=1, kind=ctypes.c_double):
    whole = (kind * max((length - 1) * step + 1, 0)).from_address(address)
    return np.ctypeslib.as_array(whole)[::step]


def _ddot(handle, n, x, x_step, y, y_step, out):
    _vector(out)[0] = _vector(x, n, x_step) @ _vector(y, n, y_step)


def _dnrm2(handle, n, x, step, out):
    _vector(out)[0] = np.linalg.norm(_vector(x, n, step))


def _daxpy(handle, n, alpha, x, x_step, y, y_step):
    if _vector(alpha)[0]:  # BLAS does not read x otherwise, and CuPy counts on it
        _vector(y, n, y_step)[:] += _vector(alpha)[0] * _vector(x, n, x_step)


def _dgemv(handle, transposed, m, n, alpha, a, lda, x, x_step, beta, y, y_step):
    A = _vector(a, lda * n).reshape(n, lda).T[:m]
    A = A.T if transposed else A
    product = _vector(alpha)[0] * (A @ _vector(x, A.shape[1], x_step))
    out = _vector(y, A.shape[0], y_step)
    out[:] = product + _vector(beta)[0] * out if _vector(beta)[0] else product


def _xcsr2coo(handle, offsets, n_entries, n_rows, out, base):
    lengths = np.diff(_vector(offsets, n_rows + 1, kind=ctypes.c_int))
    _vector(out, n_entries, kind=ctypes.c_int)[:] = np.repeat(np.arange(n_rows), lengths)


# cupyx calls these on bare pointers, where no shadow sees the arrays.
_TWINS = {"ddot": _ddot, "dnrm2": _dnrm2, "daxpy": _daxpy, "dgemv": _dgemv, "xcsr2coo": _xcsr2coo}


def _routine(name):
    def call(*arguments):
        ledger.library_calls[name] += 1
        runtime.queue_work(_launches(name, arguments))
        to_host = name.endswith(("dot", "nrm2")) and _pointer_mode[0] != _DEVICE_POINTERS
        if to_host or name.endswith("syevd"):
            ledger.synchronisations += 1
        if name in _TWINS and not runtime.in_dry_run():
            _TWINS[name](*arguments)
        else:
            runtime.require_shadow(name)
        return 0

    call.__name__ = name
    return call


def _replacement(name):
    if name == "getPointerMode":
        return lambda handle: _pointer_mode[0]
    if name == "setPointerMode":
        return lambda handle, mode: _pointer_mode.__setitem__(0, mode)
    if name == "getVersion":
        return lambda *_: CUSPARSE_VERSION
    if name == "xsyevd_bufferSize":  # on the device, about 2 n² values; and on the host
        return lambda *arguments: (16 * arguments[4] ** 2 + WORKSPACE, 0)
    if "buffersize" in name.lower():
        return lambda *_: WORKSPACE
    if _BOOKKEEPING.search(name) and not name.endswith(("getrf", "getrs")):
        return lambda *_: 1
    return _routine(name)


def install_closed_libraries():
    """Replace every routine of the three. CuPy must not have been imported."""
    from cupy_backends.cuda.libs import cublas, cusolver, cusparse

    for module in (cublas, cusolver, cusparse):
        for name, member in list(vars(module).items()):
            local = name in ("get_build_version", "is_cuda_python_build") or name.startswith("_")
            if callable(member) and not isinstance(member, type) and not local:
                replace(module, name, _replacement(name))


def _charge(name, launches, workspace=0):
    """Count a call to Thrust or CUB, which take their workspace from CuPy's allocator."""
    from cupy.cuda import alloc

    ledger.library_calls[name] += 1
    runtime.require_shadow(name)
    held = alloc(workspace)
    runtime.queue_work(launches)
    del held


def _merge_sort_launches(n):
    """Tiles are sorted, and then each doubling takes a partition and a merge."""
    return 1 + 2 * math.ceil(math.log2(max(n / TILE, 1)))


def _sort(dtype, shape, payload_bytes):
    n = math.prod(shape)
    key_bytes = np.dtype(dtype).itemsize
    if len(shape) > 1:
        launches = 1 + _merge_sort_launches(n)
    elif n <= TILE:
        launches = 2  # one block sorts, and the result is copied back
    else:  # radix sort: two memsets, a histogram and its scan; a memset and a pass per byte
        launches = 4 + 2 * key_bytes
    numbering = 1 if payload_bytes else 0
    _charge("sort", launches + numbering, n * (key_bytes + payload_bytes))


def _lexsort(dtype, order, keys, n_keys, n):
    _charge("sort", 1 + n_keys * _merge_sort_launches(n), 8 * n)


def _reduce(x, operation, axes, kept_axes, out=None, keepdims=False):
    import cupy
    from cupy.cuda import cub

    if not x.size and operation not in (cub.CUPY_CUB_SUM, cub.CUPY_CUB_PROD):
        raise ValueError("zero-size array to a reduction that has no identity")
    position = operation in (cub.CUPY_CUB_ARGMIN, cub.CUPY_CUB_ARGMAX)
    launches = 1 if x.size <= TILE else 2
    _charge("reduce", launches + 1 if position else launches)  # a position is widened afterwards
    if out is not None:
        return out
    return cupy.empty((1,) * x.ndim if keepdims else (), "int64" if position else x.dtype)


def _segmented_reduce(x, operation, axes, kept_axes, out=None, keepdims=False, segment_size=0):
    import cupy

    _charge("reduce", 1)
    if out is not None:
        return out
    shape = [length if axis in kept_axes else 1 for axis, length in enumerate(x.shape)]
    shape = shape if keepdims else [x.shape[axis] for axis in kept_axes]
    return cupy.empty(shape, x.dtype, "C" if x.flags.c_contiguous else "F")


def _scan(x, operation):
    _charge("scan", 2)  # set up the tiles' states, then one pass
    return x


def _histogram(x, counts, bins):
    # Each resident block keeps a histogram of its own.
    blocks = min(RESIDENT_BLOCKS, math.ceil(x.size / TILE))
    _charge("histogram", 2, blocks * counts.nbytes)
    return counts


def install_thrust_and_cub():
    from cupy.cuda import cub, thrust

    thrust.sort = lambda dtype, data, keys, shape, *_: _sort(dtype, shape, 0)
    thrust.argsort = lambda dtype, order, data, keys, shape, *_: _sort(dtype, shape, 8)
    thrust.lexsort = _lexsort
    cub.device_reduce = _reduce
    cub.device_segmented_reduce = _segmented_reduce
    cub.device_scan = _scan
    cub.device_histogram = _histogram
