"""What turns a planner's demands into the units and wishes of the multilevel algorithm.

``streets.py`` and ``drivable.py`` find the edges that must share a label. ``roads.py`` measures
along the network, for ``compactness.py`` and for a start from earlier labels. All but the first run
on the host.
"""
