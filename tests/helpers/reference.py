"""The public data sets, and their reference results."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import gpuedge

DATA = Path(os.environ.get("GPUEDGE_DATA", Path(__file__).parents[3] / "shared" / "data"))


EXPECTED = (
    json.loads((DATA / "expected.json").read_text()) if (DATA / "expected.json").exists() else []
)


def reference(prefix, *methods):
    """Parametrise over the reference results whose file starts with `prefix`."""
    cases = []
    for record in EXPECTED:
        if record["file"].startswith(prefix) and record["method"] in (methods or record["method"]):
            name = f"{Path(record['file']).name}-{record['method']}"
            cases.append(pytest.param(record, id=name))
    return pytest.mark.parametrize("record", cases or [pytest.param(None, id="no-data")])


def check_reference(data, record, **options):
    """Cluster a reference graph, and hold it to its record."""
    graph = gpuedge.read_graph(data / record["file"], directed=record["directed"])
    result = gpuedge.cluster_edges(
        graph, record["n_clusters"], record["method"], **({"algorithm": "spectral"} | options)
    )
    rtol, atol = (
        (0, 1e-6)
        if record["file"].startswith("paper")
        else (1e-6 if "hubs" in record["file"] else 1e-4, 1e-12)
    )
    assert result.converged
    np.testing.assert_allclose(result.eigenvalues, record["eigenvalues"], rtol=rtol, atol=atol)
    if "baseline_mean_inertia" in record:
        X = result.eigenvectors / np.linalg.norm(result.eigenvectors, axis=1, keepdims=True)
        inertia = sum(
            X[result.labels == c].var(axis=0).sum() * size for c, size in enumerate(result.sizes)
        )
        assert inertia / len(X) <= 1.02 * record["baseline_mean_inertia"]
    return result
