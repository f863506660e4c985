"""What one process measures. ``python -m benchmarks.cases SPEC`` prints its JSON last."""

from __future__ import annotations

import hashlib
import json
import logging
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

START = "started"
"""Printed when the clock starts, which is where a time cap counts from."""
WARM_UP_EDGES = 60_000
"""Enough for every kernel of a large graph to be used."""
PEER_WARM_UP_EDGES = 500
SIMULATED_THREADS = 16


def peak_bytes() -> int:
    """Return this process's peak resident memory. Linux's rusage would include the parent's."""
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def load(path: str) -> tuple[Any, Any, Any, bool]:
    """Return the arguments of `Graph` that `graphs.store` saved."""
    with np.load(path) as file:
        return file["source"], file["target"], file.get("weight"), bool(file["directed"])


def _objective(Y: np.ndarray, labels: np.ndarray) -> float:
    """Return the k-means objective per row, on unit-length rows."""
    from scipy.sparse import csr_array

    lengths = np.maximum(np.sqrt(np.einsum("ij,ij->i", Y, Y)), 1e-300)
    sums = csr_array((1 / lengths, (labels, np.arange(len(Y))))) @ Y
    explained = ((sums**2).sum(axis=1) / np.maximum(np.bincount(labels), 1)).sum()
    return float(1 - explained / len(Y))


def _timed(run: Callable[[], Any]) -> tuple[Any, dict[str, Any]]:
    print(START, flush=True)
    start = time.perf_counter()
    found = run()
    return found, {"seconds": time.perf_counter() - start, "peak": peak_bytes()}


def _verified(result: Any, seconds: float) -> dict[str, Any]:
    """Ask whether the eigenpairs converged, which may polish them, and add that to the time."""
    start = time.perf_counter()
    converged = result.converged
    return {"converged": converged, "verified": seconds + time.perf_counter() - start}


def ours(
    graph: str, k: Any, method: str, device: str, labels_only: bool = False, **options: Any
) -> dict[str, Any]:
    """Time gpuedge from arrays on the host to labels on the host, so after a GPU has finished."""
    import gpuedge

    # Imports and cached kernels load here, outside the clock, as the peers' imports do.
    arrays = load(graph)
    small = gpuedge.datasets.road_network(min(WARM_UP_EDGES, len(arrays[0])))
    _ = gpuedge.cluster_edges(small, 4, method, device=device, **options).converged
    result, found = _timed(
        lambda: gpuedge.cluster_edges(gpuedge.Graph(*arrays), k, method, device=device, **options)
    )
    if not labels_only:
        found |= _verified(result, found["seconds"]) | {"n_iter": result.n_iter}
    volume = result._record.costs.volume
    found |= {
        name: getattr(result, name) for name in ("algorithm", "ncost", "random_ncost", "n_clusters")
    }
    found |= {
        "stages": result.timings,
        "notices": result.notices,
        "sizes": result.sizes,
        "eigenvalues": result._record.eigenvalues,  # which does not solve for them
        "edges": len(result.labels),
    }
    found |= {
        "volumes": [volume.min() / volume.mean(), volume.max() / volume.mean()],
        "labels": hashlib.sha256(result.labels).hexdigest()[:16],
    }
    is_small = len(result.labels) * result.n_clusters < 5e7
    if result.algorithm == "spectral" and is_small and not labels_only:
        found["objective"] = _objective(result.eigenvectors, result.labels)
    if method == "dpe":
        found["continuation"] = result.continuation()
    if (truth := np.load(graph).get("truth")) is not None:
        from sklearn.metrics import adjusted_rand_score

        found["ari"] = adjusted_rand_score(truth, result.labels)
    return found


