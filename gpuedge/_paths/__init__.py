"""Directed paths that follow the flows.

``pairing.py`` decides which edge carries on which. DPE moves the ``trails.py`` that this makes, and
looks among them for whole ``routes.py``. ``heavy_paths.py`` ranks simple paths, for
``corridors.py``.
"""
