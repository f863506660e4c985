"""Each of these kernels runs on threads or on a GPU: see ``_backends/portable``."""
