"""Proposals for the residual's variance and the noise together, in their own units.

The data fix the sum of the two far better than their shares. On the log scale that ridge bends, and
straight steps crawl along its thin end. In the variances themselves it is straight.
"""

import math
from typing import NamedTuple

from .. import scalars as codes
from ..numerics import Floats, routine
from ..scalars import Scalars
from .chain import DISPERSION, TAU2

_SCORING_STEPS = 4


class Ellipse(NamedTuple):
    """A normal approximation to the likelihood of tau2 and the noise, at one range."""

    tau2: float
    noise: float
    tau2_sd: float  # given the noise
    noise_sd: float
    slope: float  # of tau2 on the noise


@routine
def can_move(shared: Scalars) -> bool:
    """Whether both are free, and their positions are their logs."""
    for index in (TAU2, DISPERSION):
        prior = shared.priors[index]
        is_plain = prior[codes.LINK] == codes.IDENTITY and prior[codes.LOWER] == 0
        if not (codes.is_free(shared, index) and is_plain and prior[codes.UPPER] == math.inf):
            return False
    return True


@routine
def ellipse_of(values: Floats, squares: Floats, times: float) -> Ellipse:
    """By Fisher scoring. Coordinate k has the variance tau2 values[k] + noise, and those squares.

    It must not depend on the chain's own two variances, or the proposals would not be reversible.
    """
    usual = 1e-300
    for square in squares:
        usual += square / (max(times, 1.0) * squares.size)
    tau2 = noise = 0.5  # in units of the usual variance
    both = of_tau2 = left = 1.0
    for _ in range(_SCORING_STEPS):
        of_tau2 = of_noise = 1.0  # a weak prior, for a range at which the two cannot be told apart
        both = pull_of_tau2 = pull_of_noise = 0.0
        for k in range(squares.size):
            weight = 0.5 / (max(tau2, 0.0) * values[k] + max(noise, 0.0) + 1e-6) ** 2
            of_tau2 += times * weight * values[k] ** 2
            of_noise += times * weight
            both += times * weight * values[k]
            pull_of_tau2 += weight * values[k] * squares[k] / usual
            pull_of_noise += weight * squares[k] / usual
        left = max(of_noise - both**2 / of_tau2, 1.0)
        noise = (pull_of_noise - both * pull_of_tau2 / of_tau2) / left
        tau2 = (pull_of_tau2 - both * noise) / of_tau2
    spreads = usual / math.sqrt(of_tau2), usual / math.sqrt(left)
    return Ellipse(usual * tau2, usual * noise, spreads[0], spreads[1], -both / of_tau2)


@routine
def propose(shared: Scalars, old: Ellipse, new: Ellipse, step: float) -> float:
    """Keep the place within the ellipse, but for a `step` along it.

    Returns the log ratio of the priors, with the Jacobian.
    """
    tau2, noise = shared.value[TAU2], shared.value[DISPERSION]
    along = (noise - old.noise) / old.noise_sd + step
    across = (tau2 - old.tau2 - old.slope * (noise - old.noise)) / old.tau2_sd
    new_noise = new.noise + along * new.noise_sd
    new_tau2 = new.tau2 + new.slope * (new_noise - new.noise) + across * new.tau2_sd
    is_possible = new_tau2 > 0 and new_noise > 0
    of_tau2 = math.log(new_tau2 / tau2) if is_possible else 0.0
    of_noise = math.log(new_noise / noise) if is_possible else 0.0
    of_priors = codes.shift(shared, TAU2, of_tau2) + codes.shift(shared, DISPERSION, of_noise)
    of_areas = math.log(new.tau2_sd / old.tau2_sd * new.noise_sd / old.noise_sd)
    return of_priors + of_areas - (of_tau2 + of_noise) if is_possible else -math.inf
