"""Where CuPy's values are not NumPy's. The harness does what CuPy does.

A twin is only as good as its likeness to the kernel that it stands in for. So the package may call
just the operations in `COMPARED`, whose source in CuPy 14.2 has been read against NumPy's
behaviour. To add one, read its source, and give it a twin here if it differs.

Two differences need no twin. An index out of range wraps around in CuPy, and here raises NumPy's
error. And `argpartition` leaves each side in another order, which NumPy does not promise either.
"""

import cupyx
import numpy as np

from tests.cuda.harness.ledger import ledger

_OPERATORS = """
    abs add and eq floordiv ge getitem gt iadd iand imul invert ior isub itruediv le lshift lt
    matmul mod mul ne neg or pow radd rmul rshift rsub rtruediv setitem sub truediv xor
"""
_FUNCTIONS = """
    add.at all any arange argmax argmin argpartition argsort array asarray ascontiguousarray astype
    cholesky concatenate copy cumsum diagonal divmod dot eigh eye fill flatnonzero floor full inv
    isfinite lexsort max maximum maximum.at min minimum minimum.at multiply nonzero ones ones_like
    ravel reshape rint searchsorted solve_triangular sort sqrt stack subtract sum
    take unique where zeros zeros_like
"""
COMPARED = {*(f"__{name}__" for name in _OPERATORS.split()), *_FUNCTIONS.split()}


def _rounded_at(ufunc):
    """CuPy's atomic maximum and minimum of doubles call ``fmaxf`` and ``fminf``.

    See ``cupy/_core/include/cupy/atomics.cuh``. An element that is touched at all is rounded.
    """

    def at(target, keys, values):
        if target.dtype.kind != "f":
            return ufunc.at(target, keys, values)
        ignoring_nan = np.fmax if ufunc is np.maximum else np.fmin
        ignoring_nan.at(target, keys, values)
        target[keys] = flushed(target[keys].astype("float32"))
        return None

    return at


def flushed(values):
    """CuPy compiles with ``-ftz=true``, so a float32 below 1.2e-38 becomes zero."""
    if values.dtype != "float32":
        return values
    return np.where(abs(values) < np.finfo("float32").tiny, np.float32(0), values)


def _floor_divide(x, y):
    """For floats, CuPy takes the floor of the rounded quotient: ``1 // 0.1`` is 10, and not 9."""
    is_float = np.result_type(x, y).kind == "f"
    return np.floor(x / y) if is_float else x // y


def _remainder(x, y):
    return x - _floor_divide(x, y) * y if np.result_type(x, y).kind == "f" else x % y


def _cumsum(values, axis=None, dtype=None, out=None):
    """A parallel scan adds floats in another order, so its last bits are not a serial one's."""
    if values.dtype.kind != "f" or out is not None:
        return np.cumsum(values, axis, dtype, out)
    return np.cumsum(values, axis, np.longdouble).astype(dtype or values.dtype)


def _assign(target, key, values):
    """Refuse the assignments whose result CuPy leaves to the order of its threads."""
    parts = key if isinstance(key, tuple) else (key,)
    is_scatter = any(isinstance(part, np.ndarray) for part in parts)
    written = target if is_scatter else target[key]
    for given in (values, *parts):
        if _overlap(given, written):
            ledger.fail("an assignment reads memory that it also writes")
    target[key] = values
    if is_scatter and np.ndim(values):
        kept = target[key]
        wanted = np.broadcast_to(values, kept.shape).astype(kept.dtype)
        if not np.array_equal(kept, wanted, equal_nan=kept.dtype.kind == "f"):
            ledger.fail("an assignment gives one element two values, of which a GPU keeps either")


def _overlap(given, written):
    """``x[i:j] += y`` assigns a view to itself, which CuPy skips."""
    if not isinstance(given, np.ndarray) or not np.may_share_memory(given, written):
        return False
    is_same_view = given.__array_interface__ == written.__array_interface__
    return not is_same_view and np.shares_memory(given, written)


def _without_errors(factorise, n_results):
    """cuSOLVER reports a failure only under ``cupyx.errstate(linalg="raise")``."""

    def twin(A, *arguments, **keywords):
        try:
            return factorise(A, *arguments, **keywords)
        except np.linalg.LinAlgError:
            if cupyx.geterr()["linalg"] == "raise":
                raise
            failed = np.full_like(A, np.nan)
            return failed if n_results == 1 else (failed[0], failed)

    return twin


def _eigh(A, *arguments, **keywords):
    """cuSOLVER's eigenvectors need not have LAPACK's signs."""
    values, vectors = np.linalg.eigh(A, *arguments, **keywords)
    vectors[..., ::2] *= -1
    return values, vectors


TWINS = {
    "maximum.at": _rounded_at(np.maximum),
    "minimum.at": _rounded_at(np.minimum),
    "__floordiv__": _floor_divide,
    "__mod__": _remainder,
    "cumsum": _cumsum,
    "__setitem__": _assign,
    "cholesky": _without_errors(np.linalg.cholesky, 1),
    "inv": _without_errors(np.linalg.inv, 1),
    "eigh": _without_errors(_eigh, 2),
}
"""By the operation's name, in place of NumPy's own."""
