"""SFC's joint density, with the equation numbers of section 4.2 of Zhang et al.

Symbols are those of `stzoo.SFC`. Each cluster has a *slot*: its place in the list of centres. An
unused slot has the centre -1 and zero coefficients, and its snr and inclusion follow their priors.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from stzoo.models.sfc.distributions import SpikeAndSlab, VoronoiCentres, by_appearance, voronoi
from stzoo.models.sfc.layout import Layout
from stzoo.priors.structured import Indicators, shape_of
from stzoo.priors.variables import PriorsInForce
from stzoo.samplers.embedding import attach_part

_COEFFICIENT = ("slot", "wavelet", "predictor")


def add_variables(
    pm_model: pm.Model, layout: Layout, priors: PriorsInForce, prior_only: bool, offset: Any = None
) -> None:
    """The hyperparameters, the centres of section 4.2.2, and then the parts below."""
    pm_model.add_coords(layout.coords())
    each = {"snr": "slot", "inclusion": "slot"}
    hyper = {name: priors.variable(name, each.get(name)) for name in priors.declared}
    centres = VoronoiCentres("centres", layout, hyper["penalty"])
    attach_part(centres, layout.curves(not prior_only, offset))
    coefficient = wavelet_coefficients(layout, hyper, centres >= 0)
    count, slot_of = pm.Deterministic("n_clusters", pt.sum(centres >= 0)), voronoi(layout, centres)
    pm.Deterministic("cluster", by_appearance(slot_of, count), dims="region")
    curve = curves(layout, coefficient[:count], slot_of)
    if not prior_only:
        pm_model.add_coord("cell", layout.cell_labels())
        likelihood(layout, curve if offset is None else curve + offset, hyper["sigma2"])


def curves(layout: Layout, coefficient: Any, slot_of: Any) -> Any:
    """(8) to (11): a region's mean is its predictors times its cluster's curves of effects."""
    effects = pt.tensordot(coefficient, layout.wavelets.basis, [[1], [0]])  # the inverse transform
    curve = (effects[slot_of].transpose(0, 2, 1) * layout.predictors).sum(axis=2)
    return pm.Deterministic("curve", curve, dims=("region", "time"))


def likelihood(layout: Layout, mean: Any, sigma2: Any) -> None:
    """(12) y ~ N(mean, sigma2), independently."""
    seen = np.nonzero(~np.isnan(layout.response))
    pm.Normal("y", mean[seen], pt.sqrt(sigma2), observed=layout.response[seen], dims="cell")


def wavelet_coefficients(layout: Layout, hyper: Mapping[str, Any], in_use: Any) -> Any:
    """(13) coefficient ~ N(0, sigma2 snr included), and included ~ Bernoulli(inclusion)."""
    ones, detail = pt.ones(shape_of(_COEFFICIENT)), layout.level_numbers(1)
    p = pt.switch(detail < 0, 1.0, hyper["inclusion"][..., detail]) if detail.max() >= 0 else 1
    included = Indicators("included", p * ones * in_use[:, None, None], _COEFFICIENT)
    sd = pt.sqrt(hyper["sigma2"] * hyper["snr"][..., layout.level_numbers(0)])
    return SpikeAndSlab("coefficient", included, sd * ones, _COEFFICIENT)
