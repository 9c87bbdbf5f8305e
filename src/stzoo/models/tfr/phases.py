"""Where each country's decline (Phase II, at tau) and recovery (Phase III, at lambda) begin.

Both are positions on the timeline, or NONE: a decline that began before the data has no tau, and
a country that has not begun to recover has no lambda. The rules are bayesTFR's.
"""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stzoo.errors import InputError, unknown
from stzoo.inputs.frames import as_pandas
from stzoo.inputs.marks import is_missing
from stzoo.inputs.panel import Panel
from stzoo.inputs.periods import Timeline, parse_period
from stzoo.inputs.rows import fold
from stzoo.inputs.table import Table, find_labels
from stzoo.models.tfr.formulas import MOST_DELTA4

NONE = -1
PHASE2_START, PHASE3_START = "phase2_start", "phase3_start"
DERIVED_COLUMNS = ("current_phase", "phase2_steps")

_FLAT = 0.001  # a smaller step is neither a rise nor a fall
_NEAR_THE_TOP = 0.53
_LEAST_PEAK = 5.0  # a lower peak is not the start of the transition...
_BEFORE_ANY_DECLINE = 1855  # ...unless the series starts by this year
_RECOVERY_BELOW = 2.0


def find_tau(series: np.ndarray, timeline: Timeline) -> int:
    """The latest peak near the series' top. Gaps are passed over."""
    observed = np.flatnonzero(~np.isnan(series))
    rates = series[observed]
    changes = np.diff(rates)
    rises = changes >= _FLAT
    is_peak = np.r_[True, rises] & np.r_[~rises, True]
    candidates = np.flatnonzero(is_peak & (rates > rates.max() - _NEAR_THE_TOP))
    peak = candidates[-1] if len(candidates) else int(rates.argmax())
    while peak < len(changes) and abs(changes[peak]) < _FLAT:
        peak += 1
    if rates[peak] < _LEAST_PEAK and timeline.start(observed[0]) > _BEFORE_ANY_DECLINE:
        return NONE
    return int(observed[peak])


def find_lambda(series: np.ndarray, timeline: Timeline, tau: int) -> int:
    """The middle of the first two rises in a row below 2. Years are first averaged in fives."""
    observed = np.flatnonzero(~np.isnan(series))
    observed = observed[observed >= tau]
    rates, middles = series[observed], observed
    if timeline.step == 1:
        third_years = (timeline.start(observed) - 1) // 5 * 5 + 3  # 1953 for 1951 to 1955
        means = pd.Series(rates).groupby(third_years - timeline.first.start).mean()
        rates, middles = means.to_numpy(), means.index.to_numpy()
    rising = (rates[:-2] < rates[1:-1]) & (rates[1:-1] < rates[2:]) & (rates[2:] < _RECOVERY_BELOW)
    rising &= (middles[2:] - middles[:-2]) * timeline.step == 10  # no gap among the three
    if not rising.any():
        return NONE
    middle = int(middles[rising.argmax() + 1])
    return NONE if timeline.step == 1 and observed[-1] - middle < 5 else middle


def find_phases(panel: Panel, overrides: Any = None) -> tuple[np.ndarray, np.ndarray]:
    """Each country's tau and lambda: the user's where given, else by the rules."""
    chosen = {} if overrides is None else _read_overrides(panel, overrides)
    taus, lambdas = [], []
    for row, series in enumerate(panel.values):
        given = chosen.get(row, {})
        tau = given.get(PHASE2_START, find_tau(series, panel.timeline))
        lam = given.get(PHASE3_START, find_lambda(series, panel.timeline, tau))
        _check(panel, row, tau, lam)
        taus.append(tau)
        lambdas.append(lam)
    return np.array(taus), np.array(lambdas)


def _check(panel: Panel, row: int, tau: int, lam: int) -> None:
    series, country, label = panel.values[row], panel.units[row], panel.timeline.label
    observed = np.flatnonzero(~np.isnan(series))
    if tau != NONE and not series[tau] > MOST_DELTA4:
        raise InputError(
            f"Phase II of {country!r} cannot start in {label(tau)}: it needs an observed rate "
            f"above {MOST_DELTA4} there. For a decline before the data, leave {PHASE2_START} blank."
        )
    if lam != NONE and not max(tau, observed[0]) <= lam <= observed[-1]:
        raise InputError(
            f"Phase III of {country!r} cannot start in {label(lam)}: it must be between "
            f"{label(max(tau, observed[0]))} and {label(observed[-1])}."
        )


def _read_overrides(panel: Panel, overrides: Any) -> dict[int, dict[str, int]]:
    if isinstance(overrides := as_pandas(overrides), pd.DataFrame | str | os.PathLike):
        overrides = _from_table(overrides)
    if not isinstance(overrides, Mapping) or not all(
        isinstance(starts, Mapping) for starts in overrides.values()
    ):
        raise InputError(
            "phases must be a table like model.phases, or a mapping such as "
            f"{{'Kenya': {{'{PHASE2_START}': '1965-1970'}}}}."
        )
    chosen: dict[int, dict[str, int]] = {}
    for country, starts in overrides.items():
        row = find_labels("country", panel.units, [country])[0]
        chosen[row] = {
            column: _position(panel, country, column, cell)
            for column, cell in starts.items()
            if column not in DERIVED_COLUMNS
        }
    return chosen


def _from_table(source: Any) -> dict[Any, dict[str, Any]]:
    if isinstance(source, pd.DataFrame) and "country" not in map(fold, source.columns):
        source = source.rename_axis("country").reset_index()
    table = Table(source, ("country", PHASE2_START, PHASE3_START))
    if (country := table.find("country")) is None:
        raise unknown("column in phases", "country", table.frame.columns)
    countries = pd.Index(table.labels(country))
    if countries.has_duplicates:
        raise InputError(f"phases has duplicate rows for {countries[countries.duplicated()][0]!r}.")
    names = {table.find(name): name for name in (PHASE2_START, PHASE3_START, *DERIVED_COLUMNS)}
    starts = table.frame.drop(columns=country).rename(columns=names).set_index(countries)
    return dict(starts.to_dict("index"))


def _position(panel: Panel, country: Any, column: str, cell: Any) -> int:
    if column not in (PHASE2_START, PHASE3_START):
        raise unknown("column in phases", column, (PHASE2_START, PHASE3_START))
    if is_missing(cell):
        return NONE
    period = parse_period(cell)
    position = None if period is None else panel.timeline.position(period)
    if position is None or not 0 <= position < panel.values.shape[1]:
        raise InputError(
            f"The {column} of {country!r} is {cell!r}, which is not one of the data's periods, "
            f"{panel.periods[0]} to {panel.periods[-1]}."
        )
    return position
