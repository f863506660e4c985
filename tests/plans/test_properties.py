"""Awkward graphs and plans, drawn at random, against what the docs promise of any plan."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings

from gpuedge import Graph, InputError, cluster_edges, ncost
from gpuedge.datasets import road_network
from tests.helpers.oracle import seeds
from tests.helpers.results import count_pieces

REFUSALS = "contradicts|usable edges|one piece|cannot be met|no edge that takes part|is 0 on every"
REFUSALS += "|none of the graph's edges"


def draw_job(seed):
    rng = np.random.default_rng(seed)

    def one_of(*values):
        return values[rng.integers(len(values))]

    m = one_of(8, 30, 120, 400)
    each = np.arange(m)
    roads = road_network(max(m, 100), seed)
    source, target = one_of(
        (roads.source, roads.target),
        (roads.source, roads.target),
        (each, each + 1),
        (rng.integers(each + 1), each + 1),
        (each, each // 7 * 7 + (each + 1) % 7),
        (0 * each, each + 1),
        rng.integers(m // 3 + 2, size=(2, m)),
    )
    m = len(source)
    weight = one_of(None, rng.lognormal(0, 2, m), rng.integers(-1, 3, m).astype(float))
    method = one_of("rge", "rge", "rge", "rge", "pre", "dpe")
    graph = Graph(source, target, weight, directed=method != "rge" or one_of(True, False))
    k = one_of(1, 2, 3, 5)
    options = {
        "n_clusters": k,
        "method": method,
        "balance_by": one_of("edges", rng.exponential(size=m), rng.integers(3, size=m)),
        "balance": one_of("auto", None, (0.8, 1.25), (0.97, 1.03)),
        "components": one_of("auto", "all"),
        "merge_parallel": one_of(False, False, False, True),
        "random_state": seed,
    }
    stripes = np.arange(m) * k // m
    if one_of(True, False, False):
        options["fixed"] = np.where(rng.random(m) < one_of(0.02, 0.2), stripes, -1)
    if one_of(True, False):
        options["init"] = np.where(rng.random(m) < one_of(0.5, 0.95, 1), stripes, -1)
        options["max_moved"] = one_of(None, 0, 0.02, 0.3)
    if method == "rge":
        options["connected"] = one_of(False, True, "strong")
        options["compactness"] = one_of("auto", "auto", 0, 0.7, 1)
        options["depots"] = one_of(None, rng.choice(graph.vertices, k))
    return graph, options


def check_job(seed):
    graph, options = draw_job(seed)
    with warnings.catch_warnings(action="ignore"):
        try:
            result = cluster_edges(graph, **options)
        except InputError as error:
            if re.search(REFUSALS, str(error)):
                return
            raise
        assert (cluster_edges(graph, **result.settings).labels == result.labels).all()
    labels = result.labels
    k = options["n_clusters"]
    has_label = labels >= 0
    size = (
        np.ones(graph.n_edges) if isinstance(options["balance_by"], str) else options["balance_by"]
    )
    said = " ".join(result.notices)
    is_held = "fixed" in options or options.get("max_moved") is not None

    assert set(labels[has_label]) == set(range(k))
    touched = np.r_[graph.source[has_label], graph.target[has_label]]
    assert has_label[np.isin(graph.source, touched) | np.isin(graph.target, touched)].all()
    if has_label.all() and not options["merge_parallel"]:
        with warnings.catch_warnings(action="ignore"):
            assert result.ncost == pytest.approx(ncost(graph, labels, options["method"]))

    shares = np.bincount(labels[has_label], size[has_label]) * k / size[has_label].sum()
    assert result.clusters()["even_shares"].to_numpy() == pytest.approx(shares)
    band = options["balance"]
    if band == "auto":
        band = None if is_held else (0.5, 2)
    if band:
        is_within = band[0] - 1e-6 <= shares.min() and shares.max() <= band[1] + 1e-6
        assert is_within == ("times an even share" not in said)

    if "fixed" in options:
        assert (labels == options["fixed"])[options["fixed"] >= 0].all()
    if options.get("depots") is not None:
        for cluster, depot in enumerate(options["depots"]):
            assert cluster in labels[(graph.source == depot) | (graph.target == depot)]
    if options.get("max_moved") is not None and not options["merge_parallel"]:
        had_label = has_label & (options["init"] >= 0)
        moved = size[had_label & (labels != options["init"])].sum()
        assert moved <= options["max_moved"] * size[had_label].sum() * (1 + 1e-9)
    if options.get("connected"):
        part = Graph(graph.source[has_label], graph.target[has_label])
        assert (count_pieces(part, labels[has_label]) > k) == ("made one piece" in said)
        assert is_held or "made one piece" not in said


@settings(max_examples=60)
@given(seeds)
def test_every_plan_keeps_the_promises(seed):
    check_job(seed)
