"""The steps of the forms beyond the paper's, in which each cell has a weight of its own."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from stzoo.models.stm.gaussian import Centres, Regression, fields_of, v_precision
from stzoo.models.stm.layout import Layout
from stzoo.models.stm.parameters import BY_STRATUM, LATENT, TRENDS
from stzoo.samplers.blocks import Block, BlockStep
from stzoo.samplers.declared import DeclaredScalars, Point
from stzoo.samplers.kernels import scalars as codes
from stzoo.samplers.kernels.conditionals import put
from stzoo.samplers.kernels.scalars import Scalars
from stzoo.samplers.kernels.stm import field
from stzoo.samplers.kernels.stm.gaussian import marginal
from stzoo.samplers.kernels.stm.gaussian.choice import choose_elimination
from stzoo.samplers.kernels.stm.gaussian.fields import SharedField
from stzoo.samplers.kernels.stm.gaussian.marginal import Observations, Posterior
from stzoo.samplers.kernels.stm.gaussian.priors import Values, level_precision
from stzoo.samplers.step import KernelStep

_OF_LEVEL, _OF_ALPHA = TRENDS["damped"].parameters, ("tau2", "omega2", "rho", "tau2_time", "phi")
#: phi is last, since each region may have one.
_SCALARS = ("sigma2", *BY_STRATUM, *_OF_LEVEL, *_OF_ALPHA)
_CLIMBS_AT = (1, 4)  # tuning draws: twice, since each block's mode depends on the others
_CHEAP = 2e7  # multiplications in one elimination, below which a draw can afford more moves
_PHIS_A_BLOCK, _FEW_REGIONS = 3, 100


class _Step(BlockStep):
    def __init__(
        self, vars: Any, *, layout: Layout, regression: Regression, **options: Any
    ) -> None:
        super().__init__(vars, items=0, sweeps=1, **options)
        self.layout, self.regression = layout, regression
        self.alpha, self.delta = fields_of(layout)
        self.response = np.nan_to_num(layout.eta)
        is_seen = (layout.observed | layout.has_counts) & bool(options["model"].observed_RVs)
        self.variances = np.where(is_seen, layout.sampling_variance, np.inf)

    def response_at(self, point: Point) -> np.ndarray:
        """For counts, it is their latent predictor, which every cell has."""
        return point.get(self.layout.predictor, self.response)

    def blocks_of(self, names: tuple[str, ...], walks: float, fresh: float) -> list[Block]:
        """One block, and more if each region has a phi."""
        indices, phis = [_SCALARS.index(name) for name in names], range(0)
        if "phi" in names and self.layout.kind == field.REGIONAL:
            phis = range(indices.pop(), self.scalars.size)
        groups = [phis[at : at + _PHIS_A_BLOCK] for at in range(0, len(phis), _PHIS_A_BLOCK)]
        return [block for x in (indices, *groups) for block in self.block(x, walks, fresh)]

    def values(self, value: np.ndarray) -> Values:
        values: dict[str, Any] = dict(zip(_SCALARS, value.tolist(), strict=False))
        if self.layout.kind == field.REGIONAL:
            values["phi"] = value[_SCALARS.index("phi") :].copy()
        return values


class WeightedStep(_Step):
    """The scalars with every Gaussian part integrated out; then those parts, exactly."""

    name = "stm_weighted"

    def __init__(self, vars: Any, **options: Any) -> None:
        super().__init__(vars, **options)
        form = self.alpha, self.delta, self.layout.shape, self.regression.count
        self.elimination, self.evened = choose_elimination(form, self.variances)
        # On a small map, alpha's mean over the regions trades with the levels, as rho decides.
        is_small = self.layout.shape[2] <= _FEW_REGIONS
        shared, fresh = _OF_LEVEL * is_small + _OF_ALPHA, 1.0
        if is_small:
            fresh = float(np.clip(_CHEAP / (1 + self.elimination.cost), 1, 1.3))
            self.leaper = _SCALARS.index("rho") if self.layout.form.has_level else None
        if self.delta is None:  # a new sigma2 then costs no more than the others
            self.blocks = self.blocks_of(("sigma2", *shared), 0.3, 2 * fresh)
        else:
            self.blocks = self.blocks_of(("sigma2", *BY_STRATUM), 0.05, fresh)
            self.blocks += self.blocks_of(shared, 0.05, 1.6 * fresh if is_small else 1)
        if not is_small:  # their moves need no new factor of the fields
            self.blocks += self.blocks_of(_OF_LEVEL, 20, 10)
        # The last draw's work. It follows from the point, so a continued chain need not carry it.
        self._kept: dict[str, Any] = {}

    def _completed(self, point: Point, sigma2: float) -> np.ndarray:
        """Responses with the `evened` variances, drawn given the real and noisier ones."""
        coefficients = self.regression.declared.read(point).value
        mean = self.regression.mean(coefficients) + self.regression.latent_mean(point)
        noise = np.where(np.isfinite(self.evened), self.evened + sigma2, 0)
        share = noise / (self.variances + sigma2)
        shocks = np.sqrt(noise * (1 - share)) * self.rng.standard_normal(mean.shape)
        return np.asarray(mean + share * (self.response - mean) + shocks)

    def _observations(self, point: Point, centres: Centres, sigma2: float) -> Observations:
        is_completed, kept = self.evened is not self.variances, self._kept
        is_constant = not (is_completed or self.layout.has_counts)
        if not (is_constant and np.array_equal(kept.get("means", ()), centres.means)):
            response = self._completed(point, sigma2) if is_completed else self.response_at(point)
            columns = self.regression.columns(response, centres)
            kept["observations"] = Observations(columns, self.evened.reshape(len(columns), -1))
            kept["means"] = centres.means
        return kept["observations"]

    def _near_the_data(self, scalars: Scalars) -> Scalars:
        """From a phi of the wrong sign, a climb ends on a low hill where the field has died out."""
        spread, noise, _ = self.layout.variances
        phi = np.clip(1 - noise / spread, -0.97, 0.97)
        guesses = {"sigma2": noise / 2, "phi": phi, "phi_stratum": phi}
        other = Scalars(scalars.priors, *(part.copy() for part in scalars[1:]))
        for index in np.flatnonzero(self.scalars.is_moved).tolist():
            name = _SCALARS[min(index, len(_SCALARS) - 1)]
            if name in guesses and scalars.priors[index, codes.LINK] == codes.IDENTITY:
                put(other, index, guesses[name])
        return other

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        centres = self.regression.centres(point)
        constant = self.regression.constant_precisions(centres)
        observations = self._observations(point, centres, scalars.value[0])

        def evaluate(value: np.ndarray, earlier: Posterior | None) -> Posterior:
            values = self.values(value)
            prior = self.regression.precisions(constant, values)
            return marginal.integrate(self.elimination, observations, prior, values, earlier)

        current = evaluate(scalars.value, self._kept.get("posterior"))
        if self.tune and self.tuned in _CLIMBS_AT:
            current = self.climb(scalars, evaluate, current, self._near_the_data(scalars))
        for _ in range(sweeps):
            current = self.move_blocks(scalars, evaluate, current)
        self._kept["posterior"] = current
        drawn = marginal.draw(self.elimination, current, self.rng.standard_normal)
        self.regression.write(drawn.own, drawn.common, centres, point)
        fields = {"alpha": drawn.alpha, "u": drawn.alpha[0], "delta": drawn.delta}
        point.update({name: np.ascontiguousarray(x) for name, x in fields.items() if name in point})


#: Log densities as functions of all values, by the names of the scalars that each reads.
_Factors = dict[tuple[str, ...], Callable[[Values], float]]


class _Terms(NamedTuple):
    """The complete likelihood's factors that a sweep has worked out, by their scalars' values."""

    log_likelihood: float
    known: dict[tuple[Any, ...], float]


class GivenPathsStep(_Step):
    """All but the fields and paths, which stay as they are. DIC4 runs it."""

    name = "stm_given_paths"

    def __init__(self, vars: Any, **options: Any) -> None:
        super().__init__(vars, **options)
        self.has_noise = not is_noiseless(self.layout, options["model"])
        self.elimination = SharedField(None, None, self.layout.shape, self.regression.count)
        # Only walks, since each new draw of the paths moves this posterior.
        groups = ("sigma2",), BY_STRATUM, _OF_ALPHA, _OF_LEVEL
        self.blocks = [block for names in groups for block in self.blocks_of(names, 4, 0)]

    def given(self, point: Point) -> tuple[_Factors, Callable[[Values], None]]:
        """The likelihood's factors given a point's paths, with the coefficients integrated out.

        Also a function that draws those coefficients into the point.
        """
        regression, centres = self.regression, self.regression.centres(point)
        columns = regression.columns(
            self.response_at(point) - regression.latent_mean(point), centres
        )
        observations = Observations(columns, self.variances.reshape(len(columns), -1))
        prior = regression.constant_precisions(centres)
        integrate = partial(marginal.integrate, self.elimination, observations, prior)

        def draw(values: Values) -> None:
            drawn = marginal.draw(self.elimination, integrate(values), self.rng.standard_normal)
            regression.write(drawn.own, drawn.common, centres, point)

        factors: _Factors = {}
        if self.has_noise:
            factors["sigma2",] = lambda values: integrate(values).log_likelihood
        for name, own in (("alpha", self.alpha), ("u", self.alpha), ("delta", self.delta)):
            if name in point and own is not None:
                factors[own.names] = own.log_density_of(point[name])
        if "level" in point:
            factors[_OF_LEVEL] = partial(_log_density, point["level"], level_precision)
        if "v" in point:
            factors["tau2_time", "phi"] = partial(_log_density, point["v"][None], v_precision)
        return factors, draw

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        factors, draw_coefficients = self.given(point)

        def evaluate(value: np.ndarray, earlier: _Terms) -> _Terms:
            values, known = self.values(value), {}
            for names, log_density in factors.items():
                key = (names, *(np.asarray(values[name]).tobytes() for name in names))
                known[key] = earlier.known[key] if key in earlier.known else log_density(values)
            return _Terms(sum(known.values()), known)

        current = evaluate(scalars.value, _Terms(0.0, {}))
        for _ in range(sweeps):
            current = self.move_blocks(scalars, evaluate, current)
        if self.has_noise:
            draw_coefficients(self.values(scalars.value))


def _log_density(paths: np.ndarray, precision_of: Callable[..., Any], values: Values) -> float:
    """Of independent rows over time, up to a constant."""
    precision, log_determinant = precision_of(paths.shape[1], values)
    return float(len(paths) * log_determinant - ((paths @ precision) * paths).sum()) / 2


def is_noiseless(layout: Layout, model: pm.Model) -> bool:
    """Whether counts depend on the coefficients and fields directly, as with sigma2 fixed at 0."""
    return any(x.name == layout.predictor for x in model.deterministics)


def weighted_steps(layout: Layout, model: pm.Model, given_latent: bool) -> list[KernelStep]:
    scalars = DeclaredScalars(model, _SCALARS)
    regression = Regression(layout, model, paths=not given_latent)
    variables = scalars.vars + regression.declared.vars
    if not given_latent:
        variables += [model.rvs_to_values[rv] for rv in model.free_RVs if rv.name in LATENT]
    step = GivenPathsStep if given_latent else WeightedStep
    shared = {"model": model, "layout": layout, "scalars": scalars, "regression": regression}
    return [step(variables, **shared)] if variables else []
