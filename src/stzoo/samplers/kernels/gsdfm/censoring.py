"""The censored family with a residual, as the normal family on its uncensored values.

With the noise added to its residual, a chain holds a value below zero for each censored cell. Its
stand-in is then exact, and its moves are cheap and mix well however small the noise is.
"""

import math

import numpy as np

from ..numerics import Floats, Rng, kernel, routine
from .algebra import add
from .chain import DISPERSION, Chain
from .stand_in import mean_by_site, precision_of, refit, rotate, store_residual


@routine
def normal_below(bound: float, rng: Rng) -> float:
    """A standard normal that is below the bound, by Robert's (1995) rejection in a tail."""
    rate, x, is_kept = (
        (math.sqrt(bound * bound + 4) - bound) / 2,
        math.nan,
        not math.isfinite(bound),
    )
    while not is_kept:
        if bound > -0.4:
            x = rng.standard_normal()
            is_kept = x < bound
        else:
            x = bound - rng.standard_exponential() / rate
            is_kept = 2 * rng.standard_exponential() > (x + rate) ** 2
    return x


@routine
def _draw_site(chain: Chain, site: int, mean: Floats, centre: Floats, sd: float) -> None:
    """The site's residual with its noise, where the data leave it open."""
    y, size, shift, rng = chain.y[site], chain.size[site], chain.shift[site], chain.rng
    into = chain.residual[site]
    for t in range(into.size):
        known = -shift[t] - mean[t]
        if size[t] == 0:
            into[t] = centre[t] + sd * rng.standard_normal()
        else:
            into[t] = (
                known if y[t] > 0 else centre[t] + sd * normal_below((known - centre[t]) / sd, rng)
            )


@kernel
def add_noise(chain: Chain) -> None:
    """Draw the noise, given the residual and the data."""
    store_residual(chain)
    mean, sd = mean_by_site(chain), math.sqrt(chain.shared.value[DISPERSION])
    for site in range(len(mean)):
        _draw_site(chain, site, mean[site], chain.residual[site], sd)
    chain.is_exact = True
    refit(chain)


@kernel
def remove_noise(chain: Chain) -> None:
    """Draw the residual, given its sum with the noise."""
    fit, stand_in, rng = chain.fit, chain.stand_in, chain.rng
    residual = np.empty(fit.mean.shape)
    for k in range(len(residual)):
        share, values, mean = stand_in.share[k, 0], fit.pivot[k], fit.mean[k]
        sd = math.sqrt(stand_in.variance[k] * share)
        for t in range(mean.size):
            residual[k, t] = (1 - share) * (values[t] - mean[t]) + sd * rng.standard_normal()
    np.dot(chain.basis.back, residual, chain.residual)
    chain.is_exact = False
    rotate(chain)
    refit(chain)


@kernel
def move(chain: Chain, backward: bool) -> None:
    """Draw the uncensored values site by site, with the residual integrated out."""
    store_residual(chain)
    mean, precision, residual = mean_by_site(chain), precision_of(chain), chain.residual
    for turn in range(len(mean)):
        site = len(mean) - 1 - turn if backward else turn
        centre = residual[site].copy()
        add(centre, -1 / precision[site, site], np.dot(precision[site], residual))
        _draw_site(chain, site, mean[site], centre, precision[site, site] ** -0.5)
    refit(chain)
