"""Which calendar some times lie on, found from their labels.

A calendar counts its units in whole *ticks*, so that December and January are 1 apart whether they
are written as dates or as the codes 202012 and 202101.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_HOUR, _DAY = 3_600_000_000, 86_400_000_000  # in microseconds
_YEARS = range(1700, 2200)  # that a code can begin with
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by digits
_LEAST_FILLED = 0.2  # of a grid's times. With fewer, the times are taken to be irregular
_LOOSE_DAYS = 7  # by which the days of monthly stamps can differ, as first Mondays do


class Calendar(NamedTuple):
    unit: str
    ticks: np.ndarray  # of the labels that it was found from
    labels: Callable[[np.ndarray], pd.Index]  # of any ticks
    dates: Callable[[np.ndarray], pd.Index] | None = None  # of any ticks, if the labels are codes


def calendar_of(labels: pd.Index, column: str = "") -> Calendar:
    """`labels` are sorted and distinct. The `column`'s name tells codes of weeks from months."""
    if isinstance(labels, pd.DatetimeIndex):
        return _of_dates(labels.as_unit("us"))
    numbers = labels.to_numpy("int64")
    return _of_codes(numbers, column.casefold()) or Calendar("steps", numbers, pd.Index)


def step_of(ticks: np.ndarray) -> int:
    return int(np.gcd.reduce(np.diff(ticks))) or 1


