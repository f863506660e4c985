"""Calling cuML's k-means on the right device, without letting it change the process.

cuML is imported and called on a thread of ours, one for each device, for three reasons. Its import
takes seconds, in which the caller can solve the eigenproblem. That import sets CuPy's allocator,
which CuPy forbids on a thread that is using a pool of its own, as the caller's is. And cuML keeps
one handle for each thread, tied to the device of that thread's first call.
"""

from __future__ import annotations

import importlib
import threading
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import numpy as np

from gpuedge._backends.structures import Array
from gpuedge._progress import announce

SMALLEST_TOL = 1e-12
"""cuML refuses a tolerance of zero."""
VALUES_PER_ROW = 4
"""cuML keeps each row's norm, its weight, and its nearest centre with the distance."""

_import_lock = threading.Lock()
"""A second device's thread must not take the allocator that an import has set for the user's."""


class CumlUnavailableError(Exception):
    """cuML could not be imported."""


class Cuml:
    """cuML's `KMeans` on the GPU of this `number`."""

    def __init__(self, cupy: Any, number: int) -> None:
        self._cupy = cupy
        self._number = number
        self._import: Future[Any] | None = None
        self.has_failed = False

    def start_import(self) -> Future[Any]:
        """Begin to import cuML, if that has not begun. The future gives its `KMeans`."""
        if self._import is None:
            # The eigensolver and cuML may both import this, and two threads at it can deadlock.
            importlib.import_module("cupyx.scipy.sparse.linalg")
            self._import = _thread_for(self._number).submit(self._import_kmeans)
        return self._import

    def finish_import(self) -> None:
        """Wait for any import that has begun. Until it ends, the allocator may be cuML's."""
        if self._import is not None and not self._import.done():
            announce("importing cuML")
            wait([self._import])

    def _import_kmeans(self) -> Any:
        cuda = self._cupy.cuda
        with _import_lock, cuda.Device(self._number):
            allocator = cuda.get_allocator()
            try:
                from cuml.cluster import KMeans
            except Exception as error:  # a broken installation fails in many ways
                raise CumlUnavailableError(str(error)) from error
            finally:
                cuda.set_allocator(allocator)
        return KMeans

    @staticmethod
    def workspace_bytes(X: Array, k: int) -> int:
        """Return the most that `fit` allocates, for k clusters of the (n, D) rows X.

        On Blackwell cards, cuVS holds the distance from every row to every centre at once.
        """
        return len(X) * (k + VALUES_PER_ROW) * X.itemsize

    def fit(
        self, X: Array, init: Array | str, tol: float, **parameters: Any
    ) -> tuple[Array, np.ndarray]:
        """Return the labels of k-means, and its centres on the host. A cluster can end up empty.

        Parameters
        ----------
        X : array of shape (n, D)
            C-ordered float32 or float64, on this device.
        init : array of shape (k, D), or str
            The start, of the same type and device; or a way of seeding.
        tol : float
            Stop once a step gains less than this share of the objective.
        **parameters
            Others of `KMeans`.
        """
        cuda = self._cupy.cuda
        allocator = cuda.get_allocator()
        imported = self.start_import()
        self.finish_import()
        KMeans = imported.result()

        def fit() -> tuple[Array, Array]:
            with cuda.Device(self._number), cuda.using_allocator(allocator):
                model = KMeans(
                    init=init, tol=max(tol, SMALLEST_TOL), output_type="cupy", **parameters
                ).fit(X)
                return model.labels_, model.cluster_centers_

        X.device.synchronize()  # cuML works on a stream of its own, and waits for that at its end
        labels, centres = _thread_for(self._number).submit(fit).result()
        centres = self._cupy.asnumpy(centres)
        if not np.isfinite(centres).all():
            raise FloatingPointError("its centres are not finite")
        # The labels are int64 from about 2³¹ values in X.
        return labels.astype("int32", copy=False), centres


@cache
def _thread_for(device: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, f"gpuedge-cuml-{device}")
