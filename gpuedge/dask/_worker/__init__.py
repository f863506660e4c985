"""What runs on each worker.

``task.py`` is the place to start reading. It numbers the vertices (``numbering.py``), decides where
each edge goes (``partition.py``), trades edges for a ``shard.py``, clusters as one of a
``team.py``, and makes its part of the ``tables.py``. Values per vertex are ``spread.py`` over all
workers. Messages go by ``mail.py``, over the connections of ``plugin.py``. ``heap.py`` tunes the
memory allocator meanwhile.
"""
