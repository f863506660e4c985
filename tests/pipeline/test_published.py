"""The paper's own results, at default settings."""

import numpy as np
import pytest

import gpuedge
from tests.helpers.results import expects


def run(data, name, k, method, directed=True, **options):
    result = gpuedge.cluster_edges(
        gpuedge.read_graph(data / "paper" / f"{name}.csv", directed=directed), k, method, **options
    )
    assert result.algorithm == "spectral"
    return result


@expects("cost more than random", "were set aside")
@pytest.mark.parametrize("seed", range(3))
def test_published_sizes(data, seed):
    assert run(data, "cypress", 10, "dpe", random_state=seed).sizes.tolist() == [
        100,
        77,
        63,
        62,
        53,
        48,
        39,
        38,
        38,
        36,
    ]
    assert run(data, "brain_dmn", 6, "rge", False, random_state=seed).sizes.tolist() == [
        850,
        283,
        276,
        64,
        63,
        45,
    ]
    assert run(data, "rhesus", 6, "dpe", n_init=10_000, random_state=seed).sizes.tolist() == [
        29,
        19,
        16,
        16,
        14,
        11,
    ]


@expects("cost more than random")
def test_the_two_that_do_not_reproduce(data):
    assert run(data, "rhesus", 6, "pre", n_init=3_000).sizes.tolist() == [27, 19, 17, 15, 14, 13]
    assert run(data, "cypress", 10, "rge").sizes[0] == 231


def test_published_descriptions(data):
    for method in ("pre", "rge"):
        lai = run(data, "lai", 2, method)
        assert len(set(lai.labels[lai.graph.source == 4])) == 1
    edges = run(data, "lai", 2, "dpe").to_frame().set_index(["source", "target"]).cluster
    assert edges[4, 5] == edges[5, 7] == edges[7, 6]
    states = run(data, "us_migration", 6, "rge")
    assert np.array_equal(
        states.labels == 5, (states.graph.source == "CA") | (states.graph.target == "CA")
    )
    web = run(data, "web100", 15, "rge")
    assert (
        np.bincount(web.labels[web.graph.source != web.graph.target]).tolist()
        == [266, 22] + [20] * 13
    )
    assert run(data, "covid_largest", 3, "pre", normalized=False).sizes.tolist() == [51, 8, 7]


@expects("minimised directly", "one cluster holds", "too heavy for the band")
def test_refining_cypress(data):
    assert run(data, "cypress", 10, "dpe", refine=True).ncost < 218
