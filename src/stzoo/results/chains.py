"""A fit's draws chain by chain, while the chains are of different lengths."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

Groups = dict[str, xr.Dataset]
#: By chain: its ``posterior`` and ``sample_stats``, without the dim ``chain``.
Chains = dict[int, Groups]
DRAWN = ("posterior", "sample_stats")


def split(groups: Mapping[str, xr.Dataset]) -> Chains:
    """If only the posterior was thinned or cut, the sampler's statistics follow it."""
    kept = {dim: groups["posterior"].indexes[dim] for dim in ("chain", "draw")}
    stats = groups.get("sample_stats")
    if stats is not None and not all(stats.indexes[x].equals(kept[x]) for x in kept):
        groups = {**groups, "sample_stats": stats.reindex(kept)}
    return {
        chain: {name: groups[name].isel(chain=at, drop=True) for name in DRAWN if name in groups}
        for at, chain in enumerate(groups["posterior"]["chain"].to_numpy().tolist())
    }


def length(groups: Groups | None) -> int:
    return groups["posterior"].sizes["draw"] if groups else 0


def joined(parts: Sequence[Groups], dim: str) -> Groups:
    """End to end, with what they all have, and numbered afresh.

    A statistic that only a later release's sampler reports is NaN for the earlier draws.
    """
    whole = {}
    if all("sample_stats" in part for part in parts):
        latest = parts[-1]["sample_stats"]
        blank = {x: np.nan for x in latest if latest[x].dtype.kind == "f"}
        parts = [{**part, "sample_stats": _with(part["sample_stats"], blank)} for part in parts]
    for name in (name for name in DRAWN if all(name in part for part in parts)):
        shared = [x for x in parts[0][name].data_vars if all(x in part[name] for part in parts)]
        if shared:
            alike = [part[name][shared] for part in parts]
            group = xr.concat(
                alike, dim, data_vars="all", coords="minimal", compat="override", join="override"
            )
            whole[name] = group.assign_coords({dim: range(group.sizes[dim])})
    return whole


def _with(stats: xr.Dataset, blank: Mapping[Hashable, float]) -> xr.Dataset:
    lacking = {x: ("draw", np.full(stats.sizes["draw"], blank[x])) for x in blank if x not in stats}
    return stats.assign(lacking)


def first(groups: Groups, draws: int) -> Groups:
    return {name: group.isel(draw=slice(draws)) for name, group in groups.items()}


def last_draws(groups: Mapping[str, xr.Dataset]) -> Chains:
    return split({"posterior": groups["posterior"].isel(draw=[-1])})


def squared(chains: Chains) -> Groups:
    """As many chains, cut to one length, as keep the most draws."""
    lengths = {chain: length(groups) for chain, groups in sorted(chains.items())}
    draws = max(lengths.values(), key=lambda n: n * sum(m >= n for m in lengths.values()))
    kept = [chain for chain in lengths if lengths[chain] >= draws]
    return joined([first(chains[chain], draws) for chain in kept], "chain")
