"""Which NumPy or SciPy code shadows each operation of CuPy and cupyx.

As a rule it is the function or method of the same name; `differences` has the exceptions.
Whatever is built from shadowed operations, as cupyx's `lobpcg` is, needs no twin and runs as it is.
"""

import inspect
import sys
from functools import partial, wraps

import cupy
import cupyx
import numpy as np
import scipy.linalg
import scipy.sparse

from tests.cuda.harness import runtime
from tests.cuda.harness.ledger import ledger
from tests.cuda.harness.shadow import ShadowedUfunc, shadow_of, shadowed

ARITHMETIC = "add sub mul truediv floordiv mod pow matmul and or xor lshift rshift"
OTHER_OPERATORS = "lt le gt ge eq ne neg pos abs invert getitem setitem"
HOST_METHODS = {"item", "tolist", "tobytes", "tofile", "dump", "dumps", "view"}
"""These only download, through `get`, or touch no values."""
POISON = 113
"""What unset integers hold, so that reading one does harm. Unset floats hold NaN."""


# Sizes that CuPy reads back in the middle of an operation


def _mask_counts(array, key, value=None):
    parts = key if isinstance(key, tuple) else (key,)
    return [np.count_nonzero(part) for part in parts if getattr(part, "dtype", None) == np.bool_]


def _nonzero_count(array, *branches):
    return [] if branches else [np.count_nonzero(array)]


def _unique_count(array, *_, **__):
    return [len(np.unique(array))] * 2  # once for the values, once for their indices


def _repeat_total(array, repeats, axis=None):
    return [np.sum(repeats)] if np.ndim(repeats) else []


def _largest_key(keys, *_, **__):
    return [np.any(keys < 0), np.max(keys, initial=0)]


READ_BACKS = {
    "__getitem__": _mask_counts,
    "__setitem__": _mask_counts,
    "nonzero": _nonzero_count,
    "flatnonzero": _nonzero_count,
    "argwhere": _nonzero_count,
    "where": _nonzero_count,
    "unique": _unique_count,
    "repeat": _repeat_total,
    "bincount": _largest_key,
}


# Dense arrays


def _poisoned(allocate):
    @wraps(allocate)
    def call(*arguments, **keywords):
        array = allocate(*arguments, **keywords)
        if not runtime.in_dry_run():
            with runtime.mocking():
                shadow_of(array).fill(np.nan if array.dtype.kind == "f" else POISON)
        return array

    return call


def _upload_or_copy(name):
    """An upload is a real copy. Only from one device array to another is a kernel launched."""
    real = getattr(cupy, name)
    on_device = shadowed(name, real, getattr(np, name))

    @wraps(real)
    def call(given, *arguments, **keywords):
        first = given[0] if isinstance(given, list | tuple) and given else given
        chosen = on_device if hasattr(first, "__cuda_array_interface__") else real
        return chosen(given, *arguments, **keywords)

    return call


def _download(real):
    """A download is a real copy too, but CuPy first packs a strided array with a kernel."""

    @wraps(real)
    def get(self, stream=None, order="C", *arguments, **keywords):
        ledger.most_values_downloaded = max(ledger.most_values_downloaded, self.size)
        packed = self.flags.f_contiguous if order == "F" else self.flags.c_contiguous
        if not packed:
            with self.device:
                self = self.copy(order)
        return real(self, stream, order, *arguments, **keywords)

    return get


def _shadow_functions():
    special = {name: _upload_or_copy(name) for name in ("array", "asarray", "asanyarray")}
    special |= {name: _poisoned(getattr(cupy, name)) for name in ("empty", "empty_like")}
    for name, real in list(vars(cupy).items()):
        twin = vars(np).get(name)
        if name in special:
            setattr(cupy, name, special[name])
        elif name.startswith("_") or twin is None or twin is real or inspect.isclass(real):
            continue
        elif isinstance(real, cupy.ufunc):
            setattr(cupy, name, ShadowedUfunc(name, real, twin))
        elif callable(real):
            setattr(cupy, name, shadowed(name, real, twin, READ_BACKS.get(name)))

    for name in ("cholesky", "inv", "eigh", "norm", "solve"):
        joined = shadowed(name, getattr(cupy.linalg, name), getattr(np.linalg, name))
        setattr(cupy.linalg, name, joined)


