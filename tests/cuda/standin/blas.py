"""The cuBLAS calls and elementwise kernels that CuPy's eigsh makes, on host memory."""

import ctypes

import numpy as np

from tests.cuda.standin.arrays import wrap


def _at(pointer, n=1):
    return np.ctypeslib.as_array((ctypes.c_double * n).from_address(pointer))


def _result(value, out):
    if out is None:
        return wrap(np.float64(value))
    out[...] = float(value)
    return out


def _gemv(transposed, alpha, a, x, beta, y):
    product = alpha * ((a.T if transposed else a) @ x)
    y[...] = product + beta * y if beta else product


def _dgemv(_, transposed, m, n, alpha, a, lda, x, incx, beta, y, incy):
    x, y = _at(x, m if transposed else n), _at(y, n if transposed else m)
    _gemv(transposed, _at(alpha)[0], _at(a, m * n).reshape(n, m).T, x, _at(beta)[0], y)


ARRAY_LEVEL = {
    "nrm2": lambda x, out=None: _result(np.linalg.norm(x.host), out),
    "dotc": lambda x, y, out=None: _result(x.host @ y.host, out),
    "gemv": lambda transposed, alpha, a, x, beta, y: _gemv(
        transposed, alpha, a.host, x.host, beta, y.host
    ),
}
POINTER_LEVEL = {
    "CUBLAS_OP_N": 0,
    "CUBLAS_OP_C": 2,
    "CUBLAS_POINTER_MODE_DEVICE": 1,
    "getPointerMode": lambda handle: 0,
    "setPointerMode": lambda handle, mode: None,
    "ddot": lambda _, n, x, i, y, j, out: _at(out).fill(_at(x, n) @ _at(y, n)),
    "dnrm2": lambda _, n, x, i, out: _at(out).fill(np.linalg.norm(_at(x, n))),
    "daxpy": lambda _, n, alpha, x, i, y, j: (
        np.add(_at(y, n), _at(alpha)[0] * _at(x, n), out=_at(y, n)) if _at(alpha)[0] else None
    ),
    "dgemv": _dgemv,
}


def elementwise_kernel(inputs, outputs, code, name, **_):
    def normalize(u, beta, j, n, v, V):
        guarded = "> (S)0" in code and not beta[j] > 0  # 14.3 survives a breakdown; 14.2 does not
        v[...] = V[j + 1] = u * 0 if guarded else u / beta[j]

    def three_term(v, before, alpha, beta, ja, jb, u):
        u -= alpha[ja] * v + (before * beta[jb] if jb >= 0 else 0)

    return {"cupy_eigsh_normalize": normalize, "cupy_eigsh_three_term": three_term}.get(name)
