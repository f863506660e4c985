"""From a graph and options to labels, on whichever device.

``runs.py`` has one function for each kind of job. It picks a device (``devices.py``), and there:

1. ``context.py`` holds the problem, and what the steps have worked out so far;
2. ``policy.py`` chooses the algorithm. ``spectral.py`` and ``direct.py`` only compute labels, and
   ``checks.py`` only describes what is wrong with them;
3. ``outcome.py`` measures the clusters, as ``findings.py``, and gives every input edge its label.

Those three steps also run on each process of a Dask team.
"""
