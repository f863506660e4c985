"""A GPU must get a known answer on a route before it is trusted with the user's graph there.

A fault in a driver, or in a library's kernel, can give wrong labels with no error. So the first
time that a route runs on an installation, it runs on a built-in graph too. The verdict is stored
beside the kernel cache. ``tests/pipeline/test_self_test.py`` keeps the known answers true.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpuedge._backends.backend import Backend
from gpuedge._backends.cuda.backend import CudaBackend
from gpuedge._backends.cuda.verdicts import PASSED
from gpuedge._backends.hashing import HASH_RANGE, random_keys
from gpuedge._backends.structures import Array
from gpuedge._eigen.plan import choose_plan
from gpuedge._errors import DeviceError
from gpuedge._graph.graph import Graph
from gpuedge._kmeans.steps import KMeans
from gpuedge._operators.cost import costs
from gpuedge._pipeline import direct, spectral
from gpuedge._pipeline.context import Context
from gpuedge._problem.edges import upload
from gpuedge._problem.options import Options
from gpuedge._progress import listening

N_TOWNS = 4
"""The built-in graph has this many, and they are its best regions."""
TINY_SIDE = 5
SMALL_SIDE = 16
LARGE_SIDE = 56
"""Vertices along a town's side. The first graph is solved densely, and the second on its edges.
The third has enough vertices for elimination and contraction to run on the GPU."""
COST_LIMIT = 0.05
EIGENVALUE_LIMIT = 1e-3
"""Errors, as shares of the known cost, and of the largest known eigenvalue."""


class Route(NamedTuple):
    """A run on the built-in graph, and its known answer: the labels' NCost, or eigenvalues."""

    side: int
    options: dict[str, Any]
    label: Callable[[Context], Array] | None = None
    ncost: float = 0.0
    eigenvalues: tuple[float, ...] = ()
    checksum: int | None = None
    """Of the labels, where every device must give the very same."""


def towns(side: int) -> Graph:
    """Return square grids in a row, each joined to the next by one edge.

    Directions, weights and the vertices' numbers come from our own hash, as NumPy's random
    numbers may change between its releases.
    """
    place = np.arange(N_TOWNS * side * side).reshape(N_TOWNS, side, side)
    first = np.concatenate([place[:, 1:].ravel(), place[:, :, 1:].ravel(), place[1:, 0, 0]])
    second = np.concatenate([place[:, :-1].ravel(), place[:, :, :-1].ravel(), place[:-1, -1, -1]])
    draws = random_keys(np, 2 * len(first), seed=1).reshape(2, -1) / HASH_RANGE
    source, target = np.where(draws[0] < 0.5, [first, second], [second, first])
    number = np.argsort(random_keys(np, place.size, seed=2))
    return Graph(number[source], number[target], weight=1 + draws[1])


def _spectral_labels(run: Context) -> Array:
    labels = spectral.label_from_core(run)
    return spectral.label(run, spectral.embedding(run)) if labels is None else labels


def _refined_labels(run: Context) -> Array:
    """Refine direct labels of which one in ten has been spoilt."""
    labels = direct.minimize(run)
    labels[::10] = 0
    return direct.refine(run, labels)


_TINY_SPECTRUM = (0, 3.73449e-3, 1.38462e-2, 2.56163e-2)
_SMALL_SPECTRUM = (0, 2.14334e-4, 7.38270e-4, 1.39255e-3)
_LARGE_SPECTRUM = (0, 1.25740e-5, 4.39360e-5, 7.91609e-5)
_WALK_SPECTRUM = (0.177539, 0.177719, 0.178047, 0.178940)
_DPE_SPECTRUM = (0.842727, 0.848920, 0.849667, 0.854939)

