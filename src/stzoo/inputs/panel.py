"""A long or wide table as one array of units by periods."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stzoo.errors import InputError
from stzoo.inputs.limits import check_cells
from stzoo.inputs.periods import Period, Timeline, parse_period
from stzoo.inputs.table import Label, Table


@dataclass(frozen=True)
class Panel:
    """Values on (unit, period), NaN where missing. Units are sorted, so row order never matters."""

    units: list[Label]
    timeline: Timeline
    values: np.ndarray

    @property
    def periods(self) -> list[Label]:
        return [self.timeline.label(position) for position in range(self.values.shape[1])]


def period_columns(table: Table) -> dict[Any, Period]:
    """The columns of a wide table that are periods."""
    found: dict[Period, Any] = {}
    for column in table.frame.columns:
        if (period := parse_period(column)) is not None:
            if period in found:
                raise InputError(f"The table has duplicate columns for {period.label}. Keep one.")
            found[period] = column
    return {column: period for period, column in found.items()}


def long_cells(table: Table, period: Any, value: Any) -> pd.DataFrame:
    """Each cell's row position, column, period and value."""
    cells = table.frame[period].tolist()
    known = {cell: parse_period(cell) for cell in set(map(_hashable, cells))}
    periods = [known[_hashable(cell)] for cell in cells]
    if None in periods:
        position = periods.index(None)
        raise InputError(
            f"Column {period!r} holds {cells[position]!r} in {table.row(position)}. "
            "A period is a year (1950) or a span of years (1950-1955)."
        )
    return _cells(value, periods, table.small_numbers(value))


def _hashable(cell: Any) -> Any:
    return cell if pd.api.types.is_scalar(cell) and not pd.isna(cell) else str(cell)


def wide_cells(table: Table, columns: dict[Any, Period]) -> pd.DataFrame:
    """Each cell's row position, column, period and value."""
    rows = len(table.frame)
    parts = [_cells(name, [at] * rows, table.small_numbers(name)) for name, at in columns.items()]
    return pd.concat(parts, ignore_index=True)


def _cells(column: Any, periods: Sequence[Any], values: np.ndarray) -> pd.DataFrame:
    start, width = np.array(periods).T
    rows = np.arange(len(values))
    return pd.DataFrame(
        {"row": rows, "column": str(column), "start": start, "width": width, "value": values}
    )


def assemble(table: Table, labels: Sequence[Label], cells: pd.DataFrame) -> Panel:
    """Lay the cells out, from the first period with a value to the last. `labels` is by row."""
    units = sorted(set(labels))
    cells = cells.assign(unit=pd.Index(units).get_indexer(labels)[cells["row"]])
    key = ["unit", "start", "width"]
    if len(repeats := cells[cells.duplicated(key, keep=False)].sort_values([*key, "row"])):
        one, other = repeats.iloc[0], repeats.iloc[1]
        period = Period(one["start"], one["width"]).label
        raise InputError(
            f"Duplicate rows: {units[one['unit']]!r} has {period} "
            f"in both {table.row(one['row'])} and {table.row(other['row'])}. Keep one of them."
        )
    known = cells.dropna(subset="value")
    if known.empty:
        raise InputError("The table is empty: every value is missing.")
    starts = known["start"].to_numpy()
    spanned = cells[cells["start"].between(starts.min(), starts.max())]
    periods = spanned[["start", "width"]].drop_duplicates().to_numpy().tolist()
    timeline = Timeline.through(Period(*period) for period in periods)
    positions = (starts - timeline.first.start) // timeline.step
    check_cells(len(units) * int(positions.max() + 1), "The table of places by periods")
    values = np.full((len(units), positions.max() + 1), np.nan)
    values[known["unit"], positions] = known["value"]
    return Panel(units, timeline, values)
