"""`cupy.RawModule`, built by g++ and stricter than the real one about its arguments."""

import ctypes
import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from tests.cuda.standin.arrays import ledger, ndarray

SANITIZE = ["-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


@cache
def build(code, names):
    exports = "".join(
        f'extern "C" const char* signature{i}() {{ return signature({name}); }}\n'
        f'extern "C" void run{i}(unsigned g, unsigned b, unsigned s, void** a) '
        f"{{ run({name}, g, b, s, a); }}\n"
        for i, name in enumerate(names)
    )
    flags = [
        "-std=c++17",
        "-O2",
        "-Wall",
        "-Werror",
        "-shared",
        "-fPIC",
        "-include",
        Path(__file__).with_name("host.h"),
    ]
    flags += SANITIZE if "asan" in os.environ.get("LD_PRELOAD", "") else []
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "kernels.so")
        environment = os.environ | {"LD_PRELOAD": ""}
        subprocess.run(
            ["g++", *flags, "-xc++", "-", "-o", library],
            input=code + exports,
            text=True,
            check=True,
            env=environment,
        )
        return ctypes.CDLL(str(library))


class RawModule:
    def __init__(self, *, code, options=(), name_expressions=()):
        self.code, self.names = code, tuple(name_expressions)

    def get_function(self, name):
        library, i = build(self.code, self.names), self.names.index(name)
        describe, run = library[f"signature{i}"], library[f"run{i}"]
        describe.restype = ctypes.c_char_p
        expected = describe().decode().split()

        def launch(grid, block, arguments):
            assert grid[0] > 0, "CUDA refuses an empty grid"
            assert block[0] <= 1024
            kinds, values = zip(*map(_argument, arguments), strict=True)
            assert list(kinds) == expected, f"{name} takes {expected}, not {kinds}"
            ledger.launched.add(name)
            # Large launches stay in order, as scattered ones are slow on a CPU.
            stride = int(ledger.rng.integers(1, 2**20)) if grid[0] <= 64 else 1
            run(
                grid[0],
                block[0],
                stride,
                (ctypes.c_void_p * len(values))(*(v.ctypes.data for v in values)),
            )

        return launch


def _argument(value):
    if isinstance(value, ndarray):
        assert value.host.flags.c_contiguous, "a kernel sees only a pointer, not strides"
        return "*" + value.dtype.str[1:], np.array(value.data.ptr, "uint64")
    if not isinstance(value, int | float | np.generic):
        raise TypeError(f"Unsupported type {type(value)}")
    return np.array(value).dtype.str[1:], np.array(value)
