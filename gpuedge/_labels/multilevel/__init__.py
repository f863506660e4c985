"""The direct algorithm for regions: contract the graph, solve the coarsest level, refine back.

``cycle.py`` is the place to start reading. On the way down, edges become ``stars.py``, and those
ever larger nodes (``coarsening.py``). Each level is a ``hypergraph.py`` with the exact NCost.
``coarsest.py`` searches the small levels on the host. On the way up, ``boundary.py`` takes the
nodes near the clusters' boundaries there, for ``annealing.py``. ``pieces.py`` connects clusters.

The scheme is that of graph partitioners (Hendrickson and Leland, 1995), with the paper's cost in
place of the cut.
"""
