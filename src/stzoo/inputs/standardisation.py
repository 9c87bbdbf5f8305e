"""Expected counts by indirect standardisation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stzoo.errors import InputError, warn
from stzoo.inputs.cells import COMBINE
from stzoo.inputs.table import Source, Table
from stzoo.inputs.times import text_of

_TIME, _GROUP = "year", "age_group"  # the defaults, which a table need not have


def expected_counts(
    data: Source,
    region: str = "region",
    time: str | None = _TIME,
    group: str | Sequence[str] | None = _GROUP,
    *,
    value: str = "cases",
    exposure: str = "population",
) -> pd.DataFrame:
    """Observed and expected cases by region and time, by indirect standardisation.

    With n people of stratum g in region s at time t::

        expected[s,t] = sum over g of n[g,s,t] * (all cases in g / all people in g)

    Each stratum's rate is pooled over all regions and times. So the expected cases sum to the
    observed, and a relative risk of 1 is the average of the whole map over the whole period.

    Parameters
    ----------
    data : DataFrame, xarray object or path
        A long table, with a row for each region, time and stratum.
    region : str
        The column of regions.
    time : str or None
        The column of times. A table that has no ``year`` and names no other has one time.
    group : str, list of str or None
        The columns that make the strata, such as age and sex. A table that has no ``age_group``
        and names no other has one stratum.
    value : str
        The column of cases.
    exposure : str
        The column of people, or of person-years, at risk. Its unit does not matter.

    Returns
    -------
    DataFrame
        A row for each region and time, in the data's order. It has their region and time columns,
        and then ``observed`` and ``expected``.

    Raises
    ------
    InputError
        For duplicate rows, negative numbers, fractional cases, cases without people, and a stratum
        that has people but no count anywhere.

    Notes
    -----
    Where a region and time lacks the count of some strata, both totals leave those strata out, so
    that they stay comparable, and a warning says so. Where it has no count at all, ``observed`` is
    NaN and ``expected`` is that of its people, so a model can predict it. A stratum with nobody in
    it adds nothing.

    Examples
    --------
    >>> counts = stzoo.expected_counts(table, "county", group=["age", "sex"], value="deaths")
    >>> stzoo.STM(counts, graph, "county", value="observed", expected="expected", family="poisson")
    """
    groups = list(group) if pd.api.types.is_list_like(group) else [group]  # type: ignore[arg-type]
    table = Table(data, [str(x) for x in (region, time, *groups, value, exposure)], value)
    places = [table.require(region, "region"), *_columns(table, [time], "time", _TIME)]
    strata = _columns(table, groups, "group", _GROUP)
    measured = [table.require(value, "value"), table.require(exposure, "exposure")]
    if len(set(named := [*places, *strata, *measured])) < len(named):
        twice = next(name for name in named if named.count(name) > 1)
        raise InputError(f"Column {twice!r} is named twice. Give each keyword its own column.")
    keys = pd.DataFrame({name: table.labels(name) for name in (*places, *strata)})
    cases, people = (table.numbers(name, are_counts=True) for name in measured)
    _check(table, keys, measured, cases, people)

    cell, stratum = _numbered(keys, places), _numbered(keys, strata)
    is_counted = ~np.isnan(cases) & (people > 0)
    in_stratum = [np.bincount(stratum, np.where(is_counted, x, 0)) for x in (cases, people)]
    if (is_unknown := (people > 0) & (in_stratum[1][stratum] == 0)).any():
        raise InputError(
            f"Column {measured[0]!r} is blank in {_row(table, keys, is_unknown)} and wherever else "
            "that stratum has people, so its rate is unknown. Fill it in, or drop the stratum."
        )
    rates = in_stratum[0] / np.where(in_stratum[1] > 0, in_stratum[1], 1)
    has_counts = np.bincount(cell, is_counted) > 0
    is_used = np.where(has_counts[cell], is_counted, people > 0)
    is_needed = in_stratum[1] > 0
    covered = np.bincount(cell, (is_used | (people == 0)) & is_needed[stratum])
    if (is_partial := (np.bincount(cell, is_used) > 0) & (covered < is_needed.sum())).any():
        _warn_of_partial(keys[places], is_partial[cell], int(is_partial.sum()))

    is_empty = np.bincount(cell, people != 0) == 0  # nobody, which is not the same as unknown
    observed = np.bincount(cell, np.where(is_used, np.nan_to_num(cases), 0))
    expected = np.bincount(cell, np.where(is_used, people * rates[stratum], 0))
    observed[~has_counts & ~is_empty] = np.nan
    expected[(np.bincount(cell, is_used) == 0) & ~is_empty] = np.nan
    labels = pd.concat([table.own_labels(name) for name in places], axis="columns")
    totals = labels.iloc[np.unique(cell, return_index=True)[1]].reset_index(drop=True)
    whole = observed if np.isnan(observed).any() else observed.astype("int64")
    return totals.assign(observed=whole, expected=expected)


def _columns(table: Table, names: Sequence[Any], keyword: str, default: str) -> list[Any]:
    if list(names) == [None] or (list(names) == [default] and table.find(default) is None):
        return []
    return [table.require(name, keyword) for name in names]


def _numbered(keys: pd.DataFrame, columns: list[Any]) -> np.ndarray:
    """Each row's combination of these columns, numbered in the order of their first rows."""
    if not columns:
        return np.zeros(len(keys), int)
    return np.asarray(keys.groupby(columns, sort=False).ngroup())


def _labels(keys: pd.DataFrame, marked: np.ndarray) -> str:
    return ", ".join(map(text_of, keys.iloc[int(marked.argmax())]))


def _row(table: Table, keys: pd.DataFrame, marked: np.ndarray) -> str:
    """The first that is marked."""
    return f"{table.row(int(marked.argmax()))} ({_labels(keys, marked)})"


def _check(
    table: Table, keys: pd.DataFrame, columns: list[Any], cases: np.ndarray, people: np.ndarray
) -> None:
    if (repeats := keys.duplicated().to_numpy()).any():
        same = (keys == keys.iloc[repeats.argmax()]).all(axis=1).to_numpy()
        raise InputError(
            f"Duplicate rows: {_row(table, keys, same)} comes again in "
            f"{table.row(int(repeats.argmax()))}. {COMBINE}, or name the column that tells them "
            "apart with group= or time=."
        )
    for column, values, wrong, cause in (
        (columns[0], cases, cases < 0, "cases cannot be negative"),
        (columns[0], cases, cases % 1 > 0, "cases must be whole"),
        (columns[1], people, people < 0, "people cannot be negative"),
        (columns[1], people, (people == 0) & (cases > 0), "there are cases in that row"),
        (columns[1], people, np.isnan(people) & ~np.isnan(cases), "a count needs its people"),
    ):
        if wrong.any():
            number = values[wrong.argmax()]
            held = "is blank" if np.isnan(number) else f"holds {number:g}"
            raise InputError(
                f"Column {column!r} {held} in {_row(table, keys, wrong)}, but {cause}. Correct it "
                "or, if it is not known, leave both numbers blank."
            )
    if not np.nansum(cases):
        raise InputError(f"Column {columns[0]!r} has no cases at all, so none can be expected.")


def _warn_of_partial(places: pd.DataFrame, marked: np.ndarray, count: int) -> None:
    others = f" and {count - 1:,} more" * (count > 1)
    warn(
        f"Some strata are blank or have no row in {_labels(places, marked)}{others}. Both totals "
        "there leave those strata out. If they had no cases, give them a row with 0. If their "
        "counts were withheld for being small, leaving them out biases the risk."
    )
