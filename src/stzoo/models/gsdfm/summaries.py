"""The paper's summaries of the parameters: its Table 4, and the covariance of its Figure 1."""

import numpy as np
import pandas as pd
import xarray as xr

from stzoo.models.gsdfm.drawing import correlation_across
from stzoo.models.gsdfm.layout import Layout
from stzoo.models.gsdfm.prediction import Values
from stzoo.results.draws import flatten

#: The parameters that belong to no one factor.
SHARED = (
    *("mu", "effect", "W", "sigma2", "shape", "field_tau2", "field_phi", "field_nugget"),
    *("residual_tau2", "residual_phi", "residual_smoothness"),
)
OF_A_FACTOR = ("gamma", "lambda", "zeta", "tau2", "phi", "smoothness")
_PERCENTS = (2.5, 50, 97.5)


def parameter_table(draws: xr.Dataset) -> pd.DataFrame:
    """A row for each entry of variables that are on the dim ``sample``."""
    columns = ["mean", "sd", *(f"{percent:g}%" for percent in _PERCENTS), "P(unit root)"]
    if not draws:
        return pd.DataFrame(columns=columns, dtype=float).rename_axis("parameter")
    names, (values,) = flatten(draws.rename(sample="draw").expand_dims("chain"))
    is_unit = np.where(names["variable"] == "gamma", (values == 1).mean(axis=0), np.nan)
    found = [values.mean(axis=0), values.std(axis=0), *np.percentile(values, _PERCENTS, 0), is_unit]
    return pd.DataFrame(np.transpose(found), names.index.rename("parameter"), columns)


def implied_covariance(
    layout: Layout, values: Values, distances: np.ndarray, lags: np.ndarray
) -> np.ndarray:
    """C(d, h) of theta's stationary part, on (draw, distance, lag).

    A factor adds lambda gamma^h / (1 - gamma^2) (tau2 R(d) + zeta^2). The paper multiplies by
    1 - gamma^2, which is a misprint. The residual adds to lag 0, and the static field to every lag.
    """
    result = np.zeros((len(values["n_factors"]), len(distances), len(lags)))

    def own(name: str, draw: int, slot: int, absent: float = 1.0) -> float:
        if name not in values:
            return absent
        drawn = values[name][draw]
        is_by_slot = drawn.ndim > (name == "zeta" and len(layout.site_predictor_names) > 1)
        return float(np.ravel(drawn[slot] if is_by_slot else drawn)[0])

    def of_field(prefix: str, draw: int, slot: int = 0) -> np.ndarray:
        tau2, *shape = (own(prefix + x, draw, slot) for x in ("tau2", "phi", "smoothness"))
        correlation = correlation_across(layout.options["kernel"], distances[None].copy(), *shape)
        return (
            tau2
            * correlation.T
            * (1 - own(f"{prefix}nugget", draw, 0, 0.0) * (distances[:, None] > 0))
        )

    for draw, count in enumerate(values["n_factors"]):
        for slot in range(count):
            if abs(gamma := own("gamma", draw, slot)) < 1:
                in_time = own("lambda", draw, slot) * gamma**lags / (1 - gamma**2)
                result[draw] += (of_field("", draw, slot) + own("zeta", draw, slot) ** 2) * in_time
        if layout.has_residual:
            result[draw] += of_field("residual_", draw) * (lags == 0)
        if layout.options["static_field"]:
            result[draw] += of_field("field_", draw)
    return result
