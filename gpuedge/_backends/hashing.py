"""Random numbers by hashing an index, so that they are the same on every device and thread."""

from __future__ import annotations

from gpuedge._backends.structures import Array

HASH_RANGE = 2**32
"""Hashes are uniform below this."""
SEED_RANGE = 2**30
"""Seeds are kept below this, so that adding one to an index cannot overflow."""
GOLDEN_STEP = 0x9E3779B1
"""2³² over the golden ratio. Its multiples make seeds that lie far apart."""

# A 32-bit mixer of the xorshift-multiply kind. Every step can be undone, so no two inputs collide.
# The constants are a low-bias set from Chris Wellons's hash-prospector, found by TheIronBorn.
FIRST_SHIFT = 16
LATER_SHIFT = 15
FIRST_MULTIPLIER = 0x21F0AAAD
SECOND_MULTIPLIER = 0x735A2D97


def scramble(x: Array) -> Array:
    """Hash an array of uint32, one to one."""
    x = (x ^ (x >> FIRST_SHIFT)) * FIRST_MULTIPLIER
    x = (x ^ (x >> LATER_SHIFT)) * SECOND_MULTIPLIER
    return x ^ (x >> LATER_SHIFT)


def random_keys(xp: Array, n: int, seed: int) -> Array:
    """Return n different uint32 values that look random, in the array namespace `xp`."""
    return scramble(xp.arange(n, dtype="uint32") + seed % SEED_RANGE)


def seed_of_try(seed: int, number: int) -> int:
    """Return the seed of one of several tries. The first, number 0, keeps the `seed`."""
    return (seed + number * GOLDEN_STEP) % SEED_RANGE
