"""A fit's trace holds what PyMC's own would."""

import numpy as np
import pymc as pm
import pytest
from pymc.backends.ndarray import NDArray

from stzoo.fitting.trace import Trace
from stzoo.samplers.evaluation import uncompiled

pytestmark = pytest.mark.every_stack


@pytest.mark.parametrize("names", [None, ["sd", "scaled"], ["x", "total", "twice"]], ids=str)
def test_it_equals_pymcs_own_whenever_it_is_read(names):
    with pm.Model() as model, uncompiled():
        sd, x = pm.HalfNormal("sd"), pm.Normal("x", shape=(2, 3))
        bounded = pm.Uniform("bounded", -sd, [1, 2, 3])
        pm.Deterministic("scaled", (sd * x + bounded).T)
        pm.Deterministic("total", x.sum(axis=0))
        pm.Deterministic("twice", 2 * pm.Poisson("count", 3))
        pm.Deterministic("constant", pm.math.constant(1.5))
        point = model.initial_point()
        ours = Trace.of(model, names, point)
        theirs = NDArray(vars=ours.vars, test_point=point)
    if names is None:
        assert set(ours.fn.others) == {"total", "constant"}
    rng = np.random.default_rng(0)
    for trace in (ours, theirs):
        trace.setup(700, 0, [{"accept": float}])
    for draw in range(600):
        point = {name: np.array(rng.normal(0, 3, x.shape), x.dtype) for name, x in point.items()}
        for trace in (ours, theirs):
            trace.record(point, [{"accept": draw / 600}], in_warmup=False)
        if draw in (0, 7, 300):
            for name, value in theirs.point(draw).items():
                np.testing.assert_allclose(ours.point(draw)[name], value, rtol=1e-12)
    for trace in (ours, theirs):
        trace.close()
    assert (len(ours), ours.varnames) == (600, theirs.varnames)
    for name in theirs.varnames:
        found, expected = (trace[100:].get_values(name) for trace in (ours, theirs))
        np.testing.assert_allclose(found, expected, rtol=1e-12, strict=True)
    np.testing.assert_array_equal(*(x.get_sampler_stats("accept") for x in (ours, theirs)))
