"""More draws for a finished fit."""

from typing import Any

from stzoo.errors import InputError, listing, warn, whole_number
from stzoo.fitting.continuation import run_on
from stzoo.models.common.base import Seed
from stzoo.models.registry import model_of
from stzoo.results.chains import DRAWN, split
from stzoo.results.container import Result, from_groups, groups_of, posterior_of


def extend(
    idata: Result,
    draws: int,
    *,
    tune: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **sample_kwargs: Any,
) -> Result:
    """A new result with `draws` more in each chain, after those of `idata`.

    Each chain goes on from its last draw, and first tunes again: by default as long as it did.
    """
    model, groups, posterior = model_of(idata), groups_of(idata), posterior_of(idata)
    if fixed := {"chains", "initvals", "prior_only", "var_names"} & set(sample_kwargs):
        raise InputError(f"An extension keeps the fit's own {listing(sorted(fixed))}.")
    check = sample_kwargs.pop("compute_convergence_checks", True)
    model._check_propriety()
    sampling = model._sampling()
    usual_tune = int(posterior.attrs.get("tuning_steps") or sampling.tune)
    settings = {
        "draws": posterior.sizes["draw"] + whole_number("draws", draws),
        "tune": usual_tune if tune is None else tune,
        "chains": posterior.sizes["chain"],
        "thin": int(posterior.attrs.get("thin", 1)),
        "random_seed": random_seed,
        "progressbar": progressbar,
        **sample_kwargs,
    }
    if stale := [x for x in groups if x not in DRAWN and "draw" in groups[x].dims]:
        warn(f"{listing(stale)} would not cover the new draws, and is left out of the new result.")
    pm_model = model.build(prior_only=not groups.get("observed_data"))
    model._posterior(idata, *(rv.name for rv in pm_model.free_RVs))
    chains = dict(enumerate(split(groups).values()))
    longer = run_on(pm_model, model._steps, sampling.start, chains, settings)
    kept = {name: group for name, group in groups.items() if "draw" not in group.dims}
    extended = from_groups(groups_of(longer) | kept, idata.attrs)
    if check:
        model._warn_unless_converged(extended)
    return extended
