"""The declaration of the spatio-temporal mixed model, and what users call on it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from stzoo.datasets import nc_counties, nc_murders
from stzoo.errors import InputError, warn, whole_number
from stzoo.fitting.sampling import generator
from stzoo.inputs.covariates import covariate_names
from stzoo.inputs.table import Source
from stzoo.models.common.base import Model, Priors, Seed
from stzoo.models.common.harmonics import read_harmonics
from stzoo.models.common.records import (
    About,
    CompleteLikelihood,
    CrossValidation,
    Display,
    Forecasting,
    LeaveOneOut,
    Sampling,
)
from stzoo.models.stm import checks, folds, left_out, prediction, risks, simulation
from stzoo.models.stm.counts import count_steps
from stzoo.models.stm.density import add_variables
from stzoo.models.stm.display import Presenter
from stzoo.models.stm.layout import Layout
from stzoo.models.stm.options import (
    LINEAR,
    at_one_time,
    error_column,
    form_of,
    group_of,
    size_column,
)
from stzoo.models.stm.parameters import (
    BY_STRATUM,
    COEFFICIENTS,
    LATENT,
    PARAMETERS,
    TRENDS,
    beside_a_sampling_error,
    in_the_datas_unit,
    on_the_log_scale,
    parameters_for,
)
from stzoo.models.stm.reading import read_inputs
from stzoo.models.stm.starts import start
from stzoo.models.stm.steps import kernel_steps
from stzoo.models.stm.weighted import weighted_steps
from stzoo.priors.parameter import Parameter
from stzoo.priors.variables import nested_names
from stzoo.results.container import Result
from stzoo.results.draws import even_sample, thin
from stzoo.samplers.step import KernelStep

_TRACE_BYTES = 1.2e9
_PATHS = ("level", "alpha", "delta")


class STM(Model):
    """The spatio-temporal mixed model of Zhang, Bhattacharjee, Marques and Maiti.

    For stratum g, time t = 1..T and region s, with variances as second arguments::

        eta[g,t,s] ~ N(mu[g] + beta[g] t + effect . covariates + alpha[t,s], sigma2)
        alpha ~ N(0, tau2 A (x) D),   A[i,j] = phi^|i-j|,   D = (M^-1 - rho W)^-1

    eta is the Freeman-Tukey transform of the birth rate. (x) is the Kronecker product, and D is a
    conditional autoregressive (CAR) covariance. W holds the graph's weights, and M^-1 is diagonal
    with each region's total weight, or 1 if that is less. Where rho or phi is near 1, alpha's level
    trades against mu: compare regions by differences in alpha.

    That is the paper's form, and it forecasts poorly. To forecast, use ``trend="damped",
    by_stratum=True, sampling_error=True``.

    Parameters
    ----------
    data : DataFrame, xarray object or path
        A long table. Cells may be missing.
    graph : networkx or libpysal graph, edge table, labelled matrix, GeoDataFrame or path
        Matched to the data by label. Its regions without data are kept and predicted.
    region, time, births, women : str
        The columns. Times are whole numbers or dates, evenly spaced. A single time needs no
        column: pass ``time=None``, or have no column "year". The model then has no phi.
    group : str, list of str or None
        The columns that name the strata. With None, or with no column "age_group", there is one.
    value : str, optional
        A column that is the response as it stands, or the counts, in place of births and women.
    structure : str
        Of alpha: "none", "spatial", "temporal", "full", "additive" (u[s] + v[t]), "random_walk",
        "from_zero" (an AR(1) from alpha[0] = 0, as in CARBayesST) or "regional" (a phi for each
        region). In the last three, omega2 scales a step's variance.
    family : "normal", "poisson" or "binomial"
        For counts, the first line above is that of ``log_rate`` or of ``log_odds``, and sigma2 may
        be fixed at 0. The counts are `value`, or else births among women.
    expected, exposure : str, optional
        For Poisson counts in `value`, the column that multiplies exp(log_rate) in their mean:
        expected counts, which make it a relative risk, or the people at risk, which make it a rate.
    trials : str, optional
        For binomial counts in `value`, the column that they are counted among.
    covariates : names of columns
        Categories, or text, become contrasts with their first level, such as ``kind[urban]``.
    harmonics : a period in time steps, or (period, how many)
        Adds the covariates "cos 1", "sin 1" and so on, which a forecast continues.
    spatial : "car" or "leroux"
        With "leroux", D^-1 = rho (diag(W 1) - W) + (1 - rho) I, and rho lies in (0, 1).
    trend : "linear", "none", "random_walk" or "damped"
        With a single time, the default gives way to "none".
        The last two put a path level[g,t] in the place of beta[g] t. It starts from zero, and its
        steps are N(0, omega2_level). "damped" adds to each step a slope, which is a stationary
        AR(1) with the autocorrelation damping and steps of variance omega2_slope.
    by_stratum : bool
        Add a field delta[g] ~ N(0, tau2_stratum A (x) D) for each stratum, with phi_stratum in A
        and rho_stratum in D. It needs two strata.
    sampling_error : bool or str
        Add a known variance to sigma2 in each cell: 1000 / women if True, or the square of a column
        of standard errors. If all are above zero, sigma2 may be fixed at 0.
    priors : mapping or "paper"
        The defaults are the paper's. For the normal family with `value`, or with any of the three
        keywords above, those of the variances follow the data's spread.

    Notes
    -----
    `plot` has these kinds. The default is "trend", but "risk" for counts in `value`, and a map
    where there is a single time.

    - "trend", with `region`, `steps`, `data` and `random_seed`.
    - "map", of the field, with `time`, `stratum`, and `shapes` if the graph was no map.
    - "risk" and "exceedance", for counts: maps of what `risk` gives, with the options of "map" and
      `threshold`. `time` and `stratum` take one label or several.
    - "effects", if there are covariates, and "priors".

    Examples
    --------
    >>> data, graph, truth = stzoo.STM.simulate(random_seed=1)
    >>> model = stzoo.STM(data, graph, trend="damped", by_stratum=True, sampling_error=True)
    >>> model.forecast(model.fit(random_seed=1), steps=3)
    """

    def __init__(
        self,
        data: Source,
        graph: Any,
        region: str = "region",
        time: str | None = "year",
        group: str | Sequence[str] | None = "age_group",
        births: str = "births",
        women: str = "women",
        value: str | None = None,
        structure: str = "full",
        *,
        family: str = "normal",
        expected: str | None = None,
        exposure: str | None = None,
        trials: str | None = None,
        covariates: str | Sequence[str] = (),
        harmonics: float | tuple[float, int] | None = None,
        spatial: str = "car",
        trend: str = LINEAR,
        by_stratum: bool = False,
        sampling_error: bool | str = False,
        priors: Priors = None,
    ) -> None:
        form = form_of(structure, family, spatial, trend, by_stratum, sampling_error)
        columns = {"region": region, "time": time or None, "group": group_of(group)}
        columns |= {"value": value, "births": births, "women": women}
        columns |= error_column(value, sampling_error)
        columns |= size_column(family, value, expected=expected, exposure=exposure, trials=trials)
        columns["covariates"] = covariate_names(covariates)
        waves = read_harmonics("harmonics", harmonics)
        inputs = read_inputs(data, graph, columns, family, waves)
        if inputs.sizes["time"] == 1:
            structure, form = at_one_time(structure, form, trend)
        options = {"paper": False, "structure": structure, "family": family, "columns": columns}
        # Later options are left out at their defaults, so that earlier fits still match.
        options |= {} if form.is_the_papers else form._asdict()
        options |= {} if spatial == "car" else {"spatial": spatial}
        options |= {} if waves is None else {"harmonics": waves}
        layout = Layout.of(inputs, options)
        if not layout.observed.any():
            raise InputError("The table is empty: every response is missing.")
        checks.check_form(layout)
        if family == "poisson" and np.isnan(layout.covariates).any():
            options["centred"] = True
        self._declare(inputs, options, priors)
        if isinstance(priors, str):
            self._take_the_papers_priors()
        checks.check_rank(self._layout, self._priors)
        if reason := self._why_improper():
            warn(f"This model cannot be fitted as it stands. {reason}")

    @cached_property
    def _layout(self) -> Layout:
        return Layout.of(self._inputs, self._options)

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        layout, form = self._layout, self._layout.form
        parameters = parameters_for(layout.structure, form, layout.sizes, layout.graph)
        if layout.has_counts:
            return on_the_log_scale(parameters, layout.variances, layout.structure != "regional")
        has_residuals = layout.shape[0] > 1 or layout.structure in ("none", "additive")
        if has_residuals and not (form.by_stratum or form.sampling_error):
            # The field cannot take up every residual, so the data rule out a noise of zero.
            parameters["sigma2"] = replace(parameters["sigma2"], unruled=())
        if "response" in self._inputs or not form.is_the_papers:
            parameters = in_the_datas_unit(parameters, layout.variances)
        if form.sampling_error:
            may_be_zero = bool(layout.sampling_variance[layout.observed].min() > 0)
            sigma2, spread = parameters["sigma2"], layout.variances.spread
            parameters["sigma2"] = beside_a_sampling_error(sigma2, spread, may_be_zero)
        return parameters

    def forecast(
        self,
        idata: Result,
        steps: int | None = None,
        *,
        until: Any = None,
        data: Source | None = None,
        draws: int | None = None,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Draws of the response at later times.

        Parameters
        ----------
        idata : result of `fit`
        steps : int
            How many times past the data's last.
        until : a time, or a year
            In place of `steps`: the last time to reach.
        data : table
            Those times' covariates. It may also have their women, expected counts, exposures,
            trials or standard errors, which otherwise stay at their last values.
        draws : int
            At most this many a chain. By default all, thinned if they would pass 256 MB.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        xarray.Dataset
            On (chain, draw, stratum, time, region). For counts in ``value=`` it holds the counts
            ``y``, and the relative risk, rate or probability ``risk`` behind them. Otherwise it
            holds ``eta``, with its noise, and for births their ``rate`` per 1,000 women.
        """
        if self._layout.shape[1] == 1:
            raise InputError(
                "The data have a single time, which says nothing of change, so there is no "
                "forecast. For that time's own cells, use predict()."
            )
        (strata, _, regions), steps = self._layout.shape, self._times.count_steps(steps, until)
        field: Sequence[str] = ("alpha", "tau2", "omega2", "rho", "phi")
        field = ("u", "v", "tau2_time", "phi") if self._layout.structure == "additive" else field
        paths = "delta", *BY_STRATUM, "level", *TRENDS["damped"].parameters
        posterior = self._posterior(idata, *COEFFICIENTS, "sigma2", *field, *paths)
        posterior = thin(posterior, draws, 2 * strata * steps * regions)
        rng = generator(random_seed)
        return prediction.forecast(self._layout, posterior, self._times, steps, data, rng)

    def predict(
        self, idata: Result, *, draws: int | None = None, random_seed: Seed = None
    ) -> xr.Dataset:
        """Draws of the response at the data's own times, with missing cells and regions filled.

        Parameters
        ----------
        idata : result of `fit`
        draws : int
            At most this many a chain. By default all, thinned if they would pass 256 MB.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        xarray.Dataset
            As for `forecast`. For counts in ``value=``, ``risk`` holds the very draws that the
            method `risk` summarises.
        """
        predicted = self._predict(idata, draws, random_seed)
        prediction.warn_of_unpredicted(self._layout)
        return predicted

    def _predict(self, idata: Result, draws: int | None, random_seed: Seed) -> xr.Dataset:
        if self._layout.response_name == "y":
            posterior = self._posterior(idata, self._layout.predictor)
        else:
            posterior = self._posterior(idata, *COEFFICIENTS, "sigma2", *_PATHS)
        posterior = thin(posterior, draws, 2 * self._layout.eta.size)
        return prediction.predict(self._layout, posterior, generator(random_seed))

    def risk(self, idata: Result, threshold: float | None = None) -> pd.DataFrame:
        """Each cell's underlying risk, and the probability that it exceeds a threshold.

        The risk is the relative risk with ``expected=``, the rate for one unit of ``exposure=``,
        or the probability for the binomial family. With ``births=`` it is the rate per 1,000
        women, as in `predict`. It does not include the counts' own noise.

        Parameters
        ----------
        idata : result of `fit`
            A fit of the Poisson or the binomial family.
        threshold : float, optional
            In the risk's unit. The default is 1 with ``expected=``, and otherwise the overall
            rate of the observed cells.

        Returns
        -------
        DataFrame
            A row for each cell, observed or not, with the data's own region, time and group
            columns. Then come the posterior ``mean``, the ``lower`` and ``upper`` ends of the
            equal-tailed 95% interval, and ``exceedance``, the posterior probability that the risk
            is above the threshold. They are NaN where a covariate is unknown. The threshold is
            in ``attrs["threshold"]``.

        Examples
        --------
        >>> risk = model.risk(idata, threshold=1.2)
        >>> risk[risk["exceedance"] > 0.95]
        """
        return risks.risk_table(self._layout, partial(self._posterior, idata), threshold)

    def effects(self, idata: Result) -> pd.DataFrame:
        """What one unit more of each covariate does.

        Parameters
        ----------
        idata : result of `fit`

        Returns
        -------
        DataFrame
            By ``covariate``, the posterior ``mean`` and the ``lower`` and ``upper`` ends of the
            equal-tailed 95% interval. They are of the risk ratio for the Poisson family, of the
            odds ratio for the binomial, and of the coefficient itself for the normal. Harmonics
            are left out.

        Examples
        --------
        >>> model.effects(idata)
        """
        return risks.effect_table(self._layout, partial(self._posterior, idata))

    @classmethod
    def simulate(
        cls,
        n_regions: int = 25,
        n_times: int = 12,
        n_groups: int = 3,
        *,
        structure: str = "full",
        family: str = "normal",
        spatial: str = "car",
        trend: str = LINEAR,
        by_stratum: bool = False,
        sampling_error: bool = False,
        truth: Mapping[str, Any] | None = None,
        random_seed: Seed = None,
    ) -> tuple[pd.DataFrame, nx.Graph, xr.Dataset]:
        """Draw a panel from the model, on a square lattice.

        Parameters
        ----------
        n_regions, n_times, n_groups : int
        structure, family, spatial, trend, by_stratum, sampling_error
            As for the model.
        truth : mapping, optional
            The values of some parameters, by name.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        data : DataFrame
            A long table with ``births`` and ``women``. For the normal family, ``value`` is eta
            before births were rounded, and with `sampling_error` it has a ``standard_error``.
            For the Poisson family, ``expected`` is women times exp(mu).
        graph : networkx.Graph
        truth : xarray.Dataset
            The parameters, the fields, and for counts ``log_rate`` or ``log_odds``.

        Examples
        --------
        >>> data, graph, truth = stzoo.STM.simulate(family="poisson", random_seed=1)
        >>> stzoo.STM(data, graph, value="births", family="poisson", expected="expected")
        >>> data, graph, truth = stzoo.STM.simulate(family="binomial", random_seed=1)
        >>> stzoo.STM(data, graph, value="births", family="binomial", trials="women")
        """
        form = form_of(structure, family, spatial, trend, by_stratum, sampling_error)
        shape = (
            whole_number("n_groups", n_groups),
            whole_number("n_times", n_times),
            whole_number("n_regions", n_regions, 2),
        )
        if shape[1] == 1:
            structure, form = at_one_time(structure, form, trend)
        rng = generator(random_seed)
        return simulation.simulate(shape, structure, family, spatial, form, truth or {}, rng)

    def _add_variables(self, pm_model: pm.Model, prior_only: bool) -> None:
        checks.check_rank(self._layout, self._priors)
        add_variables(pm_model, self._layout, self._in_force, prior_only)

    @classmethod
    def _about(cls) -> About:
        return About("trends over space and time", PARAMETERS, ["graph"], cls._example)

    def _sampling(self) -> Sampling:
        strata, times, regions = self._layout.shape
        form = self._layout.form
        numbers = times * regions * (1 + strata * (self._layout.has_counts or form.by_stratum))
        draws, tune = (1000, 400) if form.is_the_papers else (600, 150)
        kept = int(max(_TRACE_BYTES / (4 * 8 * numbers), 500))  # in four chains
        if self._layout.has_counts and self._layout.structure != "regional":
            # With fewer draws, some cell's R-hat would fail by chance.
            draws, tune = max(min(draws, kept - 200), 550), 200 if kept >= 750 else 100
        elif kept < draws + tune:
            draws, tune = kept - kept // 4, kept // 4
        begin = partial(start, self._layout, self._priors)
        why = partial(checks.why_separated, self._layout, self._priors)
        return Sampling(self._kernel_steps, draws, tune, begin, self._identified, why_improper=why)

    def _complete_likelihood(self) -> CompleteLikelihood:
        return CompleteLikelihood(LATENT, partial(self._kernel_steps, given_latent=True))

    def _kernel_steps(self, pm_model: pm.Model, given_latent: bool = False) -> list[KernelStep]:
        if self._layout.has_counts:
            return count_steps(self._layout, pm_model, given_latent)
        make = kernel_steps if self._layout.form.is_the_papers else weighted_steps
        return make(self._layout, pm_model, given_latent)

    def _display(self) -> Display:
        methods = self._posterior, self._predict, self.forecast
        return Presenter(self._layout, self._times, *methods).display()

    def _leave_one_out(self) -> LeaveOneOut | None:
        if self._layout.response_name != "y":
            return None
        return LeaveOneOut(partial(left_out.log_likelihoods, self._layout, self._posterior))

    def _forecasting(self) -> Forecasting | None:
        return Forecasting(partial(folds.hold_out, self)) if self._layout.shape[1] > 1 else None

    def _cross_validation(self) -> CrossValidation:
        return CrossValidation(partial(folds.split, self))

    def _identified(self, posterior: xr.Dataset) -> xr.Dataset:
        names = [*self._priors, *sorted(nested_names(self._priors)), *_PATHS]
        quantities = posterior[[name for name in names if name in posterior]]
        if "alpha" in quantities:
            quantities["alpha"] = even_sample(quantities["alpha"], "region")
        if "delta" in quantities:  # it is sampled more sparsely, so it needs a dim of its own
            quantities["delta"] = even_sample(quantities["delta"].rename(region="place"), "place")
        return quantities

    @classmethod
    def _example(cls) -> tuple[Self, str]:
        columns: dict[str, Any] = {"group": None, "births": "murders", "women": "population"}
        model = cls(nc_murders(), nc_counties(), family="poisson", **columns)
        return model, "Data: murders in North Carolina's counties (FBI and Census Bureau)."
