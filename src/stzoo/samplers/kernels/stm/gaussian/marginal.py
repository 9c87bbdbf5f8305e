"""The marginal likelihood of STM's scalars, and exact draws of all that it integrates out.

A cell's response is its columns times the coefficients, plus alpha and delta, plus noise whose
variance is sigma2 plus the cell's own.
"""

import math
from typing import NamedTuple

import numpy as np

from ...numerics import Floats
from . import coefficients
from .bands import Normals
from .coefficients import Coefficients, Precisions
from .fields import Across, Elimination, Within
from .priors import Field, Values


class Observations(NamedTuple):
    columns: Floats  # (stratum, column, cell), as `coefficients.py` has them
    variances: Floats  # (stratum, cell); infinite for a gap


class Posterior(NamedTuple):
    """Of the coefficients and fields, given the scalars."""

    log_likelihood: float  # a flat prior counts as a density of 1 / sqrt(2 pi)
    observations: Observations
    values: Values
    log_noise: float
    within: Within
    across: Across
    coefficients: Coefficients


class Draw(NamedTuple):
    own: Floats  # (stratum, coefficient)
    common: Floats
    alpha: Floats
    delta: Floats


def integrate(
    elimination: Elimination,
    observations: Observations,
    prior: Precisions,
    values: Values,
    earlier: Posterior | None = None,
) -> Posterior:
    """Whatever `earlier` worked out from the same inputs is kept.

    Raises `LinAlgError` where rounding leaves a precision without a Cholesky factor.
    """

    def is_same(field: Field | None, *others: str) -> bool:
        names = (*(field.names if field else ()), *others)
        return (
            all(np.array_equal(values[x], earlier.values[x]) for x in names) if earlier else False
        )

    if earlier and earlier.observations is observations and is_same(elimination.delta, "sigma2"):
        log_noise, within = earlier.log_noise, earlier.within
    else:
        weights = 1 / (observations.variances + values["sigma2"])
        log_noise = np.log(weights[weights > 0] / (2 * math.pi)).sum()
        within = elimination.within(observations.columns, weights, values)
    if earlier and earlier.within is within and is_same(elimination.alpha):
        across = earlier.across
    else:
        across = elimination.across(within, values)
    last = coefficients.integrate(across.information, prior)
    twice = log_noise + within.log_ratio + across.log_ratio + last.twice_log_likelihood
    return Posterior(twice / 2, observations, values, log_noise, within, across, last)


def draw(elimination: Elimination, posterior: Posterior, normals: Normals) -> Draw:
    """The coefficients, and then the fields given them."""
    drawn = coefficients.draw(posterior.across.information, posterior.coefficients, normals)
    residuals = -(drawn[:, None] @ posterior.observations.columns)[:, 0]
    fields = elimination.draw(posterior.within, posterior.across, residuals, normals)
    return Draw(drawn[:, : elimination.count], drawn[0, elimination.count : -1], *fields)
