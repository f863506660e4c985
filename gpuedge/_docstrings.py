"""Parameters that several public functions share, described once."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

PARAMETERS = {
    "graph": """\
graph : Graph, or anything that `read_graph` takes
    The edges.""",
    "n_clusters": """\
n_clusters : int or "auto"
    The number of clusters. "auto" takes the clearest gap in the spectrum, up to `max_clusters`; for
    a walk with none, the peak of modularity; and with `depots` or `init`, their number.""",
    "method": """\
method : {"rge", "pre", "dpe"} or mapping
    Regions, producers and receptors, or directed paths; or a mixture such as
    ``{"dpe": 1, "rge": 0.2}``.""",
    "affinity": """\
affinity : {"paper", "walk"}
    How strongly two edges that touch are tied. "paper": by their vertex's importance, so hubs bind
    most. "walk": by the chance that a random walk steps from one to the other, which finds groups
    in social, biological and flow networks far better. That is for RGE and PRE.""",
    "algorithm": """\
algorithm : {"auto", "spectral", "direct"}
    "spectral" is the paper's. "direct" minimises its cost on the labels, and on large road
    networks is faster and better at that. "auto" is spectral, unless the eigenvectors do not
    determine the labels, or those are lopsided, break up plain routes, or break a `balance` that
    was given.""",
    "device": """\
device : {"auto", "cpu", "cuda", "cuda:N"}
    "cuda" is the GPU that holds the graph, or else the current one. "auto" takes it for a
    graph that is there already, or has a million edges. Only "auto" falls back to the CPU if the
    GPU fails, with a notice.""",
    "matrix_device": """\
device : {"cpu", "cuda", "cuda:N", "auto"}
    Where to build it: SciPy's on the CPU, and cupyx's on a GPU. "auto" is where the graph is.""",
    "solver": """\
solver : {"auto", "lobpcg", "eigsh"}
    gpuedge's own eigensolver, or cupyx's on a GPU and SciPy's on the CPU.""",
    "operator": """\
operator : {"auto", "assembled"}
    "assembled" builds the Flow Laplacian as CSR, and leaves the work to the device's libraries:
    the `solver` ("auto" is then LOBPCG), and cuML's or scikit-learn's k-means. A matrix that would
    not fit is refused. "auto" takes the fastest route, which seldom builds that matrix.""",
    "normalized": """\
normalized : bool
    Whether the Laplacian is scaled by the edge volumes.""",
    "vertex_importance": """\
vertex_importance : array of shape (n_vertices,) or mapping, optional
    Positive ν, in the order of ``graph.vertices`` or by id. By default, each vertex's share of
    the weight.""",
    "pair_weights": """\
pair_weights : matrix of shape (n_edges, n_edges), optional
    Φ, in place of the dual graph's weights: symmetric, non-negative, and nonzero only for
    different edges that touch.""",
    "components": """\
components : {"auto", "largest", "all"}
    Which weak components take part. "auto" sets aside those under a tenth of an even share of
    the edges, unless together they hold over half.""",
    "n_init": """\
n_init : int or "auto"
    Restarts of k-means. "auto" takes up to 250, and fewer as the graph and K grow.""",
    "random_state": """\
random_state : int, Generator, RandomState or None
    The same input and integer give the same result on one CPU.""",
    "refine": """\
refine : bool
    Improve spectral labels by the direct algorithm. NCost never rises.""",
    "balance": """\
balance : "auto", (float, float) or None
    The least and most volume, or `balance_by`, of a cluster, in even shares; None for no bounds.
    "auto" is (0.5, 2) for the direct algorithm and `refine`, and does not bind spectral labels. If
    those break a band that was given, ``algorithm="auto"`` goes direct, and "spectral" says so.""",
    "connected": """\
connected : bool or "strong"
    Make every cluster one piece, with a street's two directions together. "strong" also keeps each
    drivable, along one-way streets, as far as it can. For RGE only.""",
    "balance_by": """\
balance_by : str or array of shape (n_edges,), optional
    What `balance` counts in place of the volume: a column of the edges or vertices, numbers from 0
    up, "edges", or "length", which is measured if no column has it. This option, the next five and
    ``connected="strong"`` take the direct algorithm, on the CPU.""",
    "depots": """\
depots : sequence, mapping, table or path, optional
    A vertex id or a point for each cluster, perhaps by name. A point goes to the nearest junction.
    Cluster i holds depot i, and takes its name.""",
    "compactness": """\
compactness : float or "auto"
    From 0 to 1: how much the distance along the network from each cluster's depot, or centre,
    counts beside NCost. "auto" is 0.5 with depots, and 0 without.""",
    "fixed": """\
fixed : array of shape (n_edges,) or str, optional
    The label that each edge must have, or -1 where it is free; or a column of those.""",
    "init": """\
init : Result, path or array of shape (n_edges,), optional
    Labels to start from, whose numbers are kept; -1 is a new edge. The edges of a result, or of a
    file that one was saved or written to, are matched by their ends.""",
    "max_moved": """\
max_moved : float, optional
    The share of `init`, by `balance_by`, that may change cluster. It comes before `connected` and
    the band, and a notice says if those are then missed.""",
    "merge_parallel": """\
merge_parallel : bool
    Treat parallel edges as one, of their summed weight.""",
    "max_clusters": """\
max_clusters : int
    The largest number of clusters that is considered.""",
    "tol": """\
tol : float or "auto"
    Each residual must fall below ``tol * max(λ, λ_K / 100)``. "auto" is from 1e-6 on small
    graphs to 1e-2 on large road networks.""",
    "max_iter": """\
max_iter : int
    The most iterations of any one eigensolver loop.""",
    "n_jobs": """\
n_jobs : int, optional
    CPU threads; by default, the cores that this process may use. No result depends on it.""",
    "verbose": """\
verbose : bool
    Whether to show progress on standard error. The logger "gpuedge" gets it in any case.""",
}


def fill_docstring(**texts: str) -> Callable[[T], T]:
    """Return a decorator that replaces each docstring line of ``$name`` words by their texts.

    A name is one of `PARAMETERS`, or of `texts`.
    """
    known = PARAMETERS | texts

    def replacement(line: re.Match[str]) -> str:
        names = line["names"].replace("$", "").split()
        return textwrap.indent("\n".join(known[name] for name in names), line["indent"])

    def decorate(documented: T) -> T:
        if documented.__doc__:  # python -OO strips it
            pattern = r"^(?P<indent> *)(?P<names>\$\w+( \$\w+)*)$"
            documented.__doc__ = re.sub(pattern, replacement, documented.__doc__, flags=re.M)
        return documented

    return decorate
