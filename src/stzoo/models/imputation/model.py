"""The declaration of the hierarchical imputation, and what users call on it."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property, partial
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from stzoo.datasets import county_population
from stzoo.errors import InputError, whole_number
from stzoo.fitting.jobs import fit_settings
from stzoo.fitting.sampling import generator
from stzoo.fitting.trace_size import check_room
from stzoo.inputs.covariates import covariate_names
from stzoo.inputs.table import Source, find_labels
from stzoo.models.common.base import Model, Priors, Seed
from stzoo.models.common.records import (
    About,
    CompleteLikelihood,
    CrossValidation,
    Display,
    Sampling,
    Section,
)
from stzoo.models.imputation import audit, checks, folds, plots, simulation, summaries
from stzoo.models.imputation.coherence import Reconciler
from stzoo.models.imputation.countries import fit_by_country
from stzoo.models.imputation.density import add_variables
from stzoo.models.imputation.layout import Layout
from stzoo.models.imputation.parameters import COEFFICIENTS, PARAMETERS, POOLED, parameters_for
from stzoo.models.imputation.reading import read_inputs
from stzoo.models.imputation.steps import step_for
from stzoo.models.registry import model_of
from stzoo.plotting.figures import priors_over_posteriors
from stzoo.priors.parameter import Parameter
from stzoo.priors.variables import nested_names
from stzoo.results.checkpoint import Checkpoint
from stzoo.results.container import Result
from stzoo.results.convergence import Diagnosis
from stzoo.results.description import description_of
from stzoo.results.draws import SAMPLE_DIMS, even_sample, intervals, thin
from stzoo.samplers.step import KernelStep

_TRACE_BYTES, _LEAST_DRAWS = 400e6, 200
_SHOWN, _MOST_SHOWN, _MOST_LISTED = 6, 60, 500
_TREND_TEXT = {
    "quadratic": "intercept + slope t + curvature t^2",
    "linear": "intercept + slope t",
    "exponential": "intercept exp(growth t)",
}


class Imputation(Model):
    """Completes series over a hierarchy so that they add up, after Pforte and others.

    First, arithmetic fills what it can. Then a model draws the remaining gaps. Last, from the top
    down, each draw's imputed children are made to share what known ones leave of their parent.
    Known values never change, and no value is negative.

    Parameters
    ----------
    data : DataFrame, xarray object or path
        A long table, a table with a column a year, or a Eurostat download as it came.
    region, time, value : str
        The columns. Times are whole numbers or dates; one with no row is missing.
    parents : dict, table, path or networkx.DiGraph, optional
        Each child's parent. By default the regions are NUTS codes, whose prefixes give it.
    trend : "auto", "quadratic", "linear" or "exponential"
        "auto" follows each region's log share of its parent with a damped local trend, and pools
        variances by country and level. The others are the paper's: in levels, with AR(1) errors.
    coherence : "prorata" or "conditional"
        The paper's scaling, or for its trends exact conditioning on the sums.
    covariates : names of columns
        Each series has its own effect of them, which `effects` gives. Categories become contrasts.
    select : mapping, optional
        Picks one of a file's units, sexes or ages, as in ``{"unit": "MIO_EUR"}``.
    second_source : table or path, optional
        It fills a region's gaps if the two overlap there, and never differ by more than the share
        `agreement`.
    priors : mapping or "paper"
        The paper names families and no constants, so "paper" gives the defaults.

    Notes
    -----
    `plot` has the kinds "missing" (the default; `region` limits it to those and their descendants),
    "series" (with `region` and `unadjusted`) and "priors" (with `region`).

    Examples
    --------
    >>> model = stzoo.Imputation("demo_r_pjanaggr3.tsv.gz", select={"sex": "T", "age": "TOTAL"})
    >>> model.audit()
    >>> model.complete(model.fit(random_seed=1))
    """

    def __init__(
        self,
        data: Source,
        region: str = "geo",
        time: str = "year",
        value: str = "value",
        parents: Any = None,
        trend: str = "auto",
        coherence: str = "prorata",
        covariates: str | Sequence[str] = (),
        *,
        select: Mapping[str, Any] | None = None,
        second_source: Source | None = None,
        agreement: float = 0.005,
        priors: Priors = None,
    ) -> None:
        checks.check_options(trend, coherence, select, agreement)
        if taken := [name for name in (region, time) if name in summaries.OWN_COLUMNS]:
            raise InputError(f"The results have a column {taken[0]!r} of their own. Rename yours.")
        columns: dict[str, Any] = {"region": region, "time": time, "value": value}
        columns["covariates"] = covariate_names(covariates)
        inputs, flags = read_inputs(data, second_source, parents, columns, select or {})
        options = {"trend": trend, "coherence": coherence, "agreement": float(agreement)}
        options |= {"columns": columns, "flags": flags, "is_nuts": parents is None}
        self._declare(inputs, options, priors)
        checks.check_series(self._layout)

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self._inputs, self._options)

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        return parameters_for(self._layout)

    def audit(self) -> pd.DataFrame:
        """What is wrong with the table, or worth knowing of it, the gravest first. It needs no fit.

        The columns are your region and time, ``kind`` and ``detail``. A finding about a whole
        series has no time.
        """
        return audit.audit(self._layout)

    def fit(
        self,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        random_seed: Seed = None,
        progressbar: bool = True,
        prior_only: bool = False,
        *,
        executor: Executor | None = None,
        **sample_kwargs: Any,
    ) -> Result:
        """As for every model, but country by country, through any `concurrent.futures` `executor`.

        The draws are the same with one or without. A nested prior is shared by all countries, so
        they are then fitted together. A country that fails is named in a warning, and the result
        is then that of a model of the others, which `stzoo.model_of` gives.
        """
        if sample_kwargs.get("nuts_sampler"):
            raise InputError("This model's density has no gradient for NUTS: drop nuts_sampler=.")
        if nested_names(self._priors) and executor is not None:
            raise InputError("A nested prior ties the countries together: drop it, or executor=.")
        fit_settings(executor, {})
        run = draws, tune, chains, random_seed, progressbar, prior_only
        return super().fit(*run, executor=executor, **sample_kwargs)

    def _sample(
        self, prior_only: bool, settings: dict[str, Any], checkpoint: Checkpoint | None
    ) -> Result:
        settings = dict(settings)
        executor = settings.pop("executor")
        if nested_names(self._priors) or len(set(self._layout.nation[self._layout.series])) == 1:
            return super()._sample(prior_only, settings, checkpoint)
        check_room(self._bytes_a_draw, settings["draws"], 0, settings["chains"], settings["thin"])
        settings["prior_only"] = prior_only
        return fit_by_country(self._description, self._layout, settings, executor, checkpoint)

    def _warn_unless_converged(self, idata: Result, diagnosis: Diagnosis | None = None) -> None:
        """If some countries failed, the result is that of a model of the others."""
        is_whole = description_of(idata) == self._description
        Model._warn_unless_converged(self if is_whole else model_of(idata), idata, diagnosis)

    def complete(self, idata: Result) -> pd.DataFrame:
        """A table of your region and time, ``value``, ``lower``, ``upper`` and ``source``.

        An imputed ``value`` is the posterior mean, which adds up, between the ends of the 95%
        interval of highest density. ``source`` is "observed", "derived" or "imputed". A code has no
        row where it was not in use, or if nothing informs it; `audit` names those.
        """
        everywhere = list(range(len(self._layout.regions)))
        return summaries.completed_table(self._layout, self._values(idata, everywhere)[1])

    def draws(self, idata: Result, region: Any = None, *, draws: int | None = None) -> xr.DataArray:
        """Every value on (chain, draw, region, time), with NaN where `complete` has no row.

        `region` is one or several. At most `draws` a chain are given: by default all, thinned if
        they would pass 256 MB.
        """
        return self._on_the_grid(idata, self._find(region), draws, adjusted=True)

    def effects(self, idata: Result) -> pd.DataFrame:
        """What one unit more of each covariate does to each series.

        Parameters
        ----------
        idata : result of `fit`

        Returns
        -------
        DataFrame
            By ``series`` and ``covariate``, the ``median`` and the equal-tailed 80% and 95%
            intervals. Under ``trend="auto"`` the effect is on the log of the series' share, and
            under the paper's trends it is on its value. It is NaN where the covariate is constant.
        """
        if "effect" not in self._priors:
            raise InputError("This model has no covariates. Declare it with covariates=.")
        layout = self._layout
        per_sd = self._posterior(idata, "effect")["effect"].transpose(..., "series", "covariate")
        unit = 1.0 if layout.is_auto else layout.unit[:, None]
        return intervals(per_sd * unit / layout.covariate_sds)

    def _find(self, region: Any) -> list[int]:
        labels = self._layout.regions
        return list(range(len(labels))) if region is None else find_labels("region", labels, region)

    def _on_the_grid(
        self, idata: Result, regions: list[int], draws: int | None, adjusted: bool
    ) -> xr.DataArray:
        size = len(regions) * len(self._layout.times)
        kept = thin(self._posterior(idata), draws, size).sizes["draw"]
        posterior, values = self._values(idata, regions, kept, adjusted)
        return summaries.on_the_grid(self._layout, posterior, values, regions)

    def _values(
        self, idata: Result, regions: list[int], draws: int | None = None, adjusted: bool = True
    ) -> tuple[xr.Dataset, np.ndarray]:
        """The draws that were used, and these regions' imputed cells on (cell, draw)."""
        is_conditional = adjusted and self._options["coherence"] == "conditional"
        posterior = self._posterior(idata, "gap", *["sigma2", "rho", "growth"] * is_conditional)
        reconciler = Reconciler(self._layout)
        centre = (
            posterior["gap"].mean(SAMPLE_DIMS).to_numpy() if "gap" in posterior else np.zeros(0)
        )
        posterior = posterior if draws is None else thin(posterior, draws, 1)
        cells = reconciler.number[regions][self._layout.deduced.imputed[regions]]
        values, done = np.empty((len(cells), posterior.sizes["chain"] * posterior.sizes["draw"])), 0
        sds = self._coefficient_priors()[1]
        for chunk in reconciler.chunks(posterior, centre, sds, adjusted):
            values[:, done : done + chunk.shape[1]], done = chunk[cells], done + chunk.shape[1]
        return posterior, values

    @classmethod
    def simulate(
        cls,
        n_countries: int = 1,
        branching: Sequence[int] = (3, 4),
        n_times: int = 22,
        *,
        missing: float = 0.4,
        random_seed: Seed = None,
    ) -> tuple[pd.DataFrame, dict[str, str], xr.Dataset]:
        """A table with codes like those of NUTS, its parents, and the true ``value``.

        `branching` is the number of children at each level. The lowest level lacks the share
        `missing` of its years.
        """
        counts = [whole_number("branching", count) for count in branching]
        most = simulation.MOST_COUNTRIES, simulation.MOST_CHILDREN
        if whole_number("n_countries", n_countries) > most[0] or max(counts, default=0) > most[1]:
            raise InputError(f"The codes allow {most[0]} countries, and {most[1]} children each.")
        if not (isinstance(missing, Real) and 0 <= missing < 1):
            raise InputError(f"missing must be a share from 0 to below 1, not {missing!r}.")
        times, rng = whole_number("n_times", n_times, 2), generator(random_seed)
        return simulation.simulate(n_countries, counts, times, missing, rng)

    @property
    def _bytes_a_draw(self) -> int:
        layout = self._layout
        return 8 * int(layout.gaps.sum() + len(layout.series) * (2 + layout.design.shape[1]))

    def _add_variables(self, pm_model: pm.Model, prior_only: bool) -> None:
        add_variables(pm_model, self._layout, self._in_force, prior_only)

    @classmethod
    def _about(cls) -> About:
        title = "coherent completion of regional series"
        return About(title, PARAMETERS, ["parents", "second_source"], cls._example)

    def _sampling(self) -> Sampling:
        draws = int(np.clip(round(_TRACE_BYTES / (4 * self._bytes_a_draw), -2), _LEAST_DRAWS, 1000))
        return Sampling(self._kernel_steps, draws, 150, identified=self._identified)

    def _complete_likelihood(self) -> CompleteLikelihood:
        steps = partial(self._kernel_steps, given_latent=True)
        return CompleteLikelihood(["gap"], steps, other_parameters=["volatility"])

    def _display(self) -> Display:
        return Display(
            self._equations(),
            self._data_summary(),
            {"missing": self._plot_missing, "series": self._plot_series},
            self._sections,
            {"completed": self.complete, "audit": lambda idata: self.audit()},
            checked=self._to_check,
        )

    def _cross_validation(self) -> CrossValidation:
        return CrossValidation(partial(folds.split, self))

    def _kernel_steps(self, pm_model: pm.Model, given_latent: bool = False) -> list[KernelStep]:
        return [step_for(pm_model, self._layout, self._coefficient_priors(), given_latent)]

    def _coefficient_priors(self) -> np.ndarray:
        return self._in_force.normals(*(parameter.name for parameter in COEFFICIENTS))

    def _identified(self, posterior: xr.Dataset) -> xr.Dataset:
        """Under "auto" the variances trade with each other, and matter only through the gaps."""
        traded = {p.name for p in POOLED} if self._layout.gaps.any() else {"shock"}
        names = [*self._priors, *sorted(nested_names(self._priors)), "gap"]
        quantities = {}
        for name in (name for name in names if name in posterior and name not in traded):
            quantities[name] = draws = posterior[name]
            for dim in {"series", "missing"} & set(draws.dims):
                # Each variable gets a dim of its own, as each may be sampled differently.
                quantities[name] = even_sample(draws.rename({dim: f"of_{name}"}), f"of_{name}")
        return xr.Dataset(quantities)

    def _to_check(self, name: str, values: np.ndarray) -> tuple[str, np.ndarray]:
        """A series' level has a vague prior, so only its steps say anything of the model."""
        series, time = np.nonzero(~np.isnan(self._layout.response))
        return f"step of {name}", np.diff(values)[:, (np.diff(series) == 0) & (np.diff(time) == 1)]

    def _plot_missing(self, idata: Result, region: Any = None) -> Any:
        forest, tops = self._layout.forest, set(self._find(region))
        paths = {at: [at, *forest.ancestors(at)][::-1] for at in range(len(forest.parent))}
        shown = [at for at, path in paths.items() if not tops.isdisjoint(path)]
        return plots.missing(self._layout, sorted(shown, key=paths.__getitem__))

    def _plot_series(self, idata: Result, region: Any = None, unadjusted: bool = False) -> Any:
        regions = self._find(region)
        if region is None:
            regions = np.flatnonzero(self._layout.deduced.imputed.any(axis=1)).tolist() or regions
            regions = regions[:: -(-len(regions) // _SHOWN)]
        if not 0 < len(regions) <= _MOST_SHOWN:
            raise InputError(f"Name from 1 to {_MOST_SHOWN} regions to plot.")
        shape = (-1, len(regions), len(self._layout.times))
        found = [
            self._on_the_grid(idata, regions, 250, adjusted).to_numpy().reshape(shape)
            for adjusted in (True, False)[: 1 + bool(unadjusted)]
        ]
        return plots.series(self._layout, regions, found[0], found[1] if unadjusted else None)

    def _plot_priors(self, idata: Result, region: Any = None) -> Any:
        """Those of one series, or of its pool: by default the first."""
        layout = self._layout
        labels = [layout.regions[at] for at in layout.series]
        row = 0 if region is None else find_labels("modelled series", labels, region)[0]
        priors = {name: prior for name, prior in self._priors.items() if name != "shock"}
        draws, priors = self._draws_of_some(idata, priors)
        own = draws.isel(series=row, pool=layout.pool[row], missing_dims="ignore")
        return priors_over_posteriors(own, priors, self._parameters)

    def _sections(self, idata: Result) -> list[Section]:
        findings = self.audit()
        faults = findings[findings["kind"].isin(audit.FAULTS)].head(_MOST_LISTED)
        return [
            Section(
                "Completion",
                "Where each value comes from, some series, and a count of the audit's findings.",
                [partial(self._plot_missing, idata), partial(self._plot_series, idata)],
                findings["kind"].value_counts(sort=False).to_frame("findings"),
            ),
            Section(
                "Faults of the table",
                f"Up to {_MOST_LISTED}; audit() has all." if len(faults) else "None was found.",
                table=faults.set_index(faults.columns[0]) if len(faults) else None,
                folded=True,
            ),
        ]

    def _equations(self) -> str:
        covariates = " + effect . covariates" * ("effect" in self._priors)
        if not self._layout.is_auto:
            return (
                f"value[t] / its mean = {_TREND_TEXT[self._layout.trend]}{covariates} + error[t]\n"
                "cov(error[i], error[j]) = sigma2 rho^|i - j|,  t from -1 to 1\n"
                f"children are made to add up by {self._options['coherence']!r}"
            )
        return (
            f"log(value[t] / parent[t]) = level[t]{covariates} + N(0, (volatility noise)^2)\n"
            "level[t] = level[t - 1] + slope[t - 1] + N(0, (volatility jump shock[t])^2)\n"
            "slope[t] = damping slope[t - 1] + N(0, volatility^2)\n"
            "log(volatility) ~ N(log(typical size), spread^2);  shares are normalised to add up"
        )

    def _data_summary(self) -> str:
        layout, deduced = self._layout, self._layout.deduced
        left_out = deduced.known.size - deduced.known.sum() - deduced.imputed.sum()
        return (
            f"{len(layout.regions):,} regions, {layout.axis.span}; "
            f"{deduced.known.sum() - deduced.derived.sum():,} values observed, "
            f"{deduced.derived.sum():,} derived, {deduced.imputed.sum():,} to impute"
            + f" and {left_out:,} left out" * bool(left_out)
            + f"; trend {layout.trend!r}"
        )

    @classmethod
    def _example(cls) -> tuple[Self, str]:
        table, parents = county_population()
        is_known = table["region"].isin(parents.values()) | table["year"].between(1986, 1993)
        return cls(table[is_known], "region", value="population", parents=parents), (
            "Data: the Census Bureau's, with the counties hidden before 1986 and after 1993."
        )
