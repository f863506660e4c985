"""The sparse matrices and eigensolvers of the device's own library."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from gpuedge._backends.structures import Array, Csr


class SparseLibrary:
    """SciPy's, imported on first use."""

    package = "scipy.sparse"

    @property
    def linalg(self) -> Any:
        """The module that has `lobpcg`, `eigsh` and `LinearOperator`."""
        return importlib.import_module(f"{self.package}.linalg")

    @property
    def lobpcg(self) -> Callable[..., Any]:
        """That module's `lobpcg`."""
        return self.linalg.lobpcg

    def csr_array(self, A: Csr, n_columns: int) -> Any:
        """Return A as the library's matrix, with 32-bit indices where they will do."""
        index_type = "int32" if A.nnz <= np.iinfo("int32").max else "int64"
        parts = (A.data, A.indices.astype(index_type, copy=False), A.indptr.astype(index_type))
        return self._csr_class(index_type)(parts, shape=(A.n_rows, n_columns))

    def _csr_class(self, index_type: str) -> Any:
        return importlib.import_module(self.package).csr_array

    def symmetric_operator(self, matmat: Callable[[Array], Array], n: int) -> Any:
        """Return a real (n, n) `LinearOperator`, given its product with a block of any order."""

        def matvec(x: Array) -> Array:
            return matmat(x.reshape(n, 1)).reshape(x.shape)

        return self.linalg.LinearOperator(
            (n, n),
            matvec=matvec,
            rmatvec=matvec,
            matmat=matmat,
            rmatmat=matmat,
            dtype=np.dtype(float),
        )

    def raising_on_failure(self) -> AbstractContextManager[Any]:
        """Return a context in which a failed factorisation raises, as NumPy's always does."""
        return nullcontext()

    def eigsh_max_iter(self, restarts: int, n_basis: int) -> int:
        """Return the `maxiter` that lets `eigsh` restart a basis of `n_basis` so many times."""
        return restarts
