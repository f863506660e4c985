"""Our own kernels: launched through CuPy's `RawModule`, and run on the host as g++ builds them."""

import ctypes
import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import cupy
import numpy as np

from tests.cuda.harness import runtime
from tests.cuda.harness.ledger import ledger
from tests.cuda.harness.shadow import shadow_of

FLAGS = ["-std=c++17", "-O2", "-Wall", "-Werror", "-shared", "-fPIC"]
SANITIZERS = ["-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
SANITIZED = "asan" in os.environ.get("LD_PRELOAD", "")
MOST_SHUFFLED_BLOCKS = 64
"""The threads of a larger launch run in order, as scattered ones are slow on a CPU."""

_RealModule = cupy.RawModule
_rng = np.random.default_rng(0)


@cache
def _build(code, names):
    exports = "".join(
        f'extern "C" const char* signature{i}() {{ return signature({name}); }}\n'
        f'extern "C" void run{i}(unsigned g, unsigned b, unsigned s, void** a) '
        f"{{ run({name}, g, b, s, a); }}\n"
        for i, name in enumerate(names)
    )
    flags = [*FLAGS, *(SANITIZERS if SANITIZED else [])]
    header = Path(__file__).with_name("host.h")
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "kernels.so")
        subprocess.run(
            ["g++", *flags, "-include", header, "-xc++", "-", "-o", library],
            input=code + exports,
            text=True,
            check=True,
            env=os.environ | {"LD_PRELOAD": ""},
        )
        return ctypes.CDLL(str(library))


class RawModule:
    """CuPy's, with the checks that it leaves out: a kernel gets only bare pointers from it."""

    def __init__(self, *, code, name_expressions, **options):
        self._real = _RealModule(code=code, name_expressions=name_expressions, **options)
        self._code = code
        self._names = tuple(name_expressions)

    def get_function(self, name):
        real = self._real.get_function(name)
        library = _build(self._code, self._names)
        describe = library[f"signature{self._names.index(name)}"]
        describe.restype = ctypes.c_char_p
        parameters = describe().decode().split()
        run = library[f"run{self._names.index(name)}"]

        def launch(grid, block, arguments):
            with runtime.dry_run():
                real(grid, block, arguments)
            _check(name, parameters, arguments)
            ledger.own_kernels.add(name)
            _run(run, grid[0], block[0], shadow_of(arguments))

        return launch


def _check(name, parameters, arguments):
    for place, (wanted, value) in enumerate(zip(parameters, arguments, strict=True)):
        if not isinstance(value, cupy.ndarray):
            given = np.array(value).dtype.str[1:]
        elif not value.flags.c_contiguous:
            given = "an array that is not C-ordered"
        elif value.size and value.device.id != runtime.thread.device:
            given = "an array on another device"
        else:
            given = "*" + value.dtype.str[1:]
        if given != wanted:
            ledger.fail(f"argument {place} of {name} must be {wanted}, not {given}")


def _run(run, n_blocks, block_size, arguments):
    # The sanitizer sees an overrun only at the end of an allocation, and not within a pool. So
    # it is given a copy of each array, and one copy of an array that is passed twice.
    copies = {}
    values = []
    for value in arguments:
        if isinstance(value, np.ndarray):
            if SANITIZED:
                extent = (value.ctypes.data, value.nbytes)
                _, value = copies.setdefault(extent, (value, value.copy()))
            value = np.uint64(value.ctypes.data)
        values.append(np.array(value))
    stride = int(_rng.integers(1, 2**20)) if n_blocks <= MOST_SHUFFLED_BLOCKS else 1
    addresses = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
    run(n_blocks, block_size, stride, addresses)
    for original, copy in copies.values():
        original[...] = copy
