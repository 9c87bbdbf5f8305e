"""TFR's two PyMC steps. With exact rates the phases share nothing, so each has its own kernel."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from scipy.special import expit, logit

from stzoo.models.tfr.histories import Histories
from stzoo.samplers.declared import DeclaredScalars, Point
from stzoo.samplers.kernels.numerics import Rng
from stzoo.samplers.kernels.scalars import Scalars, Tuning
from stzoo.samplers.kernels.tfr import decline, decline_density, recovery
from stzoo.samplers.kernels.tfr.decline_density import Rules, Steps, likelihood_of
from stzoo.samplers.step import KernelStep

# Sweeps a draw: enough that 4,000 draws on the world's countries pass `diagnose` easily.
_DECLINE_SWEEPS, _RECOVERY_SWEEPS = {5: 12, 1: 20}, {5: 48, 1: 100}  # by the years in a period
_PASSES_GIVEN_CURVES = 5
_ARCHIVED = 256  # of the latest tuning draws, whose differences the curves jump by


class DeclineStep(KernelStep):
    """Phase II: each country's curve, the world distribution and the noise."""

    name = "tfr_decline"
    moves: ClassVar[tuple[str, ...]] = decline.MOVES
    correlated = tuple(range(decline_density.EARLY_STARTS))

    def __init__(self, vars: Any, *, histories: Histories, rules: Rules, **options: Any) -> None:
        countries = len(histories.countries)
        sweeps = _DECLINE_SWEEPS[histories.timeline.step]
        super().__init__(vars, items=decline_density.N_NORMAL * countries, sweeps=sweeps, **options)
        lengths = np.bincount(histories.decline_steps["row"], minlength=countries)
        self._order = np.argsort(-lengths, kind="stable")
        #: Each country's in the kernel, which has the longest declines first.
        self.column = np.argsort(self._order)
        grid = histories.take(self._order).decline_grid()
        if not options["model"].observed_RVs:
            grid = Steps(*(np.ascontiguousarray(part[:0]) for part in grid))
        self.likelihood = likelihood_of(grid, rules)
        self._early, self._starts = self.column[histories.early], histories.observed_start
        self._archive = np.zeros((_ARCHIVED, decline_density.START + 1, countries))

    def fit_proposals(self, centre: np.ndarray, covariance: np.ndarray) -> None:
        """The world and the noise have moves of their own, so no axis may mix the two."""
        is_noise = np.arange(len(centre)) >= decline_density.A
        super().fit_proposals(centre, covariance * (is_noise[:, None] == is_noise))

    def curves_at(self, point: Point, scalars: Scalars) -> np.ndarray:
        rows = [point["d_logit"], point["Delta4_logit"], *point["gamma"].T, self._starts]
        curves = np.array(rows).take(self._order, axis=1)
        starts = scalars.value[decline_density.EARLY_STARTS :]
        curves[decline_density.START, self._early] = starts[: len(self._early)]
        return curves

    def sweep_curves(self, curves: np.ndarray, scalars: Scalars, sweeps: int) -> None:
        archive = self._archive[: self.tuned]
        decline.sweep(
            curves, self._early, archive, scalars, self.likelihood, self.tuning, sweeps, self.rng
        )

    def sweep_given_curves(self, curves: np.ndarray, scalars: Scalars, sweeps: int) -> None:
        passes = min(sweeps, _PASSES_GIVEN_CURVES)
        decline.sweep_given_curves(curves, scalars, self.likelihood, self.tuning, passes, self.rng)

    def keep(self, curves: np.ndarray, point: Point) -> None:
        if self.tune:
            self._archive[self.tuned % _ARCHIVED] = curves
        curves = curves.take(self.column, axis=1)
        point.update(d_logit=curves[0], Delta4_logit=curves[1], gamma=curves[2:5].T.copy())

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        self.sweep_curves(curves := self.curves_at(point, scalars), scalars, sweeps)
        self.keep(curves, point)


class Recoveries:
    """The recovering countries as Phase III's kernel takes them."""

    def __init__(self, histories: Histories, model: pm.Model) -> None:
        self.sums = histories.recovery_sums() * bool(model.observed_RVs)
        self.hierarchical = "sigma_mu" in model.named_vars
        self._names = [variable.name for variable in self.variables(model)]

    @staticmethod
    def variables(model: pm.Model) -> list[Any]:
        names = [name for name in ("mu_phase3", "rho_phase3") if name in model.named_vars]
        return [model.rvs_to_values[model[name]] for name in names]

    def own_at(self, point: Point, scalars: Scalars) -> np.ndarray:
        if not self._names:
            return np.repeat(scalars.value[:2, None], len(self.sums), axis=1)
        mu, rho = self._names
        return np.array([np.exp(point[mu]), expit(point[rho])])

    def sweep(
        self, own: np.ndarray, scalars: Scalars, tuning: Tuning, sweeps: int, rng: Rng
    ) -> None:
        recovery.sweep(own, self.sums, scalars, self.hierarchical, tuning, sweeps, rng)

    def sweep_given_own(
        self, own: np.ndarray, scalars: Scalars, tuning: Tuning, sweeps: int, rng: Rng
    ) -> None:
        if self._names:
            recovery.sweep_given_countries(own, self.sums, scalars, tuning, sweeps, rng)
        else:
            self.sweep(own, scalars, tuning, sweeps, rng)

    def keep(self, own: np.ndarray, point: Point) -> None:
        if self._names:
            point.update(zip(self._names, (np.log(own[0]), logit(own[1])), strict=True))


class RecoveryStep(KernelStep):
    """Phase III: each recovering country's AR(1), and their world distribution."""

    name = "tfr_recovery"
    moves = recovery.MOVES

    def __init__(self, vars: Any, *, histories: Histories, **options: Any) -> None:
        sweeps = _RECOVERY_SWEEPS[histories.timeline.step]
        super().__init__(vars, items=0, sweeps=sweeps, **options)
        self.recoveries = Recoveries(histories, options["model"])

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        own = self.recoveries.own_at(point, scalars)
        self.recoveries.sweep(own, scalars, self.tuning, sweeps, self.rng)
        self.recoveries.keep(own, point)


class GivenCurvesStep(DeclineStep):
    """Phase II's world and noise with the curves held, for DIC4."""

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        self.sweep_given_curves(self.curves_at(point, scalars), scalars, sweeps)


class GivenCountriesStep(RecoveryStep):
    """Phase III's world with the countries' own parameters held, for DIC4."""

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        own = self.recoveries.own_at(point, scalars)
        self.recoveries.sweep_given_own(own, scalars, self.tuning, sweeps, self.rng)


def curve_variables(model: pm.Model) -> list[Any]:
    return [model.rvs_to_values[model[name]] for name in ("d_logit", "Delta4_logit", "gamma")]


def kernel_steps(
    histories: Histories, rules: Rules, model: pm.Model, given_latent: bool
) -> list[KernelStep]:
    shared = {"histories": histories, "model": model}
    steps: list[KernelStep] = []
    scalars = DeclaredScalars(model, decline_density.SCALAR_NAMES)
    falling = GivenCurvesStep if given_latent else DeclineStep
    steps.append(
        falling(scalars.vars + curve_variables(model), scalars=scalars, rules=rules, **shared)
    )
    scalars, own = DeclaredScalars(model, recovery.SCALAR_NAMES), Recoveries.variables(model)
    recovering = GivenCountriesStep if given_latent else RecoveryStep
    if scalars.vars or own:
        steps.append(recovering(scalars.vars + own, scalars=scalars, **shared))
    return steps
