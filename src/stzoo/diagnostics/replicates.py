"""Data drawn again from a fit, for posterior predictive checks."""

from typing import Any

import numpy as np
import xarray as xr

from stzoo.diagnostics.likelihood import check_has_data, free_draws, function_of, samples
from stzoo.models.registry import model_of, records_of
from stzoo.results.container import Result, groups_of
from stzoo.results.draws import SAMPLE_DIMS, thin

_DRAWS = 100
_MOST_OBSERVATIONS = 5000  # of a variable; more would not change the picture


def replicates(idata: Result) -> tuple[xr.Dataset, xr.Dataset]:
    """The observed variables on (observation), and 100 draws of each on (chain, draw, that)."""
    check_has_data(idata)
    model, observed = model_of(idata), groups_of(idata)["observed_data"]
    posterior = free_draws(model, pm_model := model.build(), idata)
    inputs = {rv: rv.name for rv in pm_model.free_RVs if rv.name in posterior}
    draw = function_of(pm_model.observed_RVs, inputs, random_seed=0)
    thinned = thin(posterior, -(-_DRAWS // posterior.sizes["chain"]), 1)
    drawn = [
        [np.array(x) for x in draw(values)] for values in samples(thinned, list(inputs.values()))
    ]
    seen, again, display = {}, {}, records_of(model).display
    for at, rv in enumerate(pm_model.observed_RVs):
        stacked = np.array([observed[rv.name].to_numpy().ravel(), *(x[at].ravel() for x in drawn)])
        name, checked = display.checked(rv.name, stacked)
        checked = checked[:, :: max(1, -(-checked.shape[1] // _MOST_OBSERVATIONS))]
        if checked.shape[1] > 1:
            seen[name] = (f"of {name}", checked[0])
            again[name] = ((*SAMPLE_DIMS, f"of {name}"), checked[None, 1:])
    return _numbered(seen), _numbered(again)


def _numbered(variables: dict[str, Any]) -> xr.Dataset:
    group = xr.Dataset(variables)
    return group.assign_coords({dim: range(size) for dim, size in group.sizes.items()})
