"""The direct algorithm for regions: contract the graph, solve the coarsest level, refine back.

``cycle.py`` is the place to start reading. It makes ``stars.py`` of the edges, for ``v_cycle.py``.
On the way down, those become ever larger nodes (``coarsening.py``), and each level is a
``hypergraph.py`` with the exact NCost. ``coarsest.py`` searches the small levels on the host. On
the way up, ``boundary.py`` takes the nodes near the clusters' boundaries there, for
``annealing.py``. ``pieces.py`` makes clusters connected, and ``wishes.py`` adds what a planner asks
of single edges.

The scheme is that of graph partitioners (Hendrickson and Leland, 1995), with the paper's cost in
place of the cut.
"""
