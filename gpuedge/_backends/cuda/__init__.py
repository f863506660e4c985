"""The CUDA back end: CuPy arrays, the kernels of ``kernels.cu``, cupyx and cuML.

What is not overridden here is `Backend`'s array code, which on CuPy runs as sorts, scans
and scatters on the device.
"""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from importlib.resources import files
from typing import Any

import numpy as np

from gpuedge._backends.base import Backend
from gpuedge._backends.cuda.allocator import Allocator
from gpuedge._backends.cuda.cuml_kmeans import CumlUnavailableError, cuml_labels
from gpuedge._backends.label_ops import MAX_LLOYD
from gpuedge._backends.structures import (
    Array,
    Coupling,
    Csr,
    Incidence,
    Market,
    PairRule,
    Sweep,
    Units,
)
from gpuedge._backends.threads import serial_blas
from gpuedge._errors import DeviceError

KERNELS = (
    "scale_rows<false>",
    "scale_rows<true>",
    "add_product<false, false>",
    "add_product<true, false>",
    "add_product<false, true>",
    "spread",
    "lift",
    "assemble<false>",
    "assemble<true>",
    "tally",
    "move_costs<false>",
    "move_costs<true>",
)
OPTIONS = ("--std=c++17",)
BLOCK = 256
MAX_BLOCKS = 2**16
TILE = 16
"""Sparse entries per thread."""
PIECE = 2**24
"""Values in one piece of a block, which bounds the temporaries of array code."""
INSTALL = 'in the gpuedge checkout, pip install ".[cuda13]", or ".[cuda12]" for a CUDA 12 driver'


def kernel_source() -> str:
    """Return the text that NVRTC compiles."""
    return files("gpuedge._backends.kernels").joinpath("kernels.cu").read_text("utf-8")


