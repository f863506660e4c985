"""The command line, run as a user runs it."""

import gzip
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest
from click.testing import CliRunner

import gpuedge
from gpuedge._cli import main
from gpuedge._read.labels import encode_labels

LAI = "source,target\n1,2\n1,3\n4,1\n4,2\n4,3\n4,5\n5,6\n5,7\n7,6\n"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "in.csv").write_text(LAI)

    def run(words, stdin=b"", **environment):
        command = [sys.executable, "-m", "gpuedge", *words.split()]
        done = subprocess.run(
            command, cwd=tmp_path, input=stdin, capture_output=True, env=os.environ | environment
        )
        assert b"Traceback" not in done.stderr, done.stderr.decode()
        return done.returncode, done.stdout.decode(), done.stderr.decode()

    return run


def test_labels_and_table(run, tmp_path):
    code, out, errors = run("cluster in.csv -k 2 --method DPE -o out.csv")
    labels = gpuedge.cluster_edges(tmp_path / "in.csv", 2, "dpe").labels
    assert (code, errors) == (0, "")
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        f"{row},{c}" for row, c in zip(LAI.split(), ["cluster", *labels], strict=True)
    ]
    assert all(word in out for word in ("NCost", "of flow", "along 4 > 5", "couple", "corridors"))


def test_labels_on_standard_output(run, tmp_path):
    code, out, errors = run("cluster in.csv -k 2 -o -")
    assert (code, out.splitlines()[:2]) == (0, ["source,target,cluster", "1,2,0"])
    assert (len(out.splitlines()), "NCost" in errors) == (10, True)
    assert [file.name for file in tmp_path.iterdir()] == ["in.csv"]


def test_corridors_stability_and_compare(run):
    flows = b"from,to,trips\nw,x,9\nx,e,8\nn,x,2\nx,s,3\n"
    first, second = json.loads(run("corridors - -n 2 --json", flows)[1])["corridors"]
    assert (first["vertices"], second["flow"]) == (["w", "x", "e"], 5)
    assert "100.0%  around" in run("cluster in.csv -k 2 --stability 2 --save a -o b.csv")[1]
    assert json.loads(run("compare a b.csv --json")[1])["agreement"] == 1


