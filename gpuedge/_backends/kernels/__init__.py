"""Numba and CUDA kernels, loaded on first use. ``generic`` states what each computes.

The Numba kernels share some conventions.

- One that takes `start` and `stop` covers those rows, so that threads can share the work out.
- Structures arrive as their bare arrays: a `Csr` as `indptr`, `indices` and `data`, and a vertex's
  edges as `out_indptr`, `out_edges`, `in_indptr` and `in_edges`.
- Indices are cast to unsigned types (`u32`, `u64`), which spares Numba its test for negative ones.
- Callers pass in outputs and scratch arrays: a kernel that allocates is slower to compile and load.
"""
