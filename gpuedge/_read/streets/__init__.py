"""From a table with a column of lines to a graph, with one edge for each feature.

``ends.py`` finds where each line begins and ends, ``junctions.py`` joins those points,
``one_way.py`` reads the directions, and ``build.py`` puts the three together.
"""