@pytest.mark.parametrize(
    "arguments", ["named.csv --column Zone", "in.csv turned.csv", "in.csv bare"]
)
def test_score(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    labels = ["a", "a", "a", "a", "", "b", "b", "b", "b"]
    rows = [f"{row},{label}" for row, label in zip(LAI.split()[1:], labels, strict=True)]
    Path("in.csv").write_text(LAI)
    Path("named.csv").write_text("\n".join(["source,target,zone", *rows]))
    Path("turned.csv").write_text("\n".join(["from,to,cluster", *reversed(rows)]))
    Path("bare").write_text("\n".join(["zone", *labels]))
    done = CliRunner().invoke(main, ["score", *arguments.split(), "--method", "pre", "--json"])
    found = json.loads(done.stdout)
    assert found["ncost"] == pytest.approx(gpuedge.ncost("in.csv", [0] * 4 + [-1] + [1] * 4, "pre"))
    assert (found["unassigned"], [row["cluster"] for row in found["clusters"]]) == (1, ["a", "b"])


def test_labels_are_read_as_numbers_however_they_are_spelled():
    labels = encode_labels(["1.000e+00", 1, "1,0", "-1.000e+00", "#N/A", None, "01", "b", 0.0])
    assert (labels.codes.tolist(), labels.names) == (
        [1, 1, 1, -1, -1, -1, 2, 3, 0],
        [0, 1, "01", "b"],
    )


@pytest.mark.parametrize(
    ("labels", "cause"),
    [("0\n" * 7, "labels of vertices"), ("source,target,cluster\n1,2,0\n2,1,0\n", "1 of its 2")],
)
def test_score_refuses_labels_that_do_not_fit(tmp_path, labels, cause):
    (tmp_path / "in.csv").write_text(LAI)
    done = CliRunner().invoke(main, ["score", str(tmp_path / "in.csv"), "-"], labels)
    assert (done.exit_code, cause in done.stderr) == (1, True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs named pipes")
def test_ctrl_c_ends_the_command_by_its_signal(tmp_path):
    os.mkfifo(pipe := tmp_path / "in.csv")
    command = [sys.executable, "-m", "gpuedge", "cluster", pipe, "-k", "2"]
    # A job that a shell has put in the background would ignore the signal.
    listening = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=listening) as process:
        with open(pipe, "w"):  # this returns once the command is reading
            process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == (b"", -signal.SIGINT)


BUSY_COMMAND = """
import hashlib, click
from gpuedge._cli.interrupts import Interruptible
from gpuedge._write.atomic import replacing

@click.group(cls=Interruptible, invoke_without_command=True)
def main():
    with replacing("out.csv"):
        print(flush=True)
        hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)  # one call, of many minutes

main()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_does_not_wait_for_a_library(tmp_path):
    listening = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    command = [sys.executable, "-c", BUSY_COMMAND]
    process = subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, preexec_fn=listening)
    try:
        process.stdout.readline()
        time.sleep(0.2)  # so that the call has begun
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == -signal.SIGINT
    finally:
        process.kill()
        process.communicate()
    assert not list(tmp_path.iterdir())


def test_json_alone_on_standard_output(run):
    code, out, errors = run(
        "cluster - -k 2 --json --components largest --method dpe=1,rge=0.2",
        gzip.compress(f"{LAI}8,9\n".encode()),
    )
    found = json.loads(out)
    assert {
        "edges",
        "vertices",
        "sizes",
        "unassigned",
        "ncost",
        "eigenvalues",
        "converged",
        "algorithm",
        "device",
        "timings",
    } <= set(found)
    assert (code, found["edges"], found["unassigned"], found["method"]) == (
        0,
        10,
        1,
        {"dpe": 1, "rge": 0.2},
    )
    assert errors.startswith("notice: 1 edges in 1 small")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("cluster none.csv -k 2", "No such file"),
        ("cluster in.csv -k 0", "at least 1"),
        ("cluster in.csv -k many", "whole number"),
        ("cluster in.csv -k 2 --undirected --method pre", "need directions"),
        ("cluster in.csv -k 2 --weight w", "no weight column"),
        ("cluster in.csv -k 2 -o in.csv", "never overwritten"),
        ("cluster in.csv -k 99 -o no/out.csv", "folder no does not exist"),
        ("cluster in.csv -k 99 -o out.xyz", "must end in"),
        ("cluster in.csv -k 99 -o out.geojson", "--nodes"),
        ("cluster in.csv -k 2 --device cuda:99", "(?i)cuda"),
        ("cluster in.csv -k 2 -o - --json", "both write"),
        ("show in.csv", "not a saved"),
        ("cluster . -k 2", "folder"),
    ],
)
def test_a_mistake_gives_one_message(run, tmp_path, words, cause):
    code, out, errors = run(words)
    assert (code != 0, out, errors.count("Error:")) == (True, "", 1)
    assert __import__("re").search(cause, errors)
    assert [file.name for file in tmp_path.iterdir()] == ["in.csv"]


def test_save_show_and_scan(run, tmp_path):
    table = run("cluster in.csv -k auto --save run.gpuedge")[1]
    assert run("show run.gpuedge")[1].strip() in table
    assert json.loads(run("scan in.csv --max-clusters 4 --json")[1])["n_clusters"] == [1, 2, 3, 4]


def test_demo_and_doctor(run, tmp_path):
    pytest.importorskip("matplotlib")
    code, out, _ = run("demo --edges 3000")
    assert code == 0
    assert all(
        str(file) in out
        for file in [tmp_path / "gpuedge-demo" / name for name in ("regions.png", "report.html")]
        if file.stat().st_size
    )
    code, out, _ = run("doctor --device cpu")
    assert (code, "numba" in out) == (0, True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_on_a_terminal(run, tmp_path):
    terminal, inside = os.openpty()
    command = [sys.executable, "-m", "gpuedge", "cluster", "in.csv", "-k", "2", "--json"]
    done = subprocess.run(
        command,
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=inside,
        env=os.environ | {"TERM": "xterm"},
    )
    assert json.loads(done.stdout)["edges"] == 9
    assert b"writing" in os.read(terminal, 2**16)
    os.close(terminal)
    os.close(inside)


def test_kernels_are_cached_from_a_read_only_install(tmp_path):
    """A file where each cache folder would go stops even the superuser."""
    package = shutil.copytree(
        Path(gpuedge.__file__).parent,
        tmp_path / "gpuedge",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for blocked in (package / "_backends/kernels/__pycache__", tmp_path / "home"):
        blocked.touch()
    code = (
        "import numpy as np; from gpuedge._cli.console import attended; from "
        "gpuedge._backends.cpu import CpuBackend\n"
        "with attended(): print(CpuBackend(1).indexing.group(np.array([1, 0]), 2).members)"
    )
    environment = os.environ | {
        "HOME": str(tmp_path / "home"),
        "TMPDIR": str(tmp_path),
        "NUMBA_CACHE_DIR": "",
        "XDG_CACHE_HOME": str(tmp_path / "home"),
    }
    runs = [
        subprocess.run(
            [sys.executable, "-c", code],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        for _ in range(2)
    ]
    assert [(run.stdout, "Compiling" in run.stderr) for run in runs] == [
        ("[1 0]\n", True),
        ("[1 0]\n", False),
    ]
