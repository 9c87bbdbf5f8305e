"""A fit as one HTML file that needs no network."""

import base64
import io
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

from stzoo.diagnostics.convergence import diagnose
from stzoo.models.figures import traces
from stzoo.models.registry import model_of
from stzoo.models.section import Section
from stzoo.results.container import Result, groups_of
from stzoo.results.convergence import Diagnosis, worst
from stzoo.results.draws import few, flatten
from stzoo.results.output import atomically

_FORMATS = {"r_hat": "{:.3f}", "ess_bulk": "{:,.0f}", "ess_tail": "{:,.0f}"}
_DPI = 110


@dataclass(frozen=True)
class Report:
    diagnosis: Diagnosis
    headline: Section
    html: str

    def write(self, path: str | os.PathLike[str]) -> None:
        with atomically(path) as draft:
            draft.write_text(self.html, encoding="utf-8")


def make_report(idata: Result, note: str = "") -> Report:
    """The verdict, the model's own sections, then the checks. `note` goes under the title."""
    model = model_of(idata)
    diagnosis = diagnose(idata)
    quantities = model.identified(idata)
    sections = [
        *model._sections(idata, random_seed=0),  # one fit always gives one report
        *_parameters(few(quantities), diagnosis),
        _convergence(quantities, diagnosis),
    ]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters.update(png=_png, cells=_cells)
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    html = environment.from_string(template).render(
        name=type(model).__name__,
        title=model._TITLE,
        data=model._data_summary(),
        note=note,
        prior_only="observed_data" not in groups_of(idata),
        sizes=quantities.sizes,
        diagnosis=diagnosis,
        sections=sections,
        equations=model._equations(),
        priors=model._prior_table().rename_axis("name"),
        version=version("stzoo"),
    )
    return Report(diagnosis, sections[0], html)


def _parameters(shared: xr.Dataset, diagnosis: Diagnosis) -> list[Section]:
    if not shared:
        return []
    names, draws = flatten(shared)
    table = diagnosis.table.loc[names.index].copy()
    bounds = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    table.insert(2, "2.5%", bounds[0])
    table.insert(3, "97.5%", bounds[1])
    text = "Posterior means and sds, with equal-tailed 95% intervals."
    return [Section("Parameters", text, table=table)]


def _convergence(quantities: xr.Dataset, diagnosis: Diagnosis) -> Section:
    slowest = worst(diagnosis.table, 6)
    accepted = ", ".join(
        f"{move} {rate:.0%}" for move, rate in sorted(diagnosis.acceptance.items())
    )
    return Section(
        "Convergence",
        "The quantities that mixed worst. Their chains should overlap, with R-hat at most 1.01 "
        "and effective sample sizes (ESS) of at least 400."
        + (f" Proposals accepted, by move: {accepted}." if accepted else ""),
        [partial(traces, quantities, list(slowest.index))],
        slowest,
    )


def _png(draw: Callable[[], Any]) -> str:
    figure, image = draw(), io.BytesIO()
    figure.savefig(image, format="png", dpi=_DPI, metadata={"Software": None})
    plt.close(figure)
    return base64.b64encode(image.getvalue()).decode()


def _cells(table: pd.DataFrame) -> list[list[str]]:
    """The table as rows of text, the header first."""

    def text(column: str, cell: Any) -> str:
        if pd.isna(cell):
            return ""
        return _FORMATS.get(column, "{:.3f}").format(cell) if isinstance(cell, float) else str(cell)

    rows = [[str(table.index.name or ""), *map(str, table.columns)]]
    for label, *cells in table.itertuples():
        rows.append([str(label), *map(text, table.columns, cells)])
    return rows
