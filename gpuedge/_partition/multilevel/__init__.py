"""The direct algorithm for regions: contract the graph, solve the coarsest level, refine back.

``cycle.py`` is the place to start reading, and then ``search.py``. That makes ``stars.py`` of the
edges, and of those one of the ``levels.py``. ``evolution.py`` searches copies of it, by
``coarsening.py`` on the way down and ``annealing.py`` on the way up, for as long as ``effort.py``
says. ``boundary.py`` then refines single edges. ``pieces.py`` makes clusters connected, and
``wishes.py`` adds what a planner asks of single edges. All loops over nodes are in ``kernels``.

The scheme is that of graph partitioners (Hendrickson and Leland, 1995), with the paper's cost in
place of the cut.
"""
