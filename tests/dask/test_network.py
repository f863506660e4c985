"""A run across a real network: each host is a network namespace, and only one sees the files."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pandas as pd
import pytest

import gpuedge
from gpuedge.datasets import road_network
from tests.helpers.clusters import shuffled

N_WORKERS = 3
SUBNET = "198.51.100"
"""Reserved for examples. The namespaces have no route to anywhere else."""
SCHEDULER = f"tcp://{SUBNET}.1:8786"
QUICK_KEEP_ALIVE = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "12s"}  # Dask allows no less than 11
CUT_IN_THE_SOLVER = """
import os, subprocess
from gpuedge._eigen.routes import core
from gpuedge._eigen.iterations.rough_lobpcg import rough_lobpcg as solve
def cut_and_solve(*arguments, **options):
    if os.path.exists({signal!r}):
        subprocess.run(["ip", "link", "set", "eth0", "down"], check=True)
    return solve(*arguments, **options)
core.rough_lobpcg = cut_and_solve
"""
WAIT_FOR_WORKERS = f"""
from distributed import Client
with Client({SCHEDULER!r}, timeout=200) as client:
    client.wait_for_workers({N_WORKERS}, 200)
"""


def ip(words):
    subprocess.run(["ip", *words.split()], check=True, capture_output=True)


@pytest.fixture
def hosts():
    """Namespaces on one bridge, which is in the first."""
    names = [f"gpuedge-{os.getpid()}-{i}" for i in range(1 + N_WORKERS)]
    hub, *others = names
    with ExitStack() as stack:
        try:
            for name in names:
                ip(f"netns add {name}")
                stack.callback(ip, f"netns delete {name}")
                ip(f"-n {name} link set lo up")
            ip(f"-n {hub} link add eth0 type bridge")
            for i, name in enumerate(others):
                ip(f"-n {hub} link add port{i} type veth peer name eth0 netns {name}")
                ip(f"-n {hub} link set port{i} master eth0 up")
            for i, name in enumerate(names, 1):
                ip(f"-n {name} address add {SUBNET}.{i}/24 dev eth0")
                ip(f"-n {name} link set eth0 up")
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"network namespaces cannot be made here ({error})")
        yield names


def on(host, *words, hidden=None):
    """Return a command for a host. It has its own mounts, so an empty folder can hide another."""
    script = f"exec {shlex.join([sys.executable, *map(str, words)])}"
    if hidden:
        script = f"mount -t tmpfs empty {shlex.quote(str(hidden))} && {script}"
    return [shutil.which("ip"), "netns", "exec", host, "sh", "-c", script]


def test_a_whole_run_and_one_with_a_link_cut(hosts, tmp_path):
    hub, *workers = hosts
    frame = shuffled(road_network(15_000))
    (files := tmp_path / "files").mkdir()
    frame.to_csv(files / "in.csv", index=False)
    cut = tmp_path / "cut"
    (tmp_path / "preload.py").write_text(CUT_IN_THE_SOLVER.format(signal=str(cut)))
    environment = os.environ | QUICK_KEEP_ALIVE

    def cluster(output):
        flags = ["-k", "4", "--json", "-o", files / output, "--scheduler", SCHEDULER]
        words = on(hub, "-m", "gpuedge", "cluster", files / "in.csv", *flags)
        done = subprocess.run(words, capture_output=True, text=True, env=environment, timeout=200)
        assert done.returncode == 0, done.stderr
        said = json.loads(done.stdout)
        labels = pd.read_csv(files / output).cluster
        assert said["ncost"] == pytest.approx(gpuedge.ncost(frame, labels))
        single = gpuedge.spectral_embedding(frame, 4)[0]
        assert said["eigenvalues"] == pytest.approx(single, rel=1e-4, abs=1e-12)
        return said["notices"]

    with ExitStack() as stack:

        def start(host, program, *flags):
            words = on(
                host, "-m", f"distributed.cli.{program}", "--no-dashboard", *flags, hidden=files
            )
            process = stack.enter_context(subprocess.Popen(words, env=environment))
            stack.callback(process.kill)

        start(hub, "dask_scheduler", "--host", SCHEDULER)
        for host in workers:
            flags = [
                "--no-nanny",
                "--nthreads",
                "1",
                "--memory-limit",
                "0",
                "--local-directory",
                files,
            ]
            preload = ["--preload", tmp_path / "preload.py"] if host == workers[-1] else []
            start(host, "dask_worker", SCHEDULER, *flags, *preload)
        subprocess.run(on(hub, "-c", WAIT_FOR_WORKERS), check=True)

        [unseen] = cluster("whole.csv")
        assert "not all of them see it" in unseen
        cut.touch()
        _, restart = cluster("after the cut.csv")
        assert restart.startswith(f"worker tcp://{SUBNET}.{1 + N_WORKERS}:")
        assert restart.endswith("was lost; starting again (1 of 2)")
