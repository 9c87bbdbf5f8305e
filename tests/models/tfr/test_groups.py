"""Errors that are correlated between countries, and the means of groups."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from stzoo import TFR, InputError, InputWarning
from stzoo.models.tfr.correlation import square_root
from stzoo.results.container import from_groups, groups_of
from tests.support import QUICK, Z, table_of, z_score

SERIES = {
    "A": [7.0, 6.0, 5.0, 4.0],
    "B": [7.0, 6.2, 5.2, 4.4],
    "C": [7.0, 6.1, 5.1, 4.2],
    "high": [8.5, 8.0, 7.5, 7.0],
    "near five": [7.2, 6.6, 6.1, 5.6],
    "low": [1.3, 1.4, 1.5, 1.6],
    "stops": [7.0, 6.4, None, None],
}
CODES = dict(zip(SERIES, range(4, 32, 4), strict=True))
PAIRS = pd.DataFrame(
    [
        ("A", "B", 1, 0, 1),
        ("C", "A", 0, 1, 0),
        ("high", "A", 1, 1, 1),
        ("near five", "B", 1, 0, 0),
        ("low", "stops", 0, 0, 0),
        ("A", "Atlantis", 1, 1, 1),
    ],
    columns=["source", "target", "contig", "comcol", "reg.ind"],
)
# With one curve for all, what is left of a step is its error.
WORLD = {"chi": -1.5, "psi": 1e-9, "alpha": [-1, 0.5, 1.5], "delta": 1e-9, "Delta4": 0.5}
WORLD |= {
    "delta4": 1e-9,
    "a": 0,
    "b": 0,
    "S": 4,
    "sigma0": 0.2,
    "c1975": 1,
    "m_tau": 0,
    "s_tau": 0.3,
}


@pytest.fixture(scope="module")
def small():
    table = table_of(SERIES, 1980)
    table["country_code"] = table["country"].map(CODES)
    model = TFR(table, phase3="fixed", priors=WORLD)
    idata = model.fit(50, tune=20, chains=2, cores=1, **QUICK)
    many = {
        name: x.isel(draw=list(range(50)) * 200).assign_coords(draw=range(10_000))
        if "draw" in x.dims
        else x
        for name, x in groups_of(idata).items()
    }
    return model, from_groups(many, {})


@pytest.fixture(scope="module")
def together(small):
    return small[0].forecast(small[1], 3, pairs=PAIRS, random_seed=0)


def standardised(draws):
    return (draws - draws.mean()) / draws.std()


def test_the_errors_have_the_correlations_of_fosdick_and_raftery(together):
    first = together["tfr"].isel(period=0, drop=True)
    expected = {("A", "B"): 0.46, ("A", "C"): 0.16, ("B", "C"): 0.11, ("A", "low"): 0.11}
    expected |= {("A", "high"): 0.13, ("B", "high"): 0.05, ("B", "near five"): 0.11}
    for pair, correlation in expected.items():
        one, other = (standardised(first.sel(country=name, drop=True)) for name in pair)
        assert abs(z_score(one * other, correlation)) < Z, pair


def test_each_draws_own_last_rates_choose_the_correlation(together):
    rates = together["tfr"].sel(country=["B", "near five"]).to_numpy().reshape(-1, 2, 3)
    is_low = rates[:, 1, 0] < 5
    assert 0.2 < is_low.mean() < 0.8
    for chosen, correlation in ((is_low, 0.37), (~is_low, 0.11)):
        one, other = (
            standardised(after - np.polyval(np.polyfit(before, after, 3), before))
            for before, after, _ in rates[chosen].transpose(1, 2, 0)
        )
        assert abs(z_score((one * other)[None], correlation)) < Z


def test_each_countrys_own_forecast_is_as_it_was(small, together):
    apart = small[0].forecast(small[1], 3, random_seed=1)["tfr"]
    for level in apart.quantile([0.05, 0.5, 0.95], ("chain", "draw")):
        assert np.abs(z_score(1.0 * (together["tfr"] < level) - (apart < level), 0)).max() < Z
    steps = [x.diff("period") ** 2 for x in (together["tfr"], apart)]
    assert np.abs(z_score(steps[0] - steps[1], 0)).max() < Z


def test_pairs_may_be_in_bayestfrs_layout_and_by_code(small, tmp_path):
    coded = PAIRS.set_axis(["iso_d", "iso_o", *PAIRS.columns[2:]], axis="columns")
    coded = coded.map(lambda x: f"{CODES[x]:03}" if x in CODES else x)
    pd.concat([coded, coded[:1].assign(contig=0)]).to_csv(path := tmp_path / "p.csv", index=False)
    options = {"steps": 1, "draws": 20, "random_seed": 0}
    by_label, by_code = (small[0].forecast(small[1], pairs=x, **options) for x in (PAIRS, path))
    assert by_label.equals(by_code)
    with pytest.warns(InputWarning, match="pairs lacks 'C', 'high'"):
        small[0].forecast(small[1], pairs=PAIRS[:1], country=["A", "C", "high"], **options)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (PAIRS.assign(source="X", target="Y"), "No country of pairs matches"),
        (PAIRS.drop(columns="comcol"), "no column in pairs 'comcol'"),
        (PAIRS.assign(contig=2), "'contig' of pairs holds 2 in row 0"),
        (PAIRS.assign(contig=np.nan), "'contig' of pairs is blank"),
    ],
)
def test_bad_pairs_are_refused(small, table, message):
    with pytest.raises(InputError, match=message):
        small[0].forecast(small[1], 1, pairs=table)


def test_a_matrix_that_is_not_positive_definite_is_repaired():
    star = np.eye(10)
    star[0, 1:] = star[1:, 0] = 0.5
    values, vectors = np.linalg.eigh(star)
    assert values[0] < 0
    raised = vectors * values.clip(0) @ vectors.T
    root, scale = square_root(star), np.sqrt(np.diag(raised))
    np.testing.assert_allclose(root @ root.T, raised / np.outer(scale, scale), atol=1e-7)


@pytest.fixture(scope="module")
def few(together):
    return together.isel(draw=slice(5))


@pytest.mark.parametrize(
    "groups",
    [
        {"West": ["A", "B"], "East": ["C"]},
        {"A": "West", "B": "West", "C": "East"},
        pd.Series({"A": "West", "B": "West", "C": "East", "low": None}),
        pd.DataFrame({"country_code": [4, 8, 12], "continent": ["West", "West", "East"]}),
    ],
    ids=["members", "mapping", "series", "codes"],
)
@pytest.mark.parametrize(
    "weights",
    [
        {"A": 1, "B": 3, "C": 2},
        xr.DataArray([3, 1, 2], {"country": ["B", "A", "C"]}),
        pd.DataFrame(
            {"country": ["A", "B", "C", "Atlantis"], "women": ["1,000", "3,000", "2", "1,000,000"]}
        ),
    ],
    ids=["mapping", "array", "table"],
)
def test_a_group_is_its_countries_weighted_mean_in_each_draw(few, groups, weights):
    means, rates = TFR.aggregate(few, groups, weights)["tfr"], few["tfr"]
    assert means.dims == rates.dims
    assert means["country"].to_numpy().tolist() == ["West", "East"]
    west = 0.25 * rates.sel(country="A") + 0.75 * rates.sel(country="B")
    np.testing.assert_allclose(means.sel(country="West"), west)
    np.testing.assert_allclose(means.sel(country="East"), rates.sel(country="C"))


def test_weights_may_change_over_time_and_are_equal_by_default(few):
    rates, groups = few["tfr"].sel(country=["A", "B"]), {"West": ["A", "B"], "All": list(SERIES)}
    weights = xr.DataArray([[1, 0, 2], [0, 1, 2]], {x: rates[x] for x in ("country", "period")})
    found = TFR.aggregate(few, {"West": ["A", "B"]}, weights.isel(period=[2, 0, 1]))["tfr"]
    np.testing.assert_allclose(found[:, :, 0], rates.weighted(weights).mean("country"))
    np.testing.assert_allclose(
        TFR.aggregate(few, groups)["tfr"][:, :, 1], few["tfr"].mean("country")
    )
    with pytest.raises(InputError, match="weights lacks the periods '2010-2015'"):
        TFR.aggregate(few, groups, weights[:, :2])
    with pytest.warns(InputWarning, match="forecast lacks 'Atlantis'"):
        TFR.aggregate(few, {"A": "West", "Atlantis": "West"})


@pytest.mark.parametrize(
    ("groups", "weights", "message"),
    [
        ({"West": ["A", "Bee"]}, None, "no country 'Bee'"),
        ({"West": []}, None, "'West' has no countries"),
        ({"Atlantis": "West"}, None, "No country of groups matches"),
        (["A", "B"], None, "groups must be a table"),
        ({"West": ["A", "B"]}, {"A": 1}, "weights lacks 'B'"),
        ({"West": ["A", "B"]}, {"A": 1, "B": -1}, "negative"),
        ({"West": ["A", "B"]}, {"A": 0, "B": 0}, "all zero"),
        ({"West": ["A"]}, pd.Series([1, 2], ["A", "A"]), "duplicate rows for 'A'"),
    ],
)
def test_bad_groups_and_weights_are_refused(few, groups, weights, message):
    with pytest.raises(InputError, match=message):
        TFR.aggregate(few, groups, weights)


def test_the_plot_sets_correlated_errors_beside_independent_ones(small):
    groups = {"West": ["A", "B", "C"]}
    (ax,) = small[0].plot(small[1], "groups", groups=groups, pairs=PAIRS, steps=2).axes
    independent = [x.get_ydata()[0] for x in ax.lines if x.get_label() == "95% if independent"]
    band = next(x for x in ax.collections if x.get_label() == "central 95%").get_paths()[0].vertices
    correlated = band[band[:, 0] == 2002.5, 1]
    assert correlated.min() < independent[0] < independent[1] < correlated.max()
