"""Coordinate reference systems, as text that pyproj and GDAL both take. x always comes first."""

from __future__ import annotations

import re
from types import ModuleType
from typing import Any

import numpy as np

from gpuedge._errors import InputError, require
from gpuedge._graph.graph import Graph

WGS84 = "EPSG:4326"
SAME_PLACE = 0.02
"""Metres, or units. Degrees that are written with seven decimals are good to a centimetre."""
_GEOCENTRIC = "EPSG:4978"
_NAMES_A_FILE = re.compile(r"(init|grids|file|model)\s*=|PARAMETERFILE", re.I)
_HARMLESS = re.compile(r"init=epsg:\d+\b|nadgrids=@null\b", re.I)


def _pyproj() -> ModuleType:
    return require("pyproj", "geo", "A reference system")


def check_crs(given: Any) -> str:
    """Return a reference system by its code if it has one, and otherwise as WKT."""
    pyproj = _pyproj()
    if isinstance(given, str):
        refuse_linked(given)
    try:
        crs = pyproj.CRS.from_user_input(given)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{str(given)[:60]!r} is not a known reference system") from None
    code = crs.to_authority(min_confidence=100)
    return ":".join(code) if code else crs.to_wkt()


def refuse_linked(definition: str) -> None:
    """PROJ would open any grid or other file that a definition names."""
    if _NAMES_A_FILE.search(_HARMLESS.sub("", definition)):
        raise InputError(
            "the reference system points to another file, which gpuedge does not open: save the "
            "layer again with an EPSG code"
        )


def crs_of(graph: Graph) -> str | None:
    """Return a graph's reference system. Plain longitudes and latitudes are taken as WGS 84."""
    return graph._geography.crs or (WGS84 if graph._geography.geographic else None)


def set_crs(graph: Graph, crs: str | None) -> None:
    """Note what a graph's coordinates are in, if that is known."""
    if crs is not None:
        graph._geography.crs = crs
        graph._geography.geographic = is_in_degrees(crs)


def is_in_degrees(crs: str | None) -> bool:
    """Tell whether a reference system is one of longitude and latitude."""
    return crs is not None and bool(_pyproj().CRS(crs).is_geographic)


def seem_degrees(graph: Graph) -> bool:
    """Unnamed x and y are degrees if they are in range and, unlike a drawing, avoid the origin."""
    xy = np.asarray(graph.coordinates)
    xy = np.where(np.isfinite(xy), xy, np.nan)
    if graph._geography.geographic is not None or np.isnan(xy).all():
        return bool(graph._geography.geographic)
    low = np.nanmin(xy, axis=0)
    high = np.nanmax(xy, axis=0)
    in_range = (np.maximum(-low, high) <= (180, 90)).all() and (np.nan_to_num(xy) % 1).any()
    return bool(in_range and (np.maximum(low, -high) > 0.5 * (high - low)).any())


def short_name(crs: str) -> str:
    """Return a code, or the name in a WKT."""
    return str(_pyproj().CRS(crs).name) if "[" in crs else crs


def reprojected(xy: np.ndarray, source: str, target: str) -> np.ndarray:
    """Return (n, 2) points in another reference system. NaN stays NaN."""
    if source == target:
        return xy
    return _transformed(xy, source, target)


def _transformed(xy: np.ndarray, source: str, target: str) -> np.ndarray:
    moved = np.column_stack(_transformer(source, target).transform(*xy.T))
    if (np.isfinite(xy).all(axis=1) & ~np.isfinite(moved).all(axis=1)).any():
        raise InputError(
            f"some coordinates are impossible in {short_name(source)}: is that their reference "
            "system? Set another with --crs (crs=)"
        )
    return moved


def in_metres(xy: np.ndarray, crs: str | None) -> np.ndarray:
    """Return points whose distances are metres, (n, 2 or 3); or, with no `crs`, the same ones."""
    if crs is None:
        return xy
    system = _pyproj().CRS(crs)
    if not system.is_geographic:
        return xy * system.axis_info[0].unit_conversion_factor
    return _transformed(np.c_[xy, np.zeros(len(xy))], crs, _GEOCENTRIC)


def on_the_ground(xy: np.ndarray, crs: str | None) -> np.ndarray:
    """Do the same, free of any projection's scale: Web Mercator doubles lengths at 60° north."""
    if crs is None or _pyproj().CRS(crs).is_engineering:
        return in_metres(xy, crs)
    return _transformed(np.c_[xy, np.zeros(len(xy))], crs, _GEOCENTRIC)


def match_places(
    wanted: np.ndarray, known: np.ndarray, crs: str | None, tolerance: float | None = None
) -> np.ndarray:
    """Return, for each of (n, 2) `wanted` points, the row of a `known` one there, or -1."""
    from scipy.spatial import KDTree

    asked, placed = (np.flatnonzero(np.isfinite(xy).all(axis=1)) for xy in (wanted, known))
    _, nearest = KDTree(in_metres(known[placed], crs)).query(
        in_metres(wanted[asked], crs), distance_upper_bound=tolerance or SAME_PLACE
    )
    rows = np.full(len(wanted), -1)
    rows[asked] = np.append(placed, -1)[nearest]
    return rows


def _transformer(source: str, target: str) -> Any:
    pyproj = _pyproj()
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{short_name(source)} cannot be converted to {short_name(target)}"
        ) from None
