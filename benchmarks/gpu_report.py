"""``ci/gpu-report``: check and time a GPU in about ten minutes, and write one Markdown file.

Every step runs in a process of its own, so that one that crashes or hangs cannot end the report.
"""

from __future__ import annotations

import json
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import click
import psutil

from benchmarks import cells
from benchmarks.cells import Run
from benchmarks.runner import ROOT, Bench
from gpuedge._backends import memory
from gpuedge._backends.cuda.installation import driver_has_a_gpu

K = 16
SIZES = (10**6, 3 * 10**6, 10**7, 3 * 10**7, 10**8)
"""Edges of the generated road networks. The first is timed however long it takes."""
LEAST_EDGES = 2_000
USABLE_SHARE = 0.8
"""Of free memory. The rest is for the libraries' own use."""
DEFAULT_MINUTES = 10.0
TESTS_SHARE = 0.25
"""The tests are stopped after this share of the time, but no sooner than they are by default."""
HUNG_SECONDS = 900
"""What must run whatever the time, such as `doctor`, is stopped only after this long."""
GRACE_SECONDS = 20
"""For a process that is interrupted, to say how far it got."""
TIME_MARGIN = 3
"""A larger graph is begun only if this many times its expected time is left, so that a slow route
leaves some for the others."""
SHORT_SECONDS = 20
"""A longer call is not repeated as a whole command: start-up is then a small part of it."""
EIGENVALUE_LIMIT = 1e-4
"""The relative difference between the devices above which the report counts a failure."""
LONGEST_OUTPUT = 20_000
"""Characters. The end of any output is kept, as a traceback is there."""
METHOD = (
    f"RGE at K = {K} on generated road networks, as single runs. A warm call goes from arrays on "
    "the host to labels there, after a smaller run in the same process. The whole command starts a "
    "new process, imports, reads Parquet and writes the labels, with its kernels compiled already. "
    f"It is left out where the call takes over {SHORT_SECONDS} s. Anything else that is missing "
    "did not fit in the time or the memory."
)


class Route(NamedTuple):
    """Options of `cluster_edges`, and a round figure above its peak at K = 16 on either device."""

    options: dict[str, str]
    bytes_per_edge: int


ROUTES = {
    "default": Route({}, 700),
    "direct": Route({"algorithm": "direct"}, 300),
    "assembled": Route({"operator": "assembled"}, 3_500),
}


@dataclass
class Report:
    """The file, which is written anew after each step, as the job may be cut short."""

    path: Path
    sections: dict[str, str] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    is_finished: bool = False

    def add(self, title: str, text: str) -> None:
        """Add a section, or replace it."""
        self.sections[title] = text
        self.write()

    def fail(self, step: str, evidence: str) -> None:
        """Record a failure, with its output or traceback."""
        click.echo(f"FAILED: {step}", err=True)
        self.failures[step] = evidence
        self.write()

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        """Go on past any error in here."""
        click.echo(f"{name}...", err=True)
        try:
            yield
        except Exception:
            self.fail(name, traceback.format_exc())

    def write(self) -> None:
        """Write what is known so far."""
        verdict = f"Failed: {'; '.join(self.failures)}." if self.failures else "Nothing failed."
        if not self.is_finished:
            verdict += " The report is not finished."
        parts = [f"# gpuedge GPU report, {date.today()}", verdict]
        parts += [f"## {title}\n\n{text}" for title, text in self.sections.items()]
        parts += [f"## Failure: {step}\n\n{_quoted(text)}" for step, text in self.failures.items()]
        self.path.write_text("\n\n".join(parts) + "\n", "utf-8")


def _quoted(output: str) -> str:
    """Fence some output, without the folders that can name the user. `doctor` has fences too."""
    output = output.replace(str(ROOT), ".").replace(f"{Path.home()}{os.sep}", "~/")
    return f"````text\n{output[-LONGEST_OUTPUT:].strip()}\n````"


class Ended(NamedTuple):
    """A process's output, and its exit status; which is None if it was stopped for time."""

    output: str
    status: int | None


