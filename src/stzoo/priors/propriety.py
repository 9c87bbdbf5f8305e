"""Flat priors that leave a posterior improper, whatever the data are."""

from collections.abc import Mapping
from math import inf

import numpy as np
from pymc_extras.prior import Prior

from stzoo.priors.families import IMPROPER, TRANSFORMS, is_improper, nested
from stzoo.priors.forms import to_text
from stzoo.priors.parameter import Declared, Parameter


def why_improper(parameters: Mapping[str, Parameter], priors: Mapping[str, Declared]) -> str | None:
    """The first prior with infinite mass where the likelihood stays above zero, and its cure."""
    for name, prior in priors.items():
        parameter = parameters[name]
        if not (isinstance(prior, Prior) and is_improper(prior)):
            continue
        lower, upper, _ = parameter.support
        unruled = {lower, upper} if upper - lower < inf else set(parameter.unruled)
        if ends := _heavy_ends(prior) & unruled:
            cause = f"has infinite mass towards {max(ends):g}, which no data can rule out"
        elif unruled == {lower, upper} or any(0 in _heavy_ends(x) for x in nested(prior).values()):
            cause = "holds a flat prior that no data can make up for"
        else:
            continue
        return (
            f"The posterior is improper: the prior of {name!r}, {to_text(prior, 6)}, {cause}. "
            f"Give it a proper prior, such as its default, {to_text(parameter.default, 6)}."
        )
    return None


def _heavy_ends(prior: Prior) -> set[float]:
    """The values near which a flat prior, once transformed, has infinite mass."""
    if prior.distribution not in IMPROPER:
        return set()
    ends = np.array([inf, -inf] if prior.distribution == "Flat" else [inf])
    return set((TRANSFORMS[prior.transform][0](ends) if prior.transform else ends).tolist())
