"""The declaration of the spatial dynamic factor model, and what users call on it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc_extras.prior import Prior

from stzoo.datasets import us_income, us_states
from stzoo.errors import InputError, whole_number
from stzoo.fitting.sampling import generator
from stzoo.inputs.covariates import covariate_names
from stzoo.inputs.table import Source
from stzoo.models.common.base import Priors, Seed
from stzoo.models.common.embeddable import EmbeddableModel
from stzoo.models.common.harmonics import read_harmonics
from stzoo.models.common.records import (
    About,
    CompleteLikelihood,
    CrossValidation,
    Display,
    Forecasting,
    Sampling,
)
from stzoo.models.gsdfm import checks, folds, options, prediction, simulation, summaries
from stzoo.models.gsdfm.alignment import align
from stzoo.models.gsdfm.density import add_variables
from stzoo.models.gsdfm.display import Shown
from stzoo.models.gsdfm.layout import Layout
from stzoo.models.gsdfm.parameters import PARAMETERS, parameters_for
from stzoo.models.gsdfm.prediction import OF_FIELDS, OF_PATHS, OF_THETA, Cells, NewSites, values_of
from stzoo.models.gsdfm.reading import CELL, read_inputs, read_places
from stzoo.models.gsdfm.residuals import OF_THE_RESIDUAL, by_reference
from stzoo.models.gsdfm.scales import Response
from stzoo.models.gsdfm.summaries import OF_A_FACTOR, SHARED
from stzoo.priors.parameter import Parameter
from stzoo.results.container import Result
from stzoo.results.draws import MOST_JUDGED, SAMPLE_DIMS, thin
from stzoo.results.jumps import BOUNDS
from stzoo.results.partitions import count_probabilities
from stzoo.samplers.factor_jump import LATENT, FactorJump, GivenFactors

_MOST_NEW_SITES = 3000  # they are drawn jointly
_TRACE_BYTES = 1.6e9  # of a stored residual, in a default fit
_LEAST_DRAWS = 500  # with fewer, some cell's R-hat would fail by chance
_DISTANCES, _LAGS = 41, 11  # of the covariance, by default


class GSDFM(EmbeddableModel):
    """The generalized spatial dynamic factor model of Lopes, Gamerman and Salazar.

    For time t = 1..T and site i, with variances as second arguments::

        y[t,i] ~ family(theta[t,i]),   theta[t] = mu[t] + sum over j of loadings[j] factors[t,j]
        factors[t,j] ~ N(gamma[j] factors[t-1,j], lambda[j]),   factors[0] ~ N(0, 1)
        loadings[j] ~ N(zeta[j], tau2[j] R(phi[j]))

    R is the `kernel`'s correlation between the sites. Only theta is identified: factors trade sign,
    scale and order with their loadings, so look at them through `aligned`.

    The default is the paper's form. To predict at places without data, add ``residual=True`` and
    ``common=True``, and check the result with `stzoo.cross_validate`.

    Parameters
    ----------
    data : DataFrame, xarray object or path
        A long table. Cells, and whole times, may be missing.
    sites : table or GeoDataFrame
        The `site` column, with x and y or with lon and lat (then distances are chords in km).
    site, time, value : str
        The columns. Times are dates or whole numbers, on an even grid.
    family : {"normal", "bernoulli", "binomial", "poisson", "gamma", "censored"}
        The Bernoulli and the binomial have the logit link, and the Poisson and the gamma the log.
        The censored family is y = max(0, theta + noise)^power, for amounts that are often zero.
    n_factors : int, range, or mapping from numbers to prior weights
        The number of factors, or those that it may take. Zero is allowed.
    common : bool
        Whether mu's intercept is a random walk, with variance W.
    kernel : {"matern", "exponential", "spherical", "power_exponential"}
        The form of R, for the loadings, the static field and the residual alike.
    trials, exposure : str
        The columns for the binomial (by default "trials") and the Poisson (by default none).
    intercept : bool
        Without one, and without covariates, mu is zero.
    covariates, harmonics : names of columns; a period in time steps, or (period, how many)
        They make mu a regression. Categories become contrasts, such as ``kind[urban]``.
    dynamic : bool
        Whether all of that regression's coefficients are random walks.
    site_covariates : names of columns of `sites`
        The loadings' mean is then a regression on them, standardised.
    seasonal : a period, or (period, harmonics)
        Seasonal factors with loadings of their own, besides the `n_factors`.
    unit_root : float
        The prior's weight on gamma = 1.
    static_field : bool
        Adds a field that never changes. Beside a residual, a share ``field_nugget`` of its variance
        is each site's own.
    residual : bool
        Adds to theta a field that is new at each time, N(0, residual_tau2 R(residual_phi)).
    transform : {"sqrt", "log"}, optional
        The normal family then models the values on that scale. Predictions are on the data's own.
    power : float
        That of the censored family. For daily rain, 3 suits.
    priors : mapping or "paper"
        The paper's prior for lambda is too vague for the number of factors to mean anything.

    Raises
    ------
    InputError
        If the options do not go together, or if a value lies outside the range of the family or
        the transform. The message names its row.

    Notes
    -----
    `plot` has the kinds "loadings" (the default) and "factors" (both with `n_factors`), "map" (with
    `time`), "series" (with `site`, or with new `sites` and any `data` for them), "covariance" (with
    `distances` and `lags`), "count" and "priors".

    With ``n_factors=0, common=True`` the model is the paper's GDM-CC. Its GSDM-CC adds
    ``residual=True`` in section 4.1, and ``static_field=True`` in section 5.2.

    Examples
    --------
    >>> data, sites, truth = stzoo.GSDFM.simulate(residual=True, random_seed=1)
    >>> model = stzoo.GSDFM(data, sites, residual=True)
    >>> model.forecast(model.fit(random_seed=1), steps=7)
    """

    def __init__(
        self,
        data: Source,
        sites: Any,
        site: str = "station",
        time: str = "date",
        value: str = "value",
        family: str = "normal",
        n_factors: int | Iterable[int] | Mapping[int, float] = range(1, 5),
        common: bool = False,
        kernel: str = "matern",
        *,
        trials: str | None = None,
        exposure: str | None = None,
        intercept: bool = True,
        covariates: str | Sequence[str] = (),
        harmonics: float | tuple[float, int] | None = None,
        dynamic: bool = False,
        site_covariates: str | Sequence[str] = (),
        seasonal: float | tuple[float, int] | None = None,
        unit_root: float = 0.0,
        static_field: bool = False,
        residual: bool = False,
        transform: str | None = None,
        power: float = 1,
        priors: Priors = None,
    ) -> None:
        options.check_choices(family, kernel)
        columns: dict[str, Any] = {"site": site, "time": time, "value": value}
        columns["size"] = options.size_column(family, trials, exposure)
        columns["covariates"] = covariate_names(covariates)
        columns["site_covariates"] = covariate_names(site_covariates)
        chosen: dict[str, Any] = {
            "family": family,
            "kernel": kernel,
            "columns": columns,
            "n_factors": options.count_prior(n_factors),
            "harmonics": read_harmonics("harmonics", harmonics),
            "seasonal": read_harmonics("seasonal", seasonal),
            "unit_root": options.unit_root_weight(unit_root),
            **options.flags(
                common=common, intercept=intercept, dynamic=dynamic, static_field=static_field
            ),
            **options.further_forms(family, residual, transform, power),
        }
        if common and not intercept:
            raise InputError("The common component is the intercept's walk: drop intercept=False.")
        inputs = read_inputs(data, sites, family, transform, columns)
        checks.check_predictors(layout := Layout(inputs, chosen))
        can_centre = layout.means.any() and layout.drifts[0] and not isinstance(priors, str)
        self._declare(inputs, chosen | ({"centred": True} if can_centre else {}), priors)
        settled = dict(vars(self._settled()))
        vars(self).clear()
        vars(self).update(settled)
        checks.warn_of_far_covariates(self._layout, self._in_force)

    def _settled(self) -> Self:
        """A user's own prior of mu is for the intercept at zero, so nothing is then centred."""
        if self._options.get("centred") and self._priors["mu"] != self._parameters["mu"].default:
            return self._with_inputs(self._inputs, centred=False)
        return self

    def with_priors(self, changes: Mapping[str, Any]) -> Self:
        """A new model with the priors in `changes` swapped, and all else the same."""
        model = super().with_priors(changes)._settled()
        if "mu" in changes:
            checks.warn_of_far_covariates(model._layout, model._in_force)
        return model

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self._inputs, self._options)

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        return parameters_for(self._layout)

    def predict(
        self,
        idata: Result,
        sites: Any = None,
        steps: int = 0,
        *,
        data: Source | None = None,
        draws: int | None = None,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Draw fitted values, or predictions for new sites or times, over all numbers of factors.

        Parameters
        ----------
        idata : InferenceData or DataTree
            A fit of this model.
        sites : table, optional
            Places to krige to, in place of the fitted sites.
        steps : int
            That many times after the data's last, in place of the fitted times.
        data : table, optional
            Those cells' covariates, and their trials or exposure, which are otherwise a fitted
            site's nearest in time, and 1 at a new site.
        draws : int, optional
            At most this many a chain. By default all, thinned if they would pass 256 MB.
        random_seed : int or numpy.random.Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        xarray.Dataset
            Draws on (chain, draw, time, site), on the data's own scale. ``y`` is a new observation,
            and ``mean`` its mean given theta, of which any residual is a part.

        Raises
        ------
        InputError
            If `idata` is not a fit of this model, or if the cells lack coordinates or covariates.
        """
        layout, times, new = self._fitted(idata)._layout, self._inputs.indexes["time"], None
        if whole_number("steps", steps, 0):
            times = self._times.following(steps)
        if sites is not None:
            new = NewSites(*read_places(sites, self._options["columns"]))
            if new.sites.in_degrees != layout.sites.in_degrees:
                axes = "lon and lat" if layout.sites.in_degrees else "x and y"
                raise InputError(f"The new sites need {axes}, as the fitted ones have.")
            if len(new.labels) > _MOST_NEW_SITES:
                raise InputError(f"Predict at most {_MOST_NEW_SITES:,} new sites at a time.")
        cells = prediction.cells_to_predict(layout, times, new, data)
        posterior = self._draws_for(idata, cells, draws)
        return prediction.predict(layout, posterior, cells, generator(random_seed))

    def _draws_for(self, idata: Result, cells: Cells, draws: int | None) -> xr.Dataset:
        needed = [*OF_THETA, "sigma2", "shape", *OF_THE_RESIDUAL, *OF_FIELDS * bool(cells.new)]
        if prediction.is_later(self._layout, cells.times):
            needed = [name for name in (*needed, *OF_PATHS) if name != "residual"]
        return thin(by_reference(self._posterior(idata, *needed)), draws, 2 * cells.sizes.size)

    def forecast(
        self,
        idata: Result,
        steps: int,
        *,
        data: Source | None = None,
        draws: int | None = None,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """Draw the next times at the fitted sites. It is a short form of `predict`.

        Parameters
        ----------
        idata : InferenceData or DataTree
            A fit of this model.
        steps : int
            How many times to go on from the data's last.
        data : table, optional
            Those times' covariates, and their trials or exposure.
        draws : int, optional
            At most this many a chain. By default all, thinned if they would pass 256 MB.
        random_seed : int or numpy.random.Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        xarray.Dataset
            Draws on (chain, draw, time, site), on the data's own scale. ``y`` is a new observation,
            and ``mean`` its mean given theta, of which any residual is a part.

        Raises
        ------
        InputError
            If `idata` is not a fit of this model, or if the times lack covariates.
        """
        steps = whole_number("steps", steps)
        return self.predict(idata, steps=steps, data=data, draws=draws, random_seed=random_seed)

    def factor_counts(self, idata: Result) -> pd.Series:
        """The posterior probability of each number of factors that the prior allows."""
        shares = count_probabilities(self._posterior(idata, "n_factors")["n_factors"])
        return shares.reindex(list(self._layout.log_prior), fill_value=0.0)

    def aligned(self, idata: Result, n_factors: int | None = None) -> xr.Dataset:
        """The draws with this many factors, brought to one order, sign and scale.

        By default that is the likeliest number.
        It has ``factors``, ``loadings`` and their parameters, on the dim ``sample``. Loadings have
        a root mean square of 1, and factors are ordered by their variance.
        """
        return align(*self._with_count(idata, n_factors))

    def _with_count(self, idata: Result, count: int | None) -> tuple[xr.Dataset, int]:
        posterior = self._posterior(idata, "n_factors", "factors", "loadings")
        count, at = self._draws_of_count(idata, count, least=1)
        own = posterior[[name for name in posterior if "factor" in posterior[name].dims]]
        return own.drop_vars("active", errors="ignore").isel(at), count

    def _draws_of_count(self, idata: Result, count: int | None, least: int) -> tuple[int, Any]:
        """By default the likeliest. Also what selects its draws, on the dim ``sample``."""
        count = int(self.factor_counts(idata).idxmax()) if count is None else count
        counts = self._posterior(idata, "n_factors")["n_factors"].transpose(*SAMPLE_DIMS)
        at = np.nonzero(counts.to_numpy() == count)
        if not len(at[0]) or count < least:
            raise InputError(f"There are no draws of {count} factors to show. See factor_counts().")
        return count, {
            dim: xr.Variable("sample", x) for dim, x in zip(SAMPLE_DIMS, at, strict=True)
        }

    def parameter_table(self, idata: Result, n_factors: int | None = None) -> pd.DataFrame:
        """Summarise the parameters at one number of factors, as the paper's Table 4 does.

        Parameters
        ----------
        idata : InferenceData or DataTree
            A fit of this model.
        n_factors : int, optional
            Only the draws with this many factors are used. By default it is the likeliest number.

        Returns
        -------
        DataFrame
            A row for each shared parameter, such as ``W[intercept]``, and for each factor's, such
            as ``gamma[1]``. The factors have the order, sign and scale of `aligned`. The columns
            are ``mean``, ``sd``, ``2.5%``, ``50%``, ``97.5%`` and, for each gamma, ``P(unit
            root)``. That is zero unless `unit_root` gives it prior weight.

        Raises
        ------
        InputError
            If no draw has that many factors.
        """
        count, at = self._draws_of_count(idata, n_factors, least=0)
        free = [name for name, prior in self._priors.items() if isinstance(prior, Prior)]
        posterior = self._posterior(idata, *(x for x in free if x in SHARED + OF_A_FACTOR))
        draws = posterior[[name for name in SHARED if name in free and name in posterior]]
        draws = draws.isel(at, missing_dims="ignore")
        if count:
            aligned = self.aligned(idata, count)
            own = [x for x in OF_A_FACTOR if x in aligned and "factor" in aligned[x].dims]
            draws = draws.assign(aligned[own].transpose("sample", "factor", ...))
        return summaries.parameter_table(draws.drop_vars(SAMPLE_DIMS, errors="ignore"))

    def covariance(
        self, idata: Result, distances: Any = None, lags: Any = None, *, draws: int | None = None
    ) -> xr.DataArray:
        """Give the implied covariance C(d, h) of theta, as in the paper's Figure 1.

        It is the covariance of theta at two new places a distance d apart, and h time steps apart.
        The factors, the residual and the static field add to it. Random walks, seasonal factors
        and factors with a unit root have no stationary covariance, and are left out.

        Parameters
        ----------
        idata : InferenceData or DataTree
            A fit of this model.
        distances : sequence of float, optional
            In the unit of the coordinates, or in km for longitude and latitude. By default they
            run from zero to the greatest distance between the sites.
        lags : sequence of int, optional
            In time steps. By default 0 to 10.
        draws : int, optional
            At most this many a chain. By default all, thinned if they would pass 256 MB.

        Returns
        -------
        xarray.DataArray
            Draws on (chain, draw, distance, lag), over all numbers of factors.

        Raises
        ------
        InputError
            If a distance or a lag is negative, or a lag is not whole.
        """
        layout = self._fitted(idata)._layout
        usual = np.linspace(0, layout.distance.max(), _DISTANCES)
        coords = {
            "distance": options.not_negative(
                "distances", usual if distances is None else distances
            ),
            "lag": options.not_negative("lags", range(_LAGS) if lags is None else lags, whole=True),
        }
        names = ["n_factors", *OF_A_FACTOR, *(x for x in OF_FIELDS + OF_THE_RESIDUAL if "_" in x)]
        posterior = self._posterior(idata, *(x for x in names if not x.startswith("seasonal")))
        posterior = posterior[[name for name in dict.fromkeys(names) if name in posterior]]
        posterior = thin(posterior, draws, len(coords["distance"]) * len(coords["lag"]))
        found = summaries.implied_covariance(layout, values_of(posterior), *coords.values())
        coords = {dim: posterior[dim].to_numpy() for dim in SAMPLE_DIMS} | coords
        shape = [len(labels) for labels in coords.values()]
        return xr.DataArray(found.reshape(shape), coords, list(coords), name="covariance")

    @classmethod
    def simulate(
        cls,
        n_sites: int = 20,
        n_times: int = 100,
        n_factors: int = 2,
        *,
        family: str = "normal",
        kernel: str = "matern",
        common: bool = False,
        residual: bool = False,
        transform: str | None = None,
        power: float = 1,
        truth: Mapping[str, Any] | None = None,
        random_seed: Seed = None,
    ) -> tuple[pd.DataFrame, pd.DataFrame, xr.Dataset]:
        """Draw daily data from the model, at sites scattered over the unit square.

        Parameters
        ----------
        n_sites, n_times, n_factors : int
            How many of each.
        family, kernel, common, residual, transform, power
            The model's form, as in `GSDFM`.
        truth : mapping, optional
            Sets parameters by name, such as ``{"gamma": [0.9, 0.5], "residual_phi": 0.3}``.
        random_seed : int or numpy.random.Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        data : DataFrame
            The columns ``date``, ``station`` and ``value``, and for counts ``trials`` or
            ``exposure``.
        sites : DataFrame
            The columns ``station``, ``x`` and ``y``.
        truth : xarray.Dataset
            The parameters, the factors and their loadings, ``theta`` and ``mean``.

        Raises
        ------
        InputError
            If the options do not go together, or `truth` has an unknown name or impossible value.
        """
        options.check_choices(family, kernel)
        shape = whole_number("n_times", n_times, 2), whole_number("n_sites", n_sites, 2)
        count, rng = whole_number("n_factors", n_factors, 0), generator(random_seed)
        options.further_forms(family, residual, transform, power)
        form = Response.of(family, transform, power), kernel, common, residual
        return simulation.simulate(shape, count, *form, truth or {}, rng)

    @property
    def _offset_dims(self) -> tuple[str, ...]:
        return CELL

    def _add_variables(self, pm_model: pm.Model, prior_only: bool, offset: Any = None) -> None:
        add_variables(pm_model, self._layout, self._in_force, prior_only, offset)

    @classmethod
    def _about(cls) -> About:
        return About("spatial dynamic factors", PARAMETERS, ["sites"], cls._example)

    def _sampling(self) -> Sampling:
        usual = Sampling(lambda x: [FactorJump(model=x)], 1000, 200, self._start, self._identified)
        if not self._layout.stores_residual:
            return usual
        room = int(_TRACE_BYTES / (4 * 4 * self._layout.observed.size))  # draws, in four chains
        draws, tune = (1000, 200) if room >= 1000 else (max(room, _LEAST_DRAWS), 100)
        return replace(usual, draws=draws, tune=tune, most_draws=max(room, draws))

    def _complete_likelihood(self) -> CompleteLikelihood:
        return CompleteLikelihood(
            LATENT, lambda built: [GivenFactors(model=built)], other_parameters=["gamma_within"]
        )

    def _display(self) -> Display:
        return Shown(self).display()

    def _forecasting(self) -> Forecasting:
        return Forecasting(partial(folds.hold_out, self))

    def _cross_validation(self) -> CrossValidation:
        return CrossValidation(partial(folds.split, self))

    def _start(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Any count, and coefficients that move theta by about the data's own spread."""
        layout, priors = self._layout, self._priors
        counts = list(layout.log_prior)
        point = {"n_factors": np.array(rng.choice(counts))} if len(counts) > 1 else {}
        mean, sd = self._in_force.normals("mu", "effect")
        is_static = "mu" in priors and not layout.drifts[0]
        centres = layout.means if is_static else layout.centres
        sizes = np.sqrt(((layout.design[layout.observed] - centres) ** 2).mean(axis=0))
        spread = layout.modelled[layout.observed].std() if layout.response.has_noise else 1
        moves = rng.uniform(-1, 1, len(sd)) * np.minimum(sd, spread / sizes)
        values = mean + moves
        if is_static and sd[0]:
            point["mu"] = np.array(values[0] - moves @ centres)
        if "effect" in priors and sd[-1] and not layout.drifts[-1]:
            point["effect"] = values[int("mu" in priors) :]
        return point

    def _identified(self, posterior: xr.Dataset) -> xr.Dataset:
        quantities = posterior[[name for name in ("n_factors", *SHARED) if name in posterior]]
        if "n_factors" in quantities:
            least, most = min(self._layout.log_prior), self._layout.slots
            kind = {"fixed": 1} if least == most else {BOUNDS: (least, most)}
            quantities["n_factors"] = quantities["n_factors"].assign_attrs(kind)
        if self._contents.lacking(posterior, (*OF_THETA, "residual")):
            return quantities
        layout, (times, sites) = self._layout, self._layout.shape
        across = min(sites, max(20, MOST_JUDGED // times))
        chosen = {"time": min(times, MOST_JUDGED // across), "site": across}
        at = {
            dim: np.linspace(0, self._inputs.sizes[dim] - 1, n).round().astype(int)
            for dim, n in chosen.items()
        }
        predictors = layout.design[np.ix_(*at.values())]
        values = values_of(posterior.isel(at, missing_dims="ignore"))
        theta = prediction.theta_of(layout, values, predictors) + values.get("residual", 0)
        labels = {dim: self._inputs.indexes[dim][index] for dim, index in at.items()}
        coords = {"time": labels["time"].astype(str).to_numpy(str), "site": labels["site"]}
        theta = theta.reshape(*quantities["n_factors"].shape, *theta.shape[1:])
        return quantities.assign(theta=xr.DataArray(theta, coords, (*SAMPLE_DIMS, *CELL)))

    @classmethod
    def _example(cls) -> tuple[Self, str]:
        income = us_income().query("year >= 1970")
        states = us_states()
        note = "Data: the growth of each state's income a head (Bureau of Economic Analysis)."
        form: dict[str, Any] = {"common": True, "kernel": "exponential", "residual": True}
        return cls(income, states, "region", "year", "growth", n_factors=2, **form), note
