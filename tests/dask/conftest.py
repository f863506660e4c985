import pytest

KINDS = ["processes", "threads"]


@pytest.fixture(
    scope="package", params=[pytest.param(k, marks=pytest.mark.xdist_group(k)) for k in KINDS]
)
def kind(request):
    return request.param


@pytest.fixture(scope="package")
def cluster(kind):
    from tests.helpers.clusters import local_cluster

    with local_cluster(processes=kind == "processes") as resize:
        yield resize


@pytest.fixture
def client(cluster):
    return cluster(3)
