import pytest

from gpuedge.datasets import road_network


@pytest.fixture(scope="session")
def roads():
    return road_network(6_000)
