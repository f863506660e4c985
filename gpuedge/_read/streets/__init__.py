"""From a table with a column of lines to a graph.

``build.py`` chooses how, and ``ends.py`` finds where each feature begins and ends. Where columns
name the ends, ``placing.py`` holds them against the lines. Otherwise ``junctions.py`` joins the
points that coincide, and ``diagnosis.py`` says why that leaves the lines in pieces, if it does.
``splitting.py`` cuts lines at the junctions along them, and ``pieces.py`` gives each piece a row.
"""
