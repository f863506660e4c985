"""Calling cuML's k-means on the right device, without letting it change the process.

cuML is imported and called on a thread of ours, one for each device, for two reasons. It keeps one
handle for each thread, tied to the device of that thread's first call. And its import sets CuPy's
allocator, which CuPy forbids on a thread that is using a pool of its own, as the caller's is.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

from gpuedge._backends.structures import Array

SMALLEST_TOL = 1e-12
"""cuML refuses a tolerance of zero."""


class CumlUnavailableError(Exception):
    """cuML could not be imported."""


def cuml_labels(cupy: Any, X: Array, centres: Array, tol: float, max_iter: int) -> Array:
    """Run Lloyd's iteration in cuML.

    Parameters
    ----------
    cupy : module
    X : array of shape (n, d)
        C-ordered float32 or float64, on the current device.
    centres : array of shape (k, d)
        The start, of the same type and device.
    tol : float
        Stop once a step gains less than this share of the objective.
    max_iter : int

    Returns
    -------
    int32 array of shape (n,)
        A cluster can end up empty, so fewer than k labels may occur.
    """
    device = X.device.id
    allocator = cupy.cuda.get_allocator()

    def fit() -> Array:
        with cupy.cuda.Device(device):
            model = _import_kmeans(cupy)(
                n_clusters=len(centres),
                init=centres,
                n_init=1,
                max_iter=max_iter,
                tol=max(tol, SMALLEST_TOL),
                random_state=0,
                output_type="cupy",
            )
            with cupy.cuda.using_allocator(allocator):
                return model.fit(X).labels_

    X.device.synchronize()  # cuML works on a stream of its own, and waits for it before returning
    labels = _thread_for(device).submit(fit).result()
    return labels.astype("int32", copy=False)  # they are int64 from about 2³¹ values in X


@cache
def _thread_for(device: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, f"gpuedge-cuml-{device}")


def _import_kmeans(cupy: Any) -> Any:
    allocator = cupy.cuda.get_allocator()
    try:
        from cuml.cluster import KMeans
    except Exception as error:  # a broken installation fails in many ways
        raise CumlUnavailableError(str(error)) from error
    finally:
        cupy.cuda.set_allocator(allocator)
    return KMeans
