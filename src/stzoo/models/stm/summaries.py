"""A declared STM in words: its equations, and the size of its data."""

from collections.abc import Mapping
from typing import Any

from stzoo.errors import listing
from stzoo.inputs.covariates import labels_of
from stzoo.models.stm.layout import Layout
from stzoo.models.stm.parameters import STRUCTURES, TRENDS


def equations(layout: Layout, columns: Mapping[str, Any]) -> str:
    form, trend = layout.form, TRENDS[layout.form.trend]
    response = "log_rate" if layout.has_counts else "eta"
    effects = "".join(f" + effect[{name}] {name}" for name in labels_of(columns))
    mean = f"mu[g]{trend.term}{effects} + alpha[t, s]" + " + delta[g, t, s]" * form.by_stratum
    known = f"{columns['standard_error']}^2" if "standard_error" in columns else "1000 / women"
    variance = "sigma2" + f" + {known}" * form.sampling_error
    lines = [
        f"{response}[g, t, s] ~ N({mean}, {variance}),  t = 1..T",
        trend.equation,
        STRUCTURES[layout.structure].equation,
    ]
    if form.by_stratum:
        lines.append("delta[g] ~ N(0, tau2_stratum A \u2297 D),  with phi_stratum and rho_stratum")
    if layout.has_counts:
        lines.insert(0, "births ~ Poisson(women exp(log_rate))")
    elif "women" in layout.inputs:
        lines.insert(0, "eta = sqrt(1000 / women) (sqrt(births) + sqrt(births + 1))")
    if layout.structure != "none" or form.by_stratum:
        lines.append("A[i, j] = phi^|i - j|,  D = (M^-1 - rho W)^-1,  M^-1 = max(1, W's row sums)")
    return "\n".join(filter(None, lines))


def data_summary(layout: Layout, span: str) -> str:
    (strata, _, regions), form = layout.shape, layout.form
    islands = layout.array("region")[layout.graph.adjacency.sum(axis=1) == 0]
    return (
        f"{regions:,} regions with {len(layout.graph.ends):,} edges"
        + (f" (islands: {listing(islands, most=3)})" if len(islands) else "")
        + f", {span}, {strata} {'stratum' if strata == 1 else 'strata'}; "
        f"{layout.observed.sum():,} of {layout.eta.size:,} cells observed; "
        f"structure {layout.structure!r}"
        + f", trend {form.trend!r}" * (form.trend != "linear")
        + ", a field for each stratum" * form.by_stratum
        + ", sampling errors" * form.sampling_error
    )
