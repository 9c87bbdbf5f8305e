"""Where STM's chains begin, unless the model is the paper's on the paper's own scale."""

from collections.abc import Mapping

import numpy as np
from pymc_extras.prior import Prior

from stzoo.models.stm.layout import Layout
from stzoo.priors.families import support_of
from stzoo.priors.parameter import REAL, Declared
from stzoo.samplers.declared import Point


def _is_on_the_line(prior: Declared | None) -> bool:
    if not isinstance(prior, Prior) or prior.transform or not prior.centered:
        return False
    return support_of(prior) == REAL


def start(layout: Layout, priors: Mapping[str, Declared], rng: np.random.Generator) -> Point:
    """Coefficients near least squares, and latent values near what those leave.

    The other variables start around their priors' centres, as all do on the paper's own scale.
    """
    if "women" in layout.inputs and not len(layout.covariates) and layout.form.is_the_papers:
        return {}
    strata, times, regions = layout.shape
    (coefficients, residuals), (means, sds) = layout.least_squares, layout.covariate_moments
    spread = np.sqrt(layout.variances.spread)

    def jitter(*shape: int) -> np.ndarray:
        return np.asarray(spread * rng.uniform(-1, 1, shape))

    of_effects = jitter(len(sds)) / sds
    moves = {"mu": jitter(strata) - of_effects @ means, "beta": jitter(strata) / times}
    moves = {name: moves[name] for name in layout.own_coefficients} | {"effect": of_effects}
    centres = np.split(coefficients, strata * np.arange(1, len(moves)))
    point = {
        name: centre + moves[name]
        for name, centre in zip(moves, centres, strict=True)
        if _is_on_the_line(priors.get(name))
    }
    if layout.form.has_level:
        point["level"] = jitter(strata, times)
    if layout.form.by_stratum:
        point["delta"] = jitter(*layout.shape)
    if layout.structure == "additive":
        point |= {"u": jitter(regions), "v": jitter(times)}
    elif layout.structure != "none":
        point["alpha"] = jitter(times, regions)
    if layout.has_counts:
        fitted = np.tensordot(coefficients, layout.design(), 1)
        point[layout.predictor] = fitted + np.nan_to_num(residuals) + jitter(*layout.shape)
    return point
