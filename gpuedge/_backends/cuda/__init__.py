"""The CUDA back end: CuPy arrays, the kernels of ``kernels/cuda``, cupyx and cuML.

Whatever is not replaced here is the generic array code, which CuPy runs as sorts, scans and
scatters on the device. Importing this package does not import CuPy.
"""
