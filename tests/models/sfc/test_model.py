"""SFC as users meet it: input, results, priors and the pipeline into STM."""

import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import stats

import stzoo
from stzoo import InputError, Prior
from stzoo.models.registry import records_of
from stzoo.plotting.figures import cluster_colour
from stzoo.results.container import from_groups, groups_of
from stzoo.samplers import ClusterJump
from tests.sharing import shared_fit
from tests.support import QUICK, Z

SHORT = QUICK | {"draws": 60, "tune": 30, "chains": 2, "cores": 1}


@pytest.fixture(scope="module")
def world():
    return stzoo.SFC.simulate(12, 7, 3, truth={"sigma2": 0.1}, random_seed=0)


@pytest.fixture(scope="module")
def fitted(world):
    model = stzoo.SFC(*world[:2])
    return model, shared_fit(__name__, model, **SHORT)


def test_clear_clusters_and_their_curves_are_found(world, fitted):
    (data, _, truth), (model, idata) = world, fitted
    partition, adjacency = model.partition(idata), model.adjacency(idata)
    assert partition.tolist() == truth["cluster"].to_numpy().tolist()
    assert model.cluster_counts(idata).idxmax() == 3
    labels = idata["posterior"]["cluster"].to_numpy()
    together = (labels[..., None] == labels[..., None, :]).mean(axis=(0, 1)) - np.eye(12)
    np.testing.assert_allclose(adjacency, together, atol=1e-12)
    assert list(adjacency.columns) == list(partition.index) == sorted(set(data["region"]))
    curves, true = model.curves(idata), truth["curve"].to_pandas().groupby(partition).mean().stack()
    sd = (curves["upper"] - curves["lower"]) / (2 * 1.96)
    assert (abs(curves["curve"] - true.to_numpy()) < Z * sd).all()
    np.testing.assert_allclose(model.effects(idata)["effect"], curves["curve"])
    wide = curves["curve"].unstack()
    rates = model.variation_rates(idata)
    np.testing.assert_allclose(rates["vr"], wide[2007] / wide[2001] - 1)
    assert rates["size"].sum() == 12


def test_diagnose_ignores_labels_and_sees_chains_that_differ_on_the_map(world, fitted):
    model, idata = fitted
    groups = groups_of(idata)

    def with_second_chain(change):
        cluster = groups["posterior"]["cluster"].copy()
        cluster[1] = change(cluster[1].to_numpy())
        changed = {"posterior": groups["posterior"].assign(cluster=cluster)}
        return from_groups(groups | changed, dict(idata.attrs))

    renamed = with_second_chain(lambda labels: labels.max() - labels)
    assert stzoo.diagnose(renamed).partitions.equals(stzoo.diagnose(idata).partitions)
    first = groups["posterior"]["cluster"][0].to_numpy()
    twin = stzoo.diagnose(with_second_chain(lambda labels: first.max() - first)).partitions
    assert twin[["overlap", "largest_gap", "agree"]].to_numpy().tolist() == [[1, 0, True]]
    assert model.adjacency(renamed).equals(model.adjacency(idata))
    rolled = with_second_chain(lambda labels: np.roll(labels, 1, axis=-1))
    moved = stzoo.diagnose(rolled)
    assert not moved.ok
    assert "disagree on the map" in moved.advice
    disputed = model.disputed_borders(rolled)
    assert all(world[1].has_edge(*ends) for ends in disputed[["source", "target"]].to_numpy())
    assert moved.disputed_share == len({*disputed["source"], *disputed["target"]}) / len(world[1])
    assert moved.disputed_share > 0
    assert not any(name.startswith(("cluster", "snr")) for name in moved.table.index)


