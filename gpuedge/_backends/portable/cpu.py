"""Portable kernels on the CPU's threads.

Each kernel becomes a C function of a range of items and a range of rounds. Threads take chunks of
items from one queue, and so any number of them can finish a launch: none waits for a thread that
has not started.
"""

from __future__ import annotations

import math
import struct
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gpuedge._backends.kernels import jit
from gpuedge._backends.portable import Kernel, Launches
from gpuedge._backends.portable.language import Lane, flat_arguments, has_rounds, parameters_of
from gpuedge._backends.portable.sources import versioned_name
from gpuedge._backends.structures import Array

LEAST_WORK = 2**14
"""Entries for each thread. With fewer, waking it takes longer than it saves."""
LEAST_ROUND_WORK = 2**11
"""The same for a round, between which the threads stay awake."""
CHUNKS_PER_THREAD = 8
"""More than one, so that a thread that finishes early finds more to do."""
TAKEN = 0
DONE = 8
"""Places of the queue's two counters, a cache line apart."""

ENTRY = types.void(*[types.int64] * 6)
_yield_core = types.ExternalFunction("sched_yield", types.int32())


class CpuLaunches(Launches):
    """A team has one lane, unless threads are left over and it has work for them."""

    def for_each(self, kernel: Kernel, n: int, *arguments: Any, work: int = 0) -> None:
        n_threads = self._threads_for(max(work, n) // LEAST_WORK)
        chunk = n if n_threads == 1 else math.ceil(n / (CHUNKS_PER_THREAD * n_threads))
        self._run(kernel, arguments, n_threads, n, chunk, n_lanes=1, n_rounds=1)

    def in_rounds(
        self, kernel: Kernel, n_teams: int, n_rounds: int, *arguments: Any, work: int
    ) -> None:
        n_threads = self._threads_for(n_teams * n_rounds * work // LEAST_WORK)
        n_lanes = max(min(n_threads // n_teams, work // LEAST_ROUND_WORK), 1)
        n_items = n_teams * n_lanes
        self._run(kernel, arguments, min(n_threads, n_items), n_items, 1, n_lanes, n_rounds)

    def _threads_for(self, n_useful: int) -> int:
        return max(min(self.backend.tasks.n_threads, n_useful), 1)

    def _run(
        self,
        kernel: Kernel,
        arguments: tuple[Any, ...],
        n_threads: int,
        n_items: int,
        chunk: int,
        n_lanes: int,
        n_rounds: int,
    ) -> None:
        if not n_items:
            return
        words = packed(flat_arguments(kernel, arguments))
        queue = np.zeros(2 * DONE, np.int64)
        launch = (address_of(kernel), words, queue, n_items, chunk, n_lanes, n_rounds)
        self.backend.tasks.map(lambda _: _work_off(*launch), range(n_threads))


def packed(flat: list[Any]) -> Array:
    """Lay out arguments as their tuple is in memory: each takes eight bytes."""
    layout = "".join(["d" if type(value) is float else "q" for value in flat])
    values = [value.ctypes.data if isinstance(value, np.ndarray) else value for value in flat]
    return np.frombuffer(struct.pack(layout, *values), np.int64)


@cache
def _compiled(kernel: Kernel) -> Any:
    def on_items(words: int, first: int, stop: int, n_lanes: int, begin: int, end: int) -> None:
        arguments = _unpack(kernel, words)
        for i in range(first, stop):
            kernel(i, *arguments)

    def on_lanes(words: int, first: int, stop: int, n_lanes: int, begin: int, end: int) -> None:
        arguments = _unpack(kernel, words)
        for i in range(first, stop):
            for round in range(begin, end):
                kernel(Lane(i // n_lanes, i % n_lanes, n_lanes, round), *arguments)

    entry = on_lanes if has_rounds(kernel) else on_items
    entry.__qualname__ = versioned_name(kernel)  # which names its files in Numba's cache
    return jit.callback(entry, ENTRY)


def address_of(kernel: Kernel) -> int:
    """Compile a kernel, or load it from the cache, and return the address of its C function."""
    return int(_compiled(kernel).address)


@intrinsic
def _unpack(_: Any, kernel: Any, words: Any) -> Any:
    parameters = parameters_of(kernel.typing_key)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = context.get_value_type(parameters).as_pointer()
        return builder.load(builder.inttoptr(arguments[1], pointer))

    return parameters(kernel, words), emit


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function of a kernel, with a tuple of the arguments of `ENTRY`."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = [builder.extract_value(given[1], i) for i in range(len(ENTRY.args))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(given[0], kind.as_pointer()), values)

    return types.none(types.int64, types.UniTuple(types.int64, len(ENTRY.args))), emit


@intrinsic
def _count_up(_: Any, queue: Any, place: Any, amount: Any) -> Any:
    """Add to a counter, and return what it was. This orders all the writes before and after it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(queue)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [arguments[1]]), arguments[2], "seq_cst")

    return types.int64(queue, types.int64, types.int64), emit


@jit.kernel
def _work_off(
    address: int, words: Array, queue: Array, n_items: int, chunk: int, n_lanes: int, n_rounds: int
) -> None:
    """Take chunks from the queue until none is left."""
    n_chunks = (n_items + chunk - 1) // chunk
    # A team of one lane waits for nobody, so it does all its rounds in one call.
    rounds_per_call = n_rounds if n_lanes == 1 else 1
    while True:
        ticket = _count_up(queue, TAKEN, 1)
        turn = ticket // n_chunks
        begin = turn * rounds_per_call
        if begin >= n_rounds:
            return
        while _count_up(queue, DONE, 0) < turn * n_chunks:
            _yield_core()  # on a busy machine, the thread that is behind may need this core
        first = ticket % n_chunks * chunk
        stop = min(first + chunk, n_items)
        call(address, (words.ctypes.data, first, stop, n_lanes, begin, begin + rounds_per_call))
        _count_up(queue, DONE, 1)
