"""From text to columns.

``weighing.py`` chooses how a table is read. ``sampling.py`` and ``headers.py`` find one reading for
each separator, and ``accounting.py`` holds the best of them to the whole text. Formats that are no
tables use ``rows.py`` and ``words.py`` directly. ``blocks.py`` cuts a file for several readers.
"""
