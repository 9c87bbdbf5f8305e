"""The declaration of the spatial dynamic factor model, and what users call on it."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from stzoo.datasets import us_income, us_states
from stzoo.errors import InputError, whole_number
from stzoo.fitting.sampling import generator
from stzoo.inputs.covariates import covariate_names
from stzoo.inputs.table import Source, find_labels
from stzoo.models.common.base import Priors, Seed
from stzoo.models.common.embeddable import EmbeddableModel
from stzoo.models.common.harmonics import read_harmonics
from stzoo.models.common.hold_out import HoldOut, known_ahead, times_kept
from stzoo.models.common.records import (
    About,
    CompleteLikelihood,
    Display,
    Forecasting,
    Sampling,
    Section,
)
from stzoo.models.gsdfm import checks, options, plots, prediction, simulation, surfaces
from stzoo.models.gsdfm.alignment import align
from stzoo.models.gsdfm.density import add_variables
from stzoo.models.gsdfm.layout import Layout
from stzoo.models.gsdfm.parameters import PARAMETERS, parameters_for
from stzoo.models.gsdfm.prediction import OF_FIELDS, OF_PATHS, OF_THETA, NewSites, values_of
from stzoo.models.gsdfm.reading import CELL, read_inputs, read_places
from stzoo.plotting.figures import count_bars
from stzoo.priors.parameter import Parameter
from stzoo.results.container import Result
from stzoo.results.draws import MOST_JUDGED, SAMPLE_DIMS, thin
from stzoo.results.partitions import count_probabilities
from stzoo.samplers.factor_jump import LATENT, FactorJump, GivenFactors

_MOST_NEW_SITES = 3000  # they are drawn jointly
_SHARED = ("mu", "effect", "W", "sigma2", "shape", "field_tau2", "field_phi")


class GSDFM(EmbeddableModel):
    """The generalized spatial dynamic factor model of Lopes, Gamerman and Salazar.

    For time t = 1..T and site i, with variances as second arguments::

        y[t,i] ~ family(theta[t,i]),   theta[t] = mu[t] + sum over j of loadings[j] factors[t,j]
        factors[t,j] ~ N(gamma[j] factors[t-1,j], lambda[j]),   factors[0] ~ N(0, 1)
        loadings[j] ~ N(zeta[j], tau2[j] R(phi[j]))

    R is the `kernel`'s correlation between the sites. Only theta is identified: factors trade sign,
    scale and order with their loadings, so look at them through `aligned`.

    Parameters
    ----------
    data : DataFrame, xarray object or path
        A long table. Cells, and whole times, may be missing.
    sites : table or GeoDataFrame
        The `site` column, with x and y or with lon and lat (then distances are chords in km).
    site, time, value : str
        The columns. Times are dates or whole numbers, on an even grid.
    family : "normal", "bernoulli", "binomial", "poisson" or "gamma"
        The links are the identity, the logit and, for the last two, the log.
    n_factors : int, range, or mapping from numbers to prior weights
    common : bool
        Whether mu's intercept is a random walk, with variance W.
    kernel : "matern", "exponential", "spherical" or "power_exponential"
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
        Adds a field that never changes. With ``n_factors=0, common=True`` the model is the paper's
        GSDM-CC, and without the field its GDM-CC.
    priors : mapping or "paper"
        The paper's prior for lambda is too vague for the number of factors to mean anything.

    Notes
    -----
    `plot` has the kinds "loadings" (the default) and "factors" (both with `n_factors`), "map" (with
    `time`), "series" (with `site`), "count" and "priors".

    Examples
    --------
    >>> data, sites, truth = stzoo.GSDFM.simulate(random_seed=1)
    >>> model = stzoo.GSDFM(data, sites)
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
        }
        if common and not intercept:
            raise InputError("The common component is the intercept's walk: drop intercept=False.")
        inputs = read_inputs(data, sites, family, columns)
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
        """Draws of ``mean`` and ``y`` on (chain, draw, time, site), over all numbers of factors.

        Parameters
        ----------
        sites : table, optional
            Places to krige to, in place of the fitted sites.
        steps : int
            That many times after the data's last, in place of the fitted times.
        data : table, optional
            Those cells' covariates, and their trials or exposure, which are otherwise a fitted
            site's nearest in time, and 1 at a new site.
        draws : int, optional
            At most this many a chain. By default all, thinned if they would pass 256 MB.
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
        cells = len(times) * (len(new.labels) if new else layout.shape[1])
        needed = (*OF_THETA, "sigma2", "shape", *OF_FIELDS * bool(new), *OF_PATHS * bool(steps))
        posterior = thin(self._posterior(idata, *needed), draws, 2 * cells)
        return prediction.predict(layout, posterior, times, new, data, generator(random_seed))

    def forecast(
        self,
        idata: Result,
        steps: int,
        *,
        data: Source | None = None,
        draws: int | None = None,
        random_seed: Seed = None,
    ) -> xr.Dataset:
        """`predict` at the fitted sites, for the next `steps` times."""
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
        count = int(self.factor_counts(idata).idxmax()) if count is None else count
        posterior = self._posterior(idata, "n_factors", "factors", "loadings")
        chain, draw = np.nonzero(posterior["n_factors"].transpose(*SAMPLE_DIMS).to_numpy() == count)
        if not count or not len(chain):
            raise InputError(f"There are no draws of {count} factors to show. See factor_counts().")
        own = posterior[[name for name in posterior if "factor" in posterior[name].dims]]
        return own.drop_vars("active", errors="ignore").isel(
            chain=xr.Variable("sample", chain), draw=xr.Variable("sample", draw)
        ), count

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
        truth: Mapping[str, Any] | None = None,
        random_seed: Seed = None,
    ) -> tuple[pd.DataFrame, pd.DataFrame, xr.Dataset]:
        """A long table, its sites on the unit square, and the truth.

        `truth` sets parameters by name. Counts have the column ``trials`` or ``exposure``.
        """
        options.check_choices(family, kernel)
        shape = whole_number("n_times", n_times, 2), whole_number("n_sites", n_sites, 2)
        count, rng = whole_number("n_factors", n_factors, 0), generator(random_seed)
        return simulation.simulate(shape, count, family, kernel, common, truth or {}, rng)

    @property
    def _offset_dims(self) -> tuple[str, ...]:
        return CELL

    def _add_variables(self, pm_model: pm.Model, prior_only: bool, offset: Any = None) -> None:
        add_variables(pm_model, self._layout, self._in_force, prior_only, offset)

    @classmethod
    def _about(cls) -> About:
        return About("spatial dynamic factors", PARAMETERS, ["sites"], cls._example)

    def _sampling(self) -> Sampling:
        own = self._start, self._identified
        return Sampling(lambda built: [FactorJump(model=built)], 1000, 200, *own)

    def _complete_likelihood(self) -> CompleteLikelihood:
        return CompleteLikelihood(
            LATENT, lambda built: [GivenFactors(model=built)], other_parameters=["gamma_within"]
        )

    def _display(self) -> Display:
        kinds: dict[str, Any] = {}
        if self._layout.slots:
            kinds |= {"loadings": self._plot_loadings, "factors": self._plot_factors}
        kinds |= {"series": self._plot_series, "map": self._plot_map, "count": self._plot_count}
        return Display(
            self._equations(), self._data_summary(), kinds, self._sections, hyperparameters=_SHARED
        )

    def _forecasting(self) -> Forecasting:
        return Forecasting(self._hold_out)

    def _start(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Any count, and coefficients that move theta by about the data's own spread."""
        layout, priors = self._layout, self._priors
        counts = list(layout.log_prior)
        point = {"n_factors": np.array(rng.choice(counts))} if len(counts) > 1 else {}
        mean, sd = self._in_force.normals("mu", "effect")
        is_static = "mu" in priors and not layout.drifts[0]
        centres = layout.means if is_static else layout.centres
        sizes = np.sqrt(((layout.design[layout.observed] - centres) ** 2).mean(axis=0))
        spread = layout.array("response")[layout.observed].std() if layout.family == "normal" else 1
        moves = rng.uniform(-1, 1, len(sd)) * np.minimum(sd, spread / sizes)
        values = mean + moves
        if is_static and sd[0]:
            point["mu"] = np.array(values[0] - moves @ centres)
        if "effect" in priors and sd[-1] and not layout.drifts[-1]:
            point["effect"] = values[int("mu" in priors) :]
        return point

    def _identified(self, posterior: xr.Dataset) -> xr.Dataset:
        quantities = posterior[[name for name in ("n_factors", *_SHARED) if name in posterior]]
        if len(self._layout.log_prior) == 1 and "n_factors" in quantities:
            quantities["n_factors"] = quantities["n_factors"].assign_attrs(fixed=1)
        if self._contents.lacking(posterior, OF_THETA):
            return quantities
        layout, (times, sites) = self._layout, self._layout.shape
        across = min(sites, max(20, MOST_JUDGED // times))
        chosen = {"time": min(times, MOST_JUDGED // across), "site": across}
        at = {
            dim: np.linspace(0, self._inputs.sizes[dim] - 1, n).round().astype(int)
            for dim, n in chosen.items()
        }
        predictors = layout.design[np.ix_(*at.values())]
        theta = prediction.theta_of(
            layout, values_of(posterior.isel(at, missing_dims="ignore")), predictors
        )
        labels = {dim: self._inputs.indexes[dim][index] for dim, index in at.items()}
        coords = {"time": labels["time"].astype(str).to_numpy(str), "site": labels["site"]}
        theta = theta.reshape(*quantities["n_factors"].shape, *theta.shape[1:])
        return quantities.assign(theta=xr.DataArray(theta, coords, (*SAMPLE_DIMS, *CELL)))

    def _hold_out(self, steps: int, skip: int) -> HoldOut:
        inputs, columns = self._inputs, self._options["columns"]
        kept, y = times_kept(inputs.sizes["time"], steps + skip), inputs["response"].rename("y")
        later = inputs.isel(time=slice(kept, kept + steps))
        table = known_ahead(later, columns, {"size": "cell_size"})
        earlier = Layout(inputs.isel(time=slice(kept)), self._options)
        checks.check_predictors(earlier, f" up to {self._times.texts[kept - 1]}")
        model = self._before(kept)
        return HoldOut(model, {"data": table}, y[:kept], y[kept : kept + steps], "time")

    def _plot_loadings(self, idata: Result, n_factors: int | None = None) -> Any:
        draws, count = self._with_count(idata, n_factors)
        return surfaces.of_loadings(
            self._layout, self._posterior(idata, *OF_THETA, *OF_FIELDS), draws, count
        )

    def _plot_factors(self, idata: Result, n_factors: int | None = None) -> Any:
        factors, drift = (
            self.aligned(idata, n_factors)["factors"],
            self._fitted(idata)._layout.drift_name,
        )
        posterior = self._posterior(idata, drift)
        paths = {f"factor {j}": factors.sel(factor=j) for j in factors["factor"].to_numpy()}
        for name in posterior["drift_of"].to_numpy() if drift in posterior else ():
            title = "common component" if name == "intercept" else f"effect of {name}"
            paths[title] = posterior[drift].sel(drift_of=name)
        return plots.series(
            self._times.coordinates, list(paths.values()), list(paths), "on theta's scale"
        )

    def _plot_series(self, idata: Result, site: Any = None) -> Any:
        labels = self._layout.array("site").tolist()
        site = labels[:: -(-len(labels) // 4)] if site is None else site
        at, mean = find_labels("site", labels, site), self.predict(idata, random_seed=0)["mean"]
        observed = [self._inputs["response"].isel(site=i) for i in at]
        return plots.series(
            self._times.coordinates,
            [mean.isel(site=i) for i in at],
            [labels[i] for i in at],
            "mean",
            observed,
        )

    def _plot_map(self, idata: Result, time: Any = None) -> Any:
        return surfaces.of_the_mean(
            self._layout, self._posterior(idata, *OF_THETA, *OF_FIELDS), time
        )

    def _plot_count(self, idata: Result) -> Any:
        return count_bars(self._posterior(idata, "n_factors")["n_factors"], "number of factors")

    def _sections(self, idata: Result) -> list[Section]:
        counts = self.factor_counts(idata)
        of_factors = [self._plot_loadings, self._plot_factors] * bool(counts.idxmax())
        return [
            Section(
                "Factors",
                "Their number and, at the likeliest, their kriged loadings and their paths.",
                [partial(draw, idata) for draw in (*of_factors, self._plot_count)],
                counts.round(3).to_frame(),
            ),
            Section(
                "The mean",
                "Over all numbers of factors: at some sites, and over the map at three times.",
                [partial(self._plot_series, idata), partial(self._plot_map, idata)],
            ),
        ]

    def _equations(self) -> str:
        layout, chosen = self._layout, self._options
        parts = [
            f"{x}[t]" if drifts else x
            for x, drifts in zip(layout.predictor_names, layout.drifts, strict=True)
        ]
        parts += ["sum over j of loadings[j] factors[t, j]"] * bool(layout.slots)
        parts += ["seasonal factors"] * bool(chosen["seasonal"])
        parts += ["field"] * chosen["static_field"]
        lines = [f"y[t, i] ~ {layout.family}(theta[t, i]),  theta[t] = {' + '.join(parts)}"]
        if layout.drifts.any():
            lines.append("a coefficient with [t] is a random walk, with variance W")
        if layout.slots:
            lines.append("factors[t, j] ~ N(gamma[j] factors[t - 1, j], lambda[j])")
            lines.append(f"loadings[j] ~ N(zeta[j], tau2[j] R(phi[j])),  R: {chosen['kernel']}")
        return "\n".join(lines)

    def _data_summary(self) -> str:
        layout = self._layout
        counts = " to ".join(map(str, dict.fromkeys((min(layout.log_prior), layout.slots))))
        return (
            f"{layout.shape[1]:,} sites, {self._times.span}; {layout.observed.sum():,} of "
            f"{layout.observed.size:,} cells observed; family {layout.family!r}; factors: {counts}"
        )

    @classmethod
    def _example(cls) -> tuple[Self, str]:
        income = us_income().query("year >= 1970")
        states = us_states()
        note = "Data: the growth of each state's income a head (Bureau of Economic Analysis)."
        return cls(income, states, "region", "year", "growth", n_factors=2, common=True), note
