"""The scalars' priors and values at many positions, with the slopes that a gradient needs."""

import numpy as np

from .numerics import Floats, Ints, kernel
from .scalars import Scalars, log_prior, value_at

# Differences serve every family. Their error can cost acceptance but not exactness, since the
# leapfrog is reversible under any force that depends on the position alone.
_STEP = 1e-5


@kernel
def at_positions(
    scalars: Scalars, free: Ints, positions: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """For each row of positions of those `free`: all values, the log prior, and their slopes."""
    values, log_priors = np.empty((len(positions), scalars.value.size)), np.zeros(len(positions))
    value_slopes, prior_slopes = np.empty(positions.shape), np.empty(positions.shape)
    for row in range(len(positions)):
        for index in range(scalars.value.size):
            values[row, index] = scalars.value[index]
        for column in range(free.size):
            prior, x = scalars.priors[free[column]], positions[row, column]
            value, density = value_at(prior, x), log_prior(prior, x)
            values[row, free[column]] = value
            log_priors[row] += density
            value_slopes[row, column] = (value_at(prior, x + _STEP) - value) / _STEP
            prior_slopes[row, column] = (log_prior(prior, x + _STEP) - density) / _STEP
    return values, log_priors, value_slopes, prior_slopes
