"""A write that fails raises an error, and keeps the old file."""

from contextlib import contextmanager

import numpy as np
import pytest

from gpuedge import InputError, cluster_edges
from gpuedge._write.labels import REGION_SUFFIXES, SUFFIXES
from gpuedge.datasets import road_network
from tests.helpers.results import expects

resource = pytest.importorskip("resource")
pytest.importorskip("geopandas")
pytest.importorskip("matplotlib")

OUTPUTS = [
    *(("write", suffix) for suffix in SUFFIXES),
    *(("regions", suffix) for suffix in REGION_SUFFIXES),
    ("save", ".gpuedge"),
    ("report", ".html"),
    *(("plot", suffix) for suffix in (".png", ".svg", ".pdf")),
]


@pytest.fixture(scope="module")
def result():
    return cluster_edges(road_network(150), 2)


@contextmanager
def files_limited_to(n_bytes):
    """Any write past this size fails, in the temporary folder too."""
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))


@expects("not longitude and latitude", "reference system is unknown")
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # GDAL's, about the same failure
@pytest.mark.parametrize(("method", "suffix"), OUTPUTS)
def test_a_file_is_whole_or_stays_as_it_was(result, method, suffix, tmp_path):
    path = tmp_path / f"out{suffix}"
    getattr(result, method)(path)
    whole = path.read_bytes()
    # A GeoPackage fails in another way at each of its pages, and a figure is slow to draw.
    n_cuts = {".gpkg": len(whole) // 4096}.get(suffix, 2 if method == "plot" else 8)
    for cut in np.linspace(0, 0.99 * len(whole), n_cuts + 1).astype(int).tolist():
        with pytest.raises((OSError, InputError)), files_limited_to(cut):
            getattr(result, method)(path)
        assert path.read_bytes() == whole
        assert list(tmp_path.iterdir()) == [path]
