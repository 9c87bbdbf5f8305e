"""Fits as one HTML file that needs no network."""

import os
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from typing import Any

from stzoo.models.common.records import Section
from stzoo.results.convergence import Diagnosis
from stzoo.results.output import atomically
from stzoo.views import arviz_plots, markup, side_by_side
from stzoo.views.fit_view import FitView, views_of

_PLOTTED, _PAIRED, _MOST_LISTED = 4, 3, 2000


@dataclass(frozen=True)
class Report:
    views: list[FitView]
    headline: Section  # of the first fit
    html: str

    @property
    def diagnosis(self) -> Diagnosis:
        return self.views[0].diagnosis

    def write(self, path: str | os.PathLike[str]) -> None:
        with atomically(path) as draft:
            draft.write_text(self.html, encoding="utf-8")


def make_report(fits: Any, note: str = "", backtest: int | None = None) -> Report:
    """For each fit the verdict, the model's own sections, then the checks.

    `note` goes under the title. With `backtest`, that many times are held out of a refit.
    """
    views, comparison = views_of(fits), []
    if len(views) > 1:
        comparison = [side_by_side.verdicts(views), side_by_side.criteria(views)]
        comparison += [side_by_side.forecast_scores(views, backtest)] if backtest else []
    parts = [(view, _sections(view, backtest)) for view in views]
    html = markup.template("report.html").render(
        fits=parts, comparison=comparison, note=note, version=version("stzoo")
    )
    return Report(views, parts[0][1][0], html)


def _sections(view: FitView, backtest: int | None) -> list[Section]:
    sections = [*view.own_sections(), *view.parameters(), *_convergence(view), *view.sampler()]
    sections += [*view.priors(), *view.predictive()]
    if view.forecasts:
        text = "These need a refit without the last times: add --backtest STEPS to stzoo report."
        untested = [Section("Forecast coverage and PIT", text)]
        sections += view.forecast_checks(backtest) if backtest else untested
    return sections


def _convergence(view: FitView) -> list[Section]:
    scalars = view.scalars(view.slowest(_PLOTTED))
    figures = view.chain_plots(scalars) if scalars else []
    if len(scalars) > 1:
        figures.append(partial(arviz_plots.pairs, view.scalars(view.slowest(_PAIRED)), view.stats))
    text = (
        "The quantities that mixed worst: their traces, ranks by chain, autocorrelation and pairs. "
        "R-hat should be at most 1.01, and effective sample sizes (ESS) at least 400."
    )
    listed = f"The worst first, up to {_MOST_LISTED:,}. Intervals are equal-tailed."
    return [
        Section("Convergence", text, figures, view.table.head(2 * _PLOTTED)),
        Section("All quantities", listed, (), view.table.head(_MOST_LISTED), folded=True),
    ]
