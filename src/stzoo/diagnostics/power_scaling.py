"""A first look at the priors' weight, with no refit (Kallioinen et al. 2024)."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pymc_extras.prior import Prior

from stzoo.diagnostics.conclusions import mean_error
from stzoo.diagnostics.likelihood import check_has_data
from stzoo.models.registry import model_of, records_of
from stzoo.priors.families import is_improper, nested
from stzoo.priors.structured import is_structured
from stzoo.results.container import Result
from stzoo.results.draws import SAMPLE_DIMS, few, flatten

_ENOUGH = 0.1  # posterior sds
_ERRORS = 3
_COLUMNS = ["quantity", "shift", "mcse", "verdict"]


def power_scaling(idata: Result) -> pd.DataFrame:
    """For each prior, the shared quantity that would move most if that prior weighed twice as much.

    With the prior p raised to the power a, the mean of f changes at a = 1 at the rate
    Cov(f, log p). ``shift`` is that rate times log 2, in posterior sds. The ``verdict`` is
    "sensitive" if it passes 0.1 by three times its ``mcse``, else "robust", or else why the method
    does not apply. It sees only a prior's shape where the posterior lies: confirm by `sensitivity`.
    """
    check_has_data(idata)
    model = model_of(idata)
    posterior = records_of(model).posterior(idata)
    pm_model, shared = model.build(), few(model.identified(idata))
    rows: dict[str, list[Any]] = {}
    for name, prior in model.priors.items():
        variable = next((rv for rv in pm_model.free_RVs if rv.name in (name, f"{name}_raw")), None)
        if reason := _why_not(prior, variable, posterior, shared):
            rows[name] = ["", np.nan, np.nan, reason]
            continue
        assert variable is not None
        values = posterior[variable.name].transpose(*SAMPLE_DIMS, ...).to_numpy()
        log_prior = pm.logp(variable, values).eval(mode="FAST_COMPILE")
        rows[name] = _largest_shift(shared, log_prior.reshape(*values.shape[:2], -1).sum(axis=2))
    return pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS).rename_axis("prior")


def _why_not(prior: Any, variable: Any, posterior: Any, shared: Any) -> str | None:
    if not isinstance(prior, Prior):
        return "fixed: refit to judge it"
    if is_improper(prior) or prior.distribution == "Uniform":
        return "flat: refit to judge it"
    if nested(prior):
        return "nested: refit to judge it"
    if variable is not None and variable.name not in posterior:
        return f"the fit does not hold {variable.name!r}"
    # A power changes the mass of each such term, and so the prior of how many there are.
    is_plain = (
        variable is not None and not is_structured(variable) and variable.name in few(posterior)
    )
    if not is_plain or {"factor", "slot"} & set(posterior[variable.name].dims) or not shared:
        return "of many units: refit to judge it"
    return None


def _largest_shift(shared: Any, log_prior: np.ndarray) -> list[Any]:
    names, draws = flatten(shared)
    if not (varies := np.ptp(draws, axis=(0, 1)) > 0).any():
        return ["", np.nan, np.nan, "nothing varied"]
    draws = draws[..., varies]
    standard = (draws - draws.mean(axis=(0, 1))) / draws.std(axis=(0, 1))
    terms = np.log(2) * standard * (log_prior - log_prior.mean())[..., None]
    shift, error = terms.mean(axis=(0, 1)), mean_error(terms)
    clear = abs(shift) - _ERRORS * np.nan_to_num(error)
    at = int(clear.argmax())
    verdict = "sensitive" if clear[at] > _ENOUGH else "robust"
    return [names.index[varies][at], shift[at], error[at], verdict]
