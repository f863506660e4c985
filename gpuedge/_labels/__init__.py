"""From eigenvectors, or from the cost alone, to one label for each edge.

The paper's way is ``kmeans.py``, on ``lloyd.py``. The direct way keeps the clusters' volumes in a
``band.py``. For regions it is ``multilevel``. For PRE and DPE it is ``direct.py``, which makes a
start (``starts.py``, ``trails.py``), and improves it by ``local_search.py`` and ``admission.py``.

L is the Flow Laplacian. An edge's *volume* is its entry in ``L.mass``, and a cluster's is the sum.
With x the indicator of a cluster, its *cost* is ``xᵀ L x`` before normalising, and NCost is the sum
over the clusters of cost per volume.
"""
