"""SFC's joint density, as the variables of a `pm.Model`. Symbols are those of `stzoo.SFC`.

Each cluster has a *slot*: its place in the list of centres. A slot that is not in use has the
centre -1 and zero coefficients, and its snr and inclusion follow their priors.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from stzoo.errors import InputError
from stzoo.inputs.cells import ONE_STRATUM
from stzoo.models.sfc.layout import Layout
from stzoo.priors.parameter import Declared, Parameter
from stzoo.priors.structured import only_if, structured
from stzoo.priors.variables import create_variable
from stzoo.samplers.embedding import attach_part

_COEFFICIENT = ("slot", "wavelet", "predictor")


def add_variables(
    pm_model: pm.Model,
    layout: Layout,
    parameters: Mapping[str, Parameter],
    priors: Mapping[str, Declared],
    prior_only: bool,
    offset: Any = None,
) -> None:
    pm_model.add_coords(
        {
            "slot": range(layout.max_clusters),
            "wavelet": range(len(layout.wavelets.level)),
            "predictor": layout.predictor_names,
            "level": layout.level_labels(0),
            "detail_level": layout.level_labels(1),
        }
    )
    named = {
        name: create_variable(
            parameters[name], prior, each="slot" if parameters[name].dim else None
        )
        for name, prior in priors.items()
    }
    first = np.full(layout.max_clusters, -1)
    first[: len(set(layout.part_of))] = np.unique(layout.part_of)
    centres = structured(
        "centres",
        [named["penalty"]],
        partial(_log_centres, layout),
        partial(_draw_centres, layout),
        first.astype("int32"),
        ("slot",),
    )
    attach_part(centres, layout.curves(not prior_only, offset))
    coefficient = _add_coefficients(layout, named, centres)

    count = pm.Deterministic("n_clusters", pt.sum(centres >= 0))
    slot_of = _distances(layout, centres).argmin(axis=0)
    first_member = pt.eq(pt.arange(count)[:, None], slot_of).argmax(axis=1)
    number = pt.sum(first_member < first_member[:, None], axis=1)
    pm.Deterministic("cluster", number[slot_of].astype("int32"), dims="region")
    effects = pt.tensordot(coefficient[:count], layout.wavelets.basis, [[1], [0]])
    curve = (effects[slot_of].transpose(0, 2, 1) * layout.predictors).sum(axis=2)
    curve = pm.Deterministic("curve", curve, dims=("region", "time"))
    if not prior_only:
        cells = np.nonzero(~np.isnan(layout.response))
        labels = zip(layout.array("region")[cells[0]], layout.array("time")[cells[1]], strict=True)
        # STM's labels, so that `compare` takes the two models of one series side by side.
        pm_model.add_coord("cell", [f"{region}, {time}, {ONE_STRATUM}" for region, time in labels])
        mean = (curve if offset is None else curve + offset)[cells]
        pm.Normal("y", mean, pt.sqrt(named["sigma2"]), observed=layout.response[cells], dims="cell")


def _distances(layout: Layout, centres: Any) -> Any:
    count = pt.maximum(pt.sum(centres >= 0), 1)
    return pt.constant(layout.space.distance)[centres[:count]]


def _log_centres(layout: Layout, centres: Any, penalty: Any) -> Any:
    regions, slots = len(layout.part_of), np.arange(layout.max_clusters)
    in_use, count = centres >= 0, pt.sum(centres >= 0)
    distances = _distances(layout, pt.minimum(centres, regions - 1))
    sizes = pt.eq(slots[:, None], distances.argmin(axis=0)).sum(axis=1)
    log_count = pt.switch(count > 1, (count - 1) * pt.log1p(-penalty), 0.0)
    log_count -= pt.log1p(((1 - penalty) ** slots[1:]).sum())
    return only_if(
        log_count + pt.gammaln(regions - count + 1.0) - pt.gammaln(np.float64(regions + 1)),
        count >= 1,
        pt.eq(in_use, slots < count) & (centres < regions) & (centres >= -1),
        ~in_use | (sizes >= layout.min_size),  # a repeated centre has no regions
        distances.min(axis=0) < np.inf,
    )


def _draw_centres(layout: Layout, penalty: Any, rng: np.random.Generator) -> np.ndarray:
    regions = len(layout.part_of)
    if layout.min_size > 1 or layout.part_of.any() or (layout.space.distance == 0).sum() > regions:
        raise InputError(
            "A minimum size or a map in parts cuts the joint prior, so it cannot be drawn from in "
            "order. Use fit(prior_only=True)."
        )
    weights = (1 - penalty) ** np.arange(layout.max_clusters)
    count = 1 + rng.choice(layout.max_clusters, p=weights / weights.sum())
    return np.append(rng.permutation(regions)[:count], [-1] * (layout.max_clusters - count))


def _add_coefficients(layout: Layout, named: Mapping[str, Any], centres: Any) -> Any:
    shape = (layout.max_clusters, *layout.level_numbers(0).shape)
    detail = layout.level_numbers(1)
    chance = pt.switch(detail < 0, 1.0, named["inclusion"][..., detail]) if detail.max() >= 0 else 1
    chance = chance * pt.ones(shape) * (centres >= 0)[:, None, None]
    start = np.zeros(shape, "int8")
    start[: len(set(layout.part_of)), 0] = 1
    included = structured(
        "included",
        [chance],
        lambda value, p: pm.logp(pm.Bernoulli.dist(p), value).sum(),
        lambda p, rng: rng.random(shape) < p,
        lambda p: pt.eq(p, 1),
        _COEFFICIENT,
        like=start,
    )
    sd = pt.sqrt(named["sigma2"] * named["snr"][..., layout.level_numbers(0)])
    return structured(
        "coefficient",
        [included, sd * pt.ones(shape)],
        _log_spike_and_slab,
        lambda included, sd, rng: included * rng.normal(0, sd),
        np.zeros(shape),
        _COEFFICIENT,
    )


def _log_spike_and_slab(value: Any, included: Any, sd: Any) -> Any:
    slab = pt.switch(included, pm.logp(pm.Normal.dist(0, sd), value), 0.0).sum()
    return only_if(slab, (included > 0) | pt.eq(value, 0))
