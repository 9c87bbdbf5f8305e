"""GSDFM's convergence on the 17 stations, and its cost on 109 stations."""

import sys
from typing import Any

import stzoo
from benchmarks.gsdfm_rain import rain
from benchmarks.measure import QUIET, cpu_seconds, peak_gigabytes
from stzoo.models.registry import records_of
from stzoo.results.container import from_groups, groups_of


def _of_theta(model: stzoo.GSDFM, idata: Any, seconds: float) -> None:
    posterior = from_groups({"posterior": groups_of(idata)["posterior"]}, {})
    table = records_of(model).diagnose(posterior).table.filter(like="theta", axis="index")
    print(
        f"  {seconds:.0f} CPU s. Of {len(table):,} cells of theta, R-hat is at most 1.01 for "
        f"{(table['r_hat'] <= 1.01).mean():.1%}, "
        f"and the median ESS is {table['ess_bulk'].median():.0f}.",
        flush=True,
    )


def default(path: str | None = None) -> None:
    model, start = stzoo.GSDFM(*rain(), family="bernoulli", common=True), cpu_seconds()
    idata = model.fit(**QUIET)
    _of_theta(model, idata, cpu_seconds() - start)
    counts = idata["posterior"]["n_factors"].to_pandas()
    print(
        stzoo.diagnose(idata),
        counts.apply(lambda row: row.value_counts(normalize=True), axis=1),
        sep="\n",
    )
    if path:
        stzoo.save(idata, path)


def large() -> None:
    """Short chains for the time. For the memory, their draws repeated to the default number."""
    days, sites = rain("southeast109_2020_2024")
    for length in (183, 1827):
        first = days[days["date"].isin(days["date"].unique()[:length])]
        model, start = stzoo.GSDFM(first, sites, family="bernoulli", common=True), cpu_seconds()
        idata = model.fit(40, 20, 2, **QUIET)
        print(f"{length:,} days: {cpu_seconds() - start:.0f} CPU s for 120 draws", flush=True)
    groups = groups_of(idata)
    repeated = groups["posterior"].isel(chain=[0, 1] * 2, draw=list(range(40)) * 25)
    idata = from_groups(
        groups | {"posterior": repeated.assign_coords(chain=range(4), draw=range(1000))}, {}
    )
    stzoo.diagnose(idata)
    model.predict(idata)
    print(f"{repeated.nbytes / 1e9:.2f} GB of draws; {peak_gigabytes():.2f} GB at the peak")


if __name__ == "__main__":
    for name, *arguments in [sys.argv[1:]] if sys.argv[1:] else [["default"], ["large"]]:
        {"default": default, "large": large}[name](*arguments)
