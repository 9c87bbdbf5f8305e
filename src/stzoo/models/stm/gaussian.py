"""STM's Gaussian parts as `kernels.stm.gaussian` takes them, and their draws as a point's."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pymc as pm

from stzoo.models.stm.car import CAR
from stzoo.models.stm.layout import Layout
from stzoo.models.stm.parameters import BY_STRATUM, COEFFICIENTS, STRUCTURES
from stzoo.samplers.declared import DeclaredScalars, Point
from stzoo.samplers.kernels import scalars as codes
from stzoo.samplers.kernels.stm import field
from stzoo.samplers.kernels.stm.gaussian.coefficients import Precisions
from stzoo.samplers.kernels.stm.gaussian.priors import (
    Field,
    RegionalField,
    Space,
    Values,
    autoregression,
    level_precision,
)


def _space(car: CAR) -> Space:
    return Space(car.degrees, car.loops, car.ends, car.weights, car.eigenvalues, car.order)


def fields_of(layout: Layout) -> tuple[Field | None, Field | None]:
    """The priors of alpha, or of u, and of delta."""
    times, alpha, delta = layout.shape[1], None, None
    if layout.kind != field.NONE:
        names = STRUCTURES[layout.structure].parameters[0], "rho", "phi"
        loadings = np.ones((times, 1)) if layout.kind == field.ADDITIVE else np.eye(times)
        kind = RegionalField if layout.kind == field.REGIONAL else Field
        alpha = kind(_space(layout.car), names, loadings, layout.kind)
    if layout.form.by_stratum:
        delta = Field(_space(layout.graph), BY_STRATUM, np.eye(times))
    return alpha, delta


def v_precision(times: int, values: Values) -> tuple[np.ndarray, float]:
    """Of the additive form's v, with its log determinant."""
    tau2, phi = values["tau2_time"], values["phi"]
    return autoregression(times, phi, tau2, tau2 * (1 - phi**2))


class Centres(NamedTuple):
    """The coefficients' priors, in the order of mu, beta and effect."""

    #: A normal prior's mean, a held value, or for a flat prior a value near the posterior.
    means: np.ndarray
    precisions: np.ndarray


class Regression:
    """The coefficients that are integrated out, less their centres.

    A stratum's own are mu, beta and its level at each time. The common ones are the effects and v.
    A coefficient whose prior is neither flat nor normal is held, and leaves with the centres.
    Without `paths`, so do level and v.
    """

    def __init__(self, layout: Layout, model: pm.Model, paths: bool) -> None:
        self.layout, (strata, times, _) = layout, layout.shape
        names = [name for name in COEFFICIENTS if name in model.named_vars]
        self.declared = DeclaredScalars(model, names, only=(pm.Flat, pm.Normal))
        own_rows = np.arange(strata * len(layout.own_coefficients)).reshape(-1, strata).T
        self._all_own = own_rows
        self._time_columns = np.array(list(layout.time_columns.values()))
        self._own = own_rows[:, self.declared.is_moved[own_rows[0]]]
        self._effects = np.flatnonzero(self.declared.is_moved)[self._own.size :]
        self._levels = times * (paths and layout.form.has_level)
        self.vs = times * (paths and layout.kind == field.ADDITIVE)
        self.count = self._own.shape[1] + self._levels
        # Only a flat mu can take up the covariates' means and leave the priors independent.
        self._shifts = layout.covariate_moments[0][: len(self._effects)]
        self._shifts = self._shifts * isinstance(model["mu"].owner.op, pm.Flat)

    @property
    def own_columns(self) -> np.ndarray:
        """What each of a stratum's own multiplies, on (coefficient, time)."""
        drawn = self._time_columns[self.declared.is_moved[self._all_own[0]]]
        return np.vstack([drawn, np.eye(self.layout.shape[1])[: self._levels]])

    @property
    def centred_covariates(self) -> np.ndarray:
        covariates = self.layout.filled_covariates[: len(self._effects)]
        return np.asarray(covariates - self._shifts[:, None, None, None])

    def centres(self, point: Point) -> Centres:
        priors, _, value, _ = self.declared.read(point)
        family, mean, sd = priors[:, [codes.FAMILY, codes.FIRST, codes.SECOND]].T
        is_normal = family == codes.NORMAL
        means = np.select(
            [is_normal, family == codes.FLAT], [mean, self.layout.least_squares[0]], value
        )
        return Centres(means, np.divide(1, sd**2, out=np.zeros(len(sd)), where=is_normal))

    def mean(self, coefficients: np.ndarray) -> np.ndarray:
        """What mu, beta and the effects add to each cell."""
        paths = coefficients[self._all_own] @ self._time_columns
        effects = coefficients[self._all_own.size :]
        return np.asarray(
            paths[..., None] + np.tensordot(effects, self.layout.filled_covariates, 1)
        )

    def columns(self, response: np.ndarray, centres: Centres) -> np.ndarray:
        """On (stratum, column, cell), with the response last."""
        strata, times, regions = self.layout.shape
        parts = [
            self.own_columns[:, None, :, None],
            self.centred_covariates,
            np.eye(times)[: self.vs, None, :, None],
            (response - self.mean(centres.means))[None],
        ]
        whole = [np.broadcast_to(x, (len(x), strata, times, regions)).swapaxes(0, 1) for x in parts]
        return np.concatenate(whole, axis=1).reshape(strata, -1, times * regions).copy(order="C")

    def constant_precisions(self, centres: Centres) -> Precisions:
        """Those of level and v are left at zero."""
        own = np.zeros((len(self._own), self.count, self.count))
        at = np.arange(self._own.shape[1])
        own[:, at, at] = centres.precisions[self._own]
        common = np.diag(np.append(centres.precisions[self._effects], np.zeros(self.vs)))
        return Precisions(own, common, np.log(centres.precisions[centres.precisions > 0]).sum())

    def precisions(self, constant: Precisions, values: Values) -> Precisions:
        own, common, log_determinant = constant
        if times := self._levels:
            own = own.copy()
            own[:, -times:, -times:], each = level_precision(times, values)
            log_determinant += len(own) * each
        if times := self.vs:
            common = common.copy()
            common[-times:, -times:], each = v_precision(times, values)
            log_determinant += each
        return Precisions(own, common, log_determinant)

    def read(self, centres: Centres, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The strata's own, on (stratum, coefficient), and the common ones."""
        change = self.declared.read(point).position - centres.means
        change[self._all_own[:, 0]] += change[self._effects] @ self._shifts
        own = np.hstack([change[self._own], point["level"]]) if self._levels else change[self._own]
        return own, np.append(change[self._effects], point["v"] if self.vs else ())

    def write(self, own: np.ndarray, common: np.ndarray, centres: Centres, point: Point) -> None:
        """The inverse of `read`."""
        scalars, count = self.declared.read(point), self._own.shape[1]
        effects, v = np.split(common, [len(self._effects)])
        scalars.position[:] = centres.means
        scalars.position[self._own] += own[:, :count]
        scalars.position[self._all_own[:, 0]] -= effects @ self._shifts
        scalars.position[self._effects] += effects
        self.declared.write(scalars, point)
        paths: Mapping[str, np.ndarray] = {"level": own[:, count:], "v": v}
        point.update({name: x.copy() for name, x in paths.items() if x.size})

    def latent_mean(self, point: Point) -> np.ndarray:
        """What the fields and paths of a point add to each cell."""
        total = np.zeros(self.layout.shape)
        for name in ("alpha", "u", "delta"):
            total += point.get(name, 0)
        for name in ("level", "v"):
            total += point[name][..., None] if name in point else 0
        return total
