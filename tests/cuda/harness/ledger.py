"""What the mocked GPUs were asked to do."""

from collections import Counter
from dataclasses import dataclass, field


class HarnessError(AssertionError):
    """The code under test did something that a real GPU would get wrong in silence."""


@dataclass
class Ledger:
    """Counts since the last `reset`, over all devices and threads."""

    launches: int = 0
    """Kernels, memsets and device-to-device copies."""
    synchronisations: int = 0
    """Times that the host waited for the device. Every download is one."""
    mallocs: int = 0
    peak_bytes: int = 0
    """The most memory in use on one device. Blocks that idle in CuPy's pool are not."""
    compile_seconds: float = 0.0
    kernels: set = field(default_factory=set)
    """Handles of the kernels, compiled by NVRTC, that were launched."""
    own_kernels: set = field(default_factory=set)
    """Names of those from ``kernels/cuda``."""
    portable_kernels: set = field(default_factory=set)
    """Names of those that are written in Python."""
    watched_kernels: set = field(default_factory=set)
    """Names of those that were found free of races."""
    intended_conflicts: set = field(default_factory=set)
    """The entries of ``races.INTENDED`` that were met."""
    uploads: list = field(default_factory=list)
    downloads: list = field(default_factory=list)
    """Bytes in each transfer."""
    most_values_downloaded: int = 0
    """The size of the largest array or cuDF column that came to the host."""
    devices: set = field(default_factory=set)
    """The devices that launched or allocated anything."""
    library_calls: Counter = field(default_factory=Counter)
    library_rows: int = 0
    """The order of the largest matrix or operator that cupyx's `lobpcg` or `eigsh` was given."""
    library_products: int = 0
    """How often they applied what they were given, to a vector or to a block."""
    kmeans_fits: list = field(default_factory=list)
    """For each call of cuML's k-means: its rows, its runs, and the steps of the best."""
    starved: set = field(default_factory=set)
    """Lines whose operation on a large array would leave most of a GPU idle, or waiting."""
    faults: list = field(default_factory=list)
    """Kept here as well as raised, as ``device="auto"`` would turn an error into a notice."""

    def reset(self):
        """Start counting afresh. Faults are never forgotten."""
        self.__init__(faults=self.faults)

    def fail(self, message):
        self.faults.append(message)
        raise HarnessError(message)


ledger = Ledger()
