"""cuML's k-means, and a little of cuDF and RMM. Their compiled cores need a real driver.

These keep the habits of release 26.10 that can hurt a caller; ``test_rapids_source.py`` finds
each of them in the real source.
"""

import importlib.abc
import importlib.util
import math
import sys
import threading
from numbers import Integral

import cupy
import numpy as np
import pandas as pd
import pyarrow as pa

from tests.cuda.harness import runtime
from tests.cuda.harness.ledger import ledger
from tests.cuda.harness.shadow import shadow_of

# RMM


class CudaMemoryResource:
    """A cudaMalloc for every allocation: RMM's default."""

    def allocate(self, n_bytes):
        if n_bytes > runtime.free_bytes():
            raise MemoryError("std::bad_alloc: out_of_memory")
        return cupy.cuda.MemoryPointer(cupy.cuda.Memory(n_bytes), 0)


class ManagedMemoryResource(CudaMemoryResource):
    pass


class StatisticsResourceAdaptor:
    def __init__(self, upstream_mr):
        self._upstream = upstream_mr

    def get_upstream(self):
        return self._upstream

    def allocate(self, n_bytes):
        return self._upstream.allocate(n_bytes)


class PoolMemoryResource(StatisticsResourceAdaptor):
    """Takes its memory from the driver at once, and does not say how much of it is in use."""

    def __init__(self, upstream_mr, initial_pool_size):
        super().__init__(upstream_mr)
        self._pool = cupy.cuda.MemoryPool(upstream_mr.allocate)
        self._pool.set_limit(initial_pool_size)
        self._pool.malloc(initial_pool_size)

    def allocate(self, n_bytes):
        ledger.library_calls["rmm pool"] += 1
        return self._pool.malloc(n_bytes)


resources = {}
"""The memory resource of each device, where one was set."""


def get_current_device_resource():
    return resources.get(runtime.thread.device) or CudaMemoryResource()


def set_current_device_resource(mr):
    resources[runtime.thread.device] = mr


def rmm_cupy_allocator(nbytes):
    return get_current_device_resource().allocate(nbytes)


# cuML

_handle = threading.local()
"""cuML keeps a handle for each thread, made on the device of that thread's first call."""


class KMeans:
    def __init__(
        self,
        *,
        n_clusters=8,
        max_iter=300,
        tol=1e-4,
        random_state=None,
        init="scalable-k-means++",
        n_init="auto",
        max_samples_per_batch=1 << 15,
        output_type=None,
    ):
        assert isinstance(n_clusters, Integral)
        assert isinstance(random_state, Integral)
        assert tol > 0
        assert n_init == 1, "'auto' would mean ten runs from the same centres"
        assert output_type == "cupy", "otherwise a global setting decides"
        self.n_clusters = n_clusters
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.max_samples_per_batch = max_samples_per_batch

    def fit(self, X):
        device = vars(_handle).setdefault("device", runtime.thread.device)
        if {X.device.id, self.init.device.id, runtime.thread.device} != {device}:
            ledger.fail(f"cuML's handle is on device {device}, and its input on {X.device.id}")
        assert X.flags.c_contiguous, "cuML would copy it"
        assert X.dtype in (np.float32, np.float64)
        assert self.init.shape == (self.n_clusters, X.shape[1])
        assert len(X) >= self.n_clusters
        assert bool(cupy.isfinite(X.sum()))
        ledger.library_calls["cuml"] += 1
        self.labels_ = cupy.empty(len(X), "int32")
        shadow_of(self.labels_)[:], n_iter = self._lloyd(shadow_of(X), shadow_of(self.init))
        self._charge(X, n_iter)
        return self

    def _lloyd(self, X, centres):
        """As cuVS does it: an empty cluster keeps its centre, and either test ends the loop."""
        previous_cost = np.inf
        n_iter = 0
        while n_iter < self.max_iter:
            n_iter += 1
            labels, cost = _nearest(X, centres)
            counts = np.bincount(labels, minlength=len(centres))[:, None]
            sums = np.column_stack([np.bincount(labels, column, len(centres)) for column in X.T])
            moved = np.where(counts > 0, sums / np.maximum(counts, 1), centres).astype(X.dtype)
            shift = ((moved - centres) ** 2).sum()
            centres = moved
            if cost > previous_cost * (1 - self.tol) or shift < self.tol:
                break
            previous_cost = cost
        return _nearest(X, centres)[0], n_iter

    def _charge(self, X, n_iter):
        """Estimate the work. Each step labels the rows by batches, then sums and tests."""
        n_batches = math.ceil(len(X) / self.max_samples_per_batch)
        n_passes = n_iter + 1  # the last one gives the labels
        ledger.synchronisations += 2 * n_passes
        # For each row: its norm, its weight, and its nearest centre with the distance.
        workspace = rmm_cupy_allocator(len(X) * 4 * X.itemsize)
        runtime.queue_work(n_passes * (3 * n_batches + 12))
        del workspace


