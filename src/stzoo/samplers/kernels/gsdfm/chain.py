"""One chain of `stzoo.GSDFM`, as a single object that kernels take by reference.

A *term* is a path over time times loadings over the sites: a factor, a harmonic, a coefficient that
drifts, or the static field, whose path is all ones. Arrays of cells are on (site, time), so that
the inner loops are long.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numba.core.types.containers import StructRef
from numba.experimental import structref

from ..numerics import Floats, Ints, Rng, kernel
from ..scalars import Scalars, Tuning

MOVES = (
    *("birth", "death", "dynamics", "paths", "loadings", "field", "scale"),
    *("residual", "given_residual", "with_residual", "growth", "noise_share"),
)
BIRTH, DEATH, DYNAMICS, PATHS, LOADINGS, FIELD, SCALE = range(7)
RESIDUAL, GIVEN_RESIDUAL, WITH_RESIDUAL, GROWTH, NOISE_SHARE = range(7, 12)

NONE = -1  # in place of a term

# A term's scalars. The first four places are also those of the `shared` ones: the residual's, and
# the dispersion in place of the variance.
SMOOTHNESS, PHI, TAU2, VARIANCE, GAMMA, NUGGET = range(TERM_SCALARS := 6)
DISPERSION = VARIANCE


class Basis(NamedTuple):
    """Coordinates over the sites in which the residual is independent, in prior and stand-in."""

    vectors: Floats  # of the correlation, once each site is scaled by the root of its weight
    values: Floats
    into: Floats  # from the sites to these coordinates
    back: Floats


class StandIn(NamedTuple):
    """Each cell's log likelihood as slope mean - curvature mean^2 / 2, in the chain's basis.

    The residual is integrated out. theta is then `share` of the mean, plus the `Fit`'s pivot.
    """

    slope: Floats
    curvature: Floats
    share: Floats
    variance: Floats  # of the residual, by coordinate
    weight: Floats  # of the pseudo-observations of theta, by time


class Fit(NamedTuple):
    """The true likelihood at one value of theta. `mean` is theta without the residual."""

    mean: Floats
    pivot: Floats
    score: Floats  # of the data alone, by theta
    gradient: Floats  # of all that `by_time` holds, by the mean
    by_time: Floats  # the log likelihood, with the exponent of the residual's prior
    total: float


class Chain(structref.StructRefProxy):
    """Made by `chain_of`. Python sees the arrays that it gave, which kernels change in place."""

    # The data. A cell's likelihood depends on theta + shift, as `families` says.
    family: int
    y: Floats
    size: Floats
    shift: Floats
    is_exact: bool  # whether the stand-in is the likelihood itself; `censoring` switches that
    has_residual: bool
    # Pseudo-observations at a dispersion of 1, and coarser ones whose curvature is by_site by_time.
    slope: Floats
    curvature: Floats
    separable_slope: Floats
    by_site: Floats
    by_time: Floats
    is_kept: Floats  # by time: 0 if the normal family has no data then, and skips it
    # Predictors on (predictor, site, time): first those of the coefficients, then those that drift.
    design: Floats
    site_means: Floats  # (coefficient, site): their part that the static field takes up
    # By term
    column: Ints  # of the design, which then stands for the loadings; or -1
    states: Ints  # 0 for the static field, which is then the first term, and 2 for a harmonic
    turn: Floats  # the cosine and sine of a step's angle
    start: Floats  # the mean and variance before the first time
    has_field: np.ndarray
    field_mean: Floats
    of_zeta: Floats  # (term, site, predictor): the mean's change for one prior sd of each zeta
    priors: Floats
    first_factor: int
    unit_root: float
    kernel: int
    distance: Floats
    # The state
    order: Ints  # of the terms. The first `used[0]` are in use
    used: Ints
    paths: Floats  # (term, 2, time): the second row is zero but for a harmonic
    loadings: Floats
    amplitude: Floats  # by term: 1, but for a factor that is being born or dying
    coefficients: Floats  # standard normal a priori
    position: Floats
    value: Floats
    is_unit: np.ndarray
    correlation: Floats  # (term, site, site)
    root: Floats  # of the loadings' covariance, as `banded` has a factor
    shared: Scalars
    residual: Floats  # with the noise, if the stand-in is exact; `store_residual` updates it
    # What kernels derive from those
    basis: Basis
    design_in_basis: Floats
    slope_in_basis: Floats
    stand_in: StandIn
    fit: Fit
    tuning: Tuning
    rng: Rng


@structref.register
class _ChainType(StructRef):
    pass


_FIELDS = tuple(Chain.__annotations__)
structref.define_proxy(Chain, _ChainType, _FIELDS)

_STATE = (
    *("order", "used", "paths", "loadings", "amplitude", "coefficients", "position", "value"),
    *("is_unit", "correlation", "root", "residual"),
)
_ROW, _TABLE = np.zeros(0), np.zeros((0, 0))
_UNDERIVED: dict[str, Any] = {
    "basis": Basis(_TABLE, _ROW, _TABLE, _TABLE),
    "design_in_basis": np.zeros((0, 0, 0)),
    "slope_in_basis": _TABLE,
    "stand_in": StandIn(_TABLE, _TABLE, _TABLE, _ROW, _ROW),
    "fit": Fit(_TABLE, _TABLE, _TABLE, _TABLE, _ROW, 0.0),
}


@kernel
def _boxed(values: Any, rng: Rng) -> Chain:
    """With the generator among the values, Numba would work out each one's type in Python."""
    return Chain(*(values + (rng,)))  # noqa: RUF005  (Numba cannot unpack into a tuple)


def chain_of(fields: Mapping[str, Any]) -> Chain:
    """From all of its fields but the derived ones, which `stand_in.derive` must fill next."""
    known = {**fields, **_UNDERIVED}
    chain = _boxed(tuple(known[name] for name in _FIELDS[:-1]), known["rng"])
    chain.__dict__.update(fields)
    return chain


def with_own_state(chain: Chain) -> Chain:
    """A copy that has nothing derived yet."""
    state: dict[str, Any] = {name: vars(chain)[name].copy() for name in _STATE}
    state["shared"] = Scalars(chain.shared.priors, *(x.copy() for x in chain.shared[1:]))
    return chain_of(vars(chain) | state)
