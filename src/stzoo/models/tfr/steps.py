"""TFR's two PyMC steps. The phases share no parameter, so each has its own kernel."""

from typing import Any

import numpy as np
import pymc as pm
from scipy.special import expit, logit

from stzoo.models.tfr.histories import Histories
from stzoo.samplers.declared import DeclaredScalars, Point
from stzoo.samplers.kernels.scalars import Scalars
from stzoo.samplers.kernels.tfr import decline, decline_density, recovery
from stzoo.samplers.kernels.tfr.decline_density import Likelihood, Noise, Rules, Steps
from stzoo.samplers.step import KernelStep

# Sweeps a draw: enough that 4,000 draws on the world's countries pass `diagnose` easily.
_DECLINE_SWEEPS, _RECOVERY_SWEEPS = 20, 80
_ARCHIVED = 256  # of the latest tuning draws, whose differences the curves jump by


class DeclineStep(KernelStep):
    """Phase II: each country's curve, the world distribution and the noise."""

    name = "tfr_decline"
    moves = decline.MOVES
    correlated = tuple(range(decline_density.A, decline_density.EARLY_STARTS))

    def __init__(self, vars: Any, *, histories: Histories, rules: Rules, **options: Any) -> None:
        countries = len(histories.countries)
        super().__init__(
            vars, items=decline_density.N_NORMAL * countries, sweeps=_DECLINE_SWEEPS, **options
        )
        grid = histories.decline_grid()
        if not options["model"].observed_RVs:
            grid = Steps(*(np.ascontiguousarray(part[:0]) for part in grid))
        noise = Noise(*np.zeros((3, *grid.level.shape)))
        residuals = np.zeros((len(grid.level) + 1, countries))
        self.likelihood = Likelihood(grid, rules, noise, residuals)
        self.early, self._starts = histories.early, histories.observed_start
        self._archive = np.zeros((_ARCHIVED, decline_density.START + 1, countries))

    def curves_at(self, point: Point) -> np.ndarray:
        rows = [point["d_logit"], point["Delta4_logit"], *point["gamma"].T, self._starts]
        return np.array(rows)

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        curves = self.curves_at(point)
        archive = self._archive[: self.tuned]
        decline.sweep(
            curves, self.early, archive, scalars, self.likelihood, self.tuning, sweeps, self.rng
        )
        if self.tune:
            self._archive[self.tuned % _ARCHIVED] = curves
        point.update(d_logit=curves[0], Delta4_logit=curves[1], gamma=curves[2:5].T.copy())


class RecoveryStep(KernelStep):
    """Phase III: each recovering country's AR(1), and their world distribution."""

    name = "tfr_recovery"
    moves = recovery.MOVES

    def __init__(self, vars: Any, *, histories: Histories, **options: Any) -> None:
        super().__init__(vars, items=0, sweeps=_RECOVERY_SWEEPS, **options)
        model = options["model"]
        self.sums = histories.recovery_sums() * bool(model.observed_RVs)
        self.hierarchical = "sigma_mu" in model.named_vars
        self._own_names = [variable.name for variable in _own_variables(model)]

    def own_at(self, point: Point, scalars: Scalars) -> np.ndarray:
        if not self._own_names:
            return np.repeat(scalars.value[:2, None], len(self.sums), axis=1)
        mu, rho = self._own_names
        return np.array([np.exp(point[mu]), expit(point[rho])])

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        own = self.own_at(point, scalars)
        recovery.sweep(own, self.sums, scalars, self.hierarchical, self.tuning, sweeps, self.rng)
        if self._own_names:
            point.update(zip(self._own_names, (np.log(own[0]), logit(own[1])), strict=True))


class GivenCurvesStep(DeclineStep):
    """Phase II's world and noise with the curves held, for DIC4."""

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        curves = self.curves_at(point)
        curves[decline_density.START, self.early] = scalars.value[decline_density.EARLY_STARTS :][
            : len(self.early)
        ]
        passes = sweeps // 4  # far fewer are needed with the curves held
        decline.sweep_given_curves(curves, scalars, self.likelihood, self.tuning, passes, self.rng)


class GivenCountriesStep(RecoveryStep):
    """Phase III's world with the countries' own parameters held, for DIC4."""

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        own = self.own_at(point, scalars)
        recovery.sweep_given_countries(own, self.sums, scalars, self.tuning, sweeps, self.rng)


def _own_variables(model: pm.Model) -> list[Any]:
    names = [name for name in ("mu_phase3", "rho_phase3") if name in model.named_vars]
    return [model.rvs_to_values[model[name]] for name in names]


def kernel_steps(
    histories: Histories, rules: Rules, model: pm.Model, given_latent: bool = False
) -> list[KernelStep]:
    shared = {"histories": histories, "model": model}
    steps: list[KernelStep] = []
    scalars = DeclaredScalars(model, decline_density.SCALAR_NAMES)
    curves = [model.rvs_to_values[model[name]] for name in ("d_logit", "Delta4_logit", "gamma")]
    falling = GivenCurvesStep if given_latent else DeclineStep
    steps.append(falling(scalars.vars + curves, scalars=scalars, rules=rules, **shared))
    scalars, own = DeclaredScalars(model, recovery.SCALAR_NAMES), _own_variables(model)
    recovering = GivenCountriesStep if given_latent and own else RecoveryStep
    if scalars.vars or own:
        steps.append(recovering(scalars.vars + own, scalars=scalars, **shared))
    return steps
