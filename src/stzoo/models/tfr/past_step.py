"""The one PyMC step of a model whose past rates are latent, since those tie the phases together."""

from typing import Any

import numpy as np
import pymc as pm

from stzoo.models.tfr.distributions import FIRST_SD, LATENT
from stzoo.models.tfr.formulas import CALMER_FROM
from stzoo.models.tfr.phases import NONE
from stzoo.models.tfr.steps import DeclineStep, Recoveries, curve_variables
from stzoo.models.tfr.surveys import Surveys
from stzoo.samplers.declared import DeclaredScalars, Point
from stzoo.samplers.kernels.scalars import Scalars, Tuning
from stzoo.samplers.kernels.tfr import decline, decline_density, past, recovery
from stzoo.samplers.kernels.tfr.decline_density import Rules

_SWEEPS = 20
_DECLINE_SWEEPS, _RECOVERY_SWEEPS = 2, 3  # to each sweep of the rates
_SPLIT = -len(recovery.SCALAR_NAMES)  # Phase III's scalars are the last


class PastStep(DeclineStep):
    """In each sweep: Phase II, Phase III, and then the rates."""

    name = "tfr_past"
    moves = (*decline.MOVES, *recovery.MOVES, *past.MOVES)

    def __init__(self, vars: Any, *, surveys: Surveys, **options: Any) -> None:
        super().__init__(vars, histories=surveys.filled, **options)
        self.recoveries = Recoveries(surveys.filled, options["model"])
        self.past, self._cells = _past_of(surveys, self.column), surveys.latent.cells
        self._anchors, self.sweeps = self.past.data, _SWEEPS

    def _tuning_of(self, moves: tuple[str, ...]) -> Tuning:
        rows = slice(self.moves.index(moves[0]), self.moves.index(moves[-1]) + 1)
        return self.tuning._replace(scale=self.tuning.scale[rows], counts=self.tuning.counts[rows])

    def state_at(self, point: Point, scalars: Scalars) -> tuple[Any, ...]:
        """The rates, the curves, Phase III's own parameters, and the scalars of each phase."""
        rates = self.past.data.copy()
        rates[self._cells] = point[LATENT]
        falling = Scalars(*(part[:_SPLIT] for part in scalars))
        recovering = Scalars(*(part[_SPLIT:] for part in scalars))
        curves, own = self.curves_at(point, falling), self.recoveries.own_at(point, recovering)
        past.hand_over(rates, self.past.places, curves, self.likelihood, self.recoveries.sums)
        return rates, curves, own, falling, recovering

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        rates, curves, own, falling, recovering = self.state_at(point, scalars)
        of_recovery, of_past = self._tuning_of(recovery.MOVES), self._tuning_of(past.MOVES)
        anchors = self._anchors if self.tuned else self.past.data
        for _ in range(max(sweeps, 1)):  # without a sweep, the kernels would not be compiled
            self.sweep_curves(curves, falling, _DECLINE_SWEEPS)
            self.recoveries.sweep(own, recovering, of_recovery, _RECOVERY_SWEEPS, self.rng)
            sigma_eps, rules = recovering.value[recovery.SIGMA_EPS], self.likelihood.rules
            past.sweep(
                rates,
                anchors,
                self.past,
                curves,
                own,
                falling.value,
                sigma_eps,
                rules,
                of_past,
                self.rng,
            )
            past.hand_over(rates, self.past.places, curves, self.likelihood, self.recoveries.sums)
        if self.tune:  # a mean that soon forgets the start
            self._anchors = anchors + (rates - anchors) * 3 / (self.tuned + 3)
        self.keep(curves, point)
        self.recoveries.keep(own, point)
        point[LATENT] = rates[self._cells]


class GivenPastStep(PastStep):
    """The world's parameters with the rates and the countries' parameters held, for DIC4."""

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        _, curves, own, falling, recovering = self.state_at(point, scalars)
        self.sweep_given_curves(curves, falling, sweeps)
        tuning = self._tuning_of(recovery.MOVES)
        self.recoveries.sweep_given_own(
            own, recovering, tuning, _RECOVERY_SWEEPS * sweeps, self.rng
        )


def _past_of(surveys: Surveys, columns: np.ndarray) -> past.Past:
    latent, rows = surveys.latent, surveys.rows
    is_recovering = latent.lam != NONE
    recovering = np.where(is_recovering, np.searchsorted(surveys.histories.recovering, rows), -1)
    lam = np.where(is_recovering, latent.lam, latent.last)
    places = np.column_stack(
        [columns[rows], recovering, latent.first, latent.tau, lam, latent.last]
    )

    table, (earlier, later, share) = surveys.table, surveys.interpolation
    path, weight = np.searchsorted(rows, table["row"]), table["sd"].to_numpy() ** -2.0
    error = (table["tfr"] - table["bias"]).to_numpy() - surveys.in_the_data
    pull, precision = np.zeros(latent.rates.shape), np.zeros((*latent.rates.shape, 2))
    for time, part in ((earlier, 1 - share), (later, share)):
        np.add.at(pull, (path, time), weight * part * error)
        np.add.at(precision[..., 1], (path, time), weight * part**2)
    np.add.at(precision[..., 0], (path, later), weight * share * (1 - share))
    precision[np.arange(len(rows)), latent.first, 1] += FIRST_SD**-2
    years = latent.timeline.start(np.arange(latent.rates.shape[1]))
    data = np.ascontiguousarray(np.nan_to_num(latent.rates))
    return past.Past(places.astype("int64"), data, pull, precision, 1.0 * (years < CALMER_FROM))


def past_start(surveys: Surveys | None, rng: np.random.Generator) -> Point:
    """Each of the data's rates, moved by about a tenth."""
    if surveys is None:
        return {}
    rates = surveys.latent.rates[surveys.latent.cells]
    return {LATENT: rates * rng.lognormal(0, 0.1, len(rates))}


def past_step(surveys: Surveys, rules: Rules, model: pm.Model, given_latent: bool) -> PastStep:
    scalars = DeclaredScalars(model, (*decline_density.SCALAR_NAMES, *recovery.SCALAR_NAMES))
    variables = [
        *curve_variables(model),
        *Recoveries.variables(model),
        model.rvs_to_values[model[LATENT]],
    ]
    kind = GivenPastStep if given_latent else PastStep
    return kind(
        scalars.vars + variables, scalars=scalars, surveys=surveys, rules=rules, model=model
    )
