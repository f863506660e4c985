"""The CUDA back end: CuPy arrays, our own kernels, cupyx and cuML.

Whatever is not replaced here is the generic array code, which CuPy runs as sorts, scans and
scatters on the device. Importing this package does not import CuPy.
"""
