"""`gpuedge cluster` with --workers and --scheduler."""

import io
import json
import os
import signal
import subprocess
import sys
from functools import partial

import pandas as pd
import psutil
import pytest
from click.testing import CliRunner

import gpuedge
from gpuedge._cli import main
from gpuedge.datasets import road_network
from tests.helpers.clusters import open_jobs, shuffled, wait_until

from tests.helpers import faults  # isort: skip

COMMAND = [sys.executable, "-m", "gpuedge", "cluster"]


@pytest.fixture
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = shuffled(road_network(15_000))
    frame.to_parquet("in.parquet")
    frame.to_csv("in.csv", index=False)
    return frame


def test_local_workers(frame):
    words = [*COMMAND, "in.parquet", "-k", "3", "--json", "-o", "out.parquet", "--workers", "2"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    said = json.loads(done.stdout)
    labels = pd.read_parquet("out.parquet").cluster
    assert said["ncost"] == pytest.approx(gpuedge.ncost(frame, labels))
    assert [row["edges"] for row in said["clusters"]] == said["sizes"]


@pytest.mark.long("threads")
def test_every_output_on_a_running_cluster(client, frame):
    graph = road_network(15_000)
    nodes = pd.DataFrame(graph.coordinates, columns=["x", "y"]).assign(id=graph.vertices)
    nodes.to_csv("places.csv", index=False)

    def run(*flags):
        words = ["cluster", "in.csv", "-k", "3", "--scheduler", client.scheduler.address, *flags]
        return CliRunner().invoke(main, words)

    piped = run("-o", "-")
    assert "Workers: 3" in piped.stderr
    labels = pd.read_csv(io.StringIO(piped.stdout)).cluster
    done = run(
        "-o", "out.csv", "--save", "run.gpuedge", "--report", "r.html", "--nodes", "places.csv"
    )
    assert done.exit_code == 0, done.output
    saved = gpuedge.load_result("run.gpuedge")
    assert saved.labels.tolist() == pd.read_csv("out.csv").cluster.tolist() == labels.tolist()
    assert saved.graph.coordinates.tolist() == graph.coordinates.tolist()
    assert "--stability needs" in run("--stability", "2").stderr
    assert "this is the input" in run("-o", "in.csv").stderr


def interrupt(words, is_ready):
    """Press Ctrl-C as a terminal does: for the whole group of processes."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    # Tests that run in the background ignore SIGINT, and so would the command.
    listening = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with psutil.Popen(
        words, start_new_session=True, preexec_fn=listening, text=True, **pipes
    ) as command:
        try:
            wait_until(lambda: command.poll() is not None or is_ready(command))
            children = command.children(recursive=True)
            os.killpg(command.pid, signal.SIGINT)
            assert command.communicate(timeout=100) == ("", "")
        finally:
            if command.poll() is None:
                os.killpg(command.pid, signal.SIGKILL)
    assert command.returncode == -signal.SIGINT
    assert not os.path.exists("out.csv")
    return children


@pytest.mark.parametrize("moment", ["starting", "solving"])
def test_ctrl_c_ends_local_workers_quietly(frame, tmp_path, monkeypatch, moment):
    (tmp_path / "slow.py").write_text(
        "import pathlib, time\n"
        "from gpuedge._eigen.routes import core\n"
        "core.rough_lobpcg = lambda *_: (pathlib.Path('solving').touch(), time.sleep(600))\n"
        "pathlib.Path('starting').touch()\n"
    )
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__PRELOAD", repr([str(tmp_path / "slow.py")]))
    words = [*COMMAND, "in.csv", "-k", "3", "-o", "out.csv", "--workers", "2"]
    children = interrupt(words, lambda _: os.path.exists(moment))
    assert len(children) >= 2
    wait_until(lambda: not any(is_alive(child) for child in children))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_ctrl_c_leaves_a_running_cluster_free(client, kind, frame):
    if kind == "threads":
        pytest.skip("no other process can reach a cluster of threads")
    client.register_plugin(faults.InTheSolver(faults.hang))
    try:
        n_before = len(client.get_events("fault"))
        words = [*COMMAND, "in.csv", "-k", "3", "--scheduler", client.scheduler.address]
        interrupt(words, lambda _: len(client.get_events("fault")) > n_before)
        wait_until(lambda: not open_jobs(client) and not any(client.processing().values()))
    finally:
        client.unregister_worker_plugin(faults.InTheSolver.name)
