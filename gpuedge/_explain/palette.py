"""Cluster colours, the same in every figure and file."""

from __future__ import annotations

from functools import cache

import numpy as np

GREY = (200, 200, 200)
"""For label -1, and for what is not in focus."""

# Okabe and Ito's set for colour-blind readers, with its pale yellow and black put last.
_SAFE = [
    (0, 114, 178),
    (230, 159, 0),
    (0, 158, 115),
    (204, 121, 167),
    (213, 94, 0),
    (86, 180, 233),
    (40, 40, 40),
    (225, 210, 30),
]
_DISTINCT = 64


def oklab(colours: np.ndarray) -> np.ndarray:
    """Convert sRGB bytes to Ottosson's Oklab, where distance is perceived difference."""
    c = colours / 255
    linear = np.where(c <= 0.04045, c / 12.92, ((c + 0.055) / 1.055) ** 2.4)
    cones = (
        linear
        @ np.array([[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]]).T
    )
    return (
        np.cbrt(cones)
        @ np.array(
            [[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]]
        ).T
    )


@cache
def _sequence() -> np.ndarray:
    """Go on from the safe set, always with the colour furthest from all so far."""
    grid = np.stack(np.meshgrid(*[np.arange(10, 256, 15)] * 3), axis=-1).reshape(-1, 3)
    lab = oklab(grid)
    usable = (
        (lab[:, 0] > 0.38)
        & (lab[:, 0] < 0.82)
        & (np.hypot(lab[:, 1], lab[:, 2]) > 0.05)
        & (np.hypot(lab[:, 1], lab[:, 2]) < 0.23)
    )
    grid = grid[usable]
    lab = lab[usable]
    chosen = list(_SAFE)
    distance = np.linalg.norm(lab[:, None] - oklab(np.array([*_SAFE, GREY])), axis=2).min(axis=1)
    while len(chosen) < _DISTINCT:
        chosen.append(tuple(grid[best := distance.argmax()]))
        distance = np.minimum(distance, np.linalg.norm(lab - lab[best], axis=1))
    return np.array(chosen)


def rgb(k: int) -> np.ndarray:
    """Return (k + 1, 3) bytes. The last row is grey, so label -1 indexes it."""
    return np.vstack([_sequence()[np.arange(k) % _DISTINCT], GREY])


def hex_colours(k: int) -> list[str]:
    """Return `rgb` as "#rrggbb"."""
    return ["#{:02x}{:02x}{:02x}".format(*colour) for colour in rgb(k).tolist()]
