"""Updates of one variance or one probability, under whichever prior was declared for it.

A conjugate prior is drawn from exactly. Any other takes a few Metropolis steps, whose size follows
from the amount of data, so nothing here needs tuning.
"""

import math

from stzoo.samplers.kernels import scalars as codes
from stzoo.samplers.kernels.numerics import Rng, accept, tight
from stzoo.samplers.kernels.scalars import FAMILY, FIRST, LINK, LOWER, SECOND, UPPER, Scalars

_STEPS = 4


@tight
def put(scalars: Scalars, index: int, x: float) -> bool:
    """Set a scalar that has no link, unless `x` was rounded onto a bound of its prior."""
    lower, upper = scalars.priors[index, LOWER], scalars.priors[index, UPPER]
    if not lower < x < upper:
        return False
    scalars.value[index] = x
    scalars.position[index] = math.log((x - lower) / (upper - x if upper < math.inf else 1.0))
    return True


@tight
def _beta(first: float, second: float, rng: Rng) -> float:
    x = rng.standard_gamma(first)
    return x / (x + rng.standard_gamma(second))


@tight
def draw_from_prior(scalars: Scalars, index: int, rng: Rng) -> None:
    """For the families in `samplers.declared.DRAWABLE`."""
    prior = scalars.priors[index]
    family, first, second = prior[FAMILY], prior[FIRST], prior[SECOND]
    while family != codes.HELD:
        if family == codes.INVERSE_GAMMA:
            x = second / rng.standard_gamma(first)
        elif family == codes.GAMMA:
            x = second * rng.standard_gamma(first)
        elif family == codes.BETA:
            x = _beta(first, second, rng)
        elif family == codes.LOG_NORMAL:
            x = math.exp(first + second * rng.standard_normal())
        elif family == codes.FLAT:
            x = prior[LOWER] + (prior[UPPER] - prior[LOWER]) * rng.random()
        else:
            x = second * abs(rng.standard_normal())
            if family == codes.STUDENT:
                half = prior[codes.THIRD] / 2
                x /= math.sqrt(rng.standard_gamma(half) / half)
        if put(scalars, index, x):
            return


@tight
def _walk(scalars: Scalars, index: int, size: float, rng: Rng) -> float:
    """Sizes vary, in case the prior is much narrower than the likelihood."""
    return codes.shift(scalars, index, 2 * size * rng.random() ** 2 * rng.standard_normal())


@tight
def update_variance(scalars: Scalars, index: int, count: float, squares: float, rng: Rng) -> None:
    """Given the sum of the squares of `count` normal values with mean zero."""
    prior = scalars.priors[index]
    if prior[FAMILY] == codes.INVERSE_GAMMA and prior[LINK] == codes.IDENTITY:
        drawn = (prior[SECOND] + squares / 2) / rng.standard_gamma(prior[FIRST] + count / 2)
        put(scalars, index, drawn)
    elif prior[FAMILY] != codes.HELD:
        for _ in range(_STEPS):
            old = scalars.value[index]
            log_ratio = _walk(scalars, index, 3.4 / math.sqrt(count + 1), rng)
            new = scalars.value[index]
            log_ratio += 0.5 * (count * math.log(old / new) + squares * (1 / old - 1 / new))
            if not accept(log_ratio, rng):
                codes.restore(scalars, index)


@tight
def update_probability(
    scalars: Scalars, index: int, successes: float, failures: float, rng: Rng
) -> None:
    prior = scalars.priors[index]
    if prior[FAMILY] == codes.BETA and prior[LINK] == codes.IDENTITY:
        put(scalars, index, _beta(prior[FIRST] + successes, prior[SECOND] + failures, rng))
    elif prior[FAMILY] != codes.HELD:
        size = 2.4 * math.sqrt(1 / (successes + 1) + 1 / (failures + 1))
        for _ in range(_STEPS):
            old = scalars.value[index]
            log_ratio = _walk(scalars, index, size, rng)
            new = scalars.value[index]
            log_ratio += successes * math.log(new / old)
            log_ratio += failures * (math.log1p(-new) - math.log1p(-old))
            if not accept(log_ratio, rng):
                codes.restore(scalars, index)


@tight
def update_penalty(scalars: Scalars, index: int, count: int, most: int, rng: Rng) -> None:
    """Given a `count` from the geometric distribution on 1..`most` with this probability."""
    if scalars.priors[index, FAMILY] != codes.HELD:
        for _ in range(_STEPS):
            log_ratio = -log_geometric(scalars.value[index], count, most)
            log_ratio += _walk(scalars, index, 3.0, rng)
            if not accept(log_ratio + log_geometric(scalars.value[index], count, most), rng):
                codes.restore(scalars, index)


@tight
def log_geometric(probability: float, count: int, most: int) -> float:
    if not 0 < probability < 1:  # fixed there: uniform, or a single cluster
        return 0.0 if probability == 0 or count == 1 else -math.inf
    log_failure = math.log1p(-probability)
    return math.log(probability / -math.expm1(most * log_failure)) + (count - 1) * log_failure
