"""A small case of every model, for the tests that hold for them all."""

from functools import cache
from typing import Any, NamedTuple

import networkx as nx
import pandas as pd

import stzoo
from stzoo.models.registry import MODELS
from tests.sharing import shared_fit
from tests.support import QUICK

NAMES = list(MODELS)
HOSTILE = "<script>alert(1)</script>"


class Case(NamedTuple):
    table: pd.DataFrame
    label: str  # the column of places
    others: dict[str, pd.DataFrame]  # by keyword
    options: dict[str, Any]

    def renamed(self, names):
        """With places called otherwise, from the end of their sorted list."""
        names = dict(zip(sorted(set(self.table[self.label]))[::-1], names, strict=False))
        others = {keyword: table.replace(names) for keyword, table in self.others.items()}
        return self._replace(table=self.table.replace({self.label: names}), others=others)


@cache
def case_of(name):
    simulate = getattr(stzoo, name).simulate
    if name == "TFR":
        return Case(simulate(12, random_seed=0)[0].round(3), "country", {}, {})
    if name == "GSDFM":
        table, sites, _ = simulate(6, 14, 1, random_seed=0)
        return Case(
            table.round({"value": 4}),
            "station",
            {"sites": sites.round(4)},
            {"n_factors": range(1, 3)},
        )
    if name == "Imputation":
        table, parents, _ = simulate(1, [2, 2], 10, random_seed=0)
        return Case(
            table,
            "geo",
            {"parents": pd.DataFrame(parents.items(), columns=["child", "parent"])},
            {},
        )
    sizes = {"STM": (6, 7, 2), "SFC": (6, 4, 2), "SPPM": (12, 2)}[name]
    table, graph, _ = simulate(*sizes, random_seed=0)
    return Case(table.round(4), "region", {"graph": nx.to_pandas_edgelist(graph)}, {})


@cache
def model_of(name):
    case = case_of(name).renamed([HOSTILE])
    return getattr(stzoo, name)(case.table, **case.others, **case.options)


@cache
def fit_of(name):
    """Too short to converge."""
    return shared_fit(name, model_of(name), 40, 20, 2, cores=1, **QUICK)
