"""Example data, read from the packages that publish them. These need the ``examples`` extra."""

from stzoo.datasets.united_states import (
    county_population,
    nc_counties,
    nc_murders,
    us_income,
    us_states,
)
from stzoo.datasets.world import fertility

__all__ = ["county_population", "fertility", "nc_counties", "nc_murders", "us_income", "us_states"]
