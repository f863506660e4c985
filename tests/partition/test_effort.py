"""A larger graph gets no less work than a smaller, but for rounding to whole repeats."""

import numpy as np
import pytest

from gpuedge._partition import effort

SIZES = np.unique(np.geomspace(1, 1e9, 2_000).astype(int))


@pytest.mark.parametrize(
    "count", [effort.cycles, lambda n: effort.sweeps(n, 1)], ids=["cycles", "sweeps"]
)
def test_the_work_has_no_dips(count):
    repeats = np.array([count(size) for size in SIZES])
    work = SIZES * repeats
    assert (work + SIZES >= np.maximum.accumulate(work)).all()
    # The repeats rise to their most, and then only fall.
    peak = repeats.argmax()
    assert (np.diff(repeats[: peak + 1]) >= 0).all()
    assert (np.diff(repeats[peak:]) <= 0).all()


@pytest.mark.parametrize("k", [2, 16, 2_000])
def test_the_tries_rise_with_size(k):
    tries = [effort.tries(size, k, effort.MOST_TRIES) for size in SIZES]
    assert tries == sorted(tries)
    assert tries[0] < tries[-1]
