"""Programs that were written against a release, and objects pickled by one, keep working.

Each JSON file here is the output of ``python -m tests.released.surface`` at that release.
"""

import json
import pickle
import warnings
from pathlib import Path

import pytest

pytest.importorskip("distributed")

from tests.released.surface import surface

HERE = Path(__file__).parent


@pytest.mark.parametrize("release", sorted(HERE.glob("*.json")), ids=lambda file: file.stem)
def test_names_signatures_flags_and_keys(release):
    then = json.loads(release.read_text())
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
    assert estimator.get_params()["operator"] == "auto"
    assert estimator.fit(result.graph).labels_.tolist() == [0, 0, 1, 1]