def _shadow_methods():
    names = [f"__{form}{name}__" for name in ARITHMETIC.split() for form in ("", "r", "i")]
    names += [f"__{name}__" for name in OTHER_OPERATORS.split()]
    names += [name for name in dir(np.ndarray) if name[0] != "_" and name not in HOST_METHODS]
    for name in names:
        real = getattr(cupy.ndarray, name, None)
        if callable(real):
            twin = getattr(np.ndarray, name)
            setattr(cupy.ndarray, name, shadowed(name, real, twin, READ_BACKS.get(name)))
    cupy.ndarray.get = _download(cupy.ndarray.get)


# cupyx's sparse products, and its own elementwise kernels


def _sparse_product(A, X, transa=False):
    parts = shadow_of((A.data, A.indices, A.indptr))
    A = scipy.sparse.csr_array(parts, shape=A.shape)
    return (A.T if transa else A) @ X


def _rows_are_canonical(offsets, columns, size):
    rows = np.repeat(np.arange(size), np.diff(offsets))
    disordered = (np.diff(columns) <= 0) & (np.diff(rows) == 0)
    return np.bincount(rows[1:][disordered], minlength=size) == 0


def _normalize(guarded, u, beta, j, n, v, V):
    v[...] = u * 0 if guarded and not beta[j] > 0 else u / beta[j]
    V[j + 1] = v
    return v, V


def _three_term(v, previous, alpha, beta, j_alpha, j_beta, u):
    u -= alpha[j_alpha] * v
    if j_beta >= 0:
        u -= beta[j_beta] * previous
    return u


def _shadow_cupyx():
    from cupyx import cusparse
    from cupyx.scipy import linalg
    from cupyx.scipy.sparse._compressed import _compressed_sparse_matrix as compressed
    from cupyx.scipy.sparse.linalg import _eigen

    solve = partial(scipy.linalg.solve_triangular, check_finite=False)
    linalg.solve_triangular = shadowed("solve_triangular", linalg.solve_triangular, solve)
    cusparse.spmm = shadowed("spmm", cusparse.spmm, _sparse_product)
    cusparse.spmv = shadowed("spmv", cusparse.spmv, _sparse_product)
    compressed._has_canonical_format_kern = staticmethod(
        shadowed("has_canonical_format", compressed._has_canonical_format_kern, _rows_are_canonical)
    )
    guarded = "b > (S)0" in _eigen._kernel_normalize.operation  # 14.3 survives a breakdown
    twins = {"_kernel_normalize": partial(_normalize, guarded), "_kernel_three_term": _three_term}
    for name, twin in twins.items():
        if hasattr(_eigen, name):
            setattr(_eigen, name, shadowed(name, getattr(_eigen, name), twin))


def _count_products(A):
    """Note the order of what a solver is given, and count the solver's own products with it."""
    ledger.library_rows = max(ledger.library_rows, A.shape[0])

    def counting(product):
        def apply(X):
            ledger.library_products += 1
            return product(X)

        return apply

    return cupyx.scipy.sparse.linalg.LinearOperator(
        A.shape, counting(A.dot), matmat=counting(A.dot), dtype=A.dtype
    )


def _count_solvers():
    """Only cupyx's own `lobpcg` calls `_makeOperator`, whatever names its code runs with."""
    from cupyx.scipy.sparse import linalg
    from cupyx.scipy.sparse.linalg import _lobpcg

    make_operator = _lobpcg._makeOperator
    eigsh = linalg.eigsh

    def make_counting_operator(given, shape):
        operator = make_operator(given, shape)
        is_the_matrix = given is sys._getframe(1).f_locals["A"]
        return _count_products(operator) if is_the_matrix else operator

    _lobpcg._makeOperator = make_counting_operator
    linalg.eigsh = wraps(eigsh)(lambda A, **options: eigsh(_count_products(A), **options))


def install():
    _shadow_cupyx()  # first, so that CuPy's modules are imported beside the real functions
    _shadow_functions()
    _shadow_methods()
    _count_solvers()