def serial_share(graph: str, k: int, algorithm: str, n_seeds: int) -> dict[str, Any]:
    """Measure the share of a run's time that is outside any batch of two or more tasks.

    The run is cut into tasks as for `SIMULATED_THREADS`, and they all run on this thread. So the
    figure needs only one core. By Amdahl's law, its inverse bounds the speed-up.
    """
    import gpuedge
    from gpuedge._backends import copying, threads
    from gpuedge._backends.cpu import tasks

    in_batches = []

    def run_in_turn(work: Callable[[Any], Any], items: Any, n_threads: int) -> list[Any]:
        if len(items) < 2 or threads.in_task():
            return [work(item) for item in items]
        start = time.perf_counter()
        threads._thread.busy = True
        results = [work(item) for item in items]
        threads._thread.busy = False
        in_batches.append(time.perf_counter() - start)
        return results

    arrays = load(graph)
    options = {"device": "cpu", "algorithm": algorithm, "n_jobs": SIMULATED_THREADS}

    def run_all_seeds(count: int) -> None:
        in_batches.clear()
        for seed in range(count):
            gpuedge.cluster_edges(gpuedge.Graph(*arrays), k, random_state=seed, **options)

    with (
        mock.patch.object(tasks, "run_all", run_in_turn),
        mock.patch.object(copying, "run_all", run_in_turn),
        mock.patch.object(tasks, "run_aside", lambda work, _: threads.run_aside(work, 1)),
    ):
        run_all_seeds(1)
        _, found = _timed(partial(run_all_seeds, n_seeds))
    return found | {"share": 1 - sum(in_batches) / found["seconds"]}


def whole_command(graph: str, k: int, method: str, device: str, **options: Any) -> dict[str, Any]:
    """Run ``gpuedge cluster`` from a Parquet file to a file of labels. Its kernels are cached.

    The arguments are those of the warm call, `ours`, which must have run before.
    """
    import pyarrow as pa
    import pyarrow.parquet

    edges = Path(graph).with_suffix(".parquet")
    with np.load(graph) as arrays:
        columns = {name: arrays[name] for name in ("source", "target", "weight") if name in arrays}
        direction = "--directed" if arrays["directed"] else "--undirected"
    pyarrow.parquet.write_table(pa.table(columns), edges)

    named = options | {"method": method, "device": device}
    flags = [f"--{name}={value}" for name, value in named.items()]
    flags += [direction, "--json", "--no-eigenvalues", "-o", str(edges.with_suffix(".labels.npy"))]
    command = [sys.executable, "-m", "gpuedge", "cluster", str(edges), "-k", str(k), *flags]
    printed, found = _timed(lambda: subprocess.check_output(command))
    return found | {"stages": json.loads(printed)["timings"]}


def any_release(
    checkout: str, graph: str, k: int, method: str, with_objective: bool = False, **options: Any
) -> dict[str, Any]:
    """Time the gpuedge of some checkout, through nothing but its public names."""
    sys.path.insert(0, checkout)
    import gpuedge.datasets

    assert Path(gpuedge.__file__).is_relative_to(checkout), f"{checkout} holds no gpuedge"
    arrays = load(graph)
    source, target, *_ = arrays
    # Between them, these take the same routes as the whole graph, and so load the same kernels.
    small = gpuedge.Graph(source[:WARM_UP_EDGES], target[:WARM_UP_EDGES])
    for each in (small, gpuedge.datasets.road_network(WARM_UP_EDGES)):
        _ = gpuedge.cluster_edges(each, 4, method, components="largest", **options).converged
    result, found = _timed(
        lambda: gpuedge.cluster_edges(gpuedge.Graph(*arrays), k, method, **options)
    )
    if method == "dpe":
        found["continuation"] = result.continuation()
    found |= _verified(result, found["seconds"])
    if with_objective:
        found["objective"] = _objective(result.eigenvectors, result.labels)
    return found | {"ncost": result.ncost, "algorithm": result.algorithm}


def objectives(graph: str, k: int, method: str, device: str, n_seeds: int) -> dict[str, Any]:
    """Return our k-means objective for some seeds, and scikit-learn's on the last's rows."""
    from sklearn.cluster import KMeans

    import gpuedge
    from benchmarks.peers import unit_rows

    loaded = gpuedge.Graph(*load(graph))
    found = []
    for seed in range(n_seeds):
        result = gpuedge.cluster_edges(loaded, k, method, device=device, random_state=seed)
        found.append(_objective(result.eigenvectors, result.labels))
    rows = unit_rows(result.eigenvectors).astype("float32")
    labels = KMeans(k, n_init=10, random_state=0).fit_predict(rows)
    return {"objectives": found, "reference": _objective(result.eigenvectors, labels)}


