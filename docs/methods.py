"""Draw ``methods.png``: what each method makes of one tiny graph."""

from pathlib import Path

import matplotlib.pyplot as plt

import gpuedge

PLACES = {
    "a": (0, 1), "b": (0, -1), "X": (1, 0), "c": (2, 1), "d": (2, -1), "Y": (3, 0), "e": (4, 1),
    "f": (4, -1),
}  # fmt: skip
FLOWS = {"aXcYe": 2.0, "bXdYf": 1.0}
"""Two routes, which cross twice."""
TITLES = {
    "rge": "RGE: regions\nedges that touch",
    "pre": "PRE: producers and receptors\nedges that enter, or leave, one vertex",
    "dpe": "DPE: directed paths\nedges that follow each other",
}
COLOURS = ("#0072b2", "#e69f00")

edges = [(route[i], route[i + 1], flow) for route, flow in FLOWS.items() for i in range(4)]
figure, panels = plt.subplots(1, 3, figsize=(10, 2.3), layout="constrained")
for ax, (method, title) in zip(panels, TITLES.items(), strict=True):
    labels = gpuedge.cluster_edges(edges, 2, method, algorithm="direct").labels
    for (source, target, flow), label in zip(edges, labels, strict=True):
        arrow = {"arrowstyle": "-|>", "color": COLOURS[label], "linewidth": 1.6 * flow}
        gaps = {"shrinkA": 5, "shrinkB": 5}
        ax.annotate("", PLACES[target], PLACES[source], arrowprops=arrow | gaps)
    ax.scatter(*zip(*PLACES.values(), strict=True), color="#444444", s=25)
    ax.set_title(title, fontsize=11)
    ax.margins(0.1)
    ax.set_axis_off()
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
