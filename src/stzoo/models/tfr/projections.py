"""A fit seen one country at a time: its parameters' draws and its trajectories."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from stzoo.errors import listing
from stzoo.models.tfr.histories import Histories
from stzoo.models.tfr.outsiders import Draws, sample_outsider
from stzoo.models.tfr.parameters import PHASE2, PHASE3
from stzoo.models.tfr.trajectories import LEAST_RATE, project
from stzoo.priors.parameter import Declared
from stzoo.results.draws import SAMPLE_DIMS
from stzoo.samplers.kernels.tfr.decline_density import Rules

OWN = ("d", "U", "Delta", "mu_c", "rho_c")
HYPERPARAMETERS = tuple(
    parameter.name for parameter in PHASE2 + PHASE3 if parameter.name not in OWN
)


#: Those of the world that a trajectory reads, besides its country's own.
OF_THE_NOISE = ("a", "b", "S", "sigma0", "m_tau", "s_tau", "phi", "sigma_eps")


def count_steps(histories: Histories, steps: int | None, until: int | None) -> int:
    """How many periods to project past the data's last. With neither, to 2100."""
    until = 2100 if steps is None and until is None else until
    return histories.timeline.count_steps(histories.rates.shape[1] - 1, steps, until)


@dataclass(frozen=True)
class Projections:
    """`histories` has the countries asked about. Those not pooled are sampled when needed."""

    histories: Histories
    posterior: xr.Dataset
    rules: Rules
    start_prior: Callable[[Histories], Declared]  # of U, for an early country that is not pooled
    entropy: int
    minimum: float = LEAST_RATE

    def take(self, rows: Sequence[int] | np.ndarray) -> Self:
        return replace(self, histories=self.histories.take(rows))

    def _rng(self, row: int, purpose: int) -> np.random.Generator:
        """A stream of the country's own, so that its draws do not depend on who else is asked."""
        label = zlib.crc32(str(self.histories.countries[row]).encode())
        return np.random.default_rng([self.entropy, label, purpose])

    def _flat(self, variable: xr.DataArray) -> np.ndarray:
        values = variable.transpose(*SAMPLE_DIMS, ...).to_numpy()
        return values.reshape(-1, *values.shape[2:])

    @cached_property
    def world(self) -> Draws:
        names = [name for name in HYPERPARAMETERS if name in self.posterior]
        return {name: self._flat(self.posterior[name]) for name in names}

    def own(self, row: int) -> Draws:
        country = self.histories.take([row])
        if country.pooled[0]:
            label = country.countries[0]
            return {name: self._flat(self.posterior[name].sel(country=label)) for name in OWN}
        prior = self.start_prior(country)
        return sample_outsider(country, self.world, prior, self.rules, self._rng(row, 0))

    def paths(self, row: int, steps: int) -> np.ndarray:
        """On (draw, period), from the country's own last rate to `steps` past the data's end."""
        country = self.histories.take([row])
        steps += country.rates.shape[1] - 1 - int(country.last[0])
        draws = {**self.world, **self.own(row)}
        return project(country, draws, steps, self.rules, self.minimum, self._rng(row, 1))

    def below_the_floor(self) -> str:
        """What to say of places whose latest rate is one that no trajectory may have."""
        histories = self.histories
        latest = histories.rates[np.arange(len(histories.last)), histories.last]
        if not len(rows := np.flatnonzero(latest < self.minimum)):
            return ""
        return (
            f"The latest rate of {listing(histories.labels(rows))} is below the floor of all "
            f"projections, minimum={self.minimum:g}, so its forecast jumps up. Pass a minimum= "
            f"well below {latest.min():.3g}. Even then, the model expects a recovery like that of "
            "the countries which it was made for."
        )

    def forecast(self, steps: int) -> xr.Dataset:
        countries, known = self.histories.countries, self.histories.rates.shape[1]
        shape = [self.posterior.sizes[dim] for dim in SAMPLE_DIMS]
        rates = np.empty((*shape, len(countries), steps))
        for row in range(len(countries)):
            rates[:, :, row] = self.paths(row, steps)[:, -steps:].reshape(*shape, steps)
        periods = [self.histories.timeline.label(known + step) for step in range(steps)]
        dims = (*SAMPLE_DIMS, "country", "period")
        return xr.Dataset({"tfr": (dims, rates)}, self._coords() | {"period": periods})

    def parameters(self) -> xr.Dataset:
        by_country = [self.own(row) for row in range(len(self.histories.countries))]
        shape = [self.posterior.sizes[dim] for dim in SAMPLE_DIMS]
        variables = {}
        for name in OWN:
            stacked = np.stack([own[name] for own in by_country], axis=1)
            dims = self.posterior[name].transpose(*SAMPLE_DIMS, "country", ...).dims
            variables[name] = (dims, stacked.reshape(*shape, *stacked.shape[1:]))
        return xr.Dataset(variables, self._coords() | {"segment": self.posterior["segment"]})

    def _coords(self) -> dict[str, Any]:
        samples = {dim: self.posterior[dim].to_numpy() for dim in SAMPLE_DIMS}
        return samples | {"country": self.histories.countries}
