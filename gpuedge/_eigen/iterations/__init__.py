"""Iterations for any symmetric operator. None of them knows of graphs."""
