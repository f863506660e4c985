"""Programs that were written against a release, and objects pickled by one, keep working.

Each JSON file here is the output of ``python -m tests.released.surface`` at that release, which
also wrote the other files that bear its name.
"""

import json
import pickle
import warnings
from pathlib import Path

import pytest

import gpuedge

pytest.importorskip("distributed")

from tests.released.surface import surface

HERE = Path(__file__).parent
RENAMED_DEFAULTS = {
    "keyword balance=(0.5, 2.0)": "keyword balance='auto'",
    "--balance x2 = (0.5, 2.0)": "--balance x2 = None",
}
"""These behave as they did: see the tests of a given balance in ``partition/test_regions.py``."""


@pytest.mark.parametrize("release", sorted(HERE.glob("*.json")), ids=lambda file: file.stem)
def test_names_signatures_flags_and_keys(release):
    text = release.read_text()
    for old, new in RENAMED_DEFAULTS.items():
        text = text.replace(old, new)
    then = json.loads(text)
    now = surface()
    for group, names in then["names"].items():
        assert set(names) <= set(now["names"][group]), group
    for function, parameters in then["signatures"].items():
        current = now["signatures"][function]
        positional = [p for p in parameters if not p.startswith(("keyword ", "**"))]
        assert current[: len(positional)] == positional, function
        assert set(parameters) <= set(current), function
        assert all("=" in added for added in set(current) - set(parameters)), function


@pytest.mark.parametrize(("release", "operator"), [("ee00a17", None), ("92f6bda", "dense")])
def test_a_pickled_estimator_opens(release, operator):
    with warnings.catch_warnings(action="ignore"):  # scikit-learn's, about its own version
        estimator = pickle.loads((HERE / f"{release}_estimator.pickle").read_bytes())
    result = estimator.result_
    assert result.labels.tolist() == estimator.labels_.tolist() == [0, 0, 1, 1]
    assert result.eigenvectors.shape == (4, 2)
    assert result.clusters().edges.tolist() == [2, 2]
    assert result.operator == operator
    assert "RGE, 2 clusters" in result.summary()
    # Options that came later take their defaults.
    assert estimator.get_params()["operator"] == estimator.get_params()["balance"] == "auto"
    assert estimator.fit(result.graph).labels_.tolist() == [0, 0, 1, 1]


def test_pickled_results_and_graphs_open_whole():
    with warnings.catch_warnings(action="ignore"):
        old = pickle.loads((HERE / "92f6bda_objects.pickle").read_bytes())
    path = old["result"].graph
    assert old["result"].settings["balance"] == [0.5, 2.0]
    assert not old["unfitted"].fit(path).result_._record.balance_is_given
    assert old["direct"].eigenvalues == pytest.approx(old["result"].eigenvalues)
    assert old["corridors"].names == ["0 > 1 > 2 > 3 > 4"]
    assert old["comparison"].moved().empty
    assert old["scan"].table.n_clusters.tolist() == [1, 2, 3]

    streets = old["streets"]
    assert (streets.crs, streets.vertex_names[-1]) == ("EPSG:3857", "Oak")
    result = gpuedge.cluster_edges(streets, 2)
    assert "2 one-way, 2 two-way" in result.summary()
    assert result.to_frame().oneway.tolist() == ["yes", "no", "no", "yes"]
    assert gpuedge.flow_laplacian(streets, "pre").shape == (6, 6)  # two streets have two arcs


def test_a_saved_result_keeps_its_band_and_its_deferred_eigenproblem():
    stored = gpuedge.load_result(HERE / "92f6bda.gpuedge")
    values, _ = gpuedge.spectral_embedding(stored.graph, 2)
    assert stored.eigenvalues == pytest.approx(values)
    assert stored.ncost == pytest.approx(gpuedge.ncost(stored.graph, stored.labels))
    assert stored.split(2)._record.balance_is_given
