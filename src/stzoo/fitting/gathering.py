"""Turn the chains of a large fit into a result without holding their draws twice."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.base import MultiTrace

from stzoo.fitting.trace import Trace
from stzoo.fitting.trace_size import bytes_a_draw
from stzoo.results.container import Result, from_groups, groups_of, posterior_of

_LARGE = 2e8  # bytes of draws
_OF_THE_RESULT = {"return_inferencedata", "idata_kwargs", "discard_tuned_samples"}


def is_worth_gathering(pm_model: pm.Model, options: Mapping[str, Any]) -> bool:
    """Not if the `options` of `pm.sample` ask for a result of another form."""
    size = bytes_a_draw(pm_model, options.get("var_names")) * options["draws"] * options["chains"]
    is_plain = isinstance(options["trace"], Trace) and not _OF_THE_RESULT & set(options)
    return is_plain and size >= _LARGE


def take_draws(traces: Sequence[Any], tune: int, pm_model: pm.Model) -> xr.Dataset:
    """Move the posterior out of finished chains, before PyMC would copy all of it at once."""
    first = pm.to_inference_data(MultiTrace([traces[0][:1]]), model=pm_model, save_warmup=False)
    layout, length, variables = posterior_of(first), len(traces[0]) - tune, {}
    for name, one in layout.items():
        draws = np.empty((tune + len(traces) * length, *one.shape[2:]), one.dtype)
        for chain, trace in enumerate(traces):
            # A chain stays whole in case of Ctrl-C, but for its tuning draws, which PyMC drops.
            own = draws[chain * length : (chain + 1) * length + tune]
            own[tune:], trace.samples[name] = trace.samples[name][tune:], own
        variables[name] = one.dims, draws[tune:].reshape(len(traces), length, *one.shape[2:])
    for trace in traces:
        trace.vars, trace.varnames = [], []
    numbers = {"chain": np.arange(len(traces)), "draw": np.arange(length)}
    return xr.Dataset(variables, {**layout.coords, **numbers}, layout.attrs)


def with_draws(idata: Result, posterior: xr.Dataset) -> Result:
    """What `pm.sample` made of the emptied chains, with their posterior put back."""
    others = {name: group for name, group in groups_of(idata).items() if name != "posterior"}
    posterior.attrs |= others.get("sample_stats", posterior).attrs
    return from_groups({"posterior": posterior} | others, idata.attrs)