def peer(graph: str, k: int, method: str, name: str) -> dict[str, Any]:
    """Time a peer on the same arrays."""
    import gpuedge
    from benchmarks.peers import PEERS, Edges

    # A first, tiny run does its imports; and on a GPU, makes the context and compiles its kernels.
    small = gpuedge.datasets.road_network(PEER_WARM_UP_EDGES)
    PEERS[name](Edges(small._source, small._target, small._weight, True), 4, "rge")
    edges = Edges(*load(graph))
    run, found = _timed(lambda: PEERS[name](edges, k, method))
    found |= {
        "stages": run.stages,
        "eigenvalues": None if run.eigenvalues is None else np.sort(run.eigenvalues),
    }
    if run.labels is not None:
        s, t, w = edges.source, edges.target, edges.weight
        if not edges.directed:
            s, t, w = np.r_[s, t], np.r_[t, s], None if w is None else np.r_[w, w]
        found["ncost"] = gpuedge.ncost(gpuedge.Graph(s, t, w), run.labels, method)
        found |= (
            {}
            if run.eigenvectors is None
            else {"objective": _objective(run.eigenvectors, run.labels)}
        )
    return found


def regions(graph: str, k: int, seed: int, name: str, **options: Any) -> dict[str, Any]:
    """Time gpuedge's direct algorithm or a partitioner, and judge its labels by one formula."""
    import gpuedge
    from benchmarks import partitioners
    from benchmarks.peers import Edges
    from gpuedge._backends.threads import default_threads

    def by_gpuedge(edges: Edges) -> np.ndarray:
        own = gpuedge.Graph(edges.source, edges.target, edges.weight, edges.directed)
        return gpuedge.cluster_edges(
            own, k, algorithm="direct", random_state=seed, **options
        ).labels

    label = by_gpuedge
    if name != "gpuedge":
        partition = partitioners.PARTITIONERS[name](default_threads())
        label = partial(partitioners.label_edges, partition, k=k, seed=seed, **options)
    # Every program first runs on a small graph, which loads its code and starts its threads.
    small = gpuedge.datasets.road_network(max(WARM_UP_EDGES, 10 * k))
    label(Edges(small._source, small._target, small._weight, True))
    edges = Edges(*load(graph))
    labels, found = _timed(lambda: label(edges))
    if options.get("by_lines"):
        found["seconds"] = partition.seconds
    if "connected" in options:
        found["pieces"] = partitioners.count_pieces(edges.source, edges.target, labels)
    return found | partitioners.judge(edges, labels, k) | {"edges": len(labels)}


def planned(edges: int, k: int, seed: int, band: list[float] | None) -> dict[str, Any]:
    """Time connected districts of equal length around random depots; with no band, a plain run."""
    import gpuedge
    from benchmarks import partitioners

    def run(graph: Any) -> Any:
        plan = {}
        if band is not None:
            depots = np.random.default_rng(seed).choice(graph.vertices, k, replace=False)
            plan = {"balance_by": "length", "balance": band, "connected": True, "depots": depots}
        return gpuedge.cluster_edges(graph, k, algorithm="direct", random_state=seed, **plan)

    run(gpuedge.datasets.road_network(WARM_UP_EDGES))
    graph = gpuedge.datasets.road_network(edges)
    result, found = _timed(lambda: run(graph))
    steps = graph.coordinates[graph._source] - graph.coordinates[graph._target]
    lengths = np.bincount(result.labels, np.hypot(*steps.T))
    found["lengths"] = [lengths.min() / lengths.mean(), lengths.max() / lengths.mean()]
    return found | {
        "pieces": partitioners.count_pieces(graph._source, graph._target, result.labels)
    }


