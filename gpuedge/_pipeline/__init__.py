"""From a graph and options to labels, on whichever device.

``runs.py`` has one function for each kind of job. It picks a device (``devices.py``), and there:

1. ``edges.py`` uploads the graph, and ``problem.py`` builds the operator on the edges that count;
2. ``strategy.py`` decides where the labels are to come from;
3. ``cluster.py`` takes those steps, by ``spectral.py`` and ``direct.py``;
4. ``outcome.py`` measures the clusters, and ``numbering.py`` gives every input edge its label.

From `cluster` on, the same code runs on each process of a Dask team.
"""
