"""`gpuedge doctor`: what is installed, and whether a GPU gives the CPU's answers."""

from __future__ import annotations

import platform
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np

import gpuedge
from gpuedge._backends import memory
from gpuedge._backends.base import Backend
from gpuedge._backends.structures import Market
from gpuedge._backends.threads import default_threads
from gpuedge._eigen.multilevel import Multilevel
from gpuedge._eigen.stars import to_stars
from gpuedge._errors import DeviceError
from gpuedge._labels import moves
from gpuedge._operators.flow import FlowOperator
from gpuedge._pipeline.devices import cuda_backend
from gpuedge._pipeline.options import Options
from gpuedge._pipeline.problem import prepare, upload

PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "scikit-learn",
    "pyarrow",
    "pandas",
    "matplotlib",
    "networkx",
    "igraph",
    "python-calamine",
    "mat-io",
    "osmium",
    "distributed",
    "dask-cuda",
    "cupy-cuda12x",
    "cupy-cuda13x",
    "cuml-cu12",
    "cuml-cu13",
)
KERNEL_EDGES = 3_000
PIPELINE_EDGES = 12_000


def examine(device: str, show: Callable[[str], None]) -> bool:
    """Print the report, and return whether every check passed."""
    device = Options(device=device).device
    show(
        f"gpuedge {gpuedge.__version__}, Python {platform.python_version()}, {platform.platform()}"
    )
    for name in PACKAGES:
        found = [dist.version for dist in metadata.distributions(name=name)]
        show(f"  {name:<16} {found[0] if found else 'not installed'}")
    show(f"CPU: {default_threads()} threads, {memory.pretty(memory.available())} free")
    if device == "cpu":
        return True
    try:
        gpu = cuda_backend(device)
    except DeviceError as error:
        show(f"GPU: none. {error}")
        return device == "auto"
    with gpu.active():
        name = gpu.xp.cuda.runtime.getDeviceProperties(int(gpu.device[5:]))["name"].decode()
        show(f"GPU: {gpu.device}, {name}, {memory.pretty(gpu.free_bytes())} free")
    show("Times include compilation.")
    return all([_compare(name, check, limit, gpu, show) for name, check, limit in _checks()])  # noqa: C419


def _compare(
    name: str,
    check: Callable[[Backend], Any],
    limit: float,
    gpu: Backend,
    show: Callable[[str], None],
) -> bool:
    results, seconds = [], []
    try:
        for backend in (Backend(), gpu):
            start = time.perf_counter()
            with backend.active():
                results.append(np.asarray(check(backend), float))
            seconds.append(time.perf_counter() - start)
        error = float(abs(results[1] - results[0]).max() / abs(results[0]).max())
    except Exception as failure:  # the point is to report it and go on
        show(f"FAIL  {name}: {type(failure).__name__}: {failure}")
        return False
    show(
        f"{'pass' if error <= limit else 'FAIL'}  {name:<22} difference {error:.1e}  CPU "
        f"{seconds[0]:.3f} s  GPU {seconds[1]:.3f} s"
    )
    return error <= limit


def _checks() -> Iterator[tuple[str, Callable[[Backend], Any], float]]:
    for check in (_assembly, _operator, _elimination, _lift, _edge_moves, _trail_moves):
        yield check.__name__.strip("_").replace("_", " "), partial(_on_operator, check), 1e-8
    for solver in ("auto", "lobpcg", "eigsh"):
        yield f"RGE, solver {solver}", partial(_pipeline, "rge", solver, "eigenvalues"), 1e-4
    # Labels are a local optimum, so their costs agree only roughly.
    yield "RGE, k-means", partial(_pipeline, "rge", "auto", "ncost"), 0.2
    for method in ("pre", "dpe"):
        yield f"{method.upper()}, direct", partial(_pipeline, method, "auto", "ncost"), 0.05


def _on_operator(check: Callable[[FlowOperator], Any], backend: Backend) -> Any:
    options = Options(method={"pre": 1, "rge": 0.5})
    network = prepare(
        upload(backend, gpuedge.datasets.road_network(KERNEL_EDGES), options), options
    ).L.network
    return backend.to_host(check(FlowOperator(network, options.method)))


def _assembly(L: FlowOperator) -> Any:
    return L.backend.multiply(L.assemble(), L.mass, L.backend.random(L.size, 5, 0))


def _operator(L: FlowOperator) -> Any:
    return L.apply(L.backend.random(L.size, 5, 0))


def _elimination(L: FlowOperator) -> Any:
    K = to_stars(L, 0.01).K
    return Multilevel(L.backend, L.team, K, np.inf).solve(L.backend.random(len(K.excess), 5, 0))


def _lift(L: FlowOperator) -> Any:
    tilt, C, K = to_stars(L, 0.01)
    return L.backend.lift(C, L.backend.random(len(K.excess), 5, 0), tilt, tilt[:3])


def _edge_moves(L: FlowOperator, group: int = 1) -> Any:
    backend, net, own = L.backend, L.network, L.backend.xp.arange(L.size, dtype="int32")
    units = (
        moves.single_edges(L)
        if group == 1
        else moves.grouped_edges(L, own // group, L.size // group)
    )
    active = own[: len(units.volume)]
    table = backend.tally(net.edges, own // group % 4, 4, L.method.alike, L.method.through)
    market = Market(*(backend.asarray(np.arange(1.0, 5.0)) for _ in range(3)))
    return backend.best_moves(net.edges, net.nu, table, units, active, active % 4, market)[1]


def _trail_moves(L: FlowOperator) -> Any:
    return _edge_moves(L, group=3)


def _pipeline(method: str, solver: str, field: str, backend: Backend) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the eigenvectors do not determine")
        result = gpuedge.cluster_edges(
            gpuedge.datasets.road_network(PIPELINE_EDGES),
            8,
            method,
            device=backend.device,
            solver=solver,
        )
    if not result.converged:
        raise DeviceError("the eigensolver did not converge")
    return getattr(result, field)