@pytest.mark.every_stack
@pytest.mark.thorough
@pytest.mark.long
def test_pm_sample_under_spawn_equals_one_core_and_survives_storage(fitted, tmp_path):
    model = fitted[0]
    with model.build() as pm_model, pytensor.config.change_flags(mode="FAST_COMPILE"):
        steps, settings = model.steps(pm_model), SHORT | {"draws": 10, "tune": 10}
        one = pm.sample(step=steps, **settings)
        two = pm.sample(step=steps, **settings | {"cores": 2, "mp_ctx": "spawn"})
    assert isinstance(steps[0], ClusterJump)
    for name in ("centres", "curve", "snr", "sigma2"):
        assert one["posterior"][name].equals(two["posterior"][name])
    assert {f"accept_{move}" for move in ClusterJump.moves} <= set(two["sample_stats"].data_vars)
    stzoo.save(two, tmp_path / "fit.nc")
    assert stzoo.model_of(stzoo.load(tmp_path / "fit.nc")) == model


def test_chains_start_apart(fitted):
    model, rng = fitted[0], np.random.default_rng(0)
    counts = {int((records_of(model).sampling.start(rng)["centres"] >= 0).sum()) for _ in range(20)}
    assert len(counts) > 5


def test_dic4_equals_its_closed_form_for_one_cluster(world):
    """All is fixed but the coefficients, whose posterior is normal."""
    data, graph, _ = world
    priors = {"sigma2": 2.0, "snr": 0.05, "inclusion": 1, "penalty": 0.5}
    model = stzoo.SFC(data, graph, max_clusters=1, priors=priors)
    criterion = stzoo.dic4(model.fit(**SHORT | {"draws": 300}))
    y, shrink = model._layout.response, 12 * 0.05 / (1 + 12 * 0.05)
    at_mean = -2 * (stats.norm(shrink * y.mean(axis=0), 2**0.5).logpdf(y).sum() - np.log(12))
    assert abs(criterion.pd4 - 7 * shrink) < Z * criterion.pd4_mcse
    assert abs(criterion.dic4 - at_mean - 2 * 7 * shrink) < Z * criterion.mcse


@pytest.mark.every_stack
@pytest.mark.thorough
@pytest.mark.usefixtures("rough_dic4")
def test_the_papers_pipeline_from_births_to_a_comparison():
    births, graph, _ = stzoo.STM.simulate(6, 5, 2, random_seed=0)
    births = births.drop(columns="value")
    fits = {"map": stzoo.STM(births, graph).fit(**SHORT)}
    for age, rows in births.groupby("age_group"):
        model = stzoo.SFC(rows, graph, births="births", women="women")
        idata = model.fit(**SHORT)
        fits[age] = stzoo.STM(births, model.adjacency(idata)).fit(**SHORT)
    assert np.isfinite(stzoo.compare(fits)[["dic4", "elpd_loo"]]).all(axis=None)
    assert model == stzoo.SFC(rows, graph)
    observed = 1000 * rows["births"] / rows["women"]
    assert model.curves(idata)["rate"].between(0.8 * observed.min(), 1.2 * observed.max()).all()


@pytest.mark.every_stack
def test_every_plot_and_the_report_are_drawn(fitted):
    from stzoo.views.report import make_report

    model, idata = fitted
    assert all(
        model.plot(idata, kind).axes for kind in [*records_of(model).display.plots, "priors"]
    )
    figure = model.plot(idata)
    figure.canvas.draw()
    colours = [cluster_colour(label) for label in model.partition(idata)]
    np.testing.assert_allclose(figure.axes[0].collections[-1].get_facecolor(), colours)
    assert "Estimated adjacency" in make_report(idata).html


def test_a_covariates_effect_is_found_despite_gaps():
    data, graph, truth = stzoo.SFC.simulate(20, 6, 2, n_covariates=1, random_seed=3)
    data = data.drop([3, 20]).assign(x1=data["x1"] * 1000)
    model = stzoo.SFC(data, graph, covariates="x1")
    idata = model.fit(**SHORT)
    curve = idata["posterior"]["curve"]
    assert int(curve[0, 0].isnull().sum()) == 2  # where the covariate is unknown
    z = (curve.mean(("chain", "draw")) - truth["curve"]) / truth["sigma2"] ** 0.5
    assert float((z**2).mean()) < 1  # nearer to the truth than the data are
    assert set(model.effects(idata).index.unique("predictor")) == {"intercept", "x1"}
    assert np.isfinite(stzoo.diagnose(idata).table["mean"]).all()


