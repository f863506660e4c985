"""The size of a piece of work on a GPU, and its sparse library."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from gpuedge._backends.cuda.reductions import with_folded_reductions
from gpuedge._backends.generic.library import SparseLibrary
from gpuedge._backends.generic.tasks import Tasks
from gpuedge._errors import TooLargeError


class CudaTasks(Tasks):
    """Large pieces, as each costs launches. They serve only to bound temporaries."""

    piece_values = 2**24
    least_piece_rows = 1


class Cupyx(SparseLibrary):
    """cupyx in place of SciPy."""

    package = "cupyx.scipy.sparse"

    @property
    def lobpcg(self) -> Callable[..., Any]:
        return with_folded_reductions(self.linalg.lobpcg)

    def _csr_class(self, index_type: str) -> Any:
        sparse = importlib.import_module(self.package)
        version = importlib.import_module("cupy").__version__
        if index_type == "int64" and version.startswith("14.0."):  # it would narrow them in silence
            raise TooLargeError("a matrix of 2³¹ entries or more needs CuPy 14.1 or newer")
        return getattr(sparse, "csr_array", sparse.csr_matrix)  # the first came with CuPy 14.2

    def raising_on_failure(self) -> AbstractContextManager[Any]:
        return importlib.import_module("cupyx").errstate(linalg="raise")

    def eigsh_max_iter(self, restarts: int, n_basis: int) -> int:
        return restarts * n_basis  # cupyx counts products, where SciPy counts restarts
