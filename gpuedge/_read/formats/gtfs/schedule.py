"""Which trips run on a day, and how many departures fall within some hours."""

from __future__ import annotations

import datetime
import math
import re
from typing import Any, NamedTuple

import numpy as np

from gpuedge._errors import InputError, warn
from gpuedge._read.formats.gtfs.feed import FeedTable
from gpuedge._read.request import listing

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
HOUR = 3600
DAY = 24 * HOUR
MOST_DAYS = 2 * 366
"""The busiest weekday is looked for within this many of a feed's first days."""
_RUNS: dict[float, bool] = {0: False, 1: True}
_IS_ADDED: dict[float, bool] = {1: True, 2: False}
_TIME = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d))?")


class Window(NamedTuple):
    """Some hours of every day, in seconds. They may run past midnight."""

    start: float = 0.0
    length: float = DAY

    @classmethod
    def of(cls, hours: Any) -> Window:
        """Read the argument `hours`."""
        try:
            start, stop = map(_clock, re.split("[-–]", hours) if isinstance(hours, str) else hours)
        except (TypeError, ValueError):
            start = stop = math.nan  # which fails the test below
        if not (0 <= start <= DAY and 0 <= stop <= start + DAY) or start == stop:
            raise InputError(f"hours must be two times of day, as 7-9 or 16:30-18, not {hours!r}")
        return cls(start, (stop - start) % DAY or DAY)

    def count_within(
        self, first: np.ndarray, headway: np.ndarray, n_runs: np.ndarray
    ) -> np.ndarray:
        """Return how many of the times ``first + i * headway``, for i < n_runs, lie within."""
        first = (first - self.start) % DAY
        total = np.zeros(len(first))
        n_days = int((first + headway * n_runs).max(initial=0) // DAY) + 1
        for opening in DAY * np.arange(n_days):
            before, by_closing = (
                np.clip(np.ceil((time - first) / headway), 0, n_runs)
                for time in (opening, opening + self.length)
            )
            total += by_closing - before
        return total

    def __str__(self) -> str:
        ends = (self.start, self.start + self.length)
        return " to ".join(f"{int(end // HOUR):02}:{int(end % HOUR // 60):02}" for end in ends)


def _clock(value: Any) -> float:
    return seconds(value.strip()) if ":" in str(value) else HOUR * float(value)


def seconds(time: str) -> float:
    """Read a time such as 25:10:00, which is on the morning after. A blank is NaN."""
    if not time:
        return math.nan
    if (found := _TIME.fullmatch(time)) is None:
        raise ValueError(time)
    return HOUR * int(found[1]) + 60 * int(found[2]) + int(found[3] or 0)


def _ordinal(date: str) -> int:
    return datetime.date.fromisoformat(date).toordinal()


class Calendar:
    """The days on which each of some services runs. Days are ordinals, as `datetime` has them."""

    def __init__(
        self, services: list[str], weekly: FeedTable | None, exceptions: FeedTable | None
    ) -> None:
        # One more stands for the services that no trip has.
        number = {service: i for i, service in enumerate(services)}
        self._n_services = len(services)

        def service_in(table: FeedTable) -> np.ndarray:
            return table.parsed("service_id", lambda name: number.get(name, len(services)), "an id")

        def dates_in(table: FeedTable, column: str) -> np.ndarray:
            return table.parsed(column, _ordinal, "a date, as 20240517")

        self._weekly = weekly and (
            service_in(weekly),
            dates_in(weekly, "start_date"),
            dates_in(weekly, "end_date"),
            [weekly.parsed(day, lambda cell: _RUNS[float(cell)], "0 or 1") for day in WEEKDAYS],
        )
        self._exceptions = exceptions and (
            service_in(exceptions),
            dates_in(exceptions, "date"),
            exceptions.parsed("exception_type", lambda cell: _IS_ADDED[float(cell)], "1 or 2"),
        )
        dates = [*(self._weekly or ())[1:3], *(self._exceptions or ())[1:2]]
        if not dates:
            raise InputError("a day needs the feed's calendar.txt or calendar_dates.txt")
        listed = np.concatenate([each[0] for each in (self._weekly, self._exceptions) if each])
        if unlisted := [services[i] for i in np.setdiff1d(np.arange(len(services)), listed)]:
            warn(f"no calendar has the services {listing(unlisted, 3)}, so their trips never run")
        self._first = min(int(np.min(each)) for each in dates)
        self._last = max(int(np.max(each)) for each in dates)

    def running(self, day: int) -> np.ndarray:
        """Mark the services of a day."""
        runs = np.zeros(self._n_services + 1, bool)
        if self._weekly:
            service, start, end, on_weekday = self._weekly
            weekday = datetime.date.fromordinal(day).weekday()
            runs[service[(start <= day) & (day <= end) & on_weekday[weekday]]] = True
        if self._exceptions:
            service, date, is_added = self._exceptions
            runs[service[date == day]] = is_added[date == day]
        return runs[:-1]

    def choose(self, day: Any, n_trips: np.ndarray) -> datetime.date:
        """Read the argument `day`, given the number of trips in each service."""
        word = str(day).strip().lower()
        weekday = next((i for i, name in enumerate(WEEKDAYS) if word in (name, name[:3])), None)
        if weekday is not None:
            days = range(self._first, min(self._last, self._first + MOST_DAYS) + 1)
            candidates = [d for d in days if datetime.date.fromordinal(d).weekday() == weekday]
        else:
            try:
                candidates = [day.toordinal() if hasattr(day, "toordinal") else _ordinal(word)]
            except ValueError:
                raise InputError(
                    f"day must be a date, as 2024-05-17, or a weekday, as friday; not {day!r}"
                ) from None
        totals = [n_trips[self.running(each)].sum() for each in candidates]
        if not any(totals):
            first, last = map(datetime.date.fromordinal, (self._first, self._last))
            raise InputError(
                f"no trip runs on {day}; the feed's calendar is from {first} to {last}"
            )
        return datetime.date.fromordinal(candidates[int(np.argmax(totals))])
