"""What every model is: an immutable declaration that builds, fits and describes itself."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from html import escape
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc_extras.prior import Prior

from stzoo.errors import ConvergenceWarning, InputError, listing, unknown, warn, whole_number
from stzoo.fitting.continuation import Saver, run_on
from stzoo.fitting.sampling import sample
from stzoo.inputs.times import TimeAxis
from stzoo.models.common.additions import added_variables
from stzoo.models.common.records import About, CompleteLikelihood, Display, Forecasting, Sampling
from stzoo.plotting.figures import priors_over_posteriors
from stzoo.priors.families import is_improper
from stzoo.priors.forms import to_plain, to_text
from stzoo.priors.parameter import Declared, Parameter
from stzoo.priors.resolve import resolve
from stzoo.priors.variables import PriorsInForce
from stzoo.results.checkpoint import Checkpoint
from stzoo.results.container import Result, groups_of, posterior_of
from stzoo.results.convergence import Diagnosis, judge
from stzoo.results.description import Description, description_of
from stzoo.samplers.generic import with_generic_steps

Seed: TypeAlias = int | Sequence[int] | np.random.Generator | None
Priors: TypeAlias = Mapping[str, Any] | str | None


class Model(ABC):
    """A model is three things: checked inputs, options that JSON can hold, and priors.

    All else is derived from those, so a result that stores them can rebuild its model.
    A subclass's constructor reads the user's data and calls `_declare`. The subclass then gives
    its density in `_add_variables`, and says all else in the records of `records.py`.
    """

    _inputs: xr.Dataset
    _options: dict[str, Any]
    _priors: dict[str, Declared]

    def _declare(self, inputs: xr.Dataset, options: Mapping[str, Any], priors: Priors) -> None:
        if isinstance(priors, str) and priors != "paper":
            raise unknown("set of priors", priors, ["paper"], "Or map names to priors.")
        options = {"paper": isinstance(priors, str), **options}
        # PyMC labels every dim, so do it here too, and stored inputs will equal these.
        bare = {dim: range(size) for dim, size in inputs.sizes.items() if dim not in inputs.coords}
        vars(self).update(_inputs=inputs.assign_coords(bare), _options=options)
        defaults = {name: parameter.default for name, parameter in self._parameters.items()}
        changes = {} if priors is None or isinstance(priors, str) else priors
        vars(self).update(_priors=resolve(self._parameters, defaults, changes))

    @classmethod
    def from_description(cls, description: Description) -> Self:
        """For `stzoo.model_of`."""
        model = cls.__new__(cls)
        model._declare(description.inputs, description.options, description.priors)
        return model

    def _before(self, kept: int) -> Self:
        """This model on its first times. These may be too few to show which times come next."""
        later = self._times.texts[kept:]
        return self._with_inputs(self._inputs.isel(time=slice(kept)), later_times=later)

    def _with_inputs(self, inputs: xr.Dataset, **options: Any) -> Self:
        """This model on other inputs. Priors that were at their defaults take the new defaults."""
        chosen = {n: p for n, p in self._priors.items() if p != self._parameters[n].default}
        model = type(self).__new__(type(self))
        model._declare(inputs, self._options | options, chosen)
        return model

    @cached_property
    def _times(self) -> TimeAxis:
        """Of a model that has the dim ``time``, and the option ``columns``."""
        return TimeAxis.of(self._inputs, self._options)

    @property
    def _in_force(self) -> PriorsInForce:
        return PriorsInForce(self._parameters, self._priors)

    @cached_property
    def _description(self) -> Description:
        priors = {name: to_plain(prior) for name, prior in self._priors.items()}
        return Description(type(self).__name__, self._options, priors, self._inputs)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A model cannot be changed. Use with_priors(), or declare a new one.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._description == other._description

    def __hash__(self) -> int:
        return hash((type(self), tuple(self._priors)))

    # What a model supplies

    @classmethod
    @abstractmethod
    def simulate(cls, *, random_seed: Seed = None) -> tuple[Any, ...]:
        """The constructor's required arguments first, and last the truth behind them."""

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        """The parameters that these inputs and options use, with their defaults here."""
        return {parameter.name: parameter for parameter in self._about().parameters}

    @abstractmethod
    def _add_variables(self, pm_model: pm.Model, prior_only: bool) -> None:
        """Fill the open model. With `prior_only`, leave out the observed variables."""

    @classmethod
    @abstractmethod
    def _about(cls) -> About: ...

    def _sampling(self) -> Sampling:
        return Sampling()

    def _complete_likelihood(self) -> CompleteLikelihood:
        return CompleteLikelihood()

    @abstractmethod
    def _display(self) -> Display: ...

    def _forecasting(self) -> Forecasting | None:
        return None

    # What every model gives

    @property
    def priors(self) -> dict[str, Declared]:
        """A copy of the priors in force: for each name a `Prior`, or the value it is fixed at."""
        return copy.deepcopy(self._priors)

    def with_priors(self, changes: Mapping[str, Any]) -> Self:
        """A new model with the priors in `changes` swapped, and all else the same."""
        model = type(self).__new__(type(self))
        priors = resolve(self._parameters, self._priors, changes)
        vars(model).update(_inputs=self._inputs, _options=self._options, _priors=priors)
        return model

    def build(self, *, prior_only: bool = False) -> pm.Model:
        """A new `pm.Model` with the joint density. `prior_only` leaves out the likelihood."""
        if prior_only and (flat := [n for n, prior in self._priors.items() if is_improper(prior)]):
            raise InputError(
                f"prior_only needs proper priors, but that of {listing(flat)} is flat. "
                "Swap it with with_priors()."
            )
        described = self._description.to_dataset()
        coords = {dim: described.get_index(dim).tolist() for dim in described.dims}
        with pm.Model(coords=coords, model=None) as pm_model:
            for name, array in described.data_vars.items():
                pm_model.register_data_var(pt.constant(array.to_numpy(), name), dims=array.dims)
            self._add_variables(pm_model, prior_only)
        return pm_model

    def steps(self, pm_model: pm.Model) -> list[Any]:
        """The step methods for ``pm.sample(step=...)``, given what `build` returned.

        Variables that you have added are left to PyMC. They may not depend on this model's own.
        """
        own = self.build(prior_only=not pm_model.observed_RVs)
        return self._steps(pm_model, added_variables(pm_model, own))

    def _steps(self, pm_model: pm.Model, left: Sequence[Any] = ()) -> list[Any]:
        return with_generic_steps(pm_model, self._sampling().steps(pm_model), left)

    def fit(
        self,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        random_seed: Seed = None,
        progressbar: bool = True,
        prior_only: bool = False,
        *,
        thin: int = 1,
        **sample_kwargs: Any,
    ) -> Result:
        """Sample the posterior from dispersed starts, and warn if the chains have not converged.

        Returns what the installed `pm.sample` returns, to which `sample_kwargs` also go.
        `draws` and `tune` default to what the model needs.
        `prior_only` runs the same samplers with the likelihood off.
        With `thin`, each of the `draws` is the last of that many.
        """
        check = sample_kwargs.pop("compute_convergence_checks", True)
        usual = self._sampling()
        checkpoint = sample_kwargs.pop("_checkpoint", None)  # the command line's
        settings = {
            "draws": whole_number("draws", usual.draws if draws is None else draws),
            "tune": whole_number("tune", usual.tune if tune is None else tune, 0),
            "chains": whole_number("chains", chains),
            "thin": whole_number("thin", thin),
            "random_seed": random_seed,
            "progressbar": progressbar,
            **sample_kwargs,
        }
        idata = self._sample(prior_only, settings, checkpoint)
        if check:
            self._warn_unless_converged(idata)
        return idata

    def _sample(
        self, prior_only: bool, settings: dict[str, Any], checkpoint: Checkpoint | None
    ) -> Result:
        pm_model, count = self.build(prior_only=prior_only), settings["chains"]
        start = self._sampling().start
        if checkpoint is not None:
            if begun := checkpoint.chains(count):
                return run_on(pm_model, self._steps, start, begun, settings, checkpoint)
            sizes = settings["tune"], settings["draws"], range(count), [0] * count
            settings = settings | {"callback": Saver(checkpoint, pm_model, *sizes)}
        return sample(pm_model, self._steps, start, **settings)

    def _warn_unless_converged(self, idata: Result) -> None:
        if not (diagnosis := self._diagnose(idata)).ok:
            warn(diagnosis.advice, ConvergenceWarning)

    def _diagnose(self, idata: Result) -> Diagnosis:
        borders = self._sampling().borders(posterior_of(idata))
        return judge(self.identified(idata), groups_of(idata).get("sample_stats"), borders)

    def identified(self, idata: Result) -> xr.Dataset:
        """The draws that `stzoo.diagnose` judges. Fixed parameters have the attribute ``fixed``."""
        quantities = self._sampling().identified(self._posterior(idata))
        for name, prior in self._priors.items():
            if name in quantities and not isinstance(prior, Prior):
                quantities[name] = quantities[name].assign_attrs(fixed=1)
        return quantities

    def plot(self, idata: Result, kind: str | None = None, **options: Any) -> Any:
        """A Matplotlib figure. The model's docstring lists the kinds and their options."""
        plots = {**self._display().plots, "priors": self._plot_priors}
        if kind is not None and kind not in plots:
            raise unknown("kind of plot", kind, plots)
        draw = plots[kind or next(iter(plots))]
        _, *accepted = inspect.signature(draw).parameters
        for name in options:
            if name not in accepted:
                raise unknown("option of this plot", name, accepted)
        return draw(idata, **options)

    def _plot_priors(self, idata: Result) -> Any:
        posterior, names = self._posterior(idata), self._display().hyperparameters
        names = list(self._priors) if names is None else names
        priors = {x: self._priors[x] for x in names if x in self._priors and x in posterior}
        return priors_over_posteriors(posterior[list(priors)], self._parameters, priors)

    def _posterior(self, idata: Result) -> xr.Dataset:
        """The draws of a result, which must be a fit of this very model."""
        description = description_of(idata)
        if description is not None and description != self._description:
            raise InputError(
                "This result was fitted with other data, options or priors than this model has. "
                "Use stzoo.model_of(idata) to get its own model."
            )
        return posterior_of(idata)

    def _prior_table(self) -> pd.DataFrame:
        rows = {
            name: (self._parameters[name].meaning, describe(prior))
            for name, prior in self._priors.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["meaning", "prior"])

    def __repr__(self) -> str:
        priors = [f"  {name:<10} {describe(prior)}" for name, prior in self._priors.items()]
        return "\n".join([f"{type(self).__name__}: {self._display().data_summary}", *priors])

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            priors = self._prior_table().to_html(justify="left")
        display = self._display()
        return (
            f"<p><b>{type(self).__name__}: {escape(self._about().title)}</b><br>"
            f"{escape(display.data_summary)}</p><pre>{escape(display.equations)}</pre>{priors}"
        )


def describe(prior: Declared) -> str:
    """A prior in one line for people, with any long list cut short."""
    text = to_text(prior, most=6)
    return text if isinstance(prior, Prior) else f"fixed at {text}"
