"""What holds in every draw, on random trees and on each wart of real tables."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import assume, given
from hypothesis import strategies as st

import stzoo
from stzoo.results.container import from_groups
from tests.models.imputation.reference import table

_ = None


def any_draws(model, seed=0, sd=0.3):
    """The invariants must hold whatever the sampler gave, so these gaps are just noise."""
    layout, rng = model._layout, np.random.default_rng(seed)
    gap = rng.normal(not layout.is_auto, sd, (1, 6, layout.gaps.sum()))
    posterior = xr.Dataset(
        {"gap": (("chain", "draw", "missing"), gap)}, {"chain": [0], "draw": range(6)}
    )
    for name, value in (("sigma2", 0.01), ("rho", 0.5)):
        posterior[name] = ("chain", "draw", "series"), np.full((1, 6, len(layout.series)), value)
    return from_groups({"posterior": posterior}, {})


@st.composite
def forests(draw):
    count, times = draw(st.integers(2, 14)), draw(st.integers(1, 7))
    parents = {child: draw(st.integers(max(0, child - 4), child - 1)) for child in range(1, count)}
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    values = rng.uniform(5, 100, (count, times)) * (rng.random((count, 1)) > 0.1)
    values = rng.poisson(values / 30).astype(float) if draw(st.booleans()) else values
    values[list(set(parents.values()))] = 0
    for child in reversed(parents):
        values[parents[child]] += values[child]
    shown = np.where(rng.random(values.shape) < draw(st.floats(0.1, 0.8)), np.nan, values)
    assume((shown[0] > 0).any())
    return parents, values, shown


@pytest.mark.parametrize(
    "options",
    [{}, {"trend": "quadratic"}, {"trend": "linear", "coherence": "conditional"}],
    ids=str,
)
@given(forests())
def test_known_values_stay_and_every_draw_adds_up(options, forest):
    parents, truth, shown = forest
    model = stzoo.Imputation(table(dict(enumerate(shown))), parents=parents, **options)
    # With tiny counts, siblings can add up without a blank code, which is then taken to be unused.
    assume(not model._layout.deduced.retired.any())
    idata = any_draws(model, sd=1)
    draws, completed = model.draws(idata).to_numpy()[0], model.complete(idata)
    assert (draws >= 0).all()
    assert (draws == shown)[:, ~np.isnan(shown)].all()
    for parent in set(parents.values()):
        children = [child for child, up in parents.items() if up == parent]
        np.testing.assert_allclose(draws[:, children].sum(axis=1), draws[:, parent], 1e-9, 1e-9)
    np.testing.assert_allclose(completed["value"], draws.mean(axis=0).ravel())
    derived = (completed["source"] == "derived").to_numpy()
    np.testing.assert_allclose(completed["value"][derived], truth.ravel()[derived], atol=1e-9)
    assert ((completed["source"] == "observed") == ~np.isnan(shown).ravel()).all()


def test_a_parent_whose_only_blank_child_is_a_series_of_zeros():
    series = {"A": [_, 70], "A1": [_, 60], "A11": [_, _], "A12": [85, 60], "A2": [40, 10]}
    values, *_rest = completed(series, trend="linear", coherence="conditional")
    np.testing.assert_allclose(values[2000], [125, 85, 0, 85, 40], atol=1e-6)


def completed(series, **options):
    model = stzoo.Imputation(table(series), **options)
    found = model.complete(any_draws(model, sd=0)).set_index(["geo", "year"])
    return found["value"].unstack(), found["source"].unstack(), model.audit()


def kinds(audit, region):
    return set(audit.loc[audit["geo"] == region, "kind"])


def test_deduction_runs_up_and_down():
    series = {"A": [100, 100], "A1": [_, 60], "A11": [25, 30], "A12": [30, 30], "A2": [_, 40]}
    values, sources, _audit = completed(series | {"A21": [_, 30], "A22": [10, 10]})
    assert values[2000][["A1", "A2", "A21"]].tolist() == [55, 45, 35]
    assert set(sources[2000][["A1", "A2", "A21"]]) == {"derived"}


def test_a_code_that_is_not_in_use_gets_no_value():
    values, _sources, audit = completed(
        {
            "AA": [1000, 1000, 1000, 1000, _, 1000, 1000],
            "AA1": [_, 400, 400, 400, 400, 400, _],
            "AA2": [_, 600, 600, 600, 600, _, _],  # replaced by AA3 and AA4
            "AA21": [_, 600, 600, 600, 600, _, _],
            "AA3": [_, _, _, 200, 200, 200, _],
            "AA4": [_, _, _, 400, 400, 400, _],
        }
    )
    np.testing.assert_allclose(values[2000], [1000, 400, 600, 600, np.nan, np.nan])
    np.testing.assert_allclose(values[2006], [1000, 400, np.nan, np.nan, 200, 400])
    assert values.loc["AA", 2004] == 1000
    assert audit.loc[audit["kind"] == "double count", "year"].tolist() == [2003, 2004]
    assert "not in use" in kinds(audit, "AA21")


def test_a_parent_that_disagrees_does_not_spread():
    series = {"AA": [100, 94, 100, 100], "AA1": [40, 40, 40, _], "AA2": [60, 60, 60, _]}
    model = stzoo.Imputation(table(series))
    assert np.nanmax(abs(model._layout.response)) < 1e-12
    assert model.audit().iloc[0, :3].tolist() == ["AA", 2001, "does not add up"]


def test_children_that_exceed_their_parent_leave_nothing_negative():
    series = {"AA": [100] * 4, "AA1": [90, 110, 90, 110], "AA2": [10, _, 10, _]}
    values, _sources, audit = completed(series)
    np.testing.assert_allclose(values.loc["AA2"], [10, 10, 10, 0])
    assert audit.loc[audit["kind"] == "children exceed parent", "year"].tolist() == [2001, 2003]


def test_an_edition_is_found_beside_a_blank_sibling_and_despite_rounding():
    values, _sources, audit = completed(
        {
            "AA": [201] * 4,
            "AA1": [_, _, 70, 70],
            "AA2": [130, 130, _, _],
            "AA3": [_, _, 90, 90],
            "AA4": [_, _, 40, 40],
        }
    )
    np.testing.assert_allclose(values[2000], [201, 71, 130, np.nan, np.nan])
    assert "double count" not in kinds(audit, "AA")


def test_a_child_that_joins_is_not_a_double_count():
    series = {"AA": [100, _, _], "AA1": [60] * 3, "AA2": [40] * 3, "AA3": [_, 30, 30]}
    assert completed(series)[0].loc["AA"].tolist() == [100, 130, 130]


def test_a_second_source_does_not_revive_a_code():
    series = {"AA": [90] * 3, "AA1": [90, _, _], "AA2": [_, 50, 50], "AA3": [_, 40, 40]}
    values = completed(series, second_source=table({"AA1": [90] * 3}))[0]
    assert values.loc["AA1"].notna().tolist() == [True, False, False]


def test_codes_that_outgrew_their_prefix_and_aggregates_are_placed():
    series = {"UK": [90] * 2, "UKN": [90] * 2, "UKN0": [90] * 2, "UKN09": [50, _], "UKN10": [40, _]}
    values, _sources, audit = completed(series | {"EU28": [500, _], "UKZ": [0, 0], "EU": [7, 7]})
    np.testing.assert_allclose(values.loc[["UKN09", "UKN10", "EU28"], 2001], [50, 40, 500])
    assert "no parent" in kinds(audit, "UKN10")
    assert "aggregate" in kinds(audit, "EU28")
    assert {"unallocated", "zeros"} <= kinds(audit, "UKZ")


def test_rates_are_not_forced_to_add_up():
    with pytest.warns(stzoo.InputWarning, match="children of 'AA' never add up"):
        values, _sources, _audit = completed({"AA": [5] * 4, "AA1": [4, 4, 4, _], "AA2": [6] * 4})
    assert values.loc["AA1", 2003] == pytest.approx(4)


def test_a_series_never_seen_borrows_and_one_that_cannot_is_named():
    series = {"AA": [100, 200], "AA1": [60, _], "AA2": [_, _], "AA3": [_, _], "BB": [_, _]}
    with pytest.warns(stzoo.InputWarning, match="Nothing informs 'BB'"):
        values, _sources, audit = completed(series)
    np.testing.assert_allclose(values[2001], [200, 120, 40, 40])
    assert "no information" in kinds(audit, "BB")


def test_a_rounding_error_does_not_bring_a_series_of_zeros_to_life():
    series = {"AA": [9000, 9002, 9000], "AA1": [9000, 9000, _], "AAX": [0, _, _]}
    assert completed(series)[0].loc["AAX"].tolist() == [0, 2, 0]


def test_a_blank_total_follows_its_known_parts():
    series = {"AA": [100, 100, _], "AA1": [80, 80, 160], "AA2": [20, 20, _]}
    assert completed(series)[0].loc["AA", 2002] == pytest.approx(200)


def test_a_second_source_fills_gaps_only_where_it_agrees():
    series = {"AA": [100] * 3, "AA1": [_, 40, 40], "AA2": [_, 30, 30], "AA3": [_, 30, 30]}
    second = table({"AA1": [41, 40.1, 40], "AA2": [20, 25, 30], "AA3": [29], "ZZ": [1]})
    values, sources, audit = completed(series, second_source=second)
    assert values.loc["AA1"].tolist() == [41, 40, 40]
    assert sources[2000].tolist() == ["observed", "observed", "imputed", "imputed"]
    details = audit.loc[audit["kind"] == "second source", "detail"]
    assert (
        list(map(str.startswith, details, ["it fills 2000", "not used: in 2001", "not used: the"]))
        == [True] * 3
    )


def test_eurostats_population_and_gdp(shared_data):
    expected = {
        "population": {"double count": 22, "no parent": 7, "aggregate": 5, "single child": 111},
        "gdp": {"rounding": 3586, "unallocated": 47, "aggregate": 1, "single child": 125},
    }
    for name, counts in expected.items():
        path = shared_data / "nuts" / f"{name}.csv"
        model, given = stzoo.Imputation(path), pd.read_csv(path, index_col=[0, 1])["value"].dropna()
        audit, idata = model.audit(), any_draws(model)
        assert audit["kind"].value_counts()[list(counts)].to_dict() == counts
        found = model.complete(idata).set_index(["geo", "year"])
        assert found["value"][given.index].equals(given)
        draws = model.draws(idata).isel(chain=0, draw=0).to_pandas()
        assert not (draws < 0).any(axis=None)
        parents = draws.index.str[:-1].str.replace("UKN1", "UKN0")
        is_off = (abs(draws.groupby(parents).sum() / draws - 1) > 1e-9).stack()
        reported = set(audit.dropna()[["geo", "year"]].itertuples(index=False, name=None))
        assert set(is_off.index[is_off]) <= reported
