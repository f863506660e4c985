"""Our own kernels: launched through CuPy's `RawModule`, and run on the host as g++ builds them."""

import ctypes
import os
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import cupy
import numpy as np

from tests.cuda.harness import races, runtime
from tests.cuda.harness.ledger import ledger
from tests.cuda.harness.shadow import shadow_of

FLAGS = ["-std=c++17", "-Wall", "-Werror", "-fPIC"]
SANITIZERS = ["-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
SANITIZED = "asan" in os.environ.get("LD_PRELOAD", "")
MOST_SHUFFLED_BLOCKS = 64
"""The threads of a larger launch run in order, as scattered ones are slow on a CPU."""
MOST_WATCHED_BYTES = 2**20
"""A launch on more memory than this is not watched for races, which would take too long."""

watching_for_races = False
"""Set by the tests. Counting does without."""

_RealModule = cupy.RawModule
_rng = np.random.default_rng(0)


def _compile(code, flags, output):
    header = Path(__file__).with_name("host.h")
    subprocess.run(
        ["g++", *flags, "-include", header, "-xc++", "-", "-o", output],
        input=code,
        text=True,
        check=True,
        env=os.environ | {"LD_PRELOAD": ""},
    )


def _launchers(names):
    return "".join(
        f'extern "C" void run{i}(unsigned g, unsigned b, unsigned s, void** a) '
        f"{{ run({name}, g, b, s, a); }}\n"
        for i, name in enumerate(names)
    )


@cache
def _build(code, names):
    signatures = "".join(
        f'extern "C" const char* signature{i}() {{ return signature({name}); }}\n'
        for i, name in enumerate(names)
    )
    flags = [*FLAGS, "-O2", "-shared", *(SANITIZERS if SANITIZED else [])]
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "kernels.so")
        _compile(code + _launchers(names) + signatures, flags, library)
        return ctypes.CDLL(str(library))


@cache
def _build_for_races(code, names):
    with tempfile.TemporaryDirectory() as folder:
        kernels = Path(folder, "kernels.o")
        library = Path(folder, "kernels.so")
        _compile(code + _launchers(names), [*FLAGS, *races.INSTRUMENT, "-c"], kernels)
        races.link(kernels, library)
        return ctypes.CDLL(str(library))


@cache
def _parameter_names(code, name):
    [parameters] = re.findall(rf"__global__ void {name.partition('<')[0]}\((.*?)\)", code, re.S)
    return re.findall(r"(\w+)\s*(?:,|$)", parameters)


class RawModule:
    """CuPy's, with the checks that it leaves out: a kernel gets only bare pointers from it."""

    def __init__(self, *, code, name_expressions, **options):
        self._real = _RealModule(code=code, name_expressions=name_expressions, **options)
        self._code = code
        self._names = tuple(name_expressions)

    @runtime.mocking()
    def get_function(self, name):
        real = self._real.get_function(name)
        library = _build(self._code, self._names)
        describe = library[f"signature{self._names.index(name)}"]
        describe.restype = ctypes.c_char_p
        parameters = describe().decode().split()
        run_name = f"run{self._names.index(name)}"

        @runtime.mocking()
        def launch(grid, block, arguments):
            with runtime.dry_run():
                real(grid, block, arguments)
            _check(name, parameters, arguments)
            ledger.own_kernels.add(name)
            values = shadow_of(arguments)
            named = zip(_parameter_names(self._code, name), values, strict=True)
            arrays = {key: x for key, x in named if isinstance(x, np.ndarray) and x.size}
            n_bytes = sum(array.nbytes for array in arrays.values())
            if not watching_for_races or SANITIZED or n_bytes > MOST_WATCHED_BYTES:
                _run(library[run_name], grid[0], block[0], values)
                return
            instrumented = _build_for_races(self._code, self._names)
            with races.detecting(instrumented, name, arrays):
                _run(instrumented[run_name], grid[0], block[0], values)
            ledger.watched_kernels.add(name)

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
