"""Run `gpuedge cluster` under the harness, and print what a GPU would have been asked to do.

This is ``ci/cuda-count``; ``docs/gpu.md`` says what each figure counts.
"""

import contextlib
import io
import json
import os
import sys
import tempfile
import time
from unittest import mock

import click

from tests.cuda import harness
from tests.cuda.harness import runtime
from tests.cuda.harness.ledger import ledger

# An H100's prices. That of a wait was measured alone, and the others were fitted to spectral runs.
SECONDS_PER_LAUNCH = 18.3e-6
SECONDS_PER_WAIT = 16e-6
SECONDS_PER_EDGE = 5.85e-9


def count(arguments):
    """Return the counts for a command line of `gpuedge cluster`, without its first two words."""
    from gpuedge._cli.commands import cluster
    from gpuedge._pipeline import devices, footprint, self_test

    harness.reset()
    printed = io.StringIO()
    host_seconds = []
    run_on = devices.run_on

    def timed(*given):
        start = time.thread_time() - runtime.thread.mocking_seconds
        found = run_on(*given)
        host_seconds.append(time.thread_time() - runtime.thread.mocking_seconds - start)
        return found

    with (
        contextlib.redirect_stdout(printed),
        mock.patch.object(self_test, "_require"),  # which only a route's first run pays for
        mock.patch.object(devices, "run_on", timed),
        mock.patch.object(footprint, "require", wraps=footprint.require) as require,
    ):
        cluster.main(["--device", "cuda", *arguments, "--json"], standalone_mode=False)
    if ledger.faults:
        raise click.ClickException("\n".join(dict.fromkeys(ledger.faults)))
    result = json.loads(printed.getvalue())
    if not ledger.launches:
        raise click.ClickException("nothing ran on this process's GPU, so nothing was counted")
    predicted_seconds = (
        SECONDS_PER_LAUNCH * ledger.launches
        + SECONDS_PER_WAIT * ledger.synchronisations
        + SECONDS_PER_EDGE * result["edges"]
    )
    return {
        "launches": ledger.launches,
        "synchronisations": ledger.synchronisations,
        "downloaded_bytes": sum(ledger.downloads),
        "host_seconds": round(sum(host_seconds), 3),
        "predicted_seconds": round(predicted_seconds, 3),
        "kernels": len(ledger.kernels),
        "library_rows": ledger.library_rows,
        "library_products": ledger.library_products,
        "starved": sorted(ledger.starved),
        "compile_seconds": round(ledger.compile_seconds, 2),
        "peak_bytes": ledger.peak_bytes,
        "estimated_bytes": max(call.args[1] for call in require.call_args_list),
        "eigenvalues": result["eigenvalues"],
        "ncost": result["ncost"],
    }


def main():
    arguments = sys.argv[1:]
    if not arguments or {"-h", "--help"} & set(arguments):
        sys.exit("usage: ci/cuda-count FILE -k K [flags of gpuedge cluster]")
    if any(argument.startswith(("--workers", "--scheduler")) for argument in arguments):
        sys.exit("Error: only a run in one process can be counted")
    with tempfile.TemporaryDirectory() as cold_cache:
        os.environ.setdefault("CUPY_CACHE_DIR", cold_cache)
        try:
            print(json.dumps(count(arguments)))
        except click.ClickException as error:
            sys.exit(f"Error: {error.format_message()}")


if __name__ == "__main__":
    main()