class CudaBackend(Backend):
    """One GPU: the one numbered, or CuPy's current one."""

    def __init__(self, number: int | None = None) -> None:
        try:
            self.xp = cupy = importlib.import_module("cupy")
        except ImportError as error:
            raise DeviceError(
                f"device='cuda' needs CuPy, which could not be imported: {INSTALL}"
            ) from error
        if tuple(map(int, cupy.__version__.split(".")[:2])) < (14, 2):
            raise DeviceError(f"CuPy {cupy.__version__} is too old, as 14.2 is needed: {INSTALL}")
        try:
            count = cupy.cuda.runtime.getDeviceCount()
            self._gpu = cupy.cuda.Device(number)
        except RuntimeError as error:
            raise DeviceError(
                f"no CUDA GPU is usable ({error}): check that nvidia-smi lists one, and that the "
                f"driver is as new as CuPy's CUDA; {INSTALL}"
            ) from error
        if self._gpu.id >= count:
            raise DeviceError(f"there is no cuda:{self._gpu.id}: {count} GPUs are visible")
        self.device = f"cuda:{self._gpu.id}"
        self._module = cupy.RawModule(
            code=kernel_source(), options=OPTIONS, name_expressions=KERNELS
        )
        self._kernels: dict[str, Any] = {}

    # The device

    @contextmanager
    def active(self) -> Iterator[None]:
        with serial_blas(), self.xp.cuda.Device(self._gpu.id):
            self._allocator = Allocator(self.xp)
            with self._allocator.in_use():
                yield

    def asarray(self, x: Any, dtype: Any = None) -> Array:
        return self.xp.asarray(x, dtype=dtype, order="C")

    def to_host(self, x: Array) -> np.ndarray:
        return self.xp.asnumpy(x)

    def synchronize(self) -> None:
        self._gpu.synchronize()

    def free_bytes(self, enough: int) -> int:
        return self._allocator.free_bytes(enough)

    @property
    def sparse(self) -> Any:
        return importlib.import_module("cupyx.scipy.sparse")

    @property
    def sparse_linalg(self) -> Any:
        return importlib.import_module("cupyx.scipy.sparse.linalg")

    def strict_linalg(self) -> AbstractContextManager[Any]:
        return importlib.import_module("cupyx").errstate(linalg="raise")

    def lanczos_limit(self, restarts: int, n_basis: int) -> int:
        return restarts * n_basis  # cupyx counts products

    def slices(self, n: int, width: int) -> list[slice]:
        step = max(PIECE // max(width, 1), 1)
        return [slice(lo, min(lo + step, n)) for lo in range(0, max(n, 1), step)]

    def _launch(self, name: str, threads: int, *arguments: Any) -> None:
        """Run a kernel. CuPy passes a Python int as 64 bits and a float as a double."""
        if threads:
            if name not in self._kernels:
                self._kernels[name] = self._module.get_function(name)
            self._kernels[name]((min(-(-threads // BLOCK), MAX_BLOCKS),), (BLOCK,), arguments)

    # CuPy's bincount waits for the device twice, and gives every resident thread block its own
    # copy of the counts: over a gigabyte for a million edges. A scatter does neither.

    def count_by(self, keys: Array, n: int) -> Array:
        counts = self.xp.zeros(n, "int64")
        self.xp.add.at(counts, keys, 1)
        return counts

    def sum_by(self, keys: Array, values: Array, n: int) -> Array:
        sums = self.xp.zeros(n)
        self.xp.add.at(sums, keys, values)
        return sums

    # Products. CuPy's einsum would turn these two sums into batched matrix products.

    def column_dots(self, X: Array, Y: Array) -> Array:
        return (X * Y).sum(axis=0)

    def squared_lengths(self, X: Array) -> Array:
        return (X * X).sum(axis=1)

    def _add_product(
        self, variant: str, A: Csr, entries: int, rows: Array, X: Array, out: Array
    ) -> None:
        width = X.shape[1]
        self._launch(
            f"add_product<{variant}>",
            -(-entries // TILE) * width,
            A.n_rows,
            width,
            TILE,
            *A,
            rows,
            X,
            out,
        )

    def multiply(self, A: Csr, diagonal: Array, X: Array, out: Array | None = None) -> Array:
        out = self.xp.empty_like(X) if out is None else out
        self._launch("scale_rows<false>", X.size, *X.shape, A.idx, diagonal, X, out)
        self._add_product("false, false", A, len(A.idx), A.idx, X, out)
        return out

    def substitute(self, sweep: Sweep, X: Array) -> None:
        for lo, hi, entries in sweep.levels:
            rows, level = sweep.rows[lo:hi], sweep.A._replace(ptr=sweep.A.ptr[lo : hi + 1])
            if sweep.scale is not None:
                self._launch(
                    "scale_rows<true>",
                    (hi - lo) * X.shape[1],
                    hi - lo,
                    X.shape[1],
                    rows,
                    sweep.scale[lo:hi],
                    X,
                    X,
                )
            self._add_product("true, false", level, entries, rows, X, X)

    def collect(self, C: Coupling, X: Array) -> Array:
        V = self.xp.zeros((C.edges.n_vertices, X.shape[1]))
        for side, values in ((C.edges.leaving, C.at_source), (C.edges.entering, C.at_target)):
            self._add_product("false, true", Csr(*side, values), len(X), side.members, X, V)
        return V

    def spread(
        self,
        C: Coupling,
        V: Array,
        factor: float,
        diagonal: Array,
        X: Array,
        out: Array | None = None,
    ) -> Array:
        out = self.xp.empty_like(X) if out is None else out
        self._launch(
            "spread", X.size, *X.shape, *C.edges[:2], *C[1:], V, float(factor), diagonal, X, out
        )
        return out

    def lift(self, C: Coupling, V: Array, tilt: Array, values: Array) -> Array:
        out = self.xp.empty((len(tilt), len(values)))
        self._launch(
            "lift", out.size, *out.shape, V.shape[1], *C.edges[:2], *C[1:], V, tilt, values, out
        )
        return out

    def assemble(self, edges: Incidence, rule: PairRule) -> Csr:
        # Count, scan, fill. A sparse product would do, but cuSPARSE's can return zeros in silence.
        xp, m = self.xp, len(edges.source)
        given = (m, *edges[:2], *edges.leaving, *edges.entering, *rule)
        counts = xp.empty(m, "int64")
        self._launch("assemble<false>", m, *given, counts, xp.empty(1, "int32"), xp.empty(1))
        entries = int((ptr := self.offsets(counts))[-1])
        A = Csr(ptr, xp.empty(entries, "int32"), xp.empty(entries))
        self._launch("assemble<true>", m, *given, *A)
        return A

    # Labels

    def finish_kmeans(self, X: Array, centres: np.ndarray, tol: float) -> Array | None:
        driver_free, _ = self._gpu.mem_info
        if driver_free < X.nbytes:  # cuML allocates through RMM, which cannot reach CuPy's pool
            self._allocator.release_idle_blocks()
        try:
            return cuml_labels(self.xp, X, self.asarray(centres, X.dtype), tol, MAX_LLOYD)
        except CumlUnavailableError as error:
            self.notices = (
                f"cuML is not usable ({error}), so gpuedge's own k-means ran on the GPU; {INSTALL}",
            )
            return None

    def tally(self, edges: Incidence, labels: Array, k: int, alike: float, through: float) -> Array:
        table, m = self.xp.zeros((edges.n_vertices, 2 * k), "float32"), len(labels)
        self._launch(
            "tally", m, m, k, *edges[:2], labels, np.float32(alike), np.float32(through), table
        )
        return table

    def best_moves(
        self,
        edges: Incidence,
        nu: Array,
        table: Array,
        units: Units,
        active: Array,
        labels: Array,
        market: Market,
    ) -> tuple[Array, Array]:
        change = self.xp.empty((len(active), len(market.volume)))
        name = f"move_costs<{'false' if units.groups is None else 'true'}>"
        groups = units.groups or edges.leaving  # unread without groups, but of the right types
        self._launch(
            name,
            change.size,
            *change.shape,
            *edges[:2],
            nu,
            table,
            *groups,
            *units[1:],
            active,
            labels,
            *market,
            change,
        )
        at, own = self.xp.arange(len(active)), labels[active]
        leave, change[at, own] = change[at, own], np.inf
        best = change.argmin(axis=1)
        return best.astype("int32"), change[at, best] + leave
