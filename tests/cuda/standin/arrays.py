"""A device array that is NumPy inside, and as unforgiving as CuPy outside.

Every name and keyword is checked against the installed CuPy as it is used.
"""

import inspect
import operator
import re
from dataclasses import dataclass, field
from functools import cache
from types import SimpleNamespace

import cupy as real
import numpy as np

SYNCING = {"nonzero", "flatnonzero", "unique", "bincount", "repeat"}
SCATTERABLE = {
    np.dtype(name) for name in ("int32", "uint32", "int64", "uint64", "float32", "float64")
}


@dataclass
class Ledger:
    """What crossed to and from the device, in elements, and faults to inject."""

    uploads: list = field(default_factory=list)
    downloads: list = field(default_factory=list)
    syncs: int = 0
    launched: set = field(default_factory=set)
    library_calls: list = field(default_factory=list)
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    arrays_until_full: float = np.inf
    free_bytes: int = 16 * 10**9
    raising: bool = False

    def reset(self):
        self.__init__()


ledger = Ledger()


class Device:
    mem_info = property(lambda self: (ledger.free_bytes, 16 * 10**9))

    def __init__(self, number=None):
        self.id = number or 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def synchronize(self):
        ledger.syncs += 1


def wrap(value):
    if isinstance(value, tuple):
        return tuple(map(wrap, value))
    return ndarray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def unwrap(value):
    if isinstance(value, ndarray):
        return value.host
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, list | tuple):
        return (
            [unwrap(item) for item in value]
            if isinstance(value, list)
            else tuple(map(unwrap, value))
        )
    return value


def _operand(value):
    if isinstance(value, list | tuple):
        raise TypeError(f"Unsupported type {type(value)}")
    return unwrap(value)


@cache
def check_call(original, n_positional, keywords):
    """Hold a call to the real function's signature or, for compiled ones, its docstring's."""
    if isinstance(original, real.ufunc):
        assert set(keywords) <= {"out", "dtype", "casting"}, keywords
    elif inspect.isfunction(original):
        inspect.signature(original).bind(*range(n_positional), **dict.fromkeys(keywords))
    else:
        first_line = (original.__doc__ or "").strip().split("\n")[0]
        assert all(re.search(rf"\b{word}\b", first_line) for word in keywords), (original, keywords)


def call(name, original, twin, arguments, keywords):
    check_call(original, len(arguments), tuple(keywords))
    ledger.syncs += name in SYNCING
    if keywords.get("kind") not in (None, "stable"):
        raise ValueError("kind can only be None or 'stable'")
    if name == "lexsort" and not isinstance(arguments[0], ndarray):
        raise TypeError("lexsort needs one stacked array")
    given = map(_operand if isinstance(original, real.ufunc) else unwrap, arguments)
    with np.errstate(all="ignore"):  # a GPU raises no floating-point flags
        result = twin(*given, **{key: unwrap(value) for key, value in keywords.items()})
    if name == "bincount" and not len(arguments[0]):
        result = result.astype("int64")
    if name in ("empty", "empty_like"):
        result.fill(np.nan if result.dtype.kind == "f" else 113)
    return keywords["out"] if keywords.get("out") is not None else wrap(result)


class ndarray:
    __array_ufunc__ = None
    __hash__ = None
    __cuda_array_interface__ = property(lambda self: self.host.__array_interface__)
    device = property(lambda self: Device())
    data = property(lambda self: SimpleNamespace(ptr=self.host.ctypes.data))

    def __init__(self, host):
        if host.dtype.kind not in "biufc":
            raise ValueError(f"Unsupported dtype {host.dtype}")
        ledger.arrays_until_full -= 1
        if ledger.arrays_until_full == 0:
            raise real.cuda.memory.OutOfMemoryError(host.nbytes, 0)
        self.host = host

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __getattr__(self, name):
        original, twin = getattr(real.ndarray, name), getattr(self.host, name)
        if not callable(twin):
            return wrap(twin)
        return lambda *arguments, **keywords: call(name, original, twin, arguments, keywords)

    def get(self):
        ledger.syncs += 1
        ledger.downloads.append(self.host.size)
        return self.host.copy()

    def tolist(self):
        return self.get().tolist()

    def item(self):
        return self.get().item()

    def __len__(self):
        return len(self.host)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __format__(self, spec):
        return format(self.get(), spec)

    def _key(self, key):
        key = unwrap(key)
        parts = key if isinstance(key, tuple) else (key,)
        ledger.syncs += any(getattr(part, "dtype", None) == np.bool_ for part in parts)
        # One element is a view too, not a scalar.
        return (
            (*parts, ...)
            if len(parts) == self.ndim and all(isinstance(p, int) for p in parts)
            else key
        )

    def __getitem__(self, key):
        return wrap(self.host[self._key(key)])

    def __setitem__(self, key, value):
        self.host[self._key(key)] = _operand(value)


def _operator(name):
    def apply(self, *others):
        with np.errstate(all="ignore"):
            result = getattr(self.host, name)(*map(_operand, others))
        return self if result is self.host else wrap(result)

    return apply


for _name in [
    "add",
    "sub",
    "mul",
    "truediv",
    "floordiv",
    "mod",
    "pow",
    "matmul",
    "and",
    "or",
    "xor",
    "lshift",
    "rshift",
]:
    for _form in (f"__{_name}__", f"__r{_name}__", f"__i{_name}__"):
        if hasattr(real.ndarray, _form):
            setattr(ndarray, _form, _operator(_form))
for _name in ["lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"]:
    setattr(ndarray, f"__{_name}__", _operator(f"__{_name}__"))
for _name, _convert in (("bool", operator.truth), ("int", int), ("float", float)):
    setattr(ndarray, f"__{_name}__", lambda self, convert=_convert: convert(self.get()))


def function(name, original, twin):
    """Return the stand-in for one of CuPy's functions or ufuncs."""

    def apply(*arguments, **keywords):
        return call(name, original, twin, arguments, keywords)

    def at(target, indices, values):
        if target.dtype not in SCATTERABLE or name not in ("add", "maximum", "minimum"):
            raise TypeError(f"cupy.{name}.at does not support {target.dtype}")
        twin.at(*map(_operand, (target, indices, values)))

    apply.at = at
    return apply


def upload(name):
    """Return `asarray` or `array`, the only ways onto the device."""

    def apply(value, *arguments, **keywords):
        check_call(getattr(real, name), 1 + len(arguments), tuple(keywords))
        if isinstance(value, ndarray):
            return wrap(getattr(np, name)(value.host, *arguments, **keywords))
        ledger.uploads.append(np.size(value))
        return wrap(np.array(value, *arguments, **keywords))

    return apply
