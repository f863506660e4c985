"""What is asked, and of which edges: the same for every algorithm.

``options.py`` checks what the user chose, and ``edges.py`` puts the graph on a device.
``problem.py`` sets aside loops and small ``components.py``, and builds the operator on the rest. On
the way back, ``two_way.py`` and ``numbering.py`` turn labels of its rows into labels of the user's
edges.
"""