def _python(*arguments: str, seconds: float, **variables: str) -> Ended:
    """Run this interpreter in the checkout. After so many `seconds`, interrupt it."""
    command = [sys.executable, "-X", "faulthandler", *arguments]
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        process = subprocess.Popen(
            command,
            cwd=ROOT,
            env=os.environ | variables,
            stdout=output,
            stderr=output,
            # A job in the background ignores SIGINT, and so would its children.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        try:
            status = process.wait(seconds)
        except subprocess.TimeoutExpired:
            status = None
            process.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                process.wait(GRACE_SECONDS)
            process.kill()
            process.wait()
        output.seek(0)
        return Ended(output.read(), status)


def _describe_machine(report: Report) -> int | None:
    """Add the hardware and versions. Return the GPU's free bytes, or None if none is usable."""
    for device in ("cuda", "cpu"):
        ended = _python("-m", "benchmarks.machine", device, seconds=HUNG_SECONDS)
        if ended.status == 0:
            break
        if device == "cuda" and not driver_has_a_gpu():
            report.add("No GPU", "No GPU was found, so only the CPU is timed.")
        else:
            report.fail(f"finding the {device} device", ended.output)
    [line] = [line for line in ended.output.splitlines() if line.startswith("{")]
    machine = json.loads(line)
    versions = machine.pop("versions")
    rows = [
        {"part": name, "is": memory.pretty(value) if "memory" in name else value}
        for name, value in (machine | dict(sorted(versions.items()))).items()
    ]
    report.add("Hardware and versions", cells.markdown(rows))
    return machine.get("gpu_free_memory")


def _doctor(report: Report, has_gpu: bool) -> None:
    device = "cuda" if has_gpu else "auto"
    ended = _python("-m", "gpuedge", "doctor", "--device", device, seconds=HUNG_SECONDS)
    if ended.status == 0:
        report.add("Doctor", _quoted(ended.output))
    else:
        report.fail("doctor", ended.output)


def _tests(report: Report, arguments: list[str], seconds: float) -> None:
    pytest = ["-m", "pytest", "-q", "-m", "gpu", "--tb=short", "--disable-warnings", "-rfE"]
    ended = _python(*pytest, *arguments, seconds=seconds, GPUEDGE_REQUIRE_CUDA="real")
    has_failures = any(line.startswith(("FAILED", "ERROR")) for line in ended.output.splitlines())
    if ended.status or has_failures:
        report.fail("GPU tests", ended.output)
    elif ended.status is None:
        note = f"Stopped after {seconds:.0f} s, before the end. `ci/gpu-test` runs them all."
        report.add("GPU tests", f"{note}\n\n{_quoted(ended.output)}")
    else:
        report.add("GPU tests", _quoted(ended.output))


@dataclass
class Timings:
    """The table of figures, which grows by a row for each size and route."""

    report: Report
    bench: Bench
    free_bytes: dict[str, int]
    """By device, with any GPU first."""
    deadline: float
    rows: list[dict[str, Any]] = field(default_factory=list)
    seconds_per_edge: dict[tuple[str, str], float] = field(default_factory=dict)
    """By route and device: all that its last measurement took. A failure leaves none."""

    def measure(self, n_edges: int, route: str, is_required: bool) -> None:
        """Add a row, unless no device has the time or the memory for it."""
        runs = {
            device: self._on_device(n_edges, route, device)
            for device in self.free_bytes
            if self._has_room(n_edges, route, device)
            and (is_required or self._has_time(n_edges, route, device))
        }
        if not runs:
            return
        row = {"edges": f"{n_edges:,}", "route": route}
        for device, (warm, cold) in runs.items():
            row[f"{device}: warm call"] = cells.time(warm)
            row[f"{device}: whole command"] = cells.time(cold) if cold else ""
            row[f"{device}: NCost"] = cells.number(warm, "ncost")
        finished = [warm for warm, _ in runs.values() if "stopped" not in warm]
        if len(finished) == 2:
            on_gpu, on_cpu = finished
            difference = cells.error(on_gpu, on_cpu)
            row |= {"GPU's lead": cells.lead(on_cpu, on_gpu), "eigenvalues differ by": difference}
            if difference and not float(difference) <= EIGENVALUE_LIMIT:
                evidence = f"GPU: {on_gpu['eigenvalues']}\nCPU: {on_cpu['eigenvalues']}"
                self.report.fail(f"{route}, {n_edges:,} edges: the devices disagree", evidence)
        self.rows.append(row)
        self.report.add("Times", f"{METHOD}\n\n{cells.markdown(self.rows)}")

    def _has_room(self, n_edges: int, route: str, device: str) -> bool:
        return ROUTES[route].bytes_per_edge * n_edges <= USABLE_SHARE * self.free_bytes[device]

    def _has_time(self, n_edges: int, route: str, device: str) -> bool:
        rate = self.seconds_per_edge.get((route, device))
        if rate is None:
            return False
        return time.monotonic() + TIME_MARGIN * rate * n_edges <= self.deadline

    def _on_device(self, n_edges: int, route: str, device: str) -> tuple[Run, Run | None]:
        """Return the warm call, and the whole command if that was run."""
        name = f"{route} on {device}, {n_edges:,} edges"
        warm: Run = {"stopped": "failed"}
        cold = None
        self.seconds_per_edge.pop((route, device), None)
        start = time.monotonic()
        with self.report.step(name):
            spec = self.bench.spec(f"generated {n_edges}", K) | ROUTES[route].options
            spec["device"] = device
            warm = self.bench.measure("ours", **spec)
            if "stopped" in warm:
                raise RuntimeError(f"it was stopped at its {warm['stopped']}")
            if warm["notices"] or not warm["converged"]:
                raise RuntimeError("\n".join(warm["notices"]))
            if warm["seconds"] <= SHORT_SECONDS:
                cold = self.bench.measure("whole_command", **spec)
            self.seconds_per_edge[route, device] = (time.monotonic() - start) / n_edges
        return warm, cold


def _timings(report: Report, gpu_bytes: int | None, scale: float, deadline: float) -> None:
    host_bytes = memory.available()
    free_bytes = ({} if gpu_bytes is None else {"cuda": gpu_bytes}) | {"cpu": host_bytes}
    sizes = dict.fromkeys(max(int(size * scale), LEAST_EDGES) for size in SIZES)
    # Every graph is generated on the host, which the direct route's figure allows for.
    most_edges = USABLE_SHARE * host_bytes / ROUTES["direct"].bytes_per_edge
    with tempfile.TemporaryDirectory() as scratch:
        caps = {"time_cap": HUNG_SECONDS, "memory_cap": psutil.virtual_memory().total}
        bench = Bench(Path(scratch), None, "cpu", repeats=1, peer_repeats=1, scale=scale, **caps)
        timings = Timings(report, bench, free_bytes, deadline)
        for place, n_edges in enumerate(sizes):
            if place and n_edges > most_edges:
                break
            for route in ROUTES:
                timings.measure(n_edges, route, is_required=not place)


@click.command(context_settings={"show_default": True})
@click.option("-o", "--out", type=click.Path(path_type=Path), default="gpu-report.md")
@click.option(
    "--minutes", default=DEFAULT_MINUTES, help="The time to aim at. More allows larger graphs."
)
@click.option("--scale", default=1.0, help="Shrink the graphs by this factor.")
@click.option("--tests", default="", help="Further arguments for pytest, such as '-k matrices'.")
@click.option(
    "--failed-install",
    type=click.Path(exists=True, path_type=Path),
    help="The log of an installation that failed, to be included.",
)
def main(out: Path, minutes: float, scale: float, tests: str, failed_install: Path | None) -> None:
    """Run doctor and the GPU tests, time each route beside the CPU, and write a report."""
    deadline = time.monotonic() + 60 * minutes
    report = Report(out)
    report.write()
    if failed_install:
        report.fail("installing for the GPU", failed_install.read_text(errors="replace"))
    gpu_bytes = None
    with report.step("describing the machine"):
        gpu_bytes = _describe_machine(report)
    with report.step("doctor"):
        _doctor(report, has_gpu=gpu_bytes is not None)
    if gpu_bytes is not None:
        with report.step("GPU tests"):
            _tests(report, shlex.split(tests), TESTS_SHARE * 60 * max(minutes, DEFAULT_MINUTES))
    with report.step("timing"):
        _timings(report, gpu_bytes, scale, deadline)
    report.is_finished = True
    report.write()
    click.echo(f"Wrote {out}")
    sys.exit(1 if report.failures else 0)


if __name__ == "__main__":
    main()
