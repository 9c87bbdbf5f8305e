"""Faults that users of other packages met, where no test of one part already pins them."""

import libpysal
import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import stats

import stzoo
from stzoo import InputError, Prior
from stzoo.diagnostics.likelihood import pointwise
from stzoo.results.container import groups_of, posterior_of
from tests.support import QUICK, Z, z_score
from tests.zoo import model_of

RUN = QUICK | {"draws": 100, "tune": 50, "chains": 2, "cores": 1}
OF_VALUES = {"group": None, "value": "value"}


def panel(regions, years=2, level=0.0):
    index = pd.MultiIndex.from_product(
        [regions, range(2001, 2001 + years)], names=["region", "year"]
    )
    values = np.random.default_rng(0).normal(level, 0.3, len(index))
    return pd.DataFrame({"value": values}, index).reset_index()


def field_density(model, alpha):
    return float(pm.logp(model.build()["alpha"], alpha).eval(mode="FAST_COMPILE"))


@pytest.mark.every_stack
@pytest.mark.parametrize(
    ("name", "step"),
    [("SFC", "ClusterJump"), ("SPPM", "SpanningTreeGibbs"), ("GSDFM", "FactorJump")],
)
def test_a_step_beside_nuts_under_a_progress_bar_is_stored(tmp_path, name, step):
    with pm.Model(), pytensor.config.change_flags(mode="FAST_COMPILE"):
        model_of(name).embed(offset=pm.Normal("own"))
        steps = [getattr(stzoo.samplers, step)(sweeps=1)]
        settings = QUICK | {"progressbar": True, "cores": 1}
        idata = pm.sample(20, tune=5, chains=2, step=steps, **settings)
    stzoo.save(idata, tmp_path / "fit.nc")
    stats = groups_of(stzoo.load(tmp_path / "fit.nc"))["sample_stats"]
    assert {"diverging", f"accept_{steps[0].moves[0]}"} <= set(stats)
    assert all(array.dtype != object for array in stats.values())


@pytest.mark.parametrize(
    "graph",
    [
        nx.path_graph(4),
        nx.cycle_graph(4),
        nx.disjoint_union(nx.Graph([(0, 1), (2, 3)]), nx.path_graph(1)),
    ],
    ids=["path", "ring", "parts and an island"],
)
def test_a_field_near_its_boundary_is_the_dense_normal_and_at_it_is_refused(graph):
    priors = {"tau2": 0.7, "rho": 0.99}
    model = stzoo.STM(panel(graph), graph, structure="spatial", priors=priors, **OF_VALUES)
    weights, alpha = nx.to_numpy_array(graph), np.random.default_rng(1).normal(size=(2, len(graph)))
    precision = np.diag(np.maximum(1, weights.sum(axis=1))) - 0.99 * weights
    dense = stats.multivariate_normal(cov=0.7 * np.linalg.inv(precision)).logpdf(alpha).sum()
    assert field_density(model, alpha) == pytest.approx(dense)
    with pytest.raises(InputError, match="1 is outside its support"):
        model.with_priors({"rho": 1})


def test_sparse_weights_that_are_not_symmetric_name_a_pair():
    standardised = libpysal.weights.W({"A": ["B"], "B": ["A", "C"], "C": ["B"]})
    standardised.transform = "r"
    one_way = libpysal.graph.Graph.from_dicts({"A": ["B"], "B": ["C"], "C": ["B"]})
    for graph in (standardised, one_way):
        with pytest.raises(InputError, match="'A' to 'B'"):
            stzoo.STM(panel(list("ABC")), graph, **OF_VALUES)


@pytest.mark.parametrize("name", ["SFC", "SPPM"])
def test_no_cluster_joins_two_parts_of_a_map(name):
    graph = nx.disjoint_union(nx.cycle_graph(3), nx.cycle_graph(3))
    declare, table = getattr(stzoo, name), panel(graph, 4 if name == "SFC" else 1, 5)
    with pytest.raises(InputError, match="parts"):
        declare(table, graph, **{"max_clusters" if name == "SFC" else "expected_clusters": 1})
    cluster = declare(table, graph).fit(**RUN)["posterior"]["cluster"].to_numpy()
    assert not (cluster[..., :3, None] == cluster[..., None, 3:]).any()


def test_forecasts_keep_the_fitted_effects():
    priors = {"mu": Prior("Normal", mu=0, sigma=10), "beta": 0}
    model = stzoo.STM(panel(range(4), 6, 10), nx.path_graph(4), priors=priors, **OF_VALUES)
    idata = model.fit(**RUN)
    later = model.forecast(idata, 2, random_seed=0)["eta"]
    assert later["time"].to_numpy().tolist() == [2007, 2008]
    assert abs(z_score(later - idata["posterior"]["mu"], 0)).max() < Z
    assert later.min() > 7
    with pytest.raises(InputError, match="'elsewhere'"):
        model.plot(idata, region="elsewhere")


def test_a_gap_has_draws_and_no_likelihood():
    table = panel(["a", "b"])
    table.loc[3, "value"] = np.nan
    model = stzoo.STM(table, nx.Graph([("a", "b")]), **OF_VALUES)
    idata = model.fit(**RUN)
    assert np.isfinite(model.predict(idata)["eta"].sel(region="b", time=2002)).all()
    terms = pointwise(model.build(), posterior_of(idata))(slice(None))
    assert terms.shape[-1] == 3
    assert np.isfinite(terms).all()
