"""The step for counts, and how its stand-in is fitted in tuning."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pymc as pm

from stzoo.models.stm.gaussian import Regression
from stzoo.models.stm.layout import Layout
from stzoo.models.stm.parameters import BY_STRATUM, LATENT, TRENDS
from stzoo.models.stm.series import Series
from stzoo.models.stm.steps import kernel_steps
from stzoo.models.stm.weighted import is_noiseless, weighted_steps
from stzoo.samplers.declared import DeclaredScalars, Point
from stzoo.samplers.kernels import scalars as codes
from stzoo.samplers.kernels.scalars import Scalars
from stzoo.samplers.kernels.stm.counts import moves
from stzoo.samplers.kernels.stm.counts.moves import Turns
from stzoo.samplers.kernels.stm.counts.pseudo_observations import following, tangent
from stzoo.samplers.kernels.stm.counts.stand_in import Design, StandIn, stand_in_at
from stzoo.samplers.kernels.stm.counts.whitening import carried, whiten, write_latent
from stzoo.samplers.mode import fit_at_mode
from stzoo.samplers.step import KernelStep, sweeps_to_forget

_CLIMBS_AT = (2, 6, 14)  # tuning draws: several, since the stand-in follows the scalars
_SHARP = 500  # cells, from which a walk would be slow to find the scalars' mode
_CELLS_A_DRAW = 1500  # swept, below which PyMC's own cost a draw is felt
_SWEEPS = 2, 8  # the least and the most to begin with
_WINDOW = 50  # tuning draws, after each of which the sweeps are set anew
_MOST_GROWTH = 6  # of the sweeps


class PseudoObservationStep(KernelStep):
    """The scalars with the whitened latent variables held; then those, by Hamiltonian dynamics."""

    name = "stm_pseudo_observations"
    moves = moves.MOVES

    def __init__(self, vars: Any, *, series: Series, **options: Any) -> None:
        self.correlated = tuple(range(options["scalars"].size))
        self.series = series
        self._first_sweeps = int(np.clip(_CELLS_A_DRAW / series.counts.sizes.size, *_SWEEPS))
        super().__init__(vars, items=1, sweeps=self._first_sweeps, **options)
        self._is_sharp = np.count_nonzero(self.series.counts.sizes) >= _SHARP

    def reset_tuning(self) -> None:
        super().reset_tuning()
        self.pseudo, self.sweeps = self.series.first_guess(), self._first_sweeps

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        series, pseudo, rng = self.series, self.pseudo, self.rng
        counts, fields, centres = series.counts, series.fields, series.regression.centres(point)
        design, latent = series.design(point, centres), series.read(point, centres)
        stand_in = stand_in_at(fields, design, pseudo, scalars.value)
        u = whiten(fields, pseudo, stand_in, latent, rng)
        if self.tune and self.tuned == 0:  # a start may be too far out for the dynamics
            u = rng.standard_normal(len(u))
        if self.tune and self._is_sharp and self.tuned in _CLIMBS_AT:
            stand_in, u = self._climb(design, stand_in, u, scalars)
        state = stand_in, u, scalars, self.tuning, self._turns(sweeps)
        stand_in, u = moves.sweep(counts, pseudo, fields, design, *state, rng)
        write_latent(fields, pseudo, stand_in, u, latent)
        series.write(latent, centres, point)
        if self.tune:
            share = 3 / (3 + self.tuned)  # so that early draws are forgotten
            latest = tangent(counts, latent.predictors, latent.means, latent.fields)
            self.pseudo = following(pseudo, latest, share)
            if self.tuned > _WINDOW and self.tuned % _WINDOW == _WINDOW - 1:
                self._set_sweeps()

    def _turns(self, sweeps: int) -> Turns:
        free = int(self.scalars.is_moved.sum())
        if self.tuning.spread[0, 0] == 0:  # nothing is known yet of the scalars' posterior
            return Turns(sweeps, free, 0)
        return Turns(sweeps, 1 + free // 6, 2)

    def _set_sweeps(self) -> None:
        """Enough that the scalars forget their last draw, since rare events make them slow."""
        growth = (
            sweeps_to_forget(np.array(self._history[-_WINDOW:]), self.sweeps) / self._first_sweeps
        )
        self.sweeps = round(self._first_sweeps * np.clip(growth, 1, _MOST_GROWTH))

    def _climb(
        self, design: Design, stand_in: StandIn, u: np.ndarray, scalars: Scalars
    ) -> tuple[StandIn, np.ndarray]:
        """Take the scalars to their nearest mode given u, and shape their proposals there."""
        counts, fields, pseudo = self.series.counts, self.series.fields, self.pseudo
        free = np.flatnonzero(self.scalars.is_moved)

        def at(position: np.ndarray) -> tuple[StandIn, np.ndarray]:
            scalars.position[free] = position
            codes.fill_values(scalars)
            other = stand_in_at(fields, design, pseudo, scalars.value)
            return other, carried(u, stand_in, other)

        def log_posterior(position: np.ndarray) -> float:
            other, moved = at(position)
            total = other.log_evidence + moves.remainder_at(counts, pseudo, fields, other, moved)
            return total + sum(map(codes.log_prior, scalars.priors[free], position))

        start = scalars.position[free]
        if not len(free) or (fitted := fit_at_mode(log_posterior, start)) is None:
            return at(start)
        climbed, covariance = at(fitted[0]), np.zeros((len(scalars.position),) * 2)
        covariance[np.ix_(free, free)] = fitted[1]
        self.fit_proposals(scalars.position, covariance)
        self.tuning.scale[moves.WALK, free] = 2.4 * np.diag(self.tuning.spread)[free]
        return climbed


def _steps(layout: Layout, model: pm.Model, held: Collection[str] = ()) -> list[KernelStep]:
    """The step for all but the latent variables that are `held`, and their scalars."""
    scale = "omega2" if "omega2" in model.named_vars else "tau2"
    owned = {"noise": ("sigma2",), "alpha": (scale, "rho", "phi"), "delta": BY_STRATUM}
    owned |= {"v": ("tau2_time",), "level": TRENDS["damped"].parameters}
    # A name that the model lacks keeps its place among the kernel's scalars.
    names = ["" if owner in held else name for owner, own in owned.items() for name in own]
    scalars, regression = DeclaredScalars(model, names), Regression(layout, model, "v" not in held)
    latent = [rv for rv in model.free_RVs if rv.name in LATENT and rv.name not in held]
    variables = scalars.vars + regression.declared.vars + [model.rvs_to_values[x] for x in latent]
    series = Series(layout, regression, bool(model.observed_RVs), held)
    options = {"model": model, "series": series, "scalars": scalars}
    return [PseudoObservationStep(variables, **options)] if variables else []


def count_steps(layout: Layout, model: pm.Model, given_latent: bool) -> list[KernelStep]:
    """Given their predictor counts are the normal family's problem, whose steps serve twice here.

    DIC4 holds the predictor. And a phi for each region does not split into modes over time.
    """
    if not given_latent and layout.structure != "regional":
        return _steps(layout, model)
    if is_noiseless(layout, model):
        return weighted_steps(layout, model, given_latent) + _steps(layout, model, LATENT)
    if layout.form.is_the_papers:
        return kernel_steps(layout, model, given_latent)
    of_predictor = [] if given_latent else _steps(layout, model, ["alpha"])
    return of_predictor + weighted_steps(layout, model, given_latent)
