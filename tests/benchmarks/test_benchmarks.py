"""The benchmark's machinery. No time is asserted."""

import hashlib
import json
import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from types import SimpleNamespace

import numpy as np
import pytest

import gpuedge
from benchmarks import cases, graphs, partitioners, peers
from benchmarks.runner import ROOT, Bench
from gpuedge._backends.cpu import CpuBackend
from tests.helpers.graphs import grids
from tests.helpers.oracle import close, paper, random_graph


@pytest.mark.parametrize("method", ["pre", "dpe", "rge"])
def test_the_peers_solve_the_papers_problem(method):
    graph = random_graph(30, 200)
    edges = peers.Edges(graph._source, graph._target, graph.weight, True)
    wanted = paper(graph).laplacian(method)
    close(peers.laplacian(edges, method)[0].toarray(), wanted)
    close(
        peers.matrix_free_lobpcg(edges, 3, method).eigenvalues, np.linalg.eigvalsh(wanted)[:3], 1e-6
    )


def test_the_tuned_peer_solves_the_papers_problem():
    pytest.importorskip("cvxopt")
    graph = random_graph(30, 200)
    run = peers.tuned(peers.Edges(graph._source, graph._target, graph.weight, True), 3, "rge")
    close(np.sort(run.eigenvalues), np.linalg.eigvalsh(paper(graph).laplacian("rge"))[:3], 1e-6)
    assert set(run.labels) == {0, 1, 2}


def test_a_peer_that_crashes_is_reported_so(tmp_path):
    bench = Bench(tmp_path, None, "cpu", 1, 1, 1e3, 1e12, 1.0)
    assert bench.peer("no such peer", "generated 2000", 2)["stopped"] == "failed"


def test_downloads_are_kept_only_with_the_right_checksum(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "g.gr").write_bytes(b"roads")
    with HTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        with pytest.raises(ValueError, match="checksum"):
            graphs.download(tmp_path / "data", url, {"g.gr": "0" * 64})
        assert not list((tmp_path / "data").iterdir())
        graphs.download(tmp_path / "data", url, {"g.gr": hashlib.sha256(b"roads").hexdigest()})
        server.shutdown()
    assert (tmp_path / "data" / "g.gr").read_bytes() == b"roads"


def test_the_checksums_are_those_of_the_public_files(data):
    for name, checksum in graphs.CHECKSUMS.items():
        assert hashlib.sha256((data / "roads" / name).read_bytes()).hexdigest() == checksum


@pytest.mark.parametrize(
    ("seconds", "memory", "reason"), [(0.01, 1e12, "time cap"), (1e3, 1e6, "memory cap")]
)
def test_a_peer_past_its_cap_is_reported_so(tmp_path, seconds, memory, reason):
    bench = Bench(tmp_path, None, "cpu", 1, 1, seconds, memory, 1.0)
    assert bench.peer("baseline", "generated 200000", 16)["stopped"] == reason


def test_one_command_writes_json_and_a_plot(tmp_path):
    pytest.importorskip("matplotlib")
    subprocess.run(
        [
            sys.executable,
            "-m",
            "benchmarks",
            "scaling",
            "--scale",
            "0.0001",
            "--repeats",
            "1",
            "--out",
            tmp_path,
        ],
        cwd=ROOT,
        check=True,
    )
    results = json.loads((tmp_path / "results.json").read_text())
    assert "numba" in results["machine"]["versions"]
    assert [run["edges"] for run in results["runs"]] == [2_000, 5_000]
    assert (tmp_path / "scaling.png").exists()


@pytest.mark.parametrize("directed", [True, False])
def test_regions_are_judged_by_the_papers_cost(directed):
    graph = random_graph(30, 200)
    s, t, w = graph._source, graph._target, graph.weight
    labels = np.arange(200) % 3
    found = partitioners.judge(peers.Edges(s, t, w, directed), labels, 3)
    if not directed:
        graph = gpuedge.Graph(np.r_[s, t], np.r_[t, s], np.r_[w, w])
        labels = np.r_[labels, labels]
    close(found["ncost"], paper(graph).ncost(labels, "rge"))


def test_metis_is_given_the_job_of_finding_regions():
    pytest.importorskip("pymetis")
    graph = grids(4, 10)
    edges = peers.Edges(graph._source, graph._target, None, True)
    labels = partitioners.label_edges(partitioners.metis(1), edges, 4, 0.5, seed=0)
    found = partitioners.judge(edges, labels, 4)
    assert partitioners.count_pieces(edges.source, edges.target, labels) == 4
    assert found["ncost"] < 2 * gpuedge.cluster_edges(graph, 4).ncost


def test_the_serial_share_counts_what_is_outside_batches(tmp_path, monkeypatch):
    """The clock is simulated. A run has one tick of its own, a lone task, and a batch of three."""
    now = [0]

    def tick(_):
        now[0] += 1

    def run(graph, k, n_jobs, **options):
        tasks = CpuBackend(n_jobs).tasks
        tick(None)
        tasks.map(tick, range(1))
        tasks.map(lambda _: tasks.map(tick, range(2)), range(3))

    monkeypatch.setattr(cases, "time", SimpleNamespace(perf_counter=lambda: now[0]))
    monkeypatch.setattr(gpuedge, "cluster_edges", run)
    np.savez(file := tmp_path / "graph.npz", source=[0], target=[1], directed=True)
    assert cases.serial_share(file, 2, "spectral", 3)["share"] == 2 / 8
