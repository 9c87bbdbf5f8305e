"""Helpers that several test modules share."""

from html.parser import HTMLParser

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr

#: Tolerance in Monte Carlo standard errors. Of 1,000 comparisons, one passes it 0.7% of the time.
Z = 4.5
QUICK = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 0}


def thorough(*cases):
    """Cases of a test that only `make thorough` runs."""
    return [pytest.param(case, marks=pytest.mark.thorough) for case in cases]


def sampled(cases, *kept):
    """All of `cases`, of which CI runs those `kept` and `make long` the others.

    Not for a comparison with an exact answer, whose every case CI must run.
    """
    assert set(kept) <= set(cases)
    marks = [pytest.mark.thorough, pytest.mark.long]
    return [*kept, *(pytest.param(case, marks=marks) for case in cases if case not in kept)]


def brief(cases, *kept):
    """All of `cases`, of which `make test` runs those `kept` and `make thorough` the others."""
    assert set(kept) <= set(cases)
    return [*kept, *thorough(*(case for case in cases if case not in kept))]


def mean_and_error(draws):
    """The mean of draws on (chain, draw, ...) and its Monte Carlo standard error."""
    draws = np.asarray(draws, dtype=float)
    flat = xr.Dataset({"x": (("chain", "draw", "entry"), draws.reshape(*draws.shape[:2], -1))})
    ess = az.ess(flat, method="mean")["x"].to_numpy().reshape(draws.shape[2:])
    return draws.mean(axis=(0, 1)), draws.std(axis=(0, 1)) / np.sqrt(ess)


def z_score(draws, expected, expected_error=0.0):
    mean, error = mean_and_error(draws)
    return (mean - expected) / np.hypot(error, expected_error)


def table_of(series, first=1950, step=5):
    """A long table from each country's list of rates. None is a gap."""
    rows = [
        (country, f"{year}-{year + 5}" if step == 5 else year, rate)
        for country, values in series.items()
        for year, rate in zip(range(first, 3000, step), values, strict=False)
        if rate is not None
    ]
    return pd.DataFrame(rows, columns=["country", "period", "tfr"])


def result_of(stats=None, **variables):
    """A bare result with these draws, each on (chain, draw)."""
    from stzoo.results.container import from_groups

    def group(arrays):
        shape = np.shape(next(iter(arrays.values())))
        coords = {"chain": range(shape[0]), "draw": range(shape[1])}
        return xr.Dataset({name: (("chain", "draw"), x) for name, x in arrays.items()}, coords)

    groups = {"posterior": group(variables)} | ({"sample_stats": group(stats)} if stats else {})
    return from_groups(groups, {})


def partition_z_scores(cluster, shares, least=0.004):
    """Of each likely partition's frequency, and of the rest together. None may be impossible."""
    labels = np.asarray(cluster).reshape(*cluster.shape[:2], -1)
    assert set(map(tuple, labels.reshape(-1, labels.shape[2]).tolist())) <= set(shares)
    likely = [partition for partition, share in shares.items() if share > least]
    assert len(likely) >= 5
    hits = (labels[:, :, None] == np.array(likely)).all(axis=3)
    expected = np.array([shares[partition] for partition in likely])
    if expected.sum() < 1 - least:
        hits, expected = np.dstack([hits, hits.any(axis=2)]), np.append(expected, expected.sum())
    mean, error = mean_and_error(hits)
    # The error at the true share, since a frequency that is too low also understates its own.
    error *= np.sqrt(expected * (1 - expected) / np.maximum(mean * (1 - mean), 1e-12))
    return np.divide(mean - expected, error, out=np.full(len(mean), np.inf), where=error > 0)


def draws_of(step, draws, tune=100, others=None, held=None):
    """The points and statistics of one chain of the open model, without PyMC's loop.

    `others` takes a point and a generator, and draws the variables that `step` leaves alone. In
    tuning they have the values `held`, which the higher rungs of a ladder then keep.
    """
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        point = pm.modelcontext(None).initial_point(0)
    step.rng, rng = np.random.default_rng(0).spawn(2)
    step._begin_chain()
    points, stats = [], []
    for done in range(tune + draws):
        if done == tune:
            step.stop_tuning()
        if others:
            point = point | (held if done < tune else others(point, rng))
        point, (latest,) = step.step(point)
        points.append(point)
        stats.append(latest)
    return points[tune:], pd.DataFrame(stats[tune:])


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data
