"""cuML's k-means, and a little of cuDF and RMM. Their compiled cores need a real driver.

These keep the habits of release 26.10 that can hurt a caller; ``test_rapids_source.py`` finds
each of them in the real source.
"""

import importlib.abc
import importlib.util
import math
import sys
import threading
from collections import namedtuple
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


Run = namedtuple("Run", "labels cost centres n_iter")
Fitted = namedtuple("Fitted", "n_rows n_runs n_iter")


def _expect(holds, fault):
    """An assertion would not do: gpuedge turns any error of cuML's into a notice."""
    if not holds:
        ledger.fail(f"cuML's KMeans: {fault}")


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
        _expect(isinstance(n_clusters, Integral), "n_clusters is not an integer")
        _expect(isinstance(random_state, Integral) and random_state < 2**32, "a bad random_state")
        _expect(tol > 0, "cuVS refuses a tol of zero")
        _expect(isinstance(init, str) or n_init == 1, "it would repeat a run from one start")
        _expect(output_type == "cupy", "a global setting would decide the type of the output")
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.max_samples_per_batch = max_samples_per_batch

    def fit(self, X):
        device = vars(_handle).setdefault("device", runtime.thread.device)
        _expect({X.device.id, runtime.thread.device} == {device}, "X is not on its handle's device")
        _expect(X.flags.c_contiguous, "it would copy X")
        _expect(X.dtype in (np.float32, np.float64), "X is not of floats")
        _expect(len(X) >= self.n_clusters, "X has fewer rows than clusters")
        _expect(bool(cupy.isfinite(X.sum())), "X is not finite")
        ledger.library_calls["cuml"] += 1
        runs = [self._lloyd(shadow_of(X), start) for start in self._starts(X)]
        for run in runs:
            self._charge(X, run.n_iter)
        best = min(runs, key=lambda run: run.cost)
        ledger.kmeans_fits.append(Fitted(len(X), len(runs), best.n_iter))
        self.labels_ = cupy.empty(len(X), "int32")
        self.cluster_centers_ = cupy.empty(best.centres.shape, X.dtype)
        shadow_of(self.labels_)[:] = best.labels
        shadow_of(self.cluster_centers_)[:] = best.centres
        return self

    def _starts(self, X):
        if not isinstance(self.init, str):
            _expect(self.init.device.id == X.device.id, "the start is on another device than X")
            _expect(self.init.shape == (self.n_clusters, X.shape[1]), "the start's shape is wrong")
            return [shadow_of(self.init)]
        from sklearn.cluster import kmeans_plusplus

        _expect(self.init == "k-means++", "only the paper's seeding has a stand-in")
        # An estimate: each centre draws its trials, measures them, and takes the best.
        runtime.queue_work(self.n_init * self.n_clusters * 12)
        ledger.synchronisations += self.n_init * self.n_clusters
        rng = np.random.RandomState(self.random_state)
        return [
            kmeans_plusplus(shadow_of(X), self.n_clusters, random_state=rng)[0]
            for _ in range(self.n_init)
        ]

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
        return Run(*_nearest(X, centres), centres, n_iter)

    def _charge(self, X, n_iter):
        """Estimate the work. Each step labels the rows by batches, then sums and tests."""
        n_batches = math.ceil(len(X) / self.max_samples_per_batch)
        n_passes = n_iter + 1  # the last one gives the labels
        ledger.synchronisations += 2 * n_passes
        # For each row: its norm, its weight, and its nearest centre with the distance.
        # On Blackwell, also its distance from every centre, whatever the size of a batch.
        is_blackwell = runtime.ATTRIBUTES[runtime.CAPABILITY_MAJOR] >= 10
        n_values = 4 + (self.n_clusters if is_blackwell else 0)
        workspace = rmm_cupy_allocator(len(X) * n_values * X.itemsize)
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

    def __init__(self, values, dtype=None):
        self._arrow = pa.array(values)
        self.hasnans = bool(self._arrow.null_count)
        numeric = pa.types.is_primitive(self._arrow.type)
        self.dtype = np.dtype(self._arrow.type.to_pandas_dtype()) if numeric else pd.StringDtype()
        if dtype is not None:
            self.dtype = pd.api.types.pandas_dtype(dtype)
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

    @property
    def values(self):
        return cupy.asarray(self)

    def to_cupy(self):
        cupy.can_cast(self.dtype, self.dtype)  # as cuDF does; a nullable type is a TypeError
        return self.values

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
