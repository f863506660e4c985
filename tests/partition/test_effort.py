"""A larger or harder task gets no less work, but for rounding to whole repeats."""

from types import SimpleNamespace

import numpy as np
import pytest

from gpuedge._partition.balance import Balance
from gpuedge._partition.multilevel.effort import Effort
from gpuedge._partition.multilevel.task import Task
from gpuedge._partition.roles.local_search import count_sweeps

SIZES = np.unique(np.geomspace(1, 1e9, 2_000).astype(int))


def effort_for(n_edges, k, band=(0.5, 2.0)):
    balance = Balance(None, *(np.full(k, end) for end in band))
    return Effort.for_task(Task(SimpleNamespace(total=n_edges), balance, False, 0), 1.0)


def test_the_sweeps_work_has_no_dips():
    sweeps = np.array([count_sweeps(size, 1) for size in SIZES])
    work = SIZES * sweeps
    assert (work + SIZES >= np.maximum.accumulate(work)).all()
    assert (np.diff(sweeps) <= 0).all()


@pytest.mark.parametrize("k", [2, 16, 2_000])
def test_the_copies_rise_with_size(k):
    level = SimpleNamespace(n=50_000, links=SimpleNamespace(length=np.array([200_000])))
    copies = [effort_for(size, k).population(level)[0] for size in SIZES[::20]]
    assert copies == sorted(copies)
    assert copies[0] < copies[-1]


def test_a_tighter_band_is_annealed_for_longer():
    steps = [effort_for(10**6, 64, (0.5, high)).first.most_steps for high in (2, 1.1, 1.03, 1)]
    assert steps[0] < steps[1] < steps[2] == steps[3]
