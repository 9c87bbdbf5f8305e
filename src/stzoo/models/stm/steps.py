"""STM's collapsed sampler as a PyMC step, and the step that DIC4 runs with the field held."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from scipy import linalg

from stzoo.models.stm.layout import Layout
from stzoo.models.stm.parameters import COEFFICIENTS, LATENT
from stzoo.models.stm.regional import RegionalDesign, with_phi_held
from stzoo.samplers.declared import DeclaredScalars, Point
from stzoo.samplers.kernels import scalars as codes
from stzoo.samplers.kernels.scalars import Scalars
from stzoo.samplers.kernels.stm import field, mixed, rates, regional
from stzoo.samplers.kernels.stm.collapsed import Regression
from stzoo.samplers.kernels.stm.field import Field
from stzoo.samplers.mode import fit_at_mode
from stzoo.samplers.mode_jumping import ModeJumping
from stzoo.samplers.step import KernelStep

# With this many cells the posterior is too sharp for a walk to find and learn in tuning. The chain
# then climbs to its nearest mode at these tuning draws: twice, since any gaps follow the first.
_SHARP, _TO_THE_MODE_AT = 4000, (2, 12)
_CHEAP = 2e5  # multiplications in one factorisation, up to which PyMC's own cost a draw is felt
_BRIEF = 2e4  # and up to which a whole panel's draw costs less than passing it between processes


class _MixedStep(KernelStep):
    """Holds the panel with its regions in the band's order, as the kernels take it."""

    def __init__(
        self, vars: Any, *, layout: Layout, coefficients: DeclaredScalars, **options: Any
    ) -> None:
        self.correlated = tuple(range(options["scalars"].size))
        super().__init__(vars, items=coefficients.size, **options)
        self.coefficients, self.shape, self.order = coefficients, layout.shape, layout.car.order
        car = layout.car
        self.field = Field(
            layout.kind, self.shape[1], car.band, car.eigenvalues, car.order, car.loops[car.order]
        )
        self.design = self.flat(layout.design())
        self.is_on = bool(options["model"].observed_RVs)
        self.observed = self.flat(layout.observed | (not self.is_on))
        self.response, self.predictor = self.flat(np.nan_to_num(layout.eta)), layout.predictor
        # The kernel draws the coefficients with flat and normal priors; the others are held.
        self.drawn = coefficients.is_moved
        self.basis = self._standardising(layout, options["model"]["mu"])
        priors = coefficients.constant_priors
        self._constant_prior = None if priors is None else self._normal_prior(priors)

    def _standardising(self, layout: Layout, mu: Any) -> np.ndarray:
        """The matrix that takes the drawn columns to those with standard covariates.

        Only a flat mu can take up their means and leave the priors independent.
        """
        (means, sds), strata = layout.covariate_moments, self.shape[0]
        basis = np.diag(np.append(np.ones(2 * strata), 1 / sds))
        if isinstance(mu.owner.op, pm.Flat):
            basis[2 * strata :, :strata] = -(means / sds)[:, None]
        return basis[np.ix_(self.drawn, self.drawn)]

    def flat(self, cells: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(cells[..., self.order], float).reshape(*cells.shape[:-3], -1)

    def response_at(self, point: Point) -> np.ndarray:
        """For counts, it is their latent predictor."""
        return self.flat(point[self.predictor]) if self.predictor in point else self.response

    def field_at(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """alpha without v, and v if there is one."""
        if "alpha" in point:
            return point["alpha"].take(self.order, axis=1), np.zeros(0)
        if "u" in point:
            return np.tile(point["u"][self.order], (self.shape[1], 1)), point["v"]
        return np.zeros(self.shape[1:]), np.zeros(0)

    def prior_of(self, coefficients: Scalars) -> tuple[np.ndarray, np.ndarray]:
        """Each one's prior mean, or its value if it is flat or held; and precisions in `basis`."""
        is_normal, mean, precision = self._constant_prior or self._normal_prior(coefficients.priors)
        return np.where(is_normal, mean, coefficients.value), precision

    def _normal_prior(self, priors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        is_normal, sd = priors[:, codes.FAMILY] == codes.NORMAL, priors[:, codes.SECOND]
        precision = np.divide(1, sd**2, out=np.zeros(len(sd)), where=is_normal)[self.drawn]
        return is_normal, priors[:, codes.FIRST], precision * self.basis.diagonal() ** 2


class CollapsedStep(_MixedStep):
    """The variances and correlations with all else integrated out; then the rest, exactly."""

    name = "stm_collapsed"
    moves: ClassVar[tuple[str, ...]] = rates.MOVES

    def __init__(self, vars: Any, *, layout: Layout, **options: Any) -> None:
        super().__init__(vars, layout=layout, **options)
        strata, times, regions = self.shape
        design = self.basis @ self.design[self.drawn]
        if layout.kind == field.ADDITIVE:
            design = np.vstack([design, np.tile(np.repeat(np.eye(times), regions, axis=1), strata)])
        summed = design.reshape(len(design), strata, times * regions).sum(axis=1)
        sums, which = np.unique(summed, axis=0, return_inverse=True)
        self.regression = Regression(
            design,
            design @ design.T,
            sums.reshape(-1, times, regions),
            which.astype("int64").ravel(),
            np.zeros(len(design)),
            float(self.is_on),
        )
        self.counts: tuple[np.ndarray, np.ndarray] = np.zeros(0), np.zeros(0)
        self._is_binomial = layout.family == "binomial"
        if layout.has_counts and self.is_on:
            self.counts = self.flat(layout.events), self.flat(layout.at_risk)
        # Given the rates of rare events, the scalars are far narrower than their posterior, and of
        # another shape.
        self._fits_proposals = not layout.has_rare_counts
        self._is_sharp = self._fits_proposals and self.is_on and self.observed.sum() >= _SHARP
        self._inverse_basis, self._back = np.linalg.inv(self.basis), np.argsort(self.order)
        is_whole = not layout.has_counts and bool(self.observed.all())
        self.is_brief = is_whole and _cost(layout) + design.size // 10 < _BRIEF

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        coefficients = self.coefficients.read(point)
        centre, precision = self.prior_of(coefficients)
        self.regression.prior_precision[: len(precision)] = precision
        centre, offset = centre[self.drawn], centre @ self.design
        alpha, v = self.field_at(point)
        drawn = np.concatenate([(coefficients.value[self.drawn] - centre) @ self._inverse_basis, v])
        response = self.response_at(point)
        cells = rates.Cells(response, self.observed, offset, *self.counts, self._is_binomial)
        if self._is_sharp and (sweeps == 0 or (self.tune and self.tuned in _TO_THE_MODE_AT)):
            self._go_to_the_mode(cells, scalars, search=sweeps > 0)
        is_fitted = bool(self.tuning.spread[0, 0] > 0 and (self._is_sharp or not self.tune))
        model = cells, self.field, self.regression
        mixed.sweep(alpha, drawn, *model, scalars, self.tuning, is_fitted, sweeps, self.rng)
        coefficients.position[self.drawn] = centre + drawn[: len(centre)] @ self.basis
        self.coefficients.write(coefficients, point)
        if "alpha" in point:
            point["alpha"] = alpha.take(self._back, axis=1)
        elif "u" in point:
            point["u"], point["v"] = alpha[0, self._back], drawn[len(centre) :]
        if self.predictor in point:
            point[self.predictor] = response.reshape(self.shape).take(self._back, axis=2)

    def fit_proposals(self, centre: np.ndarray, covariance: np.ndarray) -> None:
        if self._fits_proposals:
            super().fit_proposals(centre, covariance)

    def _go_to_the_mode(self, cells: rates.Cells, scalars: Scalars, search: bool) -> None:
        """Without `search`, this only has the kernel compiled."""
        free = np.flatnonzero(self.scalars.is_moved)
        start = scalars.position[free]

        def at(position: np.ndarray) -> float:
            scalars.position[free] = position
            return mixed.log_posterior(cells, self.field, self.regression, scalars)

        fitted = fit_at_mode(at, start) if search and len(free) else None
        at(start if fitted is None else fitted[0])
        if fitted is not None:
            covariance = np.zeros((len(scalars.position),) * 2)
            covariance[np.ix_(free, free)] = fitted[1]
            self.fit_proposals(scalars.position, covariance)
            self.tuning.scale[rates.WALK, free] = 2.4 * np.diag(self.tuning.spread)[free]


class RegionalStep(CollapsedStep):
    """With a phi for each region the scalars are many, and their posterior has several modes."""

    name = "stm_regional"
    moves = (*rates.MOVES, *ModeJumping.MOVES)

    def __init__(self, vars: Any, *, layout: Layout, **options: Any) -> None:
        super().__init__(vars, layout=layout, **options)
        self.regional = RegionalDesign(layout, self.drawn, self.basis, self.is_on)
        self._fits_proposals = self._is_sharp = self.is_brief = False

    def reset_tuning(self) -> None:
        super().reset_tuning()
        self.jumping = ModeJumping()

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        coefficients, design = self.coefficients.read(point), self.regional
        centre, precision = self.prior_of(coefficients)
        panel = design.panel(point.get(self.predictor, design.eta), centre, precision)
        likelihood, tune = partial(regional.log_likelihood, panel), self.tune and sweeps > 0
        counts = self.tuning.counts[len(rates.MOVES) :]
        self.jumping.advance(scalars, likelihood, tune, counts, self.rng)
        new, point["alpha"] = design.draw(panel, scalars.value, centre, self.rng)
        coefficients.position[self.drawn] = new[self.drawn]
        self.coefficients.write(coefficients, point)
        if self.predictor in point:
            given = new, point["alpha"], scalars.value
            point[self.predictor] = design.with_new_gaps(point[self.predictor], *given, self.rng)
            super().advance(point, with_phi_held(scalars), sweeps)


class GivenFieldStep(_MixedStep):
    """All but the latent variables, which stay as they are."""

    name = "stm_given_field"
    moves = mixed.CONDITIONAL_MOVES

    def __init__(self, vars: Any, **options: Any) -> None:
        super().__init__(vars, **options)
        if options["layout"].has_counts:  # every cell has its latent log rate
            self.observed = np.ones_like(self.observed)
        self.columns = self.basis @ self.design[self.drawn] * self.observed
        self.gram = self.columns @ self.columns.T

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        coefficients = self.coefficients.read(point)
        centre, precision = self.prior_of(coefficients)
        alpha, v = self.field_at(point)
        whole = np.tile((alpha + (v[:, None] if len(v) else 0)).ravel(), self.shape[0])
        response = self.response_at(point)
        residual = (response - whole - centre @ self.design) * self.observed
        if self.drawn.any():
            sigma2 = scalars.value[field.SIGMA2]
            factor = np.linalg.cholesky(self.gram / sigma2 + np.diag(precision))
            shock = factor @ self.rng.standard_normal(len(factor))
            drawn = linalg.cho_solve((factor, True), self.columns @ residual / sigma2 + shock)
            residual -= drawn @ self.columns
            coefficients.position[self.drawn] = centre[self.drawn] + drawn @ self.basis
            self.coefficients.write(coefficients, point)
        rows = alpha[:1] if len(v) else alpha
        squares = float(residual @ residual), float(self.observed.sum())
        mixed.sweep_given_field(
            rows, v, self.field, *squares, scalars, self.tuning, sweeps, self.rng
        )


def kernel_steps(layout: Layout, model: pm.Model, given_latent: bool = False) -> list[KernelStep]:
    scale = "omega2" if "omega2" in model.named_vars else "tau2"
    scalars = DeclaredScalars(model, ("sigma2", scale, "rho", "tau2_time", "phi"))
    names = [name for name in COEFFICIENTS if name in model.named_vars]
    coefficients = DeclaredScalars(model, names, only=(pm.Flat, pm.Normal))
    variables = scalars.vars + coefficients.vars
    shared = {"model": model, "layout": layout, "scalars": scalars, "coefficients": coefficients}
    if given_latent:
        return [GivenFieldStep(variables, sweeps=5, **shared)] if variables else []
    variables += [model.rvs_to_values[rv] for rv in model.free_RVs if rv.name in LATENT]
    is_regional = layout.kind == field.REGIONAL and scalars.is_moved[field.PHI]
    step = RegionalStep if is_regional else CollapsedStep
    return [step(variables, sweeps=_sweeps(layout), **shared)] if variables else []


def _cost(layout: Layout) -> int:
    """The multiplications in one factorisation."""
    _, times, regions = layout.shape
    width: int = layout.car.band.shape[1]
    if layout.kind == field.REGIONAL:  # a wider band
        return times * regions * (regions + width) ** 2
    return times * regions * width**2


def _sweeps(layout: Layout) -> int:
    """Gaps and log rates are drawn rather than integrated out, so they need more sweeps a draw."""
    cost = _cost(layout)
    whole, gaps, counts = (2, 6, 8) if cost < _CHEAP else (1, 2, 2)
    if layout.has_rare_counts:
        return 8 if cost < 10 * _CHEAP else counts
    return counts if layout.has_counts else whole if layout.observed.all() else gaps
