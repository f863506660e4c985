"""The back-end interface.

`Backend` defines every operation in plain array code, and runs as it stands on NumPy:
that is the route for small graphs, which compile nothing. The CPU and CUDA back ends
override the hot operations with fused kernels.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

import numpy as np

from gpuedge._backends import memory
from gpuedge._backends.label_ops import LabelOps
from gpuedge._backends.placement import to_numpy
from gpuedge._backends.sparse_ops import scramble
from gpuedge._backends.structures import Array, Coupling, Csr, Incidence, Sweep
from gpuedge._backends.threads import serial_blas

T = TypeVar("T")

PIECE = 2**17
"""Values in one piece of a block: a megabyte, which stays in cache."""


class Backend(LabelOps):
    """NumPy and SciPy, on one thread."""

    xp: Any = np
    device = "cpu"
    notices: tuple[str, ...] = ()
    """What the user should hear about how this back end worked."""

    # The device

    @contextmanager
    def active(self) -> Iterator[None]:
        """Hold whatever settings a run needs."""
        with serial_blas():
            yield

    def asarray(self, x: Any, dtype: Any = None) -> Array:
        """Bring an array here, C-ordered."""
        # Numba would compile every kernel a second time for a read-only array.
        return np.require(to_numpy(x), dtype, ["C", "W"])

    def synchronize(self) -> None:
        """Wait for queued work."""

    def free_bytes(self, enough: int) -> int:
        """Return the memory that can still be had. Counting may stop at `enough`."""
        return memory.available()

    def trim(self) -> None:
        """Give back memory that has been freed, before a stage that needs much."""
        memory.trim()

    @property
    def sparse(self) -> Any:
        """`scipy.sparse`, or its counterpart."""
        import scipy.sparse

        return scipy.sparse

    @property
    def sparse_linalg(self) -> Any:
        """`scipy.sparse.linalg`, or its counterpart."""
        import scipy.sparse.linalg

        return scipy.sparse.linalg

    def strict_linalg(self) -> AbstractContextManager[Any]:
        """Make failed factorisations raise, as NumPy's always do."""
        return nullcontext()

    def lanczos_limit(self, restarts: int, n_basis: int) -> int:
        """Return the `maxiter` that lets this library's `eigsh` restart so many times."""
        return restarts

    # Loops over rows

    def map(self, work: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
        """Run independent tasks."""
        return [work(item) for item in items]

    def aside(self, work: Callable[[], T]) -> Callable[[], T]:
        """Start a task that sends no messages, and return a function that gives its result."""
        result = work()
        return lambda: result

    def slices(self, n: int, width: int) -> list[slice]:
        """Cut n rows of `width` values into the pieces that this device likes to work on."""
        step = max(PIECE // max(width, 1), 1024)
        return [slice(lo, min(lo + step, n)) for lo in range(0, max(n, 1), step)]

    def map_columns(self, work: Callable[[Array], object], X: Array, scale: Array | None) -> None:
        """Run `work`, which overwrites a block column by column, on X between two row scalings."""
        work(self.rescale(X, scale))
        self.rescale(X, scale)

    def map_rows(self, work: Callable[[slice], T], n: int, width: int = 1) -> list[T]:
        """Run `work` on each piece of n rows, so that its temporaries stay small."""
        return self.map(work, self.slices(n, width))

    def sum_rows(self, work: Callable[[slice], Array], n: int, width: int = 1) -> np.ndarray:
        """Add up what `work` returns for each piece, in order, and bring it to the host."""
        first, *rest = self.map_rows(work, n, width)
        return self.to_host(sum(rest, first))

    def compute(self, formula: Callable[[slice], Array], n: int, dtype: str = "float64") -> Array:
        """Build a vector piece by piece."""
        out = self.xp.empty(n, dtype)

        def fill(rows: slice) -> None:
            out[rows] = formula(rows)

        self.map_rows(fill, n)
        return out

    # Dense blocks

    def block(self, n: int, width: int) -> Array:
        """Return an (n, width) block, unset."""
        return self.xp.empty((n, width))

    def random(self, n: int, width: int, seed: int) -> Array:
        """Return an (n, width) block, uniform on [-1, 1), the same on every device."""
        xp, out = self.xp, self.block(n, width)
        keys = self.asarray(np.random.default_rng(seed).integers(2**32, size=width), "uint32")

        def fill(rows: slice) -> None:
            own = scramble(xp.arange(rows.start, rows.stop, dtype="uint32"))
            out[rows] = scramble(own[:, None] + keys) * 2.0**-31 - 1.0

        self.map_rows(fill, n, width)
        return out

    def inner(self, X: Array, Y: Array) -> Array:
        """Return ``X.T @ Y``."""
        return self.xp.dot(X.T, Y)  # NumPy's `@` would keep the GIL, as the result is small

    def combine(self, blocks: Sequence[Array], C: Array, out: Sequence[Array]) -> None:
        """Set ``hstack(out) = hstack(blocks) @ C``. The two lists may overlap."""
        whole, first = self.side_by_side(blocks) @ C, 0
        for X in out:
            X[...], first = whole[:, first : first + X.shape[1]], first + X.shape[1]

    def side_by_side(self, blocks: Sequence[Array]) -> Array:
        """Return ``hstack(blocks)``; a lone block is not copied."""
        return blocks[0] if len(blocks) == 1 else self.xp.concatenate(blocks, axis=1)

    def scale_rows(self, X: Array, scale: Array, out: Array) -> None:
        """Set ``out = scale[:, None] * X``. `out` may be of single precision."""
        self.xp.multiply(X, scale[:, None], out=out, casting="same_kind")

    def rescale(self, X: Array, scale: Array | None) -> Array:
        """Scale the rows of a whole block in place, if there is a `scale`."""
        if scale is not None:
            self.map_rows(lambda r: self.scale_rows(X[r], scale[r], X[r]), *X.shape)
        return X

    def add_columns(self, X: Array, factors: Array, Y: Array, out: Array) -> Array:
        """Set ``out = X + factors * Y``, with one factor per column."""
        return self.xp.add(X, factors * Y, out=out)

    def column_dots(self, X: Array, Y: Array) -> Array:
        """Return the dot product of each column of X with its counterpart in Y."""
        return self.xp.einsum("ij,ij->j", X, Y)

    def squared_lengths(self, X: Array) -> Array:
        """Return the squared length of each row."""
        return self.xp.einsum("ij,ij->i", X, X)

    # Sparse products

    def incidence(self, source: Array, target: Array, n: int) -> Incidence:
        """Index an edge list by vertex."""
        return Incidence(
            source, target, *self.map(lambda end: self.group(end, n), (source, target))
        )

    def multiply(self, A: Csr, diagonal: Array, X: Array, out: Array | None = None) -> Array:
        """Return ``diagonal * X + A @ X``."""
        return np.add(diagonal[:, None] * X, self._product(A, X), out=out)

    def substitute(self, sweep: Sweep, X: Array) -> None:
        """Run a sweep on X, in place."""
        for lo, hi, _ in sweep.levels:
            rows, level = sweep.rows[lo:hi], sweep.A._replace(ptr=sweep.A.ptr[lo : hi + 1])
            X[rows] = X[rows] * (
                1 if sweep.scale is None else sweep.scale[lo:hi, None]
            ) + self._product(level, X)

    def collect(self, C: Coupling, X: Array) -> Array:
        """Return ``C @ X``: sum edges onto vertices."""
        out, into = C.edges.leaving, C.edges.entering
        V = self._product(Csr(*out, C.at_source[out.members]), X)
        return V + self._product(Csr(*into, C.at_target[into.members]), X)

    def spread(
        self,
        C: Coupling,
        V: Array,
        factor: float,
        diagonal: Array,
        X: Array,
        out: Array | None = None,
    ) -> Array:
        """Return ``diagonal * X + factor * C.T @ V``. `out` may be X."""
        gathered = self._gather(C, factor * V)
        return np.add(
            np.multiply(diagonal[:, None], X, out=out),
            gathered,
            out=gathered if out is None else out,
        )

    def lift(self, C: Coupling, V: Array, tilt: Array, values: Array) -> Array:
        """Return ``(1 + outer(tilt, values)) * (C.T @ V[:, :len(values)])``."""
        return (1 + tilt[:, None] * values) * self._gather(C, V[:, : len(values)])

    def lift_panels(self, C: Coupling, V: list[Array], tilt: Array, values: list[Array]) -> Array:
        """Return the lifts of several blocks, side by side."""
        return self.side_by_side([self.lift(C, v, tilt, x) for v, x in zip(V, values, strict=True)])

    def collect_lifted(
        self, onto: Coupling, C: Coupling, V: Array, tilt: Array, values: Array
    ) -> Array:
        """Return ``collect(onto, lift(C, V, tilt, values))``."""
        return self.collect(onto, self.lift(C, V, tilt, values))

    def _product(self, A: Csr, X: Array) -> Array:
        window = slice(A.ptr[0], A.ptr[-1])
        parts = (A.val[window], A.idx[window], A.ptr - A.ptr[0])
        return self.sparse.csr_array(parts, shape=(A.n_rows, len(X))) @ X

    def _gather(self, C: Coupling, V: Array) -> Array:
        ends, values = (np.column_stack(pair).ravel() for pair in (C.edges[:2], C[1:]))
        return self._product(Csr(np.arange(0, len(ends) + 1, 2), ends, values), V)
