"""Numba and CUDA kernels, loaded on first use. `Backend` states what each computes."""
