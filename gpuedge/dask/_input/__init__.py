"""From what the user gives to a Dask DataFrame with a row for each edge.

``dispatch.py`` decides who reads it: Dask for ``parquet.py`` and ``frames.py``, or our own readers
on the workers for ``delimited.py``. Any other file is read by the client.
"""