def test_the_pilot_depends_on_the_data_alone_and_not_on_their_unit(world, fitted):
    data, graph, _ = world
    assert stzoo.SFC(data.sample(frac=1, random_state=0), graph) == fitted[0]
    scaled = stzoo.SFC(data.assign(value=data["value"] * 1024), graph)
    assert scaled.priors["snr"] == fitted[0].priors["snr"]
    papers = {"sigma2": Prior("InverseGamma", alpha=2.0, beta=0.01)}
    assert stzoo.SFC(data, graph, priors="paper") == fitted[0].with_priors(papers)


def test_input_that_would_mislead_is_pointed_out(world):
    data, graph, _ = world
    with pytest.warns(stzoo.InputWarning, match="'hPa' lies near 1.*Subtract its mean"):
        stzoo.SFC(data.assign(hPa=1013 + data.index % 7), graph, covariates="hPa")
    for model in (stzoo.SFC, stzoo.SPPM):
        with pytest.warns(stzoo.InputWarning, match="2002 is followed by 2004"):
            model(data.query("year != 2003"), graph, time="year")
    with pytest.raises(InputError, match="Subtract a constant"):
        stzoo.SFC(data.assign(value=data["value"] + 1e9), graph)


def test_a_nested_prior_on_snr_is_sampled(world):
    nested = Prior("InverseGamma", alpha=3, beta=Prior("Gamma", alpha=2, beta=0.01))
    model = stzoo.SFC(*world[:2], max_clusters=3, priors={"snr": nested})
    table = stzoo.diagnose(model.fit(**SHORT)).table
    assert table.loc["snr_beta", "sd"] > 0


def test_coordinates_in_degrees_from_a_file(world, tmp_path):
    regions = sorted(world[1])
    places = pd.DataFrame({"Region": regions, "Lon": np.arange(12) * 30 - 165, "Lat": 0})
    places.to_csv(tmp_path / "places.csv", sep=";", index=False)
    distance = stzoo.SFC(world[0], tmp_path / "places.csv")._layout.space.distance
    assert distance[0, 11] == pytest.approx(distance[0, 1])  # across the date line
    with pytest.raises(InputError, match="no coordinates for 'R12'"):
        stzoo.SFC(world[0], places[:-1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_clusters": 1}, r"2 parts.*'a', 'b', 'c'.*'d', 'e', 'f'"),
        ({"min_size": 4}, "min_size is 4.*'a', 'b', 'c'"),
        ({"min_size": 0}, "min_size must be"),
        ({"max_clusters": 7}, "with 6 regions"),
        ({"covariates": "one"}, "'one' repeats the intercept"),
        ({"value": "one"}, "Every value is the same"),
        ({"value": "one", "births": "value"}, "not both"),
        ({"time": "one"}, "Duplicate rows.*each age group"),
        ({"priors": {"inclusion": Prior("Beta", alpha=0.01, beta=0.01)}}, "at least 0.2"),
        ({"priors": {"snrr": 1}}, "Did you mean 'snr'"),
        ({"priors": {"snr": Prior("Weibull", alpha=1, beta=1)}}, "Use InverseGamma, Gamma"),
        ({"priors": {"inclusion": Prior("Gamma", alpha=1, beta=1)}}, "must lie in"),
    ],
)
def test_bad_input_is_named(options, message):
    data = pd.DataFrame({"region": list("abcdef") * 2, "year": [1] * 6 + [2] * 6})
    triangles = nx.Graph(["ab", "bc", "ca", "de", "ef", "fd"])
    with pytest.raises(InputError, match=message):
        stzoo.SFC(data.assign(value=range(12), one=1), triangles, **options)


def test_the_step_refuses_a_model_that_it_would_get_wrong(fitted):
    with pm.Model():
        pm.Normal("x")
        with pytest.raises(InputError, match="holds no SFC"):
            ClusterJump()
        with pytest.raises(InputError, match="offset has the shape"):
            fitted[0].embed(offset=np.zeros(12))
    with fitted[0].build() as extended:
        pm.Normal("apart")
        assert len(fitted[0].steps(extended)) == 1
        pm.Potential("belief", -extended["n_clusters"])
        with pytest.raises(InputError, match="would ignore 'belief'"):
            ClusterJump()
