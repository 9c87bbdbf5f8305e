"""The declaration of the fertility decline model, and what users call on it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from stzoo.datasets import fertility
from stzoo.errors import InputError, listing, unknown, warn, whole_number
from stzoo.fitting.sampling import generator
from stzoo.inputs.table import Label, Source, find_labels
from stzoo.models.common.base import Model, Priors, Seed
from stzoo.models.common.hold_out import HoldOut, times_kept
from stzoo.models.common.records import (
    About,
    CompleteLikelihood,
    Display,
    Forecasting,
    Sampling,
    Section,
)
from stzoo.models.tfr import formulas, plots, simulation
from stzoo.models.tfr.checks import check_information, identified
from stzoo.models.tfr.correlation import Pairs
from stzoo.models.tfr.density import add_variables
from stzoo.models.tfr.distributions import LATENT
from stzoo.models.tfr.equations import data_summary, equations
from stzoo.models.tfr.groups import group_means, members_of
from stzoo.models.tfr.histories import Histories
from stzoo.models.tfr.matching import Directory
from stzoo.models.tfr.outsiders import newcomers
from stzoo.models.tfr.parameters import PHASE2, PHASE3, default_start_prior, parameters_for
from stzoo.models.tfr.past_step import past_start, past_step
from stzoo.models.tfr.phases import find_phases
from stzoo.models.tfr.projections import (
    HYPERPARAMETERS,
    OF_A_TRAJECTORY,
    OWN,
    Projections,
    count_steps,
)
from stzoo.models.tfr.reading import Countries, read_rates
from stzoo.models.tfr.regions import Regions, project_regions
from stzoo.models.tfr.sections import sections
from stzoo.models.tfr.steps import kernel_steps
from stzoo.models.tfr.surveys import ESTIMATE, Surveys
from stzoo.models.tfr.trajectories import LEAST_RATE
from stzoo.priors.parameter import Declared, Parameter
from stzoo.priors.variables import is_vector
from stzoo.results.container import Result
from stzoo.results.description import ALIASES
from stzoo.results.draws import intervals
from stzoo.samplers.kernels.tfr.decline_density import Rules
from stzoo.samplers.step import KernelStep

_LATENT = (
    *("d_logit", "Delta4_logit", "gamma", "mu_phase3", "rho_phase3", LATENT),
    *("U_early", "U_early_raw", "U_early_offset"),
)


class TFR(Model):
    """Probabilistic projection of the total fertility rate f (Alkema et al. 2011).

    In Phase II, the decline from the period tau, a country's rate falls along its own curve::

        f[t+1] = f[t] - g(f[t]) + noise
        g(f) = d (L((f - Delta_4) / Delta_3 - 1/2) - L((f - U) / Delta_1 + 1/2))

    L(x) = 1 / (1 + 81^-x). d is the fastest fall, U the rate at which decline starts and Delta_4
    the rate at which it ends; softmax(gamma) splits the way between into Delta_1 to Delta_3.
    The logit of d is N(chi, psi), that of Delta_4 is N(Delta4, delta4), and gamma is
    N(alpha, delta). The noise's sd peaks at sigma0 where f is S, falls off by a above and b below,
    and is c1975 times larger before 1975. The first step's noise is N(m_tau, s_tau). Annual noise
    has the autocorrelation phi.

    In Phase III, the recovery from the period lambda::

        f[t+1] = mu_c + rho_c (f[t] - mu_c) + N(0, sigma_eps)

    mu_c and rho_c are truncated normals around mu and rho, with sds sigma_mu and sigma_rho.

    With `observations`, estimate ~ N(f + bias, sd), and before tau f is a random walk with the sd
    s_tau (Liu and Raftery 2020).

    Adding a constant to all of alpha, or to a country's gammas, changes nothing; `stzoo.diagnose`
    judges ``alpha_share``, the softmax.

    Parameters
    ----------
    data : DataFrame, xarray object or path
        Rates by country and period (``1950-1955``) or year, long or wide.
    country, period, value : str
        The columns. A column ``year`` serves for ``period``.
    phase3 : "hierarchical" or "fixed"
        "fixed" is one AR(1) around 2.1 for all countries.
    priors : mapping or "paper"
        Priors or numbers by name. "paper" takes the paper's bounds for U, and drops bayesTFR's
        floors on g and on the noise.
    phases : table, path or mapping
        Starts that replace the detected ones, as ``{"Kenya": {"phase2_start": "1965-1970"}}`` or
        as rows of `phases`.
    aggregates : labels
        Places that are projected, but not used to estimate the world-level hyperparameters. By
        default they are recognised from the table's columns, codes and names. ``[]`` names none.
    last_observed : int
        The last year of estimates, in a table that goes on with projections. Later rates are
        ignored.
    observations : table
        Estimates of past rates, with a country, ``year``, ``tfr``, and any of ``source`` and
        ``method``. The rates of their countries are then latent: see `estimates`.
    unbiased : labels
        Countries whose estimates with the source "VR" have no bias, and an sd of 0.016.

    Notes
    -----
    `plot` has the kinds "fan" (the default) and "decline", which take `country`, `data` and
    `random_seed` as `forecast` does ("fan" also `steps` or `until`, and `minimum`), and "priors".
    "regions" takes the arguments of `forecast_regions`, and `region` to pick some. "groups" takes
    `groups` and `weights` as `aggregate` does, with `pairs`, `steps` or `until`. "estimates" takes
    `country`.

    Examples
    --------
    >>> model = stzoo.TFR(stzoo.datasets.fertility())
    >>> idata = model.fit(random_seed=1)
    >>> model.plot(idata, country=["Kenya", "Brazil"])
    """

    def __init__(
        self,
        data: Source,
        country: str = "country",
        period: str = "period",
        value: str = "tfr",
        phase3: str = "hierarchical",
        *,
        priors: Priors = None,
        phases: Any = None,
        aggregates: Countries = None,
        last_observed: int | None = None,
        observations: Source | None = None,
        unbiased: Countries = None,
    ) -> None:
        if phase3 not in ("hierarchical", "fixed"):
            raise unknown("form of phase3", phase3, ("hierarchical", "fixed"))
        if unbiased is not None and observations is None:
            raise InputError("unbiased says how to read observations=, so give those too.")
        columns = {"country": country, "period": period, "value": value}
        panel, pooled, aliases = read_rates(data, country, period, value, aggregates, last_observed)
        histories = Histories.of(panel, *find_phases(panel, phases), pooled)
        inputs = histories.to_dataset()
        options = {"phase3": phase3, "columns": columns} | ({ALIASES: aliases} if aliases else {})
        if observations is not None:
            directory = Directory(histories.countries, aliases)
            surveys, levels = Surveys.read(observations, histories, directory, country, unbiased)
            inputs, options = inputs.merge(surveys.to_dataset()), options | {"levels": levels}
        self._declare(inputs, options, priors)
        self._check_information()

    def _check_information(self) -> None:
        surveys = self._surveys
        check_information(self._pooled if surveys is None else surveys.filled, self._priors)

    @cached_property
    def _histories(self) -> Histories:
        return Histories.from_dataset(self._inputs)

    @cached_property
    def _pooled(self) -> Histories:
        return self._histories.take(np.flatnonzero(self._histories.pooled))

    @cached_property
    def _surveys(self) -> Surveys | None:
        if ESTIMATE not in self._inputs.dims:
            return None
        return Surveys.from_dataset(self._inputs, self._histories).among(self._pooled)

    @cached_property
    def _directory(self) -> Directory:
        return Directory(self._histories.countries, self._options.get(ALIASES, {}))

    @property
    def _hierarchical(self) -> bool:
        return bool(self._options["phase3"] == "hierarchical")

    @property
    def _rules(self) -> Rules:
        return formulas.rules_for(self._histories.annual, self._options["paper"])

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        annual, early_rates = self._histories.annual, self._pooled.early_rates
        return parameters_for(annual, self._hierarchical, self._options["paper"], early_rates)

    @property
    def phases(self) -> pd.DataFrame:
        """Where each country's Phases II and III begin. An edited copy can be given as ``phases=``.

        ``phase2_start`` is blank where the decline began before the data, and ``phase3_start``
        where recovery has not begun. ``current_phase`` and ``phase2_steps`` follow from them.
        """
        return self._histories.phase_table()

    @property
    def aggregates(self) -> list[Label]:
        """The places that are projected, but not used to estimate the hyperparameters."""
        return self._histories.labels(np.flatnonzero(~self._histories.pooled))

    @property
    def observations(self) -> pd.DataFrame | None:
        """The estimates that are fitted, each with the ``bias`` and ``sd`` that it was given."""
        return None if self._surveys is None else self._surveys.labelled(self._options["levels"])

    def forecast(
        self,
        idata: Result,
        steps: int | None = None,
        *,
        until: int | None = None,
        country: Countries = None,
        data: Source | None = None,
        pairs: Source | None = None,
        draws: int | None = None,
        minimum: float = LEAST_RATE,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Trajectories of the rate, after the data's last period.

        Parameters
        ----------
        idata : result
            A fit of this model.
        steps, until : int
            How many periods, or the year to reach. The default is ``until=2100``.
        country : label or labels
            Only these countries. Under one seed, and without `pairs`, each has the same draws as
            when all are asked for.
        data : table
            Other countries, laid out like the fitted ones. They are projected in their place from
            the stored world distribution, without a refit.
        pairs : table
            Makes countries' errors correlated (Fosdick and Raftery 2014), which widens the
            intervals of `aggregate` and leaves each country's own as they were. It has two
            countries, ``source`` and ``target`` (or ``iso_o`` and ``iso_d``), and whether they
            share a border (``contig``), a coloniser (``comcol``) and a UN region (``reg.ind``).
        draws : int
            At most this many a chain. By default all, thinned if they would pass 256 MB.
        minimum : float
            The rate below which no trajectory goes.
        random_seed : int or Generator
            Makes the draws repeatable.

        Returns
        -------
        xarray.Dataset
            ``tfr`` on (chain, draw, country, period).
        """
        projections = self._floored(self._projections(idata, country, data, random_seed), minimum)
        histories = projections.histories
        steps, correlated = count_steps(histories, steps, until), None
        if pairs is not None:
            known = (
                self._directory
                if data is None
                else Directory(histories.countries, projections.aliases)
            )
            correlated = Pairs.read(pairs, known, histories.countries, self.aggregates)
        return projections.thinned(draws, steps * len(histories.countries)).forecast(
            steps, correlated
        )

    def forecast_regions(
        self,
        idata: Result,
        data: Source,
        steps: int | None = None,
        *,
        until: int | None = None,
        constants: str = "estimated",
        country: Countries = None,
        draws: int | None = None,
        minimum: float = LEAST_RATE,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Trajectories of countries' regions: each is its nation's, times a ratio.

        A ratio is a level, which returns slowly to 1, plus a period's own noise::

            level[t] = 1 + rho (level[t-1] - 1) + N(0, s),  ratio[t] = level[t] + N(0, noise)

        Parameters
        ----------
        idata : result
            A fit of this model, which has the regions' nations.
        data : table
            The regions' rates, with ``country``, ``region``, ``period`` and ``tfr``, or in
            bayesTFR's subnational template. Their ratios are to the national rates of the fit.
        steps, until : int
            How many periods after the fit's last, or the year to reach. The default is 2100.
        constants : "estimated" or "bayestfr"
            "estimated" learns rho, s and the noise from each country's regions, under priors
            centred on bayesTFR's constants. "bayestfr" takes those constants, and has no noise.
        country : label or labels
            Only the regions of these countries.
        draws, minimum, random_seed
            As in `forecast`, whose trajectories the nations have under the same seed and draws.

        Returns
        -------
        xarray.Dataset
            ``tfr`` and ``ratio`` on (chain, draw, region, period), and each region's ``country``.
        """
        regions, nations = self._regions(idata, data, country, minimum, random_seed)
        steps = count_steps(self._histories, steps, until)
        return project_regions(regions, nations, steps, constants, draws)

    @staticmethod
    def aggregate(forecast: xr.Dataset, groups: Any, weights: Any = None) -> xr.Dataset:
        """The weighted mean rate of each group of countries, draw by draw.

        Its intervals are too narrow unless the forecast was made with ``pairs=``.

        Parameters
        ----------
        forecast : xarray.Dataset
            What `forecast` or `estimates` returned.
        groups : mapping, Series or table
            Each group's countries, as ``{"Nordic": ["Sweden", "Norway"]}``; each country's group,
            as ``{"Sweden": "Nordic"}``; or a table with a country and its ``group`` in each row.
        weights : mapping, Series, DataArray or table
            Each country's ``weight``, such as its number of women aged 15 to 49. With a column
            or dim ``period``, weights change over time. By default they are equal.

        Returns
        -------
        xarray.Dataset
            ``tfr`` on the dims of `forecast`, with the groups as the labels of ``country``.
        """
        return group_means(forecast, groups, weights)

    def estimates(
        self, idata: Result, *, country: Countries = None, draws: int | None = None
    ) -> xr.Dataset:
        """Draws of the past rates. They are those of `data` where ``observations=`` has nothing.

        Parameters
        ----------
        idata : result
            A fit of this model.
        country, draws
            As in `forecast`.

        Returns
        -------
        xarray.Dataset
            ``tfr`` on (chain, draw, country, period). It is NaN before and after a country's data.
        """
        projections = self._projections(idata, country, None, 0, [LATENT])
        return projections.thinned(draws, projections.histories.rates.size).estimates()

    def country_parameters(
        self,
        idata: Result,
        *,
        country: Countries = None,
        data: Source | None = None,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Draws of ``d``, ``U``, ``Delta``, ``mu_c`` and ``rho_c``, arguments as in `forecast`.

        Unlike the posterior, this covers aggregates and countries that were not in the fit.
        """
        return self._projections(idata, country, data, random_seed, ()).parameters()

    @classmethod
    def simulate(
        cls,
        n_countries: int = 100,
        n_periods: int | None = None,
        *,
        annual: bool = False,
        truth: Mapping[str, Any] | None = None,
        random_seed: Seed = None,
    ) -> tuple[pd.DataFrame, xr.Dataset]:
        """A long table of rates from 1950 (to 2020 by default), and the truth behind it.

        `truth` sets world parameters by name. The returned truth has the posterior's variables,
        and the true ``phase2_start`` and ``phase3_start``, which detection may not find.
        """
        n_periods = (70 if annual else 14) if n_periods is None else n_periods
        sizes = whole_number("n_countries", n_countries), whole_number("n_periods", n_periods, 2)
        return simulation.simulate(*sizes, annual, truth or {}, generator(random_seed))

    def _projections(
        self,
        idata: Result,
        country: Countries,
        data: Source | None,
        random_seed: Seed,
        needed: Sequence[str] = OF_A_TRAJECTORY,
    ) -> Projections:
        histories, aliases = self._histories, self._options.get(ALIASES, {})
        if data is not None:
            panel, _, aliases = read_rates(data, **self._options["columns"], aggregates=())
            histories = newcomers(panel, histories)
        if country is not None:
            if not (rows := find_labels("country", histories.countries, country)):
                raise InputError("country is empty. Name at least one, or leave it out for all.")
            histories = histories.take(rows)
        needed = needed if histories.pooled.all() else (*needed, *HYPERPARAMETERS)
        posterior = self._posterior(idata, *needed, *OWN, by_label=["country"])
        held, own = posterior.indexes["country"], histories.labels(np.flatnonzero(histories.pooled))
        if cut := [label for label in own if label not in held]:
            raise InputError(f"The fit was cut along 'country', and lacks {listing(cut)}.")
        entropy = int(generator(random_seed).integers(2**63))
        latent = {} if self._surveys is None else self._surveys.entries
        return Projections(
            histories, posterior, self._rules, self._start_prior, entropy, latent, aliases
        )

    def _regions(
        self, idata: Result, data: Source, country: Countries, minimum: float, random_seed: Seed
    ) -> tuple[Regions, Projections]:
        """The regions, and their nations."""
        columns = self._options["columns"]
        regions = Regions.read(data, self._histories, self._directory, columns, country)
        nations = self._projections(idata, regions.countries, None, random_seed)
        return regions, self._floored(nations, minimum)

    @staticmethod
    def _floored(projections: Projections, minimum: Any) -> Projections:
        if not isinstance(minimum, Real) or not 0 <= float(minimum) <= formulas.LEAST_DELTA4:
            raise InputError(f"minimum must be a rate from 0 to 1, not {minimum!r}.")
        projections = replace(projections, minimum=float(minimum))
        if notice := projections.below_the_floor():
            warn(notice)
        return projections

    def _start_prior(self, outsider: Histories) -> Declared:
        prior = self._priors["U"]
        if prior == self._parameters["U"].default:
            return default_start_prior(outsider.early_rates, self._options["paper"])
        if len(outsider.early) and is_vector(prior):
            raise InputError(
                f"The prior of U lists the fitted countries, so {outsider.countries[0]!r} has "
                "none. Fit with one prior for all."
            )
        return prior

    def _add_variables(self, pm_model: pm.Model, prior_only: bool) -> None:
        add_variables(
            pm_model, self._pooled, self._surveys, self._in_force, self._rules, prior_only
        )

    @classmethod
    def _about(cls) -> About:
        files = ["phases", "observations"]
        return About("fertility decline and recovery", PHASE2 + PHASE3, files, cls._example)

    def _kernel_steps(self, pm_model: pm.Model, given_latent: bool = False) -> list[KernelStep]:
        if self._surveys is None or not pm_model.observed_RVs:
            return kernel_steps(self._pooled, self._rules, pm_model, given_latent)
        return [past_step(self._surveys, self._rules, pm_model, given_latent)]

    def _sampling(self) -> Sampling:
        start = partial(past_start, self._surveys)
        return Sampling(
            self._kernel_steps, start=start, identified=partial(identified, self._priors)
        )

    def _complete_likelihood(self) -> CompleteLikelihood:
        steps = partial(self._kernel_steps, given_latent=True)
        return CompleteLikelihood(_LATENT, steps, latent_priors=["U"])

    def _display(self) -> Display:
        kinds: dict[str, Any] = {"fan": self._plot_fan, "decline": self._plot_decline}
        tables = {}
        if is_latent := self._surveys is not None:
            kinds["estimates"], tables["estimates"] = self._plot_estimates, self._table_of_estimates
        return Display(
            equations(self._histories.annual, self._hierarchical, is_latent, self._rules),
            data_summary(self._histories, self._pooled, self._surveys),
            kinds,
            self._sections,
            tables,
            HYPERPARAMETERS,
            further_plots={"regions": self._plot_regions, "groups": self._plot_groups},
        )

    def _forecasting(self) -> Forecasting:
        return Forecasting(self._hold_out, horizon=None)  # to 2100

    def _hold_out(self, steps: int, skip: int) -> HoldOut:
        kept = times_kept(self._inputs.sizes["period"], steps + skip)
        inputs = (histories := self._histories.before(kept)).to_dataset()
        if self._surveys is not None:  # without hindsight in their bias and sd
            surveys = Surveys.within(self._surveys.among(histories).table, histories)
            inputs = inputs.merge(surveys.to_dataset()) if len(surveys.table) else inputs
        model = self._with_inputs(inputs)
        model._check_information()
        rates = self._inputs["tfr"].rename(place="country").sel(country=model._pooled.countries)
        options = {"country": model._pooled.countries}
        return HoldOut(model, options, rates[:, :kept], rates[:, kept : kept + steps], "period")

    def _plot_fan(
        self,
        idata: Result,
        steps: int | None = None,
        until: int | None = None,
        country: Countries = None,
        data: Source | None = None,
        random_seed: Seed = 0,
        minimum: float = LEAST_RATE,
    ) -> Any:
        projections = self._projections(idata, country, data, random_seed)
        projections = plots.representative(projections) if country is None else projections
        projections = self._floored(projections, minimum)
        return plots.fan_chart(projections, count_steps(projections.histories, steps, until))

    def _plot_decline(
        self,
        idata: Result,
        country: Countries = None,
        data: Source | None = None,
        random_seed: Seed = 0,
    ) -> Any:
        projections = self._projections(idata, country, data, random_seed, ())
        projections = plots.representative(projections) if country is None else projections
        return plots.decline_curves(projections)

    def _plot_estimates(self, idata: Result, country: Countries = None) -> Any:
        projections = self._projections(idata, country, None, 0, [LATENT])
        projections = plots.representative(projections) if country is None else projections
        return plots.past_rates(projections, self.observations)

    def _plot_regions(
        self,
        idata: Result,
        data: Source,
        steps: int | None = None,
        until: int | None = None,
        constants: str = "estimated",
        country: Countries = None,
        region: Countries = None,
        random_seed: Seed = 0,
        minimum: float = LEAST_RATE,
    ) -> Any:
        regions, nations = self._regions(idata, data, country, minimum, random_seed)
        steps = count_steps(self._histories, steps, until)
        forecast = project_regions(regions, nations, steps, constants)
        return plots.region_fans(regions, forecast, region, self._histories)

    def _plot_groups(
        self,
        idata: Result,
        groups: Any,
        weights: Any = None,
        pairs: Source | None = None,
        steps: int | None = None,
        until: int | None = None,
        random_seed: Seed = 0,
        minimum: float = LEAST_RATE,
    ) -> Any:
        labels = self._histories.labels
        members = {name: labels(rows) for name, rows in members_of(groups, self._directory).items()}
        options: dict[str, Any] = {"until": until, "minimum": minimum, "random_seed": random_seed}
        options["country"] = list(dict.fromkeys(x for own in members.values() for x in own))
        means = [
            group_means(self.forecast(idata, steps, pairs=table, **options), members, weights)
            for table in ([None] if pairs is None else [pairs, None])
        ]
        return plots.group_fans(self._histories, *means)

    def _table_of_estimates(self, idata: Result) -> pd.DataFrame:
        return intervals(self.estimates(idata)["tfr"]).dropna().reset_index()

    def _sections(self, idata: Result) -> list[Section]:
        projections = self._projections(idata, None, None, random_seed=0)
        return sections(projections, count_steps(self._histories, None, None), self.observations)

    @classmethod
    def _example(cls) -> tuple[Self, str]:
        note = "Data: World Bank, World Development Indicators, as five-year means."
        return cls(fertility()), note
