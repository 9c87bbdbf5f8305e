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
from pymc_extras.prior import Prior

from stzoo.datasets import fertility
from stzoo.errors import InputError, listing, unknown, warn, whole_number
from stzoo.fitting.sampling import generator
from stzoo.inputs.table import Source, find_labels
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
from stzoo.models.tfr.density import add_variables
from stzoo.models.tfr.equations import equations
from stzoo.models.tfr.histories import Histories
from stzoo.models.tfr.parameters import PHASE2, PHASE3, default_start_prior, parameters_for
from stzoo.models.tfr.phases import find_phases
from stzoo.models.tfr.projections import (
    HYPERPARAMETERS,
    OF_THE_NOISE,
    OWN,
    Projections,
    count_steps,
)
from stzoo.models.tfr.reading import Countries, read_rates
from stzoo.models.tfr.steps import kernel_steps
from stzoo.models.tfr.trajectories import LEAST_RATE
from stzoo.priors.parameter import Declared, Parameter
from stzoo.priors.variables import is_vector, nested_names
from stzoo.results.container import Result
from stzoo.results.draws import thin
from stzoo.samplers.kernels.tfr.decline_density import Rules

_LATENT = (
    *("d_logit", "Delta4_logit", "gamma", "mu_phase3", "rho_phase3"),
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
        Places that are projected, but not used to estimate the world-level hyperparameters.

    Notes
    -----
    `plot` has the kinds "fan" (the default) and "decline", which take `country`, `data` and
    `random_seed` as `forecast` does ("fan" also `steps` or `until`, and `minimum`), and "priors".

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
    ) -> None:
        if phase3 not in ("hierarchical", "fixed"):
            raise unknown("form of phase3", phase3, ("hierarchical", "fixed"))
        columns = {"country": country, "period": period, "value": value}
        panel, pooled = read_rates(data, country, period, value, aggregates)
        histories = Histories.of(panel, *find_phases(panel, phases), pooled)
        self._declare(histories.to_dataset(), {"phase3": phase3, "columns": columns}, priors)
        self._check_information()

    def _check_information(self) -> None:
        pooled = self._pooled
        declining, recovering = pooled.decline_steps.query("counted"), pooled.recovery_steps
        if declining.empty and recovering.empty:
            raise InputError(
                "There is nothing to fit: no country (aggregates aside) has rates in two periods "
                "in a row after its decline began."
            )
        used = np.isin(np.arange(len(pooled.countries)), [*declining["row"], *recovering["row"]])
        begin = np.maximum(pooled.tau, pooled.first)
        if len(scattered := np.flatnonzero(~used & (pooled.last > begin))):
            names = listing(pooled.labels(scattered))
            warn(f"With no two rates in a row, these follow the world's curve: {names}.")
        if recovering.empty and self._priors["mu"] == PHASE3[0].default:
            warn(
                "No country has begun to recover, so Phase III rests on its vague priors and long "
                "projections will be too low. Pass phase3='fixed', or give mu and rho priors."
            )

    @cached_property
    def _histories(self) -> Histories:
        return Histories.from_dataset(self._inputs)

    @cached_property
    def _pooled(self) -> Histories:
        return self._histories.take(np.flatnonzero(self._histories.pooled))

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

    def forecast(
        self,
        idata: Result,
        steps: int | None = None,
        *,
        until: int | None = None,
        country: Countries = None,
        data: Source | None = None,
        draws: int | None = None,
        minimum: float = LEAST_RATE,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Trajectories of ``tfr`` on (chain, draw, country, period), after the data's last period.

        Parameters
        ----------
        steps, until : int
            How many periods, or the year to reach. The default is ``until=2100``.
        country : label or labels
            Only these countries. Under one seed each has the same draws as when all are asked for.
        data : table
            Other countries, laid out like the fitted ones. They are projected in their place from
            the stored world distribution, without a refit.
        draws : int
            At most this many a chain. By default all, thinned if they would pass 256 MB.
        minimum : float
            The rate below which no trajectory goes.
        """
        projections = self._floored(self._projections(idata, country, data, random_seed), minimum)
        steps = count_steps(projections.histories, steps, until)
        posterior = thin(projections.posterior, draws, steps * len(projections.histories.countries))
        return replace(projections, posterior=posterior).forecast(steps)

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
        needed: Sequence[str] = OF_THE_NOISE,
    ) -> Projections:
        histories = self._histories if data is None else self._newcomers(data)
        if country is not None:
            if not (rows := find_labels("country", histories.countries, country)):
                raise InputError("country is empty. Name at least one, or leave it out for all.")
            histories = histories.take(rows)
        needed = needed if histories.pooled.all() else HYPERPARAMETERS
        posterior = self._posterior(idata, *needed, *OWN, by_label=["country"])
        held, own = posterior.indexes["country"], histories.labels(np.flatnonzero(histories.pooled))
        if cut := [label for label in own if label not in held]:
            raise InputError(f"The fit was cut along 'country', and lacks {listing(cut)}.")
        entropy = int(generator(random_seed).integers(2**63))
        return Projections(histories, posterior, self._rules, self._start_prior, entropy)

    @staticmethod
    def _floored(projections: Projections, minimum: Any) -> Projections:
        if not isinstance(minimum, Real) or not 0 <= float(minimum) <= formulas.LEAST_DELTA4:
            raise InputError(f"minimum must be a rate from 0 to 1, not {minimum!r}.")
        projections = replace(projections, minimum=float(minimum))
        if notice := projections.below_the_floor():
            warn(notice)
        return projections

    def _newcomers(self, data: Source) -> Histories:
        panel, pooled = read_rates(data, **self._options["columns"], aggregates=())
        fitted, known = self._histories.timeline, self._histories.rates.shape[1]
        offset = fitted.position(panel.timeline.first)
        if offset is None or (panel.values.shape[1] > 1 and panel.timeline.step != fitted.step):
            raise InputError(
                f"The new data's periods ({listing(panel.periods, most=2)}) are not like the "
                f"fitted ones ({listing(map(fitted.label, range(known)), most=2)})."
            )
        # The forecast starts where the fit's does, unless the new data run later.
        shortfall = max(known - offset - panel.values.shape[1], 0)
        values = np.pad(panel.values, ((0, 0), (0, shortfall)), constant_values=np.nan)
        panel = replace(panel, timeline=replace(panel.timeline, step=fitted.step), values=values)
        return Histories.of(panel, *find_phases(panel), np.zeros_like(pooled))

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
        add_variables(pm_model, self._pooled, self._in_force, self._rules, prior_only)

    @classmethod
    def _about(cls) -> About:
        return About("fertility decline and recovery", PHASE2 + PHASE3, ["phases"], cls._example)

    def _sampling(self) -> Sampling:
        steps = partial(kernel_steps, self._pooled, self._rules)
        return Sampling(steps, identified=self._identified)

    def _complete_likelihood(self) -> CompleteLikelihood:
        steps = partial(kernel_steps, self._pooled, self._rules, given_latent=True)
        return CompleteLikelihood(_LATENT, steps, latent_priors=["U"])

    def _display(self) -> Display:
        return Display(
            equations(self._histories.annual, self._hierarchical, self._rules),
            self._data_summary(),
            {"fan": self._plot_fan, "decline": self._plot_decline},
            self._sections,
            hyperparameters=HYPERPARAMETERS,
        )

    def _forecasting(self) -> Forecasting:
        return Forecasting(self._hold_out, horizon=None)  # to 2100

    def _hold_out(self, steps: int, skip: int) -> HoldOut:
        kept = times_kept(self._inputs.sizes["period"], steps + skip)
        model = self._with_inputs(self._histories.before(kept).to_dataset())
        model._check_information()
        rates = self._inputs["tfr"].rename(place="country").sel(country=model._pooled.countries)
        options = {"country": model._pooled.countries}
        return HoldOut(model, options, rates[:, :kept], rates[:, kept : kept + steps], "period")

    def _identified(self, posterior: xr.Dataset) -> xr.Dataset:
        nested = [name for name in posterior if name in nested_names(self._priors)]
        quantities = posterior[
            [name for name in (*HYPERPARAMETERS, *nested, "d", "Delta") if name in posterior]
        ]
        # The other countries' values of these are observed, or are copies of the world's.
        for name, free in (("U", "U_early"), ("mu_c", "mu_phase3"), ("rho_c", "rho_phase3")):
            if free in posterior:
                quantities[name] = posterior[free]
        if "alpha" not in quantities:
            return quantities
        alpha = quantities["alpha"].transpose(..., "component")
        quantities["alpha"] = alpha.copy(data=formulas.softmax(alpha.to_numpy()))
        if not isinstance(self._priors["alpha"], Prior):
            quantities["alpha"].attrs["fixed"] = 1
        return quantities.rename(alpha="alpha_share")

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

    def _sections(self, idata: Result) -> list[Section]:
        projections = self._projections(idata, None, None, random_seed=0)
        return plots.sections(projections, count_steps(self._histories, None, None))

    def _data_summary(self) -> str:
        histories, pooled = self._histories, self._pooled
        places = f"{len(pooled.countries)} countries"
        if aggregates := len(histories.countries) - len(pooled.countries):
            places += f" and {aggregates} aggregates"
        first, last = map(histories.timeline.label, (0, histories.rates.shape[1] - 1))
        return (
            f"{places}, {first} to {last}; {pooled.decline_steps['counted'].sum():,} steps of "
            f"decline, and {len(pooled.recovery_steps):,} of recovery in {len(pooled.recovering)}"
            " countries"
        )

    @classmethod
    def _example(cls) -> tuple[Self, str]:
        note = "Data: World Bank, World Development Indicators, as five-year means."
        return cls(fertility()), note
