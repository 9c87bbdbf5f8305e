"""The lines between neighbouring regions."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import stzoo
from stzoo.plotting.borders import border_lines
from stzoo.plotting.maps import region_map_of


def test_borders_are_drawn_where_outlines_meet():
    squares = geopandas.GeoDataFrame(
        {"region": list("abc")}, geometry=[shapely.box(x, 0, x + 1, 1) for x in range(3)]
    )
    model = stzoo.SPPM(pd.DataFrame({"region": list("abc"), "value": [1, 2, 4]}), squares)
    lines = border_lines(region_map_of(model._inputs, "region"))
    for edge in (0, 1):
        own = lines.segments[lines.edge == edge]
        assert abs(own[..., 0] - edge - 1).max() < 0.02
        assert np.ptp(own[..., 1]) == pytest.approx(1, abs=0.02)
