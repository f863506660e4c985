"""Finding data races in our kernels, with no GPU.

The kernels have no barriers, so nothing orders two threads of one launch. They race if both touch
one element, unless both only read it or both use atomics. That does not depend on the schedule. So
the threads run one after another, while ``races.cc`` notes which of them touched each element.

This sees only the paths that the threads take when run in turn, and does not model the order in
which a GPU makes writes visible.
"""

import ctypes
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tests.cuda.harness.ledger import ledger

INSTRUMENT = [
    "-DDETECT_RACES",
    "-O1",  # more could merge or move the accesses
    "-fsanitize=thread",
    "--param=tsan-distinguish-volatile=1",
    "--param=tsan-instrument-func-entry-exit=0",
]

INTENDED = {
    ("join_ends", "parent"): (
        "Union-find without locks. A parent is always a lower vertex of the same tree, so a stale "
        "one still leads to the root. Paths are shortened only at vertices that are no longer "
        "roots, and roots change only by atomicCAS, whose loser tries again."
    ),
    ("find_roots", "parent"): (
        "No root changes here. Threads shorten the same paths, and whichever write lasts names an "
        "ancestor. The answers go to another array."
    ),
}
"""Why threads may conflict in a kernel's parameter. Each access must be volatile or atomic."""

_one_launch = threading.Lock()


def link(kernels, library):
    """Link instrumented `kernels` with our hooks, and without the sanitizer's own library."""
    hooks = Path(__file__).with_suffix(".cc")
    flags = ["-std=c++17", "-O2", "-Wall", "-Werror", "-shared", "-fPIC"]
    # A hook that is missing must fail now, and each library must call its own.
    flags += ["-Wl,--no-undefined", "-Wl,-Bsymbolic"]
    subprocess.run(["g++", *flags, kernels, hooks, "-o", library], check=True)


@contextmanager
def detecting(library, kernel, arrays):
    """Surround one launch from `library`, and fail on any race in `arrays`, given by name."""
    regions = _regions(arrays)
    bounds = np.array([region[:3] for region in regions], "uint64")
    counts = np.zeros((len(regions), 2), "uint64")
    with _one_launch:
        library.begin_launch(ctypes.c_size_t(len(regions)), ctypes.c_void_p(bounds.ctypes.data))
        try:
            yield
        finally:
            library.end_launch(ctypes.c_void_p(counts.ctypes.data))
    for (*_, names), (n_plain, n_volatile) in zip(regions, counts.tolist(), strict=True):
        place = (kernel.partition("<")[0], " and ".join(names))
        if n_plain or (n_volatile and place not in INTENDED):
            ledger.fail(f"a race in {kernel}, on {n_plain + n_volatile} elements of {place[1]}")
        if n_volatile:
            ledger.intended_conflicts.add(place)


def _regions(arrays):
    """List the start, stop, element size and names of each stretch of memory.

    Arrays that overlap make one stretch, as a thread may write by one name what another reads by
    the other.
    """
    regions = []
    for name, array in sorted(arrays.items(), key=lambda item: item[1].ctypes.data):
        start = array.ctypes.data
        stop = start + array.nbytes
        if regions and start < regions[-1][1]:
            first, last, item_bytes, names = regions.pop()
            regions.append(
                (first, max(last, stop), min(item_bytes, array.itemsize), [*names, name])
            )
        else:
            regions.append((start, stop, array.itemsize, [name]))
    return regions
