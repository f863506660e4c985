"""A stand-in for a CUDA device, under CuPy's own `lobpcg` and `eigsh`.

It shows that gpuedge's GPU code is logically right and uses CuPy as CuPy allows. It says
nothing of races, cuBLAS, cuSOLVER, cuML itself, memory use or speed.
"""

import importlib.util
import sys
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from types import ModuleType, SimpleNamespace
from unittest import mock

import cupy as real
import cupyx as realx
import cupyx.scipy.sparse
import numpy as np

from tests.cuda.standin import blas, rapids
from tests.cuda.standin.arrays import Device, check_call, function, ledger, ndarray, upload
from tests.cuda.standin.kernels import RawModule

__all__ = ["installed", "ledger"]


def _module(name, original=None, twin=None, /, **members):
    """Make a module. What it has must be in `original`; what it lacks comes from `twin`."""
    module = ModuleType(name)
    module.__dict__.update(members, __path__=[])
    assert original is None or all(hasattr(original, member) for member in members), members

    def borrow(member):
        if member.startswith("__"):
            raise AttributeError(member)
        theirs, ours = getattr(original, member), getattr(twin, member)
        plain = theirs is ours or not callable(theirs)
        setattr(module, member, ours if plain else function(member, theirs, ours))
        return getattr(module, member)

    if twin is not None:
        module.__getattr__ = borrow
    return module


def _cholesky(A):
    try:
        return ndarray(np.linalg.cholesky(A.host))
    except np.linalg.LinAlgError:
        if ledger.raising:
            raise
        return A * np.nan


@contextmanager
def _errstate(**settings):
    check_call(realx.errstate.__wrapped__, 0, tuple(settings))
    with mock.patch.object(ledger, "raising", settings["linalg"] == "raise"):
        yield


class csr_array:
    format = "csr"

    def __init__(self, parts, shape):
        self.data, self.indices, self.indptr = parts
        self.shape = shape
        assert all(isinstance(part, ndarray) for part in parts)
        assert self.data.dtype.kind in "bfc"
        assert self.indices.dtype == self.indptr.dtype

    def get(self):
        from scipy import sparse

        return sparse.csr_array(
            (self.data.get(), self.indices.get(), self.indptr.get()), self.shape
        )

    def tocoo(self):
        rows = np.repeat(np.arange(self.shape[0], dtype="int32"), np.diff(self.indptr.host))
        return SimpleNamespace(
            row=ndarray(rows), col=self.indices, data=self.data, shape=self.shape
        )


def _recorded(solver):
    @wraps(solver)
    def call(*arguments, **keywords):
        ledger.library_calls.append(solver.__name__)
        return solver(*arguments, **keywords)

    return call


@cache
def _modules():
    runtime = _module(
        "runtime",
        real.cuda.runtime,
        getDeviceCount=lambda: 1,
        getDeviceProperties=lambda _: {"name": b"stand-in"},
    )
    device = _module("cupy.cuda.device", get_cublas_handle=lambda: 0)
    pool = _module("pool", real.cuda.MemoryPool, free_bytes=lambda: 0, free_all_blocks=lambda: None)
    assert all(hasattr(real.cuda.Device, name) for name in ("mem_info", "synchronize", "id"))
    cupy = _module(
        "cupy",
        real,
        np,
        __version__=real.__version__,
        ndarray=ndarray,
        asarray=upload("asarray"),
        array=upload("array"),
        asnumpy=lambda x: x.get() if isinstance(x, ndarray) else np.asarray(x),
        RawModule=RawModule,
        isscalar=np.isscalar,
        result_type=lambda *given: np.result_type(*(getattr(x, "dtype", x) for x in given)),
        cuda=_module("cupy.cuda", real.cuda, Device=Device, runtime=runtime, device=device),
        linalg=_module("cupy.linalg", real.linalg, np.linalg, cholesky=_cholesky),
        get_default_memory_pool=lambda: pool,
        ElementwiseKernel=blas.elementwise_kernel,
        ReductionKernel=lambda *_, **__: None,
        random=SimpleNamespace(Generator=None, RandomState=None),
    )
    cupy.cublas = _module("cupy.cublas", **blas.ARRAY_LEVEL)
    util = _module(
        "_util", isshape=lambda shape: len(shape) == 2, isintlike=lambda x: isinstance(x, int)
    )
    sparse = _module(
        "cupyx.scipy.sparse",
        realx.scipy.sparse,
        csr_array=csr_array,
        issparse=lambda x: isinstance(x, csr_array),
        identity=None,
        _util=util,
        _csr=_module("_csr", _is_csr=lambda _: False),
    )
    sparse.linalg = _module("cupyx.scipy.sparse.linalg")
    scipy = _module("cupyx.scipy", sparse=sparse)
    others = [
        _module("cupy._core", _dtype=None),
        _module("cupy_backends"),
        _module("cupy_backends.cuda"),
        _module(
            "cupy_backends.cuda.libs", cublas=_module("cublas", **blas.POINTER_LEVEL), cusparse=None
        ),
        _module("cupyx", errstate=_errstate, scipy=scipy, cusparse=None),
        _module("cupyx.scipy.linalg", lu_factor=None, lu_solve=None),
        _module("cupyx.scipy.sparse.linalg._solve", splu=None),
        _module("cuml"),
        _module("cuml.cluster", KMeans=rapids.KMeans),
        _module("cudf", DataFrame=rapids.DataFrame, Series=rapids.Series, concat=rapids.concat),
    ]
    modules = {
        module.__name__: module
        for module in (cupy, cupy.cuda, cupy.linalg, scipy, sparse, sparse.linalg, *others)
    }
    with _swapped(modules):
        for name, exports in (
            ("_interface", ["LinearOperator", "aslinearoperator"]),
            ("_lobpcg", ["lobpcg"]),
            ("_eigen", ["eigsh"]),
        ):
            path = Path(realx.__file__).parent / "scipy/sparse/linalg" / f"{name}.py"
            spec = importlib.util.spec_from_file_location(f"{sparse.linalg.__name__}.{name}", path)
            spec.loader.exec_module(loaded := importlib.util.module_from_spec(spec))
            setattr(sparse.linalg, name, loaded)
            for export in exports:
                member = getattr(loaded, export)
                setattr(
                    sparse.linalg, export, member if name == "_interface" else _recorded(member)
                )
    return modules


@contextmanager
def _swapped(modules):
    before = {name: sys.modules.get(name) for name in modules}
    sys.modules.update(modules)
    try:
        yield
    finally:
        for name, module in before.items():
            sys.modules.pop(name, None)
            sys.modules.update({} if module is None else {name: module})


@contextmanager
def installed():
    """Make `import cupy`, `cupyx`, `cuml` and `cudf` find the stand-in. Yields its `cupy`."""
    ledger.reset()
    with _swapped(_modules()):
        yield _modules()["cupy"]
