"""A part of a fit gives the right answer, or an error that names what is missing."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stzoo
from stzoo import ConvergenceWarning, InputError
from stzoo.diagnostics.replicates import replicates
from stzoo.results.container import from_groups, groups_of
from stzoo.views.report import make_report
from tests.forms import FORMS, model_in
from tests.sharing import shared_fit
from tests.support import QUICK, brief, sampled
from tests.zoo import NAMES, case_of, fit_of, model_of

SUMMARIES = (
    *("adjacency", "partition", "curves", "effects", "variation_rates", "cluster_counts"),
    *("boundaries", "cluster_sizes", "factor_counts", "parameter_table", "complete", "draws"),
    *("disputed_borders", "estimates"),
)


def uses_of(model):
    """All that a model computes from a fit, with no chance in it."""
    uses = {name: getattr(model, name) for name in SUMMARIES if hasattr(model, name)}
    if isinstance(model, stzoo.Imputation) and "effect" not in model.priors:
        del uses["effects"]
    if isinstance(model, stzoo.STM):
        kinds = model._display().plots
        uses = {name: getattr(model, name) for name in ("risk", "effects") if name in kinds}
    for name in ("predict", "country_parameters"):
        if hasattr(model, name):
            uses[name] = partial(getattr(model, name), random_seed=0)
    if forecasting := model._forecasting():
        data = forecasting.hold_out(1, 0).options.get("data")
        if data is not None:
            data = data.reset_index().assign(**{model._times.column: model._times.following(1)[0]})
        uses["forecast"] = partial(model.forecast, steps=1, data=data, random_seed=0)
    if isinstance(model, stzoo.GSDFM) and "covariates" not in model._inputs:
        axes = ("lon", "lat") if model._layout.sites.in_degrees else ("x", "y")
        sites = pd.DataFrame({"station": ["new"], "height": 2, **dict.fromkeys(axes, 0.5)})
        uses["covariance"] = model.covariance
        uses["kriging"] = partial(model.predict, sites=sites, random_seed=0)
    return uses


def changed(idata, change, names=None):
    groups = groups_of(idata)
    return from_groups(groups | {x: change(groups[x]) for x in names or groups}, {})


def outcome(use, idata):
    try:
        return use(idata)
    except InputError as error:
        return error
    finally:
        plt.close("all")


@pytest.mark.filterwarnings("ignore:Cells without")
@pytest.mark.parametrize("form", sampled(FORMS, *NAMES[::2], "STM, full", "SPPM", "Imputation"))
def test_a_variable_that_was_not_stored_changes_nothing_or_is_named(form):
    model = model_in(form)
    idata = shared_fit(f"partial {form}", model, 4, 4, 2, cores=1, **QUICK)
    answers = {use: use(idata) for use in uses_of(model).values()}
    diagnosis, refusals = model._diagnose(idata), 0
    for name in idata["posterior"].data_vars:
        part = changed(idata, lambda x, name=name: x.drop_vars(name), ["posterior"])
        for use, answer in answers.items():
            if isinstance(found := outcome(use, part), InputError):
                assert repr(name) in str(found)
                refusals += 1
            else:
                assert found.equals(answer), (name, use)
        judged = outcome(model._diagnose, part)
        assert repr(name) in str(judged)
        if not isinstance(judged, InputError):
            pd.testing.assert_frame_equal(judged.table, diagnosis.table.loc[judged.table.index])
    assert refusals


def everything(model):
    plots = [partial(model.plot, kind=kind) for kind in (*model._display().plots, "priors")]
    checks = [stzoo.diagnose, stzoo.psrf, stzoo.raftery_lewis, stzoo.power_scaling, replicates]
    refits = [
        partial(stzoo.dic4, draws=2),
        partial(stzoo.extend, draws=2, tune=1, cores=1, **QUICK),
    ]
    return [*uses_of(model).values(), *plots, *checks, *refits]


@pytest.mark.parametrize("name", brief(NAMES, "STM"))
@pytest.mark.usefixtures("rough_dic4")
def test_every_function_names_what_var_names_left_out(name):
    model = model_of(name)
    kept = next(x for x in fit_of(name)["posterior"].data_vars if x in model.priors)
    idata = model.fit(16, 5, 2, 0, False, cores=1, var_names=[kept])
    for use in [*everything(model), make_report, lambda fit: stzoo.compare({"only": fit})]:
        if isinstance(found := outcome(use, idata), InputError):
            assert "var_names" in str(found)


def test_a_fit_is_kept_even_if_nothing_in_it_can_be_judged():
    with pytest.warns(ConvergenceWarning, match="holds nothing.*'n_clusters'"):
        idata = model_of("SPPM").fit(None, 5, 2, 0, False, cores=1, var_names=["tree"])
    assert list(idata["posterior"].data_vars) == ["tree"]
    with pytest.raises(InputError, match=r"would keep nothing.*'tree'"):
        model_of("SPPM").fit(var_names=["trees"])


@pytest.mark.parametrize(
    "name",
    [pytest.param("STM", marks=pytest.mark.every_stack), *sampled(NAMES, "STM", "SPPM")[1:]],
)
@pytest.mark.parametrize(
    "chosen", [{"chain": 1}, {"draw": 7}, {"draw": slice(9, None, 3)}], ids=str
)
@pytest.mark.usefixtures("rough_dic4")
def test_one_chain_one_draw_or_a_slice_is_a_fit_like_any_other(name, chosen):
    model, whole = model_of(name), fit_of(name)
    part = whole.sel(**chosen)
    listed = whole.sel(**{dim: [x] if isinstance(x, int) else x for dim, x in chosen.items()})
    for use in uses_of(model).values():
        assert use(part).equals(use(listed))
    is_single = not isinstance(*chosen.values(), slice)
    for use in [*everything(model), *[make_report] * is_single]:
        if isinstance(found := outcome(use, part), InputError):
            assert "at least" in str(found)


def test_a_chain_goes_on_from_a_posterior_that_alone_was_thinned():
    part = changed(fit_of("STM"), lambda x: x.isel(draw=slice(1, None, 2)), ["posterior"])
    longer = groups_of(stzoo.extend(part, 3, tune=1, cores=1, **QUICK))
    assert longer["posterior"].sizes["draw"] == longer["sample_stats"].sizes["draw"] == 23
    walks = fit_of("STM")["sample_stats"]["accept_walk"][:, 1::2]
    np.testing.assert_array_equal(longer["sample_stats"]["accept_walk"][:, :20], walks)


@pytest.mark.parametrize("change", [lambda x: x.mean("draw"), lambda x: x.isel(draw=[])])
def test_a_posterior_without_draws_is_refused(change):
    with pytest.raises(InputError, match="has no draws"):
        model_of("STM").predict(changed(fit_of("STM"), change, ["posterior"]))


@pytest.mark.parametrize(
    ("name", "dim"),
    [
        *(("STM", dim) for dim in ("time", "region", "stratum")),
        *(("GSDFM", dim) for dim in ("time", "factor")),
        *(("SFC", "region"), ("SPPM", "region"), ("Imputation", "missing"), ("TFR", "country")),
    ],
)
@pytest.mark.parametrize("kept", [slice(1, None), slice(None, None, -1)], ids=["cut", "reversed"])
def test_a_selection_of_times_or_places_is_never_taken_for_the_whole(name, dim, kept):
    whole = fit_of(name)
    part = changed(whole, lambda x: x.isel({dim: kept}, missing_dims="ignore"))
    for key, use in uses_of(model_of(name)).items():
        for own in (use, lambda fit, key=key: uses_of(stzoo.model_of(fit))[key](fit)):
            if isinstance(found := outcome(own, part), InputError):
                assert any(word in str(found) for word in ("select", "cut along", "model_of"))
            else:
                assert found.equals(use(whole))


def test_tfr_forecasts_the_countries_that_a_selection_kept():
    model, whole, country = model_of("TFR"), fit_of("TFR"), case_of("TFR").table["country"][0]
    forecast = partial(model.forecast, steps=2, country=country, random_seed=0)
    xr.testing.assert_equal(forecast(whole.sel(country=[country])), forecast(whole))