def leiden(graph: str, seed: int) -> dict[str, Any]:
    """Time igraph's Leiden until it changes nothing, without building its graph."""
    import random

    import igraph

    source, target, weight, _ = load(graph)
    network = igraph.Graph(edges=np.c_[source, target])
    random.seed(seed)
    return _timed(lambda: network.community_leiden("modularity", weight, n_iterations=-1))[1]


def corridors(graph: str, n: int) -> dict[str, Any]:
    """Time `find_corridors` from arrays to labels."""
    import gpuedge

    gpuedge.find_corridors([(0, 1), (1, 2)], 1)  # imports load here, outside the clock
    source, target, weight, _ = load(graph)
    result, found = _timed(lambda: gpuedge.find_corridors(gpuedge.Graph(source, target, weight), n))
    return found | {"flow_share": result.flow_share, "edge_share": np.mean(result.labels >= 0)}


def _median_seconds(run: Callable[[], Any], repeats: int) -> float:
    run()
    return float(np.median([_timed(run)[1]["seconds"] for _ in range(repeats)]))


def _in_turn(**runs: Callable[[], Any]) -> dict[str, Any]:
    times = [[_timed(run)[1]["seconds"] for run in runs.values()] for _ in range(9)]
    return dict(zip(runs, np.median(times, axis=0), strict=True))


def bandwidth(graph: str, device: str) -> dict[str, Any]:
    """Return the bytes per second of a plain copy, the operator and the sweeps.

    Bytes are the least that must move: each array once per pass, as if caches were perfect.
    """
    import gpuedge
    from gpuedge._eigen.preconditioner.factorization import PartialFactorization, thinned
    from gpuedge._eigen.preconditioner.multilevel import DENSITY
    from gpuedge._eigen.preconditioner.vertex_system import vertex_system
    from gpuedge._pipeline import devices
    from gpuedge._problem import edges, options, problem

    loaded, chosen, width = gpuedge.Graph(*load(graph)), options.Options(16, device=device), 16

    def measure(backend: Any) -> dict[str, Any]:
        L = problem.prepare(edges.upload(backend, loaded, chosen), chosen).L
        m, n, row = L.size, L.network.edges.n_vertices, 8 * width
        X, Y, V = (backend.blocks.random(rows, width, 0) for rows in (m, m, n))
        K = vertex_system(L, 1.0).K
        factor = PartialFactorization(backend, L.team, K)
        factor.eliminate(backend.elimination.dense_rows, thinned(DENSITY))
        entries = factor._backward.A.nnz
        moved = {
            "copy": (
                2 * m * row,
                lambda: backend.tasks.map_rows(lambda r: backend.xp.copyto(Y[r], X[r]), m, width),
            ),
            "operator": (m * (3 * row + 56) + n * (2 * row + 16), lambda: L.apply(X, Y)),
            "sweeps": (
                24 * entries + n * (4 * row + 32),
                lambda: factor.backward(V, factor.forward(V)),
            ),
        }
        return {
            name: size / _median_seconds(lambda run=run: (run(), backend.synchronize()), 9)
            for name, (size, run) in moved.items()
        }

    return devices.run(loaded, chosen, measure)


def pool(calls: int) -> dict[str, Any]:
    """Time short batches of tasks on our pool and on the standard library's."""
    from concurrent.futures import ThreadPoolExecutor

    from gpuedge._backends.threads import default_threads, run_all

    n, pieces = default_threads(), np.random.default_rng(0).random((8, 20_000))
    with ThreadPoolExecutor(n) as executor:
        return _in_turn(
            own=lambda: [len(run_all(np.sort, pieces, n)) for _ in range(calls)],
            library=lambda: [len([*executor.map(np.sort, pieces)]) for _ in range(calls)],
        )


