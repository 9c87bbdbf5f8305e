"""The step for spatial dynamic factors, which also changes their number."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm

from stzoo.errors import whole_number
from stzoo.samplers.declared import DeclaredScalars, Point, PointFunction
from stzoo.samplers.embedding import check_own, find_part, foreign_to
from stzoo.samplers.kernels.gsdfm.chain import MOVES, Chain
from stzoo.samplers.kernels.gsdfm.fields import Field, GaussianProcess
from stzoo.samplers.kernels.gsdfm.observations import Observations
from stzoo.samplers.kernels.gsdfm.paths import Term, stack
from stzoo.samplers.kernels.gsdfm.scalar import Scalar, scalars_of
from stzoo.samplers.kernels.scalars import Scalars
from stzoo.samplers.step import KernelStep

#: The variables that DIC4 takes as latent.
LATENT = (
    *("n_factors", "factors", "loadings", "is_unit_root", "drift", "centred_drift"),
    *("seasonal_factors", "seasonal_loadings", "field"),
)
_NORMAL = ("mu", "effect", "zeta", "seasonal_zeta")
_OF_A_FIELD = ("tau2", "phi", "smoothness")
_FIELDS = ("", "seasonal_", "field_")
_WARM_UP = 25  # sweeps that trust the pseudo-observations
_BLOCK_ACCEPTANCE = 0.7


@dataclass(frozen=True)
class Factors:
    """What the step needs of a GSDFM, which leaves it on the variable ``n_factors``."""

    observations: Observations
    log_prior: Mapping[int, float]
    unit_root: float
    processes: Mapping[str, GaussianProcess]  # by the prefix of their variables' names
    angles: Sequence[float]  # of the harmonics
    predictors: np.ndarray  # (time, site, coefficient): of mu, and then of effect
    coefficient_mean: np.ndarray
    coefficient_sd: np.ndarray
    drifts: np.ndarray  # by coefficient
    offset: Any = None


class FactorJump(KernelStep):
    """The sampler of `stzoo.GSDFM`, with births and deaths of factors.

    A jump integrates all the paths out, by the Kalman filter. The step moves all of the model's
    variables, and reports ``accept_birth``, ``accept_death``, ``accept_dynamics``,
    ``accept_paths``, ``accept_loadings`` and ``accept_scale``.

    Parameters
    ----------
    vars : optional
        ``n_factors``, as PyMC's own steps are called. The step finds its variables itself.
    model : pm.Model, optional
        One that `GSDFM.build` made, or your own after `GSDFM.embed`. By default the open one.
    sweeps : int, optional
        How many times a draw it updates everything.

    Examples
    --------
    >>> with pm.Model():
    ...     gsdfm.embed(offset=pm.Normal("shock") * exposure)
    ...     idata = pm.sample(step=[FactorJump()])  # NUTS takes "shock"
    """

    name = "factor_jump"
    moves = MOVES
    _holds_latent = False

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        model: pm.Model | None = None,
        sweeps: int | None = None,
    ) -> None:
        part, model = find_part(pm.modelcontext(model), "n_factors", Factors, "GSDFM")
        self.foreign = foreign_to(model)
        names = ["gamma_within" if part.unit_root else "gamma", "lambda", "seasonal_lambda", "W"]
        names += [prefix + name for prefix in _FIELDS for name in _OF_A_FIELD]
        self._declared = {
            name.removesuffix("_within"): DeclaredScalars(model, [name]) for name in names
        }
        scalars = DeclaredScalars(
            model, ["shape" if part.observations.family == "gamma" else "sigma2"]
        )
        moved = _NORMAL if self._holds_latent else LATENT + _NORMAL
        own = [model.rvs_to_values[rv] for rv in model.free_RVs if rv.name in moved]
        self._plain = {variable.name for variable in own}
        own += scalars.vars + [
            value for declared in self._declared.values() for value in declared.vars
        ]
        check_own(model, own, vars, terms=(*LATENT, "y"))
        self._part = replace(part, offset=None)
        self._offset = None if part.offset is None else PointFunction(model, [part.offset])
        usual = 1 if self._holds_latent else 3 if part.observations.y.size > 50_000 else 5
        sweeps = usual if sweeps is None else whole_number("sweeps", sweeps)
        super().__init__(own, scalars=scalars, items=0, sweeps=sweeps)

    def reset_tuning(self) -> None:
        super().reset_tuning()
        self._reference: np.ndarray | None = None
        self._block = 10.0

    def compile(self, point: Point) -> None:
        with np.errstate(all="ignore"):
            chain = self._read(self._own_part(point), self.scalars.read(point))
            chain.sweep(chain.theta, 1)
        self.reset_tuning()

    def advance(self, point: Point, scalars: Scalars, sweeps: int) -> None:
        # A wild proposal can overflow. It is then rejected.
        with np.errstate(all="ignore"):
            chain = self._read(point, scalars)
            if self._holds_latent:
                chain.sweep_given_latent(self._given_reference(chain))
            else:
                self._run(chain, sweeps)
            self._write(chain, point, scalars)

    def _given_reference(self, chain: Chain) -> np.ndarray:
        """Where theta's latent part is, with the coefficients as tuning left them."""
        if self.tune or self._reference is None:
            self._reference = chain.design @ chain.coefficients
        return np.asarray(chain.theta - chain.design @ chain.coefficients + self._reference)

    def _run(self, chain: Chain, sweeps: int) -> None:
        if self._reference is None:
            rough = chain.observations.rough_theta()
            for _ in range(_WARM_UP * self.tune):
                chain.sweep(rough, 1, trusting=True)
            self._reference = chain.theta if self.tune else rough
            chain.counts[:] = 0
        for _ in range(sweeps):
            chain.sweep(self._reference, round(self._block))
            if self.tune:  # it forgets fast at first, to follow the chain to its mode
                self._reference = self._reference + (chain.theta - self._reference) / (
                    2 + self.tuned / 2
                )
        tried, accepted = chain.counts[MOVES.index("paths")]
        growth = np.exp(3 * self.tuning.gain[0] * (accepted / tried - _BLOCK_ACCEPTANCE))
        self._block = float(np.clip(self._block * growth, 1, len(chain.theta)))

    def _read(self, point: Point, scalars: Scalars) -> Chain:
        part = self._part
        known = {
            name: scalars_of(declared.read(point)) for name, declared in self._declared.items()
        }

        def of(name: str, at: int) -> Scalar:
            return known[name][at % len(known[name])]  # a fixed one serves every slot

        def field(prefix: str, at: int) -> Field:
            return Field.of(
                part.processes[prefix], *(of(prefix + name, at) for name in _OF_A_FIELD)
            )

        def new_factor(rng: np.random.Generator) -> Term:
            prior = Field.of(part.processes[""], *(of(name, 0).drawn(rng) for name in _OF_A_FIELD))
            variance, gamma = of("lambda", 0).drawn(rng), of("gamma", 0).drawn(rng)
            path, is_unit = np.zeros((len(part.predictors), 1)), rng.random() < part.unit_root
            return Term(path, prior.draw(rng), variance, prior, gamma, is_unit)

        is_unit = point.get("is_unit_root", np.zeros(max(part.log_prior)))
        factors = [
            Term(
                point["factors"][:, j, None],
                point["loadings"][:, j],
                of("lambda", j),
                field("", j),
                of("gamma", j),
                bool(is_unit[j]),
            )
            for j in range(int(point.get("n_factors", max(part.log_prior))))
        ]
        others = []
        for at, k in enumerate(np.flatnonzero(part.drifts)):
            x, start = (
                part.predictors[..., k],
                (part.coefficient_mean[k], part.coefficient_sd[k] ** 2),
            )
            weights = x[0] if (x == x[0]).all() else x
            others.append(
                Term(
                    point["centred_drift" if "centred_drift" in point else "drift"][:, at, None],
                    weights,
                    of("W", at),
                    None,
                    None,
                    False,
                    None,
                    *start,
                )
            )
        for h, angle in enumerate(part.angles):
            path, loadings = point["seasonal_factors"][:, h], point["seasonal_loadings"][:, h]
            others.append(
                Term(path, loadings, of("seasonal_lambda", h), field("seasonal_", h), angle=angle)
            )

        is_drawn = ~part.drifts & (part.coefficient_sd > 0)
        offset = part.predictors @ (part.coefficient_mean * ~part.drifts)
        values = np.concatenate([[], *(np.ravel(point[n]) for n in ("mu", "effect") if n in point)])
        return Chain(
            part.observations,
            part.log_prior,
            part.unit_root,
            new_factor,
            offset if self._offset is None else offset + self._offset(self.whole)[0],
            part.predictors[..., is_drawn] * part.coefficient_sd[is_drawn],
            (values - part.coefficient_mean[is_drawn]) / part.coefficient_sd[is_drawn],
            others,
            factors,
            (field("field_", 0), point["field"]) if "field_" in part.processes else None,
            scalars_of(scalars)[0],
            self.tuning.counts,
            self.rng,
        )

    def _write(self, chain: Chain, point: Point, scalars: Scalars) -> None:
        """A slot that is not in use gets zeros, and parameters from their priors."""
        part, rng, count = self._part, self.rng, len(chain.factors)
        slots = chain.factors + [chain.new_factor(rng) for _ in range(max(part.log_prior) - count)]
        drifting, harmonics = chain.others[: part.drifts.sum()], chain.others[part.drifts.sum() :]
        in_use = np.arange(len(slots)) < count
        is_drawn = ~part.drifts & (part.coefficient_sd > 0)
        values = (
            part.coefficient_mean[is_drawn] + part.coefficient_sd[is_drawn] * chain.coefficients
        )
        arrays: dict[str, Any] = {
            "n_factors": count,
            "factors": np.transpose([term.path[:, 0] for term in slots]),
            "loadings": np.transpose([term.weights for term in slots]) * in_use,
            "is_unit_root": [term.is_unit for term in slots],
            "drift": np.transpose([term.path[:, 0] for term in drifting]),
            "seasonal_factors": stack(harmonics, len(chain.theta)),
            "seasonal_loadings": np.transpose([term.weights for term in harmonics]),
            "field": chain.static and chain.static[1],
            "mu": values[:1],
            "effect": values[int("mu" in point) :],
        }
        arrays["centred_drift"] = arrays["drift"]
        moved: dict[str, list[Any]] = {
            "gamma": [term.gamma for term in slots],
            "lambda": [term.variance for term in slots],
            "seasonal_lambda": [term.variance for term in harmonics],
            "W": [term.variance for term in drifting],
        }
        fields: dict[str, list[tuple[Any, np.ndarray]]] = {
            "": [(term.field, term.weights) for term in slots],
            "seasonal_": [(term.field, term.weights) for term in harmonics],
            "field_": [chain.static] if chain.static else [],
        }
        for prefix, pairs in fields.items():
            moved |= {prefix + name: [getattr(f, name) for f, _ in pairs] for name in _OF_A_FIELD}
            if f"{prefix}zeta" in self._plain:
                arrays[f"{prefix}zeta"] = [f.draw_zeta(loadings, rng) for f, loadings in pairs]
        for name, declared in self._declared.items():
            arrays |= {value.name: [x.position for x in moved[name]] for value in declared.vars}
        for name in {*self._plain, *self.var_names} & set(arrays):
            point[name] = np.array(arrays[name], point[name].dtype, order="C").reshape(
                point[name].shape
            )
        scalars.position[0] = chain.dispersion.position


class GivenFactors(FactorJump):
    """For DIC4: all but the latent variables, which stay as they are."""

    _holds_latent = True
