"""Five real panels of counts, as STM's declarations."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from benchmarks.measure import data_folder


class Panel(NamedTuple):
    """The arguments of `stzoo.STM`."""

    table: pd.DataFrame
    graph: Any
    keywords: dict[str, Any]


def _read(table: str, edges: str, folder: str = "counts", **keywords: Any) -> Panel:
    path = data_folder(folder)
    graph = path / f"{edges}_edges.csv"
    return Panel(pd.read_csv(path / f"{table}.csv"), graph, {"family": "poisson"} | keywords)


def admissions() -> Panel:
    columns = {"region": "IZ", "value": "observed", "expected": "expected"}
    return _read("glasgow_respiratory", "glasgow", **columns, covariates=["jsa", "price", "pm10"])


def sales() -> Panel:
    columns = {"region": "IZ", "value": "sales", "trials": "stock"}
    return _read("glasgow_sales", "glasgow", family="binomial", **columns)


def ohio_strata(**form: Any) -> Panel:
    columns = {"region": "NAME", "value": "y", "exposure": "n"}
    return _read("ohio_lung", "ohio", **columns, group=["gender", "race"], **form)


def ohio() -> Panel:
    table, graph, keywords = ohio_strata()
    summed = table.groupby(["NAME", "year"], as_index=False)[["y", "n"]].sum()
    return Panel(summed, graph, keywords | {"group": None})


def influenza() -> Panel:
    columns = {"region": "district", "time": "week", "value": "cases", "exposure": "pop_frac"}
    whole = _read("flu_bybw", "flu", **columns)
    return whole._replace(table=whole.table.query("year == 2008 and week <= 16"))


def scotland() -> Panel:
    columns = {"value": "observed", "expected": "expected"}
    return _read("scotland_lip", "scotland", "areal", **columns, covariates=["aff"])


PANELS: dict[str, Callable[[], Panel]] = {
    "admissions": admissions,
    "sales": sales,
    "ohio": ohio,
    "ohio_strata": ohio_strata,
    "ohio_by_stratum": partial(ohio_strata, by_stratum=True),
    "influenza": influenza,
    "scotland": scotland,
}
