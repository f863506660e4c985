"""cuML's k-means and a little of cuDF, with the limits that the real ones have."""

import numpy as np
import pyarrow as pa
from sklearn import cluster

from tests.cuda.standin.arrays import ledger, ndarray, wrap


class KMeans:
    def __init__(self, *, n_clusters, init, n_init, max_iter, tol, random_state, output_type):
        assert tol > 0
        assert output_type == "cupy"
        self.init, self.tol = init, tol
        self.model = cluster.KMeans(
            n_clusters, init=init.host, n_init=n_init, max_iter=max_iter, tol=tol
        )

    def fit(self, X):
        assert isinstance(X, ndarray)
        assert X.dtype == self.init.dtype
        assert X.dtype in (np.float32, np.float64)
        ledger.library_calls.append("cuml")
        self.labels_ = wrap(self.model.fit(X.host).labels_)
        return self


class Series:
    __module__ = "cudf"

    def __init__(self, values):
        self._values = np.asarray(values)
        self.dtype = np.dtype(object) if self._values.dtype.kind in "UO" else self._values.dtype
        self.null_count = 0

    def __len__(self):
        return len(self._values)

    def head(self, n):
        return Series(self._values[:n])

    def to_cupy(self):
        return wrap(self._values)

    def to_arrow(self):
        ledger.downloads.append(len(self))
        return pa.array(self._values.tolist())

    def factorize(self):
        encoded = pa.array(self._values.tolist()).dictionary_encode()
        return wrap(np.array(encoded.indices)), Series(encoded.dictionary.to_pylist())


class DataFrame:
    __module__ = "cudf"
    iloc = None

    def __init__(self, columns):
        self._columns, self.columns = columns, list(columns)

    def __getitem__(self, name):
        return Series(self._columns[name])


def concat(parts, ignore_index):
    return Series(np.concatenate([part._values for part in parts]))
