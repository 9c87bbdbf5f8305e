"""GSDFM on 17 stations at two factors, beside nutpie on the same model, by theta's median ESS.

The kernel is the exponential, which spares nutpie Bessel functions.
"""

import xarray as xr

import stzoo
from benchmarks.gsdfm_data import rain
from benchmarks.speed.runs import Run, fitted, table_of, under_nutpie
from stzoo.models.registry import records_of


def _model() -> stzoo.GSDFM:
    return stzoo.GSDFM(*rain(), family="bernoulli", common=True, n_factors=2, kernel="exponential")


def _run(posterior: xr.Dataset, seconds: float, waiting: float) -> Run:
    table = table_of(records_of(_model()).sampling.identified(posterior)[["theta"]].data_vars)
    return Run(table, table["ess_bulk"].median(), seconds, waiting)


def ours() -> Run:
    return _run(*fitted(_model(), draws=400, tune=100, chains=2))


def rival() -> Run:
    return _run(*under_nutpie(_model().build(), draws=200, tune=200, chains=2))
