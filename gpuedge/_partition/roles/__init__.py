"""The direct algorithm for PRE and DPE, whose clusters are roles that lie all over the graph.

``search.py`` is the place to start reading. It makes a start of ``units.py``, and improves that by
``local_search.py``, which proposes ``moves`` and keeps to the band by ``admission.py``. A graph
that is made of a few long routes is labelled by ``whole_routes.py`` instead.
"""
