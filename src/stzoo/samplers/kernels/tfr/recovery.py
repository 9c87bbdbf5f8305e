"""The density and moves of TFR's Phase III, an AR(1) for each country.

Symbols are those of `stzoo.TFR`. `own` has the rows mu_c and rho_c, and a column a country.
`sums` has a row a country: over its steps from x to y, the sums of 1, x, y, xx, xy and yy.
"""

import math

from ..numerics import Floats, Rng, kernel, routine
from ..scalars import Scalars, Tuning, is_free, propose, settle

SCALAR_NAMES = ("mu", "rho", "sigma_mu", "sigma_rho", "sigma_eps")
MU, RHO, SIGMA_MU, SIGMA_RHO, SIGMA_EPS = range(5)
SDS = SIGMA_MU
MOVES = ("phase3_world", "phase3_world_with_countries")
WORLD, WORLD_WITH_COUNTRIES = range(len(MOVES))

_UPPER = (math.inf, 1.0)  # of mu_c and rho_c; both are above 0


@routine
def log_likelihood(own: Floats, sums: Floats, sigma_eps: float) -> float:
    count = squares = 0.0
    for country in range(sums.shape[0]):
        n, x, y, xx, xy, yy = sums[country]
        rho = own[RHO, country]
        drift = own[MU, country] * (1 - rho)
        squares += yy - 2 * rho * xy + rho * rho * xx - 2 * drift * (y - rho * x) + n * drift**2
        count += n
    return -count * math.log(sigma_eps) - 0.5 * squares / sigma_eps**2


@routine
def _log_mass(lower: float, upper: float) -> float:
    """The log probability that a standard normal is between the two. `upper` is not negative."""
    if lower > 30:  # erfc underflows; only mu_c gets here, and it has no upper bound
        series = math.log1p(-1 / lower**2 + 3 / lower**4)
        return -0.5 * lower**2 - math.log(lower * math.sqrt(2 * math.pi)) + series
    return math.log(0.5 * (math.erfc(lower / math.sqrt(2)) - math.erfc(upper / math.sqrt(2))))


@routine
def world_log_density(own: Floats, row: int, value: Floats) -> float:
    """The log density of all mu_c, or of all rho_c, under their truncated normal."""
    mean, sd, total = value[row], value[SDS + row], 0.0
    for x in own[row]:
        total -= 0.5 * ((x - mean) / sd) ** 2 if 0 < x < _UPPER[row] else math.inf
    log_mass = _log_mass(-mean / sd, (_UPPER[row] - mean) / sd)
    return total - own.shape[1] * (math.log(sd) + log_mass)


@routine
def _slice_normal(x: float, pull: float, precision: float, upper: float, rng: Rng) -> float:
    """A slice step on N(pull / precision, 1 / precision) cut to (0, upper), in closed form."""
    mean = pull / precision
    reach = math.sqrt((x - mean) ** 2 + 2 * rng.standard_exponential() / precision)
    low, high = max(mean - reach, 0.0), min(mean + reach, upper)
    drawn = low + (high - low) * rng.random()
    return drawn if 0 < drawn < upper else x


@routine
def _move_country(own: Floats, column: int, sums: Floats, value: Floats, rng: Rng) -> None:
    """mu_c and rho_c are each a truncated normal, given the other."""
    n, x, y, xx, xy, _ = sums
    noise = 1 / value[SIGMA_EPS] ** 2
    rho, prior = own[RHO, column], 1 / value[SIGMA_MU] ** 2
    pull = prior * value[MU] + noise * (1 - rho) * (y - rho * x)
    mu = _slice_normal(own[MU, column], pull, prior + noise * n * (1 - rho) ** 2, math.inf, rng)
    prior = 1 / value[SIGMA_RHO] ** 2
    pull = prior * value[RHO] + noise * (xy - mu * (x + y) + n * mu * mu)
    precision = prior + noise * (xx - 2 * mu * x + n * mu * mu)
    own[MU, column], own[RHO, column] = mu, _slice_normal(rho, pull, precision, 1.0, rng)


@routine
def _move_world(own: Floats, scalars: Scalars, tuning: Tuning, index: int, rng: Rng) -> None:
    """One mean or sd, given the countries' values."""
    log_ratio = -world_log_density(own, index % 2, scalars.value)
    log_ratio += propose(scalars, tuning, WORLD, index, rng)
    log_ratio += world_log_density(own, index % 2, scalars.value)
    settle(scalars, tuning, WORLD, index, log_ratio, rng)


@routine
def _move_world_with_countries(
    own: Floats,
    sums: Floats,
    scalars: Scalars,
    tuning: Tuning,
    index: int,
    hierarchical: bool,
    rng: Rng,
) -> None:
    """One scalar, with the countries' standardised values held: the way out of a small sd."""
    row, value = index % 2, scalars.value
    before, mean, sd = own[row].copy(), value[row], value[SDS + row]
    log_ratio = -log_likelihood(own, sums, value[SIGMA_EPS])
    log_ratio -= world_log_density(own, row, value) if hierarchical else 0.0
    log_ratio += propose(scalars, tuning, WORLD_WITH_COUNTRIES, index, rng)
    stretch = value[SDS + row] / sd if hierarchical else 1.0
    for country in range(before.size):
        own[row, country] = value[row] + stretch * (before[country] - mean)
    log_jacobian = before.size * math.log(stretch)
    log_ratio += log_likelihood(own, sums, value[SIGMA_EPS]) + log_jacobian
    log_ratio += world_log_density(own, row, value) if hierarchical else 0.0
    if not settle(scalars, tuning, WORLD_WITH_COUNTRIES, index, log_ratio, rng):
        for country in range(before.size):
            own[row, country] = before[country]


@kernel
def sweep(
    own: Floats,
    sums: Floats,
    scalars: Scalars,
    hierarchical: bool,
    tuning: Tuning,
    sweeps: int,
    rng: Rng,
) -> None:
    """Update all of Phase III `sweeps` times. If not hierarchical, `own` repeats mu and rho."""
    for _ in range(sweeps):
        if hierarchical:
            for country in range(own.shape[1]):
                _move_country(own, country, sums[country], scalars.value, rng)
        for index in range(len(SCALAR_NAMES)):
            if is_free(scalars, index):
                if hierarchical and index != SIGMA_EPS:
                    _move_world(own, scalars, tuning, index, rng)
                _move_world_with_countries(own, sums, scalars, tuning, index, hierarchical, rng)


@kernel
def follow_world(own: Floats, sums: Floats, values: Floats, sweeps: int, rng: Rng) -> None:
    """Sample one outside country under each world draw: a row of `values`, a column of `own`."""
    for draw in range(own.shape[1]):
        for _ in range(sweeps):
            _move_country(own, draw, sums, values[draw], rng)


@kernel
def sweep_given_countries(
    own: Floats, sums: Floats, scalars: Scalars, tuning: Tuning, sweeps: int, rng: Rng
) -> None:
    """The hierarchical form's scalars alone, for DIC4."""
    for _ in range(sweeps):
        for index in range(len(SCALAR_NAMES)):
            if not is_free(scalars, index):
                continue
            if index != SIGMA_EPS:
                _move_world(own, scalars, tuning, index, rng)
                continue
            log_ratio = -log_likelihood(own, sums, scalars.value[SIGMA_EPS])
            log_ratio += propose(scalars, tuning, WORLD, index, rng)
            log_ratio += log_likelihood(own, sums, scalars.value[SIGMA_EPS])
            settle(scalars, tuning, WORLD, index, log_ratio, rng)