def reading(path: str, rows: int) -> dict[str, Any]:
    """Time a CSV of text ids, beside Arrow's parsing and dictionary encoding of it."""
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv

    import gpuedge

    rng = np.random.default_rng(0)
    ids = pc.binary_join_element_wise(
        "node-", pa.array(rng.permutation(rows // 10)).cast(pa.string()), ""
    )
    columns = {end: ids.take(rng.integers(len(ids), size=rows)) for end in ("source", "target")}
    table = pa.table(columns | {"weight": rng.uniform(1, 9, rows).round(2)})
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))

    def arrow() -> Any:
        table = pyarrow.csv.read_csv(path)
        return pa.chunked_array(table["source"].chunks + table["target"].chunks).dictionary_encode()

    return {
        "arrow": _median_seconds(arrow, 2),
        "gpuedge": _median_seconds(lambda: gpuedge.read_graph(path), 2),
    }


def drawing(file: str | None, edges: int, folder: str) -> dict[str, Any]:
    """Time the picture, and weigh the report."""
    import gpuedge

    result = gpuedge.cluster_edges(
        gpuedge.read_graph(file) if file else gpuedge.datasets.road_network(edges), 16
    )
    seconds = _timed(lambda: result.plot(Path(folder, "map.png")))[1]["seconds"]
    return {"seconds": seconds, "report": len(result.report().encode())}


def shuffle_to_parquet(graph: str, folder: str) -> dict[str, Any]:
    """Write a graph as 16 Parquet files, with its rows in random order."""
    import pyarrow as pa
    import pyarrow.parquet

    s, t, w, _ = load(graph)
    Path(folder).mkdir()
    for i, rows in enumerate(np.array_split(np.random.default_rng(0).permutation(len(s)), 16)):
        columns = {"source": s[rows], "target": t[rows]} | (
            {} if w is None else {"weight": w[rows]}
        )
        pyarrow.parquet.write_table(pa.table(columns), f"{folder}/part.{i:02d}.parquet")
    return {}


def unsharded(folder: str) -> dict[str, Any]:
    """Time one process with one thread, on what the workers read."""
    import pyarrow
    import pyarrow.parquet

    import gpuedge

    pyarrow.set_cpu_count(1)
    options = {"device": "cpu", "n_jobs": 1}
    gpuedge.cluster_edges(gpuedge.datasets.road_network(WARM_UP_EDGES), 4, **options)
    result, found = _timed(
        lambda: gpuedge.cluster_edges(pyarrow.parquet.read_table(folder), 16, **options)
    )
    return found | {"eigenvalues": result.eigenvalues, "stages": result.timings}


def _idle_bytes() -> int:
    import psutil

    import gpuedge.dask  # noqa: F401

    return psutil.Process().memory_info().rss


def sharded(folder: str, workers: int, seeds: int = 1, **options: Any) -> dict[str, Any]:
    """Time a local cluster of one-thread workers at K = 16, and list each seed's NCost."""
    from distributed import Client

    import gpuedge.dask
    from benchmarks.cases import _idle_bytes, peak_bytes

    with Client(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=0,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.ERROR,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as client:
        idle = client.run(_idle_bytes)  # before the kernels are loaded, so that they count
        run = partial(gpuedge.dask.cluster_edges, device="cpu", **options)
        run(gpuedge.datasets.road_network(WARM_UP_EDGES), 4)
        result, found = _timed(lambda: run(folder, 16))
        peaks = client.run(peak_bytes)
        costs = [result.ncost, *(run(folder, 16, random_state=i).ncost for i in range(1, seeds))]
    return found | {
        "peak": max(peaks.values()),
        "above_idle": max(peaks[address] - idle[address] for address in idle),
        "eigenvalues": result._record.eigenvalues,  # which does not solve for them
        "ncosts": costs,
        "bytes_exchanged": result.bytes_exchanged,
        "stages": result.timings,
    }


CASES = {
    case.__name__: case
    for case in (
        ours,
        serial_share,
        whole_command,
        any_release,
        objectives,
        peer,
        regions,
        planned,
        leiden,
        corridors,
        bandwidth,
        pool,
        reading,
        drawing,
        shuffle_to_parquet,
        unsharded,
        sharded,
    )
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    spec = json.loads(sys.argv[1])
    print(json.dumps(CASES[spec.pop("case")](**spec), default=lambda value: value.tolist()))
