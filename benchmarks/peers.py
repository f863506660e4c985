"""What a user would write without gpuedge. Nothing here imports it."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

SIGMA = -1e-9
"""The shift of shift-invert Lanczos: just below the zero eigenvalue."""
TUNED_TOL = 1e-4
TUNED_SAMPLE = 16_000


@dataclass
class Edges:
    """A connected, loop-free edge list with vertices numbered from 0."""

    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray | None
    directed: bool


@dataclass
class Outcome:
    """What one timed run produced."""

    labels: Any = None
    eigenvalues: Any = None
    eigenvectors: Any = None
    stages: dict[str, float] = field(default_factory=dict)
    synchronize: Callable[[], None] = lambda: None

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Time a block, waiting for the device before each reading of the clock."""
        self.synchronize()
        start = time.perf_counter()
        yield
        self.synchronize()
        self.stages[name] = time.perf_counter() - start


def incidence(edges: Edges) -> tuple[Any, np.ndarray, np.ndarray]:
    """Return B, the vertex importance and the edge volumes of the (doubled) digraph."""
    s, t = edges.source, edges.target
    w = np.ones(len(s)) if edges.weight is None else np.abs(edges.weight)
    if not edges.directed:
        s, t, w = np.r_[s, t], np.r_[t, s], np.r_[w, w]
    m, n = len(s), max(s.max(), t.max()) + 1
    out, into = np.bincount(s, w, n), np.bincount(t, w, n)
    nu = (out + into) / w.sum()
    a = nu * np.bincount(np.r_[s, t], minlength=n)
    p = np.arange(m, dtype=np.int32)
    B = sparse.csr_array((np.repeat([1.0, -1.0], m), (np.r_[s, t], np.r_[p, p])), (n, m))
    return B, nu, w / 2 * (a[s] / out[s] + a[t] / into[t])


def dual_graph(B: Any, nu: np.ndarray) -> Any:
    """Return the edge Laplacian without its diagonal."""
    Le = (B.T @ sparse.diags_array(nu) @ B).tocsr()
    return Le - sparse.diags_array(Le.diagonal())


def laplacian(edges: Edges, method: str) -> tuple[Any, np.ndarray]:
    """Assemble the normalised Flow Laplacian; also return the edge volumes."""
    B, nu, f = incidence(edges)
    W = dual_graph(B, nu)
    D = sparse.diags_array(abs(W).sum(axis=1))
    L = D - abs(W) if method == "rge" else D - W if method == "pre" else D + W
    scale = sparse.diags_array(f**-0.5)
    return (scale @ L @ scale).tocsr(), f


def unit_rows(Y: Any) -> Any:
    """Scale each row to unit length."""
    return Y / ((Y * Y).sum(axis=1, keepdims=True) ** 0.5).clip(1e-300)


def _finish(run: Outcome, k: int) -> Outcome:
    from sklearn.cluster import KMeans

    with run.stage("k-means"):
        run.labels = KMeans(k, n_init=10, random_state=0).fit_predict(unit_rows(run.eigenvectors))
    return run


def baseline(edges: Edges, k: int, method: str) -> Outcome:
    """Sparse assembly, shift-invert Lanczos and ten k-means runs."""
    run = Outcome()
    with run.stage("build"):
        L, _ = laplacian(edges, method)
    with run.stage("eigenvectors"):
        v0 = np.random.default_rng(0).standard_normal(L.shape[0])
        run.eigenvalues, run.eigenvectors = linalg.eigsh(L, k, sigma=SIGMA, v0=v0)
    return _finish(run, k)


def tuned(edges: Edges, k: int, method: str) -> Outcome:
    """An expert's SciPy: CHOLMOD inside Lanczos, a loose tolerance, and restarts on a sample."""
    from cvxopt import cholmod, matrix, spmatrix
    from sklearn.cluster import KMeans

    run = Outcome()
    with run.stage("build"):
        L, _ = laplacian(edges, method)
    with run.stage("eigenvectors"):
        lower = sparse.tril(L - SIGMA * sparse.eye_array(L.shape[0])).tocsc().tocoo()
        A = spmatrix(*(matrix(part) for part in (lower.data, lower.row, lower.col)), L.shape)
        cholmod.options["supernodal"] = 0  # the factor is too sparse for dense blocks to pay
        factor = cholmod.symbolic(A)
        cholmod.numeric(A, factor)

        def solve(b: np.ndarray) -> np.ndarray:
            x = matrix(b)
            cholmod.solve(factor, x)
            return np.asarray(x).ravel()

        run.eigenvalues, run.eigenvectors = linalg.eigsh(
            L,
            k,
            sigma=SIGMA,
            OPinv=linalg.LinearOperator(L.shape, solve, dtype=float),
            tol=TUNED_TOL,
            v0=np.random.default_rng(0).standard_normal(L.shape[0]),
        )
    with run.stage("k-means"):
        X = np.ascontiguousarray(unit_rows(run.eigenvectors), "float32")
        sample = X[np.random.default_rng(0).choice(len(X), min(TUNED_SAMPLE, len(X)), False)]
        centres = KMeans(k, n_init=10, random_state=0).fit(sample).cluster_centers_
        run.labels = KMeans(k, init=centres, n_init=1).fit_predict(X)
    return run