def out_of_step(ticks: np.ndarray) -> int | None:
    """The position before the oddest gap, unless the ticks are a grid with some times missing."""
    if len(gaps := np.diff(ticks)) == 0:
        return None
    usual = pd.unique(gaps)[np.bincount(pd.factorize(gaps)[0]).argmax()]
    step = step_of(ticks)
    if gaps.min() == step and len(ticks) >= _LEAST_FILLED * (gaps.sum() // step + 1):
        return None
    return int((gaps % usual != 0).argmax() if (gaps % usual).any() else gaps.argmax())


def first_restart(labels: np.ndarray, ticks: np.ndarray, least: int) -> int | None:
    """The position before the first gap, if at all of `least` or more the last digits start again.

    Such codes count something that a year, or a day, has fewer of than their calendar allows.
    """
    gaps = np.diff(ticks)
    jumps = np.flatnonzero(gaps > gaps.min(initial=np.iinfo("int64").max))
    if labels[0] < 10**4 or len(jumps) < least:
        return None
    for base in (10, 100, 1000):
        whole, part = np.divmod(labels, base)
        is_alike = not np.ptp(part[jumps]) and (part[jumps + 1] <= 1).all()
        if is_alike and np.array_equal(jumps, np.flatnonzero(np.diff(whole))):
            return int(jumps[0])
    return None


def compact_dates(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    """Numbers such as 20200403 or 2020040315 as dates, if they all are."""
    texts = numbers.astype(str)
    form, *others = {_COMPACT.get(len(text)) for text in texts}
    if others or form is None:
        return None
    dates = pd.to_datetime(texts, format=form, errors="coerce")
    return dates.as_unit("us") if dates.notna().all() else None


def _stamps(microseconds: Any) -> pd.Index:
    return pd.DatetimeIndex(np.asarray(microseconds).astype("M8[us]"))


def _month_starts(months: Any) -> np.ndarray:
    """In microseconds. Months are counted from January 1970."""
    return np.asarray(months).astype("M8[M]").astype("M8[us]").astype("int64")


def _of_dates(dates: pd.DatetimeIndex) -> Calendar:
    if (
        set((dates.asi8 % _DAY).tolist()) == {0, _DAY - _HOUR}
        and (np.diff(dates.asi8) > _DAY).all()
    ):
        # London's midnights in UTC, of which a summer month's first falls in the month before.
        unit, ticks, days, _ = _of_dates(dates.round("D"))
        early = dates[-1].round("D") - dates[-1]
        return Calendar(unit, ticks, lambda at: days(at) - early, days)
    instants, months = dates.asi8, dates.to_numpy().astype("M8[M]").astype("int64")
    rules = list(_places_in_a_month(instants, months)) if np.diff(months).all() else []
    misses = [np.abs(rule(months) - instants).max() for rule in rules]

    def monthly() -> Calendar:
        return Calendar("months", months, lambda ticks: _stamps(rules[np.argmin(misses)](ticks)))

    if 0 in misses:
        return monthly()
    if out_of_step(instants) is not None:
        if min(misses, default=np.inf) <= _LOOSE_DAYS * _DAY:
            return monthly()
        if (shifted := _across_a_clock_change(instants)) is not None:
            return shifted
    return Calendar("steps", instants, _stamps)


def _places_in_a_month(
    instants: np.ndarray, months: np.ndarray
) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
    """Rules that stamp any month: its last day, one day of it, or the middle of its period."""
    day, clock = int((instants - _month_starts(months)).max() // _DAY), int(instants[-1] % _DAY)

    def on_day(day: int, ticks: np.ndarray) -> np.ndarray:
        return (
            np.minimum(_month_starts(ticks) + day * _DAY, _month_starts(ticks + 1) - _DAY) + clock
        )

    def middle(length: int, rounded_to: int, ticks: np.ndarray) -> np.ndarray:
        first = ticks - length // 2
        halfway = (_month_starts(first) + _month_starts(first + length)) // 2
        return halfway // rounded_to * rounded_to

    yield from (partial(on_day, 30), partial(on_day, day))
    yield from (partial(middle, length, x) for length in (1, step_of(months)) for x in (1, _DAY))


def _across_a_clock_change(instants: np.ndarray) -> Calendar | None:
    """Stamps at one local time that have lost their zone are an hour apart in summer and winter."""
    for unit in (_DAY, 6 * _HOUR, 3 * _HOUR):
        ticks = (instants - instants[-1] + unit // 2) // unit
        shifts = set((instants - instants[-1] - ticks * unit).tolist())
        if shifts in ({0, _HOUR}, {0, -_HOUR}) and np.diff(ticks).all():
            return Calendar("steps", ticks, lambda at, unit=unit: _stamps(instants[-1] + at * unit))  # type: ignore[misc]
    return None


def _of_codes(codes: np.ndarray, column: str) -> Calendar | None:
    """A year followed by its quarter, month, week or day, or by a date."""
    digits = len(str(codes[0]))
    base = 10 ** max(digits - 4, 0)
    year, part = np.divmod(codes, base)
    if year[0] not in _YEARS or year[-1] not in _YEARS or not part.all():
        return None
    if len(gaps := set(np.diff(codes).tolist())) == 1 and min(gaps) >= base:
        return None  # one a year, which whole numbers continue as well
    late = int(digits == 10 and (codes % 100 == 24).any())  # hours can be numbered from 1 to 24
    if (dates := compact_dates(codes - late)) is not None:
        unit, ticks, stamps, _ = _of_dates(dates)

        def written(at: np.ndarray) -> pd.Index:
            return stamps(at).strftime(_COMPACT[digits]).astype("int64") + late

        return Calendar(unit, ticks, written, stamps)
    if part.max() <= 4 and (digits == 5 or (digits == 6 and "quarter" in column)):
        return _parts_of_years("quarters", 4, base, year, part)
    if digits == 6 and part.max() <= 12 and "week" not in column:
        return _parts_of_years("months", 12, base, year, part)
    if digits == 6:
        # ISO's weeks begin on Monday and epidemiologists' on Sunday; some tables have no week 53.
        weeks = [
            _counted("weeks", partial(_first_week, day), 7, base, year, part) for day in (0, 6)
        ]
        weeks += [_parts_of_years("weeks", 52, base, year, part)] * bool(part.max() <= 52)
        found = [calendar for calendar in weeks if calendar is not None]
        return min(found, key=lambda x: np.ptp(x.ticks) // step_of(x.ticks), default=None)
    return _counted("days", _new_year, 1, base, year, part) if digits == 7 else None


def _parts_of_years(
    unit: str, count: int, base: int, year: np.ndarray, part: np.ndarray
) -> Calendar:
    def dates(ticks: np.ndarray) -> pd.Index:
        if unit == "weeks":
            return _stamps((_new_year(ticks // count) + 7 * (ticks % count)) * _DAY)
        return _stamps(_month_starts(ticks * (12 // count) - 12 * 1970))

    def labels(ticks: np.ndarray) -> pd.Index:
        return pd.Index(ticks // count * base + ticks % count + 1)

    return Calendar(unit, year * count + part - 1, labels, dates)


def _new_year(year: np.ndarray) -> np.ndarray:
    """In days since 1970."""
    return _month_starts(12 * (year - 1970)) // _DAY


def _first_week(weekday: int, year: np.ndarray) -> np.ndarray:
    """The day that begins the week of 4 January. Monday is 0, and 1970 began on a Thursday."""
    fourth = _new_year(year) + 3
    return np.asarray(fourth - (fourth + 3 - weekday) % 7)


def _counted(
    unit: str,
    first_day: Callable[[np.ndarray], np.ndarray],
    days: int,
    base: int,
    year: np.ndarray,
    part: np.ndarray,
) -> Calendar | None:
    """Units of so many `days`, numbered from each year's first. Ticks are days."""

    def labels(ticks: np.ndarray) -> pd.Index:
        years = (ticks + days // 2).astype("M8[D]").astype("M8[Y]").astype("int64") + 1970
        return pd.Index(years * base + (ticks - first_day(years)) // days + 1)

    ticks = first_day(year) + days * (part - 1)
    is_valid = (ticks < first_day(year + 1)).all()
    return Calendar(unit, ticks, labels, lambda at: _stamps(at * _DAY)) if is_valid else None
