"""GTFS timetables: an edge for each pair of consecutive stops, weighted by its trips."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuedge._errors import InputError, RowError, warn
from gpuedge._graph.arrow import from_array, from_strings
from gpuedge._graph.graph import Graph
from gpuedge._graph.lines import ranges
from gpuedge._read.edges import to_graph
from gpuedge._read.formats import delimited
from gpuedge._read.formats.gtfs.feed import FeedTable
from gpuedge._read.formats.gtfs.schedule import Calendar, Window, seconds
from gpuedge._read.request import Request
from gpuedge._read.skipping import SKIP_FLAG
from gpuedge._read.source import Source
from gpuedge._read.table import Table, counted

STOP_TIMES = "stop_times.txt"
_A_TIME = "a time, as 07:45:00"
MOST_HOPS = 10**8
"""Periods of frequencies.txt, times the hops of their trips. No real feed comes near."""


class Hops(NamedTuple):
    """Each step of a trip from one stop to the next, in the order of the trips. All are (n,)."""

    trip: np.ndarray
    source: np.ndarray
    target: np.ndarray
    departure: np.ndarray
    """In seconds. These are only read if some hours are asked for, and are 0 otherwise."""


def detect(source: Source) -> bool:
    return Path(source.name).name == STOP_TIMES


def read(source: Source, request: Request) -> Graph:
    is_of_a_day = request.day is not None or request.hours is not None
    if request.source is not None and request.target is not None and not is_of_a_day:
        return delimited.read(source, request)  # the user means this one table
    window = Window() if request.hours is None else Window.of(request.hours)
    times = FeedTable(source, STOP_TIMES, request)
    trips, trip = times.distinct("trip_id")
    stops, stop = times.distinct("stop_id")
    hops, n_skipped = _hops(times, trip, stop, stops, request)
    count = _departures(hops, trips, FeedTable.beside(source, "frequencies.txt", request), window)

    told = "GTFS, every trip once" if request.day is None else "GTFS"
    if request.day is not None:
        is_running, date = _trips_of_a_day(source, trips, request)
        count *= is_running[hops.trip]
        told += f" on {date}"
    if request.hours is not None:
        told += f", {window}"
    is_made = count > 0
    if is_of_a_day and not is_made.any():
        raise InputError(f"no trip departs in this time ({told})")

    pairs, pair = np.unique((hops.source << 32 | hops.target)[is_made], return_inverse=True)
    ids = from_strings(stops)
    columns = {
        "from_stop_id": ids.take(from_array(pairs >> 32)),
        "to_stop_id": ids.take(from_array(pairs & 0xFFFFFFFF)),
        "trips": from_array(np.bincount(pair, count[is_made])),
    }
    table = Table(columns, told, parsed=True, skipped=counted({"stopless call": n_skipped}))
    graph = to_graph(
        table, request, directed=True, ends=("from_stop_id", "to_stop_id"), weight="trips"
    )
    if places := FeedTable.beside(source, "stops.txt", request):
        _place_and_name(graph, places, request)
    else:
        warn("the feed lists no stops in a stops.txt, so they have no places or names")
    return graph


def _hops(
    times: FeedTable, trip: np.ndarray, stop: np.ndarray, stops: list[str], request: Request
) -> tuple[Hops, int]:
    """Return the hops, and the number of calls that have no stop, as those on demand may not."""
    sequence = times.parsed("stop_sequence", lambda cell: np.int64(float(cell)), "a whole number")
    has_stop = np.array([bool(name) for name in stops], bool)[stop]
    n_skipped = int(np.count_nonzero(~has_stop))
    if n_skipped and not request.skip_incomplete:
        fault = f"the stop_id is missing, as in {n_skipped:,} rows in all: pass {SKIP_FLAG}"
        times.refuse(RowError(fault, int(has_stop.argmin())))
    order = np.lexsort((sequence, trip))
    goes_on = trip[order[1:]] == trip[order[:-1]]
    if (is_twice := goes_on & (sequence[order[1:]] == sequence[order[:-1]])).any():
        times.refuse(RowError("its trip has this stop_sequence twice", order[1:][is_twice][0]))

    departure = np.zeros(len(order))
    if request.hours is not None:
        departure = times.parsed("departure_time", seconds, _A_TIME)[order]
        if (is_unknown := np.r_[True, ~goes_on] & np.isnan(departure)).any():
            fault = "a trip's first stop needs a departure_time"
            times.refuse(RowError(fault, order[is_unknown][0]))
        departure = _filled_in(departure)
    at = np.flatnonzero(goes_on & has_stop[order[1:]] & has_stop[order[:-1]])
    here = order[at]
    return Hops(trip[here], stop[here], stop[order[at + 1]], departure[at]), n_skipped


def _filled_in(times: np.ndarray) -> np.ndarray:
    """Space the stops that have no time evenly between those that do."""
    known = np.flatnonzero(~np.isnan(times))
    return np.interp(np.arange(len(times)), known, times[known]) if len(known) else times


def _departures(
    hops: Hops, trips: list[str], frequencies: FeedTable | None, window: Window
) -> np.ndarray:
    """Return how often each hop is made within the hours. A trip with a headway is repeated."""
    once = np.ones(len(hops.trip))
    count = window.count_within(hops.departure, once, once)
    if frequencies is None:
        return count
    number = {name: i for i, name in enumerate(trips)}
    trip = frequencies.parsed("trip_id", lambda name: number.get(name, -1), "an id")
    if n_strays := np.count_nonzero(trip < 0):
        warn(f"{n_strays:,} rows of frequencies.txt are of trips with no stops, and were not used")
    start, end = (frequencies.parsed(name, seconds, _A_TIME) for name in ("start_time", "end_time"))
    headway = frequencies.parsed("headway_secs", float, "a number")
    if not (is_sound := (headway >= 1) & np.isfinite(headway) & (end >= start)).all():
        fault = "a period needs a start_time, a later end_time, and a headway of a second or more"
        frequencies.refuse(RowError(fault, int(is_sound.argmin())))

    first, stop = (np.searchsorted(hops.trip, trip, side) for side in ("left", "right"))
    if (stop - first).sum() > MOST_HOPS:
        raise InputError(f"frequencies.txt expands to over {MOST_HOPS:,} hops")
    hop, _ = ranges(first, stop)
    period = np.repeat(np.arange(len(trip)), stop - first)
    departure = start[period] + hops.departure[hop] - hops.departure[first[period]]
    n_runs = np.ceil((end - start) / headway)
    count[hop] = 0.0
    return count + np.bincount(
        hop, window.count_within(departure, headway[period], n_runs[period]), len(count)
    )


def _trips_of_a_day(source: Source, trips: list[str], request: Request) -> tuple[np.ndarray, str]:
    """Mark the trips that run on the day that is asked for, and say which day that is."""
    table = FeedTable.beside(source, "trips.txt", request)
    if table is None:
        raise InputError("a day needs the feed's trips.txt")
    services, service = table.distinct("service_id")
    calendar = Calendar(
        services,
        FeedTable.beside(source, "calendar.txt", request),
        FeedTable.beside(source, "calendar_dates.txt", request),
    )
    date = calendar.choose(request.day, np.bincount(service))
    listed, trip = table.distinct("trip_id")
    if unlisted := set(trips) - set(listed):
        raise InputError(f"trips.txt lacks {len(unlisted):,} trips, such as {min(unlisted)!r}")
    running = {listed[each] for each in trip[calendar.running(date.toordinal())[service]]}
    return np.array([name in running for name in trips], bool), f"{date:%A} {date}"


def _place_and_name(graph: Graph, stops: FeedTable, request: Request) -> None:
    ids, code = stops.distinct("stop_id")
    row_of = dict(zip((ids[each] for each in code), range(len(code)), strict=True))
    row = np.array([row_of.get(stop, -1) for stop in graph.vertices.tolist()], "int64")
    if stops.has("stop_lon") and stops.has("stop_lat"):
        xy = np.c_[tuple(stops.numbers(axis, request.decimal) for axis in ("stop_lon", "stop_lat"))]
        graph._coordinates = np.where(row[:, None] >= 0, xy[row], np.nan)
        graph._geography.geographic = True
    if stops.has("stop_name"):
        names, name = stops.distinct("stop_name")
        graph._naming.vertex_names = from_strings([names[name[i]] if i >= 0 else "" for i in row])
        graph._naming.prefers_names = True
