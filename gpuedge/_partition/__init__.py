"""The direct algorithm: lowering NCost on the labels themselves, within a ``balance.py``.

Regions are found by ``multilevel``, and the clusters of PRE and DPE by ``roles``.

L is the Flow Laplacian. An edge's *volume* is its entry in ``L.mass``, and a cluster's is the sum.
With x the indicator of a cluster, its *cost* is ``xᵀ L x`` before normalising, and NCost is the sum
over the clusters of cost per volume.
"""
