"""Awkward graphs and options, drawn at random, against what the docs promise of any result."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gpuedge import GpuEdgeWarning, Graph, InputError, cluster_edges
from tests.helpers.oracle import METHODS, paper, seeds

BANDS = ["auto", "auto", None, (0.5, 2.0), (0.8, 1.25), (0.97, 1.03), (0.999, 1.001)]
SLACK = 1e-6
"""In even shares: a volume this near to a bound counts as on either side."""


def shape(kind, m, rng):
    each = np.arange(m)
    n = m // 3 + 2
    return {
        "path": (each, each + 1),
        "star": (0 * each, each + 1),
        "two stars": (np.where(each % 2, 0, each + 2), np.where(each % 2, each + 2, 1)),
        "tree": (rng.integers(each + 1), each + 1),
        "dust": (2 * each, 2 * each + 1),
        "rings": (each, each // 7 * 7 + (each + 1) % 7),
        "two-way": (each // 2 + each % 2, each // 2 + 1 - each % 2),
        "few pairs": (rng.integers(3, size=m), rng.integers(3, 5, size=m)),
        "random": (rng.integers(n, size=m), rng.integers(n, size=m)),
        "depot": (np.where(each % 2, 0, each // 2), each // 2 + 1),
    }[kind]


def weights(kind, m, rng):
    return {
        "none": np.ones(m),
        "uneven": rng.lognormal(0, 1, m),
        "wild": rng.lognormal(0, 4, m),
        "one heavy": np.where(np.arange(m) == m // 2, 1e6, 1.0),
        "signed, with zeros": rng.integers(-2, 5, m).astype(float),
    }[kind]


SHAPES = ["path", "star", "two stars", "tree", "dust", "rings", "two-way", "few pairs", "random"]
SHAPES += ["depot"]
WEIGHTS = ["none", "uneven", "wild", "one heavy", "signed, with zeros"]


def draw_job(seed):
    rng = np.random.default_rng(seed)

    def one_of(*values):
        return values[rng.integers(len(values))]

    m = one_of(6, 12, 25, 50, 90)
    method = one_of(*METHODS, "rge", "rge", "rge")
    weight = weights(one_of(*WEIGHTS), m, rng)
    directed = method != "rge" or one_of(True, True, False)
    options = {
        "n_clusters": min(one_of(1, 2, 3, 5, 8, 20), m),
        "method": method,
        "algorithm": one_of("auto", "spectral", "direct", "direct"),
        "balance": one_of(*BANDS),
        "connected": method == "rge" and one_of(True, False, False),
        "components": one_of("auto", "all", "largest"),
        "refine": one_of(True, False, False),
        "n_init": 2,
        "random_state": seed,
    }
    return Graph(*shape(one_of(*SHAPES), m, rng), weight, directed), options


class Facts:
    """What is so of a result, worked out without gpuedge."""

    def __init__(self, graph, options, result):
        self.graph, self.options, self.result = graph, options, result
        self.k = options["n_clusters"]
        self.band = (0.5, 2.0) if options["balance"] == "auto" else options["balance"]
        usable = (graph.source != graph.target) & (graph.weight != 0)
        self.is_island = usable & (result.labels < 0)
        used = usable & ~self.is_island
        self.labels = result.labels[used]
        self.used = Graph(
            graph.source[used], graph.target[used], graph.weight[used], graph.directed
        )
        self.paper = paper(self.used)
        self.volumes = self.paper.f.reshape(-1, len(self.labels)).sum(axis=0)
        self.even = self.volumes.sum() / self.k
        self.shares = np.bincount(self.labels, self.volumes) / self.even

    def ncost(self, labels):
        arcs = labels if self.graph.directed else np.r_[labels, labels]
        return self.paper.ncost(arcs, self.options["method"])

    def is_within_band(self, shares, slack):
        low, high = self.band or (0, np.inf)
        return low - slack <= shares.min() and shares.max() <= high + slack

    def greedy_packing_fits(self):
        loads = np.zeros(self.k)
        for volume in np.sort(self.volumes)[::-1]:
            loads[loads.argmin()] += volume
        return self.is_within_band(loads / self.even, -SLACK)

    def count_pieces(self, chosen):
        touches = abs(self.paper.B[:, : len(self.labels)][:, chosen])
        return connected_components(sparse.csr_array(touches.T @ touches))[0]

    def says(self, words):
        return any(words in notice for notice in self.result.notices)


def misses_band(facts, low, high):
    shares = facts.shares
    as_stated = [shares.min(), shares.max()] == pytest.approx([low, high], rel=0.01)
    return as_stated and not facts.is_within_band(shares, 0)


def costs_more_than_random(facts, ncost, random):
    rng = np.random.default_rng(0)
    deals = [facts.ncost(rng.permutation(len(facts.labels)) % facts.k) for _ in range(40)]
    is_typical = 0.95 * min(deals) <= random <= 1.05 * max(deals)
    return is_typical and ncost >= random and ncost == pytest.approx(facts.result.ncost, rel=1e-4)


def eigenvalues_tie(facts, k, _, value):
    values = np.linalg.eigvalsh(facts.paper.laplacian(facts.options["method"]))
    pair = values[int(k) - 1 : int(k) + 1]
    return pair == pytest.approx([value, value], rel=1e-4, abs=1e-12 * values[-1] + 1e-15)


def islands_are_clusters(facts, n, _):
    alone = [
        not facts.paper.links(np.resize(facts.labels == c, len(facts.paper.f)))[0]
        for c in range(facts.k)
    ]
    return n <= sum(alone)


def hubs_are_divided(facts, *_):
    at_vertices = abs(facts.paper.B[:, : len(facts.labels)]) @ facts.volumes
    return at_vertices.max() > 2 * facts.even


def pairs_repeat(facts, _):
    ends = np.c_[facts.graph.source, facts.graph.target]
    ends = ends if facts.graph.directed else np.sort(ends)
    return len(np.unique(ends, axis=0)) < len(ends)


NUMBER = r"([-+.e\d]+)"
CLAIMS = {
    "# negative weights": lambda facts, n: n == (facts.graph.weight < 0).sum(),
    "# edges in # small components": lambda facts, n, _: n == facts.is_island.sum(),
    "the graph has # components": lambda facts, n: n == facts.count_pieces(slice(None)),
    "about #% of the edges repeat": pairs_repeat,
    "volumes run from # to # times": misses_band,
    "single edges are too heavy": lambda facts: facts.volumes.max() > facts.band[1] * facts.even,
    "too few or too uneven": lambda facts: not facts.greedy_packing_fits(),
    "no connected clusters were found": lambda facts: facts.options["connected"],
    r"more than random ones \(NCost # against #\)": costs_more_than_random,
    "that cost less than random ones": lambda f: f.result.ncost <= f.result.random_ncost,
    "one cluster holds # of the": lambda facts, n: (
        n == np.bincount(facts.result.labels + 1)[1:].max()
    ),
    "# of the # clusters are small components": islands_are_clusters,
    "eigenvalues # and # tie at #": eigenvalues_tie,
    "#% of the eigenvectors' rows are below": lambda facts, _: facts.options["method"] != "rge",
    "#% of NCost comes from dividing": hubs_are_divided,
    "did not converge": lambda facts: not facts.result.converged,
    "long routes": lambda facts: "dpe" in facts.options["method"],
    "so the cost was minimised directly": lambda facts: facts.result.algorithm == "direct",
}


def check_notice(facts, notice):
    # What it says of labels that were then replaced cannot be seen in the result.
    if "spectral labels" in notice and facts.result.algorithm == "direct":
        notice = notice[notice.index("so the cost was") :]
    n_checked = 0
    for claim, is_true in CLAIMS.items():
        if found := re.search(claim.replace("#", NUMBER), notice):
            assert is_true(facts, *map(float, found.groups())), notice
            n_checked += 1
    assert n_checked, f"nothing here checks: {notice}"


def check_job(seed):
    graph, options = draw_job(seed)
    try:
        with warnings.catch_warnings(record=True, action="always") as heard:
            result = cluster_edges(graph, **options)
    except InputError as error:
        if re.search("usable edges|cannot each be one piece", str(error)):
            return
        raise
    facts = Facts(graph, options, result)
    k = facts.k

    assert set(facts.labels) == set(range(k))
    assert result.sizes.tolist() == sorted(np.bincount(result.labels + 1)[1:], reverse=True)
    rounding = 1e-12 * (facts.paper.laplacian("rge").diagonal().max() + 1)
    assert result.ncost == pytest.approx(facts.ncost(facts.labels), rel=1e-8, abs=rounding)
    if options["connected"]:
        assert all(facts.count_pieces(facts.labels == c) == 1 for c in range(k))

    is_bound = result.algorithm == "direct" or options["balance"] != "auto"
    if is_bound and not facts.is_within_band(facts.shares, SLACK):
        assert facts.says("volumes run from")
        excuses = ("long routes were kept", "no connected clusters", "less than random ones")
        if options["algorithm"] != "spectral" and not any(map(facts.says, excuses)):
            assert not facts.greedy_packing_fits()
    if k > 1 and result.ncost > result.random_ncost * (1 + SLACK):
        assert facts.says("more than random ones")

    assert [str(each.message) for each in heard] == result.notices
    for notice in result.notices:
        check_notice(facts, notice)
    with warnings.catch_warnings(action="ignore", category=GpuEdgeWarning):
        assert np.array_equal(cluster_edges(graph, **result.settings).labels, result.labels)


@settings(max_examples=120)
@given(seeds)
def test_every_result_keeps_the_promises(seed):
    check_job(seed)
