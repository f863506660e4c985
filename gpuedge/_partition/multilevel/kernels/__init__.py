"""The Numba kernels of the multilevel algorithm. ``_backends/kernels`` has their conventions."""
