"""Running each case in a process of its own, under caps on time and memory."""

from __future__ import annotations

import json
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks import graphs
from benchmarks.cases import START

ROOT = Path(__file__).parent.parent
LONGEST_ERROR = 8_000
"""Characters: enough for a traceback with its cause."""


def _short(spec: dict[str, Any]) -> dict[str, Any]:
    """Leave out the scratch folder."""
    return {
        key: Path(value).stem if isinstance(value, str) and "/" in value else value
        for key, value in spec.items()
    }


@dataclass
class Bench:
    """One run's settings, and every measurement made so far."""

    scratch: Path
    data: Path | None
    device: str
    repeats: int
    peer_repeats: int
    time_cap: float
    memory_cap: float
    scale: float
    baseline_only: bool = False
    against: Path | None = None
    records: list[dict[str, Any]] = field(default_factory=list)

    def resolve(self, *names: str) -> list[str]:
        """Return the graphs that can be measured, of those named."""
        found = {name: graphs.resolve(name, self.data, self.scale) for name in names}
        for name in (name for name, actual in found.items() if actual is None):
            print(f"{name} is not in the --data folder: skipped", file=sys.stderr)
        return [actual for actual in found.values() if actual]

    def arrays(self, name: str) -> str:
        """Return the file of a graph's arrays, making it once."""
        if not (path := self.scratch / f"{name}.npz").exists():
            original, _, change = name.rpartition(" ")
            if change in graphs.CHANGES:
                with np.load(self.arrays(original)) as arrays:
                    np.savez(path, **graphs.CHANGES[change](dict(arrays)))
            else:
                graphs.store(name, self.data, path)
        return str(path)

    def ours(
        self, name: str, k: Any, method: str = "rge", once: bool = False, **options: Any
    ) -> dict[str, Any]:
        """Measure gpuedge."""
        return self.measure(
            "ours", 1 if once else self.repeats, **self.spec(name, k, method) | options
        )

    def spec(self, name: str, k: Any, method: str = "rge") -> dict[str, Any]:
        """Describe a run of gpuedge at default settings."""
        return {"graph": self.arrays(name), "k": k, "method": method, "device": self.device}

    def peer(
        self, peer: str, name: str, k: int, method: str = "rge", cap: float | None = None
    ) -> dict[str, Any]:
        """Measure a peer, stopping it after `cap` seconds."""
        return self.measure(
            "peer", self.peer_repeats, cap, graph=self.arrays(name), k=k, method=method, name=peer
        )

    def measure(
        self, case: str, repeats: int = 1, cap: float | None = None, **spec: Any
    ) -> dict[str, Any]:
        """Return the run of median time. A case already measured is not run again."""
        for record in self.records:
            if (record["case"], record["spec"]) == (case, _short(spec)) and (
                "stopped" not in record or record["seconds"] >= (cap or self.time_cap)
            ):
                return record
        return self.in_turn(case, [spec], repeats, cap)[0]

    def in_turn(
        self, case: str, specs: list[dict[str, Any]], repeats: int, cap: float | None = None
    ) -> list[dict[str, Any]]:
        """Return each spec's median run. They take turns, so that drift hits all of them alike.

        A spec may name another `case` of its own.
        """
        print(case, *map(_short, specs), file=sys.stderr, flush=True)
        runs: list[list[dict[str, Any]]] = [[] for _ in specs]
        for _ in range(repeats):
            for spec, own in zip(specs, runs, strict=True):
                if not own or "stopped" not in own[-1]:
                    own.append(self._once(case, spec, min(cap or self.time_cap, self.time_cap)))
        for spec, own in zip(specs, runs, strict=True):
            times = [run.get("seconds", 0.0) for run in own]
            median = own[times.index(statistics.median_low(times))]
            record = {"case": spec.get("case", case), "spec": _short(spec), "times": times}
            self.records.append(record | median)
        return self.records[-len(specs) :]

    def _once(self, case: str, spec: dict[str, Any], cap: float) -> dict[str, Any]:
        command = [sys.executable, "-X", "faulthandler", "-m", "benchmarks.cases"]
        command.append(json.dumps({"case": case} | spec))
        with tempfile.NamedTemporaryFile("w") as out, tempfile.TemporaryFile("w+") as errors:
            process, start, peak = (
                psutil.Popen(command, cwd=ROOT, stdout=out, stderr=errors),
                None,
                0,
            )
            while process.poll() is None:
                time.sleep(0.1)
                start = start or (
                    time.perf_counter() if START in Path(out.name).read_text() else None
                )
                seconds = time.perf_counter() - start if start else 0.0
                with suppress(psutil.Error):
                    peak = max(peak, process.memory_info().rss)
                    if seconds > cap or peak > self.memory_cap:
                        for victim in (*process.children(recursive=True), process):
                            victim.kill()
                        process.wait()
                        return {
                            "stopped": "time cap" if seconds > cap else "memory cap",
                            "seconds": min(seconds, cap),
                            "peak": peak,
                        }
            if process.returncode:
                errors.seek(0)
                failure = f"{case} {spec} failed:\n{errors.read()[-LONGEST_ERROR:]}"
                if spec.get("case", case) != "peer":
                    raise subprocess.SubprocessError(failure)
                print(failure, file=sys.stderr)  # a peer that crashes must not end the benchmark
                return {"stopped": "failed", "seconds": 0.0, "peak": peak}
            return json.loads(Path(out.name).read_text().splitlines()[-1])