class SpectralClustering:
    """For the benchmark's peer. scikit-learn supplies the labels."""

    def __init__(self, n_clusters=8, *, affinity="nearest_neighbors", output_type=None):
        assert (affinity, output_type) == ("precomputed", "numpy")
        self.n_clusters = n_clusters

    def fit_predict(self, X):
        from sklearn.cluster import spectral_clustering

        assert X.shape[0] == X.shape[1]
        ledger.library_calls["cuml spectral"] += 1
        return spectral_clustering(X, n_clusters=self.n_clusters, random_state=0)


def _nearest(X, centres):
    scores = (centres**2).sum(axis=1) - 2 * X @ centres.T
    cost = scores.min(axis=1).sum(dtype=float) + (X**2).sum(dtype=float)
    return scores.argmin(axis=1), cost


# cuDF


class Series:
    """Numbers live on the device that was current; text is kept on the host."""

    __module__ = "cudf"

    def __init__(self, values):
        self._arrow = pa.array(values)
        self.hasnans = bool(self._arrow.null_count)
        numeric = pa.types.is_primitive(self._arrow.type)
        self.dtype = np.dtype(self._arrow.type.to_pandas_dtype()) if numeric else pd.StringDtype()
        if numeric and not self.hasnans:
            self._numbers = cupy.asarray(self._arrow.to_numpy(zero_copy_only=False))

    @property
    def __cuda_array_interface__(self):
        return self._numbers.__cuda_array_interface__  # text has none: an AttributeError

    def __len__(self):
        return len(self._arrow)

    def __iter__(self):
        raise TypeError("Series object is not iterable")

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a host NumPy array is not allowed")

    def head(self, n):
        return Series(self._arrow[:n])

    def unique(self):
        return Series(self._arrow.unique())

    def to_cupy(self):
        return cupy.asarray(self)

    def to_arrow(self):
        ledger.downloads.append(self._arrow.nbytes)
        ledger.most_values_downloaded = max(ledger.most_values_downloaded, len(self))
        return self._arrow

    def factorize(self):
        encoded = self._arrow.dictionary_encode()
        return cupy.asarray(encoded.indices.to_numpy(), "int64"), Series(encoded.dictionary)


class DataFrame:
    __module__ = "cudf"
    iloc = None

    def __init__(self, columns):
        self._columns = {name: Series(values) for name, values in columns.items()}
        self.columns = pd.Index(list(columns))

    def __getitem__(self, name):
        return self._columns[name]


def concat(objs, ignore_index=False):
    if not all(isinstance(part, Series) for part in objs):
        raise TypeError("can only concatenate cuDF objects")
    return Series(pa.concat_arrays([part._arrow for part in objs]))


# Importing them

MODULES = {
    "rmm": {},
    "rmm.allocators": {},
    "rmm.allocators.cupy": {"rmm_cupy_allocator": rmm_cupy_allocator},
    "rmm.mr": {
        member.__name__: member
        for member in (
            CudaMemoryResource,
            ManagedMemoryResource,
            PoolMemoryResource,
            StatisticsResourceAdaptor,
            get_current_device_resource,
            set_current_device_resource,
        )
    },
    "cuml": {},
    "cuml.cluster": {"KMeans": KMeans, "SpectralClustering": SpectralClustering},
    "cudf": {"DataFrame": DataFrame, "Series": Series, "concat": concat},
}


class Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Makes the modules when they are imported, as the moment of that import matters."""

    def find_spec(self, name, path=None, target=None):
        if name in MODULES:
            return importlib.util.spec_from_loader(name, self, is_package=True)
        return None

    def exec_module(self, module):
        vars(module).update(MODULES[module.__name__])
        if module.__name__ in ("cuml", "cudf"):
            from rmm.allocators.cupy import rmm_cupy_allocator

            cupy.cuda.set_allocator(rmm_cupy_allocator)


def forget():
    """Go back to a process that has imported none of them."""
    for name in MODULES:
        sys.modules.pop(name, None)
    resources.clear()
