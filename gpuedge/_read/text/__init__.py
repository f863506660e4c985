"""From text to columns.

``weighing.py`` chooses among the readings of a table, each of which ``layout.py`` finds for one
separator. ``rows.py`` then splits the whole text. Formats that are no tables use ``words.py``.
"""
