"""The lowest eigenpairs of a Flow Laplacian.

``plan.py`` chooses a route and its tolerances, and ``solve.py`` carries the plan out. The
``routes`` are built from general ``iterations`` and from the ``preconditioner``, neither of which
knows of the other. ``spectrum.py`` checks whatever a route returns.

Throughout, L is the (M, M) Laplacian as a matrix-free operator, k the number of pairs wanted, and
a *block* an array with one vector in each column. A block is wider than k: its extra *guard*
vectors speed up the k-th.
"""
