"""Sharded runs on the public data sets."""

import numpy as np
import pytest

import gpuedge
from tests.helpers.clusters import local_cluster, sharded, shuffled
from tests.helpers.reference import reference
from tests.helpers.results import expects

pytestmark = pytest.mark.xdist_group("real graphs")


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(processes=True) as resize:
        yield resize


@pytest.mark.long
@pytest.mark.parametrize("workers", [1, 2, 4])
@reference("roads/USA", "rge")
def test_new_york(cluster, data, record, workers):
    frame = shuffled(gpuedge.read_graph(data / record["file"]))
    result, labels = sharded(cluster(workers), frame, 16)
    np.testing.assert_allclose(result.eigenvalues, record["eigenvalues"], rtol=1e-4, atol=1e-12)
    assert gpuedge.ncost(frame, labels) == pytest.approx(result.ncost)
    assert result.ncost <= 1.2 * record["baseline_ncost"]
    assert result.n_iter <= 12
    assert result.bytes_exchanged["clustering"] < 8 * 16 * len(frame)  # less than the block, once


@expects(
    "cost more than random", "not determined by the graph", "one cluster holds", "were set aside"
)
@pytest.mark.long("pre", "dpe")
@reference("hubs")
def test_wiki_vote(client, data, record):
    frame = shuffled(gpuedge.read_graph(data / record["file"]))
    result, _ = sharded(client, frame, 8, record["method"], algorithm="spectral")
    np.testing.assert_allclose(result.eigenvalues, record["eigenvalues"], rtol=1e-6, atol=1e-10)