ROUTES = {
    "dense": Route(TINY_SIDE, {}, _spectral_labels, 0.142, _TINY_SPECTRUM),
    "edge space": Route(SMALL_SIDE, {}, _spectral_labels, 0.01037, _SMALL_SPECTRUM),
    "vertex space": Route(LARGE_SIDE, {}, _spectral_labels, 8.14e-4, _LARGE_SPECTRUM),
    "walk": Route(SMALL_SIDE, {"affinity": "walk"}, eigenvalues=_WALK_SPECTRUM),
    # A grid is bipartite, so PRE has RGE's eigenvalues there.
    "spectral pre": Route(SMALL_SIDE, {"method": "pre"}, eigenvalues=_SMALL_SPECTRUM),
    "spectral dpe": Route(SMALL_SIDE, {"method": "dpe"}, eigenvalues=_DPE_SPECTRUM),
    "lobpcg": Route(SMALL_SIDE, {"solver": "lobpcg"}, eigenvalues=_SMALL_SPECTRUM),
    "eigsh": Route(SMALL_SIDE, {"solver": "eigsh"}, eigenvalues=_SMALL_SPECTRUM),
    "cuML": Route(TINY_SIDE, {"operator": "assembled"}, _spectral_labels, 0.142),
    "direct rge": Route(LARGE_SIDE, {}, direct.minimize, 7.91e-4, checksum=0x62AEA60F),
    "direct pre": Route(LARGE_SIDE, {"method": "pre"}, direct.minimize, 6.33),
    "direct dpe": Route(LARGE_SIDE, {"method": "dpe"}, direct.minimize, 10.4),
    "connected": Route(
        LARGE_SIDE, {"connected": True}, direct.minimize, 7.91e-4, checksum=0x62AEA60F
    ),
    "refined": Route(LARGE_SIDE, {}, _refined_labels, 7.91e-4),
}


def require_spectral(run: Context, with_kmeans: bool = True) -> None:
    """Raise `DeviceError` if the run is on a GPU that fails a route of its spectral steps."""
    backend = run.L.backend
    if not isinstance(backend, CudaBackend):
        return
    options = run.options
    names: list[str] = [choose_plan(run.L, run.k, options.solver_settings).route]
    names += [f"spectral {method}" for method in options.method.weights if method != "rge"]
    if options.eigensolver != "auto":
        names.append(options.eigensolver)
    if with_kmeans and (options.assembles or KMeans.on(backend).prefers_library):
        names.append("cuML")
    _require(backend, names)


def require_direct(run: Context) -> None:
    """Raise `DeviceError` if the run is on a GPU that fails a route of its direct algorithm."""
    backend = run.L.backend
    if not isinstance(backend, CudaBackend):
        return
    options = run.options
    names = [f"direct {method}" for method in options.method.weights]
    if options.connected:
        names.append("connected")
    if options.refine:
        names.append("refined")
    _require(backend, names)


def _require(gpu: CudaBackend, names: list[str]) -> None:
    for name in names:
        verdict = gpu.verdicts.get(name) or judge(gpu, name)
        if verdict != PASSED:
            raise DeviceError(
                f"{gpu.device} failed its self-test of the route '{name}' ({verdict}); "
                "`gpuedge doctor` tests it again"
            )


def judge(gpu: CudaBackend, name: str) -> str:
    """Test a route on an active GPU. Store and return the verdict: `PASSED`, or what was wrong."""
    gpu.announce_compiling()  # a route's first run is the one that compiles its kernels
    try:
        verdict = find_fault(gpu, ROUTES[name]) or PASSED
    except MemoryError:  # that may pass, and says nothing about the installation
        raise
    except Exception as error:  # GPU libraries have no common base class for their failures
        verdict = f"{type(error).__name__}: {error}"
    gpu.verdicts.store(name, verdict)
    return verdict


def find_fault(backend: Backend, route: Route) -> str | None:
    """Run a route on an active back end, and say how its answer is wrong, if it is."""
    options = Options(N_TOWNS, device=backend.device, **route.options)
    with listening(lambda message: None):  # these are not the stages of the user's run
        run = Context.start(upload(backend, towns(route.side), options), options)
        if route.label:
            labels = route.label(run)
            ncost = costs(run.L, labels, run.k).ratios(run.L.method).sum()
            if not abs(ncost - route.ncost) <= COST_LIMIT * route.ncost:
                return f"labels of a built-in graph cost {ncost:.4g}, not {route.ncost:.4g}"
            checksum = zlib.crc32(backend.to_host(labels).astype("uint8").tobytes())
            if route.checksum not in (None, checksum):
                return "labels of a built-in graph are not those that a CPU gives"
        if route.eigenvalues:
            values = (run.spectrum or spectral.lowest_pairs(run)).values
            error = abs(values - route.eigenvalues).max() / route.eigenvalues[-1]
            if not error <= EIGENVALUE_LIMIT:
                return f"eigenvalues of a built-in graph are off by {error:.1e} of the largest"
    return None
