"""The answers that a GPU is held to are the true ones."""

import numpy as np
import pytest

import gpuedge
from gpuedge._backends.host import cpu_backend
from gpuedge._eigen.plan import choose_plan
from gpuedge._pipeline import self_test
from gpuedge._pipeline.self_test import N_TOWNS, ROUTES, find_fault, towns
from gpuedge._problem.options import Options
from tests.helpers.oracle import operator, paper


def on_the_cpu(route):
    backend = cpu_backend(towns(route.side).n_edges, 2)
    with backend.active():
        return find_fault(backend, route)


@pytest.mark.parametrize("name", ROUTES)
def test_the_cpu_gets_each_answer_with_room_to_spare(name, monkeypatch):
    """A GPU's rounding can lead its search elsewhere, as another seed does."""
    monkeypatch.setattr(self_test, "COST_LIMIT", self_test.COST_LIMIT / 2)
    monkeypatch.setattr(self_test, "EIGENVALUE_LIMIT", self_test.EIGENVALUE_LIMIT / 100)
    route = ROUTES[name]
    assert on_the_cpu(route) is None
    for seed in (1, 2):
        reseeded = route._replace(options=route.options | {"random_state": seed}, checksum=None)
        assert on_the_cpu(reseeded) is None


@pytest.mark.parametrize("name", ["dense", "edge space", "spectral pre", "spectral dpe"])
def test_the_eigenvalues_are_those_of_the_papers_matrix(name):
    route = ROUTES[name]
    L = paper(towns(route.side)).laplacian(route.options.get("method", "rge"))
    wanted = np.linalg.eigvalsh(L)[:N_TOWNS]
    np.testing.assert_allclose(route.eigenvalues, wanted, rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("name", ["dense", "edge space", "vertex space"])
def test_each_graph_takes_the_route_that_it_is_to_test(name):
    graph = towns(ROUTES[name].side)
    L = operator(cpu_backend(0, 1), graph)
    assert choose_plan(L, N_TOWNS, Options().solver_settings).route == name


def test_the_best_regions_are_the_towns():
    route = ROUTES["direct rge"]
    result = gpuedge.cluster_edges(towns(route.side), N_TOWNS, algorithm="direct")
    in_a_town = 2 * route.side * (route.side - 1)
    assert set(result.sizes) <= {in_a_town, in_a_town + 1, in_a_town + 2}


def test_a_wrong_answer_is_named():
    route = ROUTES["dense"]
    assert "cost 0.142, not 0.16" in on_the_cpu(route._replace(ncost=0.16))
    assert "not those that a CPU gives" in on_the_cpu(route._replace(checksum=0))
    assert "off by" in on_the_cpu(route._replace(eigenvalues=(0, 0.0037, 0.0138, 0.0257)))
