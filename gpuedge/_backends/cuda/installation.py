"""Which CuPy and which cards this machine has, and what it should install.

None of this imports CuPy, which is slow and may be broken. It needs only the standard library, so
a script can ask before anything is installed.
"""

from __future__ import annotations

import glob
import os
import re
import subprocess
from importlib import metadata
from typing import NamedTuple

OLDEST_CUPY = (14, 0)
OLDEST_CUDA13_CARD = 75
"""CUDA 13 compiles for no compute capability below 7.5, whatever the driver supports."""
OLDEST_CUDA13_DRIVER = 580
SMI_SECONDS = 10
"""nvidia-smi can hang with its driver."""

CUPY_WHEELS = {"cupy-cuda11x": 11, "cupy-cuda12x": 12, "cupy-cuda13x": 13}
CUML_WHEELS = {"cuml-cu12": 12, "cuml-cu13": 13}
"""The major version of CUDA that each is built for."""
OTHER_CUPY = "cupy"
"""The name of a CuPy from conda, or one built from source."""


class Card(NamedTuple):
    """A GPU, as far as the choice of packages goes."""

    capability: int
    """75 for sm_75."""
    driver_cuda: int
    """The newest major version of CUDA that its driver runs."""

    @property
    def needs_cuda12(self) -> bool:
        """Whether CUDA 13 cannot run on it."""
        return self.capability < OLDEST_CUDA13_CARD or self.driver_cuda < 13


class Installation(NamedTuple):
    """The versions of the CuPys and cuMLs that are installed, by their names; and the cards."""

    cupys: dict[str, str]
    cumls: dict[str, str]
    cards: list[Card]

    @classmethod
    def here(cls, card: Card | None = None) -> Installation:
        """Describe this interpreter, with one `card` or with all that nvidia-smi lists."""
        cards = listed_cards() if card is None else [card]
        return cls(_versions(*CUPY_WHEELS, OTHER_CUPY), _versions(*CUML_WHEELS), cards)

    @property
    def cuda(self) -> int:
        """The major version of CUDA to install for.

        An old card or driver decides. Otherwise a CuPy that is there does, and not the driver's
        newest: a second CuPy would be laid over the first. CUDA 12 runs on every card.
        """
        if any(card.needs_cuda12 for card in self.cards) or "cupy-cuda12x" in self.cupys:
            return 12
        return 13

    @property
    def extra(self) -> str | None:
        """The extra to install; or None where pip would break a CuPy that it did not install."""
        return None if OTHER_CUPY in self.cupys else f"cuda{self.cuda}"

    def faults(self) -> list[str]:
        """Say what is wrong with the packages that are installed."""
        found = []
        if len(self.cupys) > 1:
            found.append(f"{' and '.join(self.cupys)} are installed at once, over each other")
        for version in self.cupys.values():
            if fault := why_too_old(version):
                found.append(fault)
        if "cupy-cuda13x" in self.cupys and self.cards:
            newest = max(card.capability for card in self.cards)
            if fault := why_cuda13_fails(newest):
                found.append(fault)
        cupy_cudas = {CUPY_WHEELS[name] for name in self.cupys if name != OTHER_CUPY}
        for name in self.cumls:
            if cupy_cudas and CUML_WHEELS[name] not in cupy_cudas:
                found.append(f"{name} is for another CUDA than {' and '.join(self.cupys)}")
        return found

    def advice(self) -> str:
        """Say how to get a CuPy and a cuML that work here."""
        if self.extra is None:
            return "update CuPy and add cuML by the means that installed CuPy, and not by an extra"
        wheels = CUPY_WHEELS | CUML_WHEELS
        unwanted = [name for name in self.cumls if wheels[name] != self.cuda]
        # Two CuPys share their files, so removing either breaks the other.
        if any(wheels[name] != self.cuda for name in self.cupys):
            unwanted = [*self.cupys, *unwanted]
        advice = f'in the gpuedge checkout, pip install ".[{self.extra}]"'
        if unwanted:
            return f"pip uninstall {' '.join(unwanted)}; then, {advice}"
        if self.cupys or self.cards:
            return advice
        return f'{advice}, or ".[cuda12]" for a CUDA 12 driver or a card below sm_75'


def why_too_old(cupy_version: str) -> str | None:
    """Return why this version of CuPy cannot be used, or None if it can."""
    major, minor = map(int, re.findall(r"\d+", cupy_version)[:2])
    if (major, minor) >= OLDEST_CUPY:
        return None
    return f"CuPy {cupy_version} is too old, as {'.'.join(map(str, OLDEST_CUPY))} is needed"


def why_cuda13_fails(capability: int) -> str | None:
    """Return why a CuPy for CUDA 13 cannot use such a card, or None if it can."""
    if capability >= OLDEST_CUDA13_CARD:
        return None
    return (
        f"CuPy is built for CUDA 13, which cannot compile for a card below "
        f"sm_{OLDEST_CUDA13_CARD}, and this one is sm_{capability}"
    )


def driver_has_a_gpu() -> bool:
    """Tell whether NVIDIA's driver knows of a GPU that the user has not hidden."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return False
    # The device files are there even if the driver's libraries do not match it. WSL has none.
    return bool(glob.glob("/dev/nvidia[0-9]*") or listed_cards())


def listed_cards() -> list[Card]:
    """Ask nvidia-smi, which comes with the driver. The list is empty if it is absent or fails."""
    command = ["nvidia-smi", "--query-gpu=compute_cap,driver_version", "--format=csv,noheader"]
    try:
        listing = subprocess.run(command, capture_output=True, text=True, timeout=SMI_SECONDS)
    except (OSError, subprocess.TimeoutExpired):
        return []
    return [
        Card(int(major + minor), 13 if int(driver) >= OLDEST_CUDA13_DRIVER else 12)
        for major, minor, driver in re.findall(r"^(\d+)\.(\d), (\d+)", listing.stdout, re.M)
    ]


def _versions(*names: str) -> dict[str, str]:
    return {name: found.version for name in names for found in metadata.distributions(name=name)}


def numba_cuda_version() -> str | None:
    """Return the version of the compiler of portable kernels, if that is installed."""
    try:
        return metadata.version("numba-cuda")
    except metadata.PackageNotFoundError:
        return None