def pyamg_lobpcg(edges: Edges, k: int, method: str) -> Outcome:
    """SciPy's LOBPCG, preconditioned by smoothed aggregation."""
    import pyamg

    run = Outcome()
    with run.stage("build"):
        L, f = laplacian(edges, method)
    with run.stage("eigenvectors"):
        shifted = sparse.csr_matrix(L + 1e-10 * sparse.eye_array(L.shape[0]))
        M = pyamg.smoothed_aggregation_solver(shifted, np.sqrt(f)[:, None]).aspreconditioner()
        X = np.random.default_rng(0).standard_normal((L.shape[0], k))
        # Eigenvalue K of a road network is near K / M; a residual of a few times that
        # gives about four digits, as the errors left are rough.
        run.eigenvalues, run.eigenvectors = linalg.lobpcg(
            L, X, M=M, tol=k / L.shape[0], maxiter=500, largest=False
        )
    return _finish(run, k)


def line_graph(edges: Edges, k: int, method: str) -> Outcome:
    """scikit-learn on the line graph. It normalises by degree, so its spectrum differs."""
    from sklearn.cluster import SpectralClustering

    run = Outcome()
    with run.stage("build"):
        affinity = sparse.csr_matrix(abs(dual_graph(*incidence(edges)[:2])))
    with run.stage("eigenvectors and k-means"):
        model = SpectralClustering(k, affinity="precomputed", random_state=0)
        run.labels = model.fit_predict(affinity)
    return run


def matrix_free_lobpcg(edges: Edges, k: int, method: str) -> Outcome:
    """150 iterations of SciPy's LOBPCG with a diagonal preconditioner, and no k-means."""
    run = Outcome()
    with run.stage("build"):
        B, nu, f = incidence(edges)
        touch = abs(B)
        sigma = touch.sum(axis=1)
        sign, less = (1, 2) if method == "dpe" else (-1, 0)
        d = (touch.T @ (nu * (sigma - less)) / f)[:, None]
        C = sparse.diags_array(nu**0.5) @ (touch if method == "rge" else B)
        C = (C @ sparse.diags_array(f**-0.5)).tocsr()
        Ct = C.T.tocsr()
        diagonal = (touch.T @ (nu * (sigma - 1)) / f).clip(1e-12)[:, None]
    with run.stage("eigenvectors"), warnings.catch_warnings(action="ignore"):
        run.eigenvalues, run.eigenvectors = linalg.lobpcg(
            lambda X: d * X + sign * (Ct @ (C @ X)),
            np.random.default_rng(0).standard_normal((len(f), k)),
            M=lambda R: R / diagonal,
            tol=1e-8,
            maxiter=150,
            largest=False,
        )
    return run


def _on_gpu() -> Outcome:
    import cupy

    return Outcome(synchronize=cupy.cuda.runtime.deviceSynchronize)


def bare_cupyx(edges: Edges, k: int, method: str) -> Outcome:
    """cupyx's Lanczos with no preconditioner, then cuML's k-means."""
    import cupyx.scipy.sparse.linalg
    from cuml.cluster import KMeans

    run = _on_gpu()
    with run.stage("build"):
        L = cupyx.scipy.sparse.csr_matrix(sparse.csr_matrix(laplacian(edges, method)[0]))
    with run.stage("eigenvectors"):
        values, Y = cupyx.scipy.sparse.linalg.eigsh(L, k, which="SA", maxiter=200_000)
    with run.stage("k-means"):
        run.labels = KMeans(n_clusters=k, n_init=10).fit_predict(unit_rows(Y)).get()
    run.eigenvalues, run.eigenvectors = values.get(), Y.get()
    return run


def cuml_line_graph(edges: Edges, k: int, method: str) -> Outcome:
    """cuML's spectral clustering of the dual graph. It normalises by degree, and not by volume."""
    from cuml.cluster import SpectralClustering

    run = _on_gpu()
    with run.stage("build"):
        affinity = sparse.coo_matrix(abs(dual_graph(*incidence(edges)[:2])), dtype=np.float32)
    with run.stage("eigenvectors and k-means"):
        model = SpectralClustering(n_clusters=k, affinity="precomputed", output_type="numpy")
        run.labels = model.fit_predict(affinity)
    return run


PEERS = {
    "baseline": baseline,
    "tuned": tuned,
    "pyamg": pyamg_lobpcg,
    "line-graph": line_graph,
    "matrix-free": matrix_free_lobpcg,
    "cupyx": bare_cupyx,
    "cuml": cuml_line_graph,
}
